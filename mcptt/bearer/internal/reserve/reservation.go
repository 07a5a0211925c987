// Package reserve is what N5 and Rx have in common: the description of a bearer
// that both send, and the table that keeps each bearer at its wanted state.
package reserve

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
)

// Service is the IMS communication service identifier of MCPTT, which goes in the
// AF application identifier (TS 29.214 A.13.1, TS 29.514 B.10.1).
const Service = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

// Level is the value of a Resource-Priority, from 0 to 15 (RFC 8101).
type Level uint8

const highest Level = 15

// Reservation is what policy control is asked for. The zero value asks for nothing.
type Reservation struct {
	UE           netip.Addr
	Type         mcptt.CallType
	Namespace    string
	Level        Level
	Audio, Floor Flow
}

// Wanted reports whether r asks for anything.
func (r Reservation) Wanted() bool { return r.UE.IsValid() }

// Flow is one stream between a client and the server.
type Flow struct{ client, server netip.AddrPort }

// Of returns the reservation for a bearer. It is zero until the client's address
// is known, because the network finds the device by it.
func Of(b mcptt.Bearer) (Reservation, error) {
	if b.ID == "" {
		return Reservation{}, fmt.Errorf("%w: no ID", bearer.ErrInvalid)
	}
	namespace, level, err := priority(b)
	if err != nil {
		return Reservation{}, err
	}
	audio := flow(b.Client.Audio, b.Server.Audio)
	if !audio.client.IsValid() {
		return Reservation{}, nil
	}
	return Reservation{
		UE: audio.client.Addr(), Type: b.Type, Namespace: namespace, Level: level,
		Audio: audio, Floor: flow(b.Client.Floor, b.Server.Floor),
	}, nil
}

func priority(b mcptt.Bearer) (string, Level, error) {
	if b.Priority == "" { // the service configuration gives none
		switch b.Type {
		case mcptt.Emergency:
			return "mcpttp", highest, nil
		case mcptt.ImminentPeril:
			return "mcpttp", highest / 2, nil
		default:
			return "mcpttp", 0, nil
		}
	}
	namespace, value, _ := strings.Cut(string(b.Priority), ".")
	level, err := strconv.ParseUint(value, 10, 8)
	if err != nil || namespace == "" || Level(level) > highest {
		return "", 0, fmt.Errorf("%w: priority %q is not a namespace and a value from 0 to 15", bearer.ErrInvalid, b.Priority)
	}
	return namespace, Level(level), nil
}

func flow(client, server netip.AddrPort) Flow {
	client, server = plain(client), plain(server)
	if !client.IsValid() || client.Addr().IsUnspecified() {
		return Flow{}
	}
	if server.IsValid() && server.Addr().Is4() != client.Addr().Is4() {
		server = netip.AddrPortFrom(netip.IPv4Unspecified(), server.Port()) // translated on the way
	}
	return Flow{client, server}
}

func plain(address netip.AddrPort) netip.AddrPort {
	if address.Port() == 0 {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(address.Addr().Unmap().WithZone(""), address.Port())
}

// Filters returns the flow's packet filters (TS 29.214 5.3.8): the downlink, and
// the uplink once the server's port is known. A flow that is absent has none.
func (f Flow) Filters() []string {
	if !f.client.IsValid() {
		return nil
	}
	client, server := filterEnd(f.client), filterEnd(f.server)
	filters := []string{"permit out 17 from " + server + " to " + client}
	if f.server.IsValid() {
		filters = append(filters, "permit in 17 from "+client+" to "+server)
	}
	return filters
}

func filterEnd(end netip.AddrPort) string {
	switch {
	case !end.IsValid():
		return "any"
	case end.Addr().IsUnspecified():
		return fmt.Sprintf("any %d", end.Port())
	}
	return fmt.Sprintf("%s %d", end.Addr(), end.Port())
}
