package media

import (
	"context"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// StaticBearers is an [mcptt.BearerActivator] for bearers that are always active:
// those that the network's operator has set up, or plain IP multicast.
type StaticBearers struct {
	bearers []mcptt.MulticastBearer
}

var _ mcptt.BearerActivator = (*StaticBearers)(nil)

// NewStaticBearers checks that each bearer can be announced, and that no two
// subchannels have the same address and port.
func NewStaticBearers(bearers ...mcptt.MulticastBearer) (*StaticBearers, error) {
	names, used := map[string]bool{}, map[netip.AddrPort]bool{}
	for _, bearer := range bearers {
		name := strings.ToUpper(string(bearer.TMGI))
		if names[name] {
			return nil, fmt.Errorf("%w: two bearers have TMGI %s", ErrBadConfig, name)
		}
		names[name] = true
		if err := checkBearer(bearer, used); err != nil {
			return nil, fmt.Errorf("bearer %q: %w", bearer.TMGI, err)
		}
	}
	return &StaticBearers{bearers: cloneBearers(bearers)}, nil
}

func checkBearer(bearer mcptt.MulticastBearer, used map[netip.AddrPort]bool) error {
	if octets, err := hex.DecodeString(string(bearer.TMGI)); err != nil || len(octets) != 3 && len(octets) != 6 {
		return fmt.Errorf("%w: a TMGI is 6 or 12 hexadecimal digits", ErrBadConfig)
	}
	// An announcement with no area cancels its bearer (TS 24.379 14.3.2).
	if len(bearer.ServiceAreas) == 0 || len(bearer.Subchannels) == 0 {
		return fmt.Errorf("%w: a bearer needs a service area and a subchannel", ErrBadConfig)
	}
	addresses := []netip.AddrPort{plain(bearer.Control)}
	if err := checkGroup(addresses[0]); err != nil {
		return err
	}
	for _, subchannel := range bearer.Subchannels {
		subchannel, err := checkSubchannel(subchannel)
		if err != nil {
			return err
		}
		addresses = append(addresses, subchannel.Audio, subchannel.Floor)
	}
	for _, address := range addresses {
		if used[address] {
			return fmt.Errorf("%w: %s is used twice", ErrBadConfig, address)
		}
		used[address] = address.IsValid()
	}
	return nil
}

func cloneBearers(bearers []mcptt.MulticastBearer) []mcptt.MulticastBearer {
	bearers = slices.Clone(bearers)
	for i := range bearers {
		b := &bearers[i]
		b.ServiceAreas, b.Subchannels = slices.Clone(b.ServiceAreas), slices.Clone(b.Subchannels)
	}
	return bearers
}

// Activate returns all the bearers.
func (s *StaticBearers) Activate(context.Context) ([]mcptt.MulticastBearer, error) {
	return cloneBearers(s.bearers), nil
}

// Deactivate has nothing to give back: the bearer stays active in the network.
func (s *StaticBearers) Deactivate(context.Context, mcptt.TMGI) error { return nil }
