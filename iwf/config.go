package iwf

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// ErrBadConfig is wrapped by the error for a [Config] that cannot work.
var ErrBadConfig = fmt.Errorf("iwf: %w", mcptt.ErrBadConfig)

// PerilMapping says what the LMR system is told of an imminent peril.
type PerilMapping uint8

// The mappings.
const (
	// PerilAsPeril is for an LMR system that has the notion.
	PerilAsPeril PerilMapping = iota
	// PerilAsEmergency tells it as an emergency, whose cancel then ends it.
	PerilAsEmergency
	// PerilAsNormal tells it as an ordinary call.
	PerilAsNormal
)

// Config configures a [Function]. Identity, Server, Mapping and Epoch are required.
type Config struct {
	// Identity is the function's own MCPTT ID. It stands for the LMR system itself.
	// A radio in emergency that the mapping lacks is named after it: radio 77 of
	// sip:iwf@lmr.example is sip:iwf-77@lmr.example. If the server refuses that name, the
	// radio acts under Identity.
	Identity mcptt.UserID
	// Unit is the number that radios see for an MCPTT user whom the mapping lacks.
	Unit Unit
	// Server is the MCPTT server. No peer but it and the Standbys is listened to.
	Server mcptt.Address
	// Standbys take the server's place, in order, when the one in use has been silent for
	// Failover, by default 2 s. The function tries Server again at each Refresh.
	Standbys []mcptt.Address
	Failover time.Duration
	Mapping  *Mapping
	// Service gives the Resource-Priority values and floor timers; nil has the defaults.
	Service *group.Service

	// AffiliateOnce affiliates Identity for all radios, which then share one leg of a
	// call. The server must know; see role.Route.Gateway. Otherwise each radio is a
	// member by itself.
	AffiliateOnce bool
	// Talkgroups are groups defined in MCPTT to which Identity affiliates at the start.
	Talkgroups []Talkgroup
	// Fallback, unless zero, takes the emergencies of talkgroups that the mapping lacks.
	Fallback Talkgroup

	// Groups are the groups that the LMR system defines, with their MCPTT members.
	// Radios are not listed: the LMR system has authorised them.
	Groups []*group.Group
	// Profiles give the rights of those members. Without one, a member raises and
	// cancels nothing. Whoever makes such a group part of a regroup needs one too.
	Profiles []*group.Profile
	// Organization goes with the radios' alerts in those groups.
	Organization string

	Peril PerilMapping
	// OneCancel is for an LMR system that does not tell the end of an alert from that
	// of an emergency: either input then ends both, where they stand.
	OneCancel bool

	// Refresh is how often affiliations, and what the radios have raised, are sent again
	// for a server that has lost its store; 1 minute by default, never if negative.
	Refresh time.Duration

	// Hold is the most speech that is held for one radio until it has the floor, and for
	// one [Busy] talkgroup; 30 s by default. Ordinary speech also waits no longer than that.
	Hold time.Duration

	// Epoch names this run, as in role.Host. Package gateway picks one.
	Epoch mcptt.Epoch
	// State restores the records that the function has saved, or a snapshot.
	State []mcptt.Record
}

func (c *Config) complete() error {
	if c.Server == "" || c.Server == radioSide || c.Mapping == nil || c.Epoch == "" {
		return errors.New("a Server, a Mapping and an Epoch are required")
	}
	if slices.Contains(c.Standbys, "") || slices.Contains(c.Standbys, radioSide) || c.Failover < 0 || c.Hold < 0 {
		return errors.New("a standby is empty, or Failover or Hold is negative")
	}
	var err error
	if c.Identity, err = mcptt.ParseUserID(string(c.Identity)); err != nil {
		return fmt.Errorf("its Identity: %w", err)
	}
	if number, kind := c.Mapping.toNumber(string(c.Identity)); kind != 0 {
		return fmt.Errorf("%w: its Identity is mapped to %d", ErrDuplicate, number)
	}
	if user, err := c.Mapping.UserID(c.Unit); err == nil {
		return fmt.Errorf("%w: its Unit is mapped to %s", ErrDuplicate, user)
	}
	if _, err := c.Mapping.GroupID(c.Fallback); c.Fallback != 0 && err != nil {
		return fmt.Errorf("its Fallback: %w", err)
	}
	if c.Peril > PerilAsNormal {
		return fmt.Errorf("no PerilMapping has the value %d", c.Peril)
	}
	c.Refresh, c.Failover, c.Hold = cmp.Or(c.Refresh, time.Minute), cmp.Or(c.Failover, 2*time.Second), cmp.Or(c.Hold, 30*time.Second)
	return nil
}

func (c *Config) holdFrames() int { return int(c.Hold / mcptt.FrameDuration) }

// shown returns a priority as the LMR system knows it.
func (c *Config) shown(callType mcptt.CallType) mcptt.CallType {
	switch {
	case callType != mcptt.ImminentPeril || c.Peril == PerilAsPeril:
		return callType
	case c.Peril == PerilAsEmergency:
		return mcptt.Emergency
	}
	return mcptt.Normal
}

// endsShown reports whether news cancels a priority that the LMR system knows.
func (c *Config) endsShown(news mcptt.Indication) bool {
	return news.Emergency == mcptt.False || news.ImminentPeril == mcptt.False && c.Peril != PerilAsNormal
}

// isRadio reports whether an identity belongs to the LMR side.
func (c *Config) isRadio(user mcptt.UserID) bool {
	_, kind := c.Mapping.toNumber(string(user))
	return kind == KindRadio || user == c.Identity || c.strayNumber(user) != 0
}

func (c *Config) identify(user mcptt.UserID) Identity {
	unit, err := c.Mapping.Unit(user)
	if err != nil && user != "" && user != c.Identity {
		unit = cmp.Or(c.strayNumber(user), c.Unit)
	}
	return Identity{Unit: unit, User: user}
}

// userOf returns the identity under which a radio acts. With the error for a stray, which
// is a radio that the mapping lacks, comes the name for its emergencies.
func (c *Config) userOf(radio Unit) (mcptt.UserID, error) {
	uri, kind := c.Mapping.toURI(numberKey{number: uint64(radio)})
	switch {
	case kind == KindRadio:
		return mcptt.UserID(uri), nil
	case radio == 0:
		return c.Identity, nil
	}
	return cmp.Or(c.strayName(radio), c.Identity), fmt.Errorf("%w: radio %d", ErrUnmapped, radio)
}

// strayName is empty if Identity has no user part, or the mapping has given the name away.
func (c *Config) strayName(radio Unit) mcptt.UserID {
	user, domain, found := strings.Cut(string(c.Identity), "@")
	name := fmt.Sprintf("%s-%d@%s", user, radio, domain)
	if _, kind := c.Mapping.toNumber(name); kind != 0 || !found {
		return ""
	}
	return mcptt.UserID(name)
}

// strayNumber is the inverse of strayName; zero for any other identity.
func (c *Config) strayNumber(user mcptt.UserID) Unit {
	own, _, _ := strings.Cut(string(c.Identity), "@")
	local, _, _ := strings.Cut(string(user), "@")
	if rest, found := strings.CutPrefix(local, own); found && rest != "" {
		if number, err := strconv.ParseUint(rest[1:], 10, 64); err == nil && c.strayName(Unit(number)) == user {
			return Unit(number)
		}
	}
	return 0
}
