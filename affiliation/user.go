package affiliation

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

// maxGroups is the N2 of a user whose profile sets none.
const maxGroups = 256

const (
	firstRetry = time.Second
	lastRetry  = 30 * time.Second
)

// ErrBadState is wrapped by the error for a snapshot that no machine could have made.
var ErrBadState = errors.New("affiliation: impossible state")

// UserInput is what a [User] is stepped with: [Publish], [Implicit], [Return],
// [Refresh], [Revoke] or [Forwarded].
type UserInput interface{ isUserInput() }

// Limit is N2, the most groups that a user's devices may be affiliated to between
// them.
type Limit struct {
	// Groups defaults to 256.
	Groups int
	// Except are devices that do not count, because their registrations have lapsed.
	Except []mcptt.ClientID
}

// Publish sets a device's groups (TS 24.379 9.2.2.2.3). Past the limit, the groups
// that it already has come first, and then the others in the order given.
type Publish struct {
	Client mcptt.ClientID
	Groups []mcptt.GroupID
	ID     mcptt.PublishID
	// Add keeps the device's other groups, as for those of its profile (9.2.2.2.15).
	Add   bool
	Limit Limit
}

// Implicit records that a controlling function has accepted a request which
// affiliates its sender (TS 24.379 9.2.2.2.13). N2 does not apply: check
// [User.HasRoom] before a request that it should refuse.
type Implicit struct {
	Client mcptt.ClientID
	Group  mcptt.GroupID
	// Announce is for a controlling function with a store of its own. It may remember
	// the device from before, and not know that it is owed everything again.
	Announce bool
}

// Return says that a device is back, so that its groups tell it what it missed.
type Return struct{ Client mcptt.ClientID }

// Refresh tells a group's controlling function again, in case it has forgotten.
type Refresh struct{ Group mcptt.GroupID }

// Revoke says that a controlling function has ended the user's affiliation.
type Revoke struct{ Group mcptt.GroupID }

// Forwarded is the final answer to a [Forward].
type Forwarded struct {
	Group  mcptt.GroupID
	Status mcptt.Status
}

func (Publish) isUserInput()   {}
func (Implicit) isUserInput()  {}
func (Return) isUserInput()    {}
func (Refresh) isUserInput()   {}
func (Revoke) isUserInput()    {}
func (Forwarded) isUserInput() {}

// UserEffect is what a [User] asks for: [*Report] or [*Forward].
type UserEffect interface{ isUserEffect() }

// Report says that the affiliations are to be stored, and sent to the user's
// subscribers (TS 24.379 9.2.2.2.5).
type Report struct {
	// ID is that of the Publish which caused the report, if any.
	ID mcptt.PublishID
	// Trimmed is true when the limit cut that Publish short.
	Trimmed bool
}

// Forward tells a group's controlling function which devices are affiliated
// (TS 24.379 9.2.2.2.6). It must be answered by one [Forwarded].
type Forward struct {
	Group   mcptt.GroupID
	Clients []mcptt.ClientID
	// Arrived is a device that is new or back, if any.
	Arrived mcptt.ClientID
}

func (*Report) isUserEffect()  {}
func (*Forward) isUserEffect() {}

// UserState is a snapshot of a [User].
type UserState struct {
	Affiliations []mcptt.Affiliation `json:",omitzero"`
}

// UserConfig configures a [User].
type UserConfig struct{ State UserState }

type entry struct {
	mcptt.Affiliation
	// sent is the state that the Forward in flight stands for.
	sent    mcptt.AffiliationState
	arrived bool
}

func (e entry) active() bool { return e.State == mcptt.Affiliating || e.State == mcptt.Affiliated }

// exchange exists while a controlling function has something to learn. One Forward
// is in flight at a time, so none can overtake another.
type exchange struct {
	group   mcptt.GroupID
	flying  bool
	stale   bool
	arrived mcptt.ClientID
	pause   time.Duration
	retryAt time.Time
}

// User is the participating function's record of one user's affiliations
// (TS 24.379 9.2.2.2).
type User struct {
	entries   []entry
	exchanges []*exchange
}

// NewUser returns a User. A restored one with unfinished changes is due at once.
func NewUser(config UserConfig) (*User, error) {
	u := &User{}
	for _, a := range config.State.Affiliations {
		if a.State == mcptt.Deaffiliated || a.State > mcptt.Deaffiliating || u.find(a.Client, a.Group) != nil {
			return nil, fmt.Errorf("%w: %s is %v, or listed twice", ErrBadState, a.Group, a.State)
		}
		u.entries = append(u.entries, entry{Affiliation: a})
		if a.State != mcptt.Affiliated {
			u.touch(a.Group).retryAt = deadline.AtOnce()
		}
	}
	return u, nil
}

// Step takes one input.
func (u *User) Step(now time.Time, in UserInput) []UserEffect {
	var report *Report
	switch in := in.(type) {
	case Publish:
		report = u.publish(in)
	case Implicit:
		report = u.implicit(in)
	case Return:
		for i, e := range u.entries {
			if e.Client == in.Client && e.active() {
				u.entries[i].arrived = true
				u.touch(e.Group)
			}
		}
	case Refresh:
		if len(u.Clients(in.Group)) > 0 && u.exchange(in.Group) == nil {
			u.touch(in.Group)
		}
	case Revoke:
		report = u.remove(func(e entry) bool { return e.Group == in.Group && e.State == mcptt.Affiliated })
	case Forwarded:
		report = u.forwarded(now, in)
	}
	if report == nil {
		return u.Expire(now)
	}
	return append([]UserEffect{report}, u.Expire(now)...)
}

// Deadline returns when the next Forward is repeated; zero if none waits.
func (u *User) Deadline() time.Time {
	var next time.Time
	for _, x := range u.exchanges {
		next = deadline.Earliest(next, x.retryAt)
	}
	return next
}

// Expire repeats the Forwards that are due.
func (u *User) Expire(now time.Time) []UserEffect {
	var effects []UserEffect
	for _, x := range u.exchanges {
		if x.flying || now.Before(x.retryAt) {
			continue
		}
		x.flying, x.stale, x.arrived, x.retryAt = true, false, "", time.Time{}
		for i := range u.entries {
			e := &u.entries[i]
			if e.Group != x.group {
				continue
			}
			e.sent = e.State
			if e.arrived && x.arrived == "" {
				x.arrived, e.arrived = e.Client, false
			}
			x.stale = x.stale || e.arrived
		}
		effects = append(effects, &Forward{Group: x.group, Clients: u.Clients(x.group), Arrived: x.arrived})
	}
	return effects
}

// Snapshot returns the state, for [UserConfig] and for subscribers.
func (u *User) Snapshot() UserState {
	var state UserState
	for _, e := range u.entries {
		state.Affiliations = append(state.Affiliations, e.Affiliation)
	}
	return state
}

// Clients returns the devices that are, or are about to be, affiliated to a group.
func (u *User) Clients(group mcptt.GroupID) []mcptt.ClientID {
	var clients []mcptt.ClientID
	for _, e := range u.entries {
		if e.Group == group && e.active() {
			clients = append(clients, e.Client)
		}
	}
	return clients
}

// HasRoom reports whether the limit allows an affiliation to the group.
func (u *User) HasRoom(group mcptt.GroupID, limit Limit) bool {
	counted := map[mcptt.GroupID]bool{group: true}
	for _, e := range u.entries {
		if e.active() && !slices.Contains(limit.Except, e.Client) {
			if e.Group == group {
				return true
			}
			counted[e.Group] = true
		}
	}
	if limit.Groups > 0 {
		return len(counted) <= limit.Groups
	}
	return len(counted) <= maxGroups
}

func (u *User) find(client mcptt.ClientID, group mcptt.GroupID) *entry {
	for i, e := range u.entries {
		if e.Client == client && e.Group == group {
			return &u.entries[i]
		}
	}
	return nil
}

func (u *User) exchange(group mcptt.GroupID) *exchange {
	for _, x := range u.exchanges {
		if x.group == group {
			return x
		}
	}
	return nil
}

// touch notes that a group's controlling function has something to learn.
func (u *User) touch(group mcptt.GroupID) *exchange {
	x := u.exchange(group)
	if x == nil {
		x = &exchange{group: group}
		u.exchanges = append(u.exchanges, x)
	}
	x.stale, x.retryAt = true, time.Time{}
	return x
}

func (u *User) set(client mcptt.ClientID, group mcptt.GroupID, state mcptt.AffiliationState) {
	if e := u.find(client, group); e != nil {
		e.State = state
		return
	}
	u.entries = append(u.entries, entry{Affiliation: mcptt.Affiliation{Client: client, Group: group, State: state}})
}

func (u *User) remove(match func(entry) bool) *Report {
	before := len(u.entries)
	if u.entries = slices.DeleteFunc(u.entries, match); len(u.entries) == before {
		return nil
	}
	return &Report{}
}

func (u *User) publish(p Publish) *Report {
	report, changed := &Report{ID: p.ID}, !p.Add
	for i, e := range u.entries {
		if e.Client == p.Client && e.active() && !p.Add && !slices.Contains(p.Groups, e.Group) {
			u.entries[i].State, u.entries[i].arrived = mcptt.Deaffiliating, false
			u.touch(e.Group)
		}
	}
	// Entries that wait for a dead controlling function must not pile up.
	leaving := 0
	for _, e := range u.entries {
		if !e.active() {
			leaving++
		}
	}
	for _, group := range p.Groups {
		switch e := u.find(p.Client, group); {
		case e != nil && e.active():
		case leaving <= 4*maxGroups && u.HasRoom(group, p.Limit):
			u.set(p.Client, group, mcptt.Affiliating)
			u.find(p.Client, group).arrived = true
			u.touch(group)
			changed = true
		default:
			report.Trimmed = true
		}
	}
	if !changed {
		return nil
	}
	return report
}

func (u *User) implicit(in Implicit) *Report {
	if e := u.find(in.Client, in.Group); e != nil && e.State == mcptt.Affiliated {
		return nil
	}
	u.set(in.Client, in.Group, mcptt.Affiliated)
	if in.Announce {
		u.find(in.Client, in.Group).arrived = true
		u.touch(in.Group)
	}
	// A list that lacks this device may have arrived after the request.
	if x := u.exchange(in.Group); x != nil {
		x.stale = true
	}
	return &Report{}
}

func (u *User) forwarded(now time.Time, in Forwarded) *Report {
	x := u.exchange(in.Group)
	if x == nil || !x.flying {
		return nil
	}
	x.flying = false
	if in.Status.Transient() {
		if e := u.find(x.arrived, in.Group); e != nil && e.active() {
			e.arrived = true
		}
		x.pause = min(max(2*x.pause, firstRetry), lastRetry)
		x.retryAt = now.Add(x.pause)
		return nil
	}
	if !x.stale {
		if u.exchanges = slices.DeleteFunc(u.exchanges, func(other *exchange) bool { return other == x }); len(u.exchanges) == 0 {
			u.exchanges = nil
		}
	}
	answered := func(e entry) bool { return e.Group == in.Group && e.sent == e.State }
	report := u.remove(func(e entry) bool { return answered(e) && (e.State == mcptt.Deaffiliating || !in.Status.OK()) })
	for i, e := range u.entries {
		if answered(e) && e.State == mcptt.Affiliating {
			u.entries[i].State, report = mcptt.Affiliated, &Report{}
		}
	}
	return report
}
