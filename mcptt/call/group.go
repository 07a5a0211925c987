package call

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// setupLimit is how long an ordinary call waits for enough answers.
	setupLimit = time.Minute
	// defaultTNG1 applies when the group document gives no timeout.
	defaultTNG1 = 5 * time.Second
)

// ErrBadState is wrapped by the error for a snapshot that no machine could have made.
var ErrBadState = errors.New("call: impossible state")

// LegState is how far a leg has come.
type LegState uint8

// The states of a leg.
const (
	Gone    LegState = iota
	Waiting          // it has asked, and is not yet answered
	Invited          // it was asked, and has not yet answered
	Joined
)

// Leg is one device's part in a call.
type Leg struct {
	ID     mcptt.LegID
	Device mcptt.Device
	State  LegState
}

// Setup is an ordinary prearranged call whose caller is not yet answered.
type Setup struct {
	Caller mcptt.LegID
	// Required are the required members who have not answered (TS 24.379 6.3.3.3).
	Required []mcptt.UserID
	// TNG1 ends the wait for them, and Limit the wait for anybody.
	TNG1, Limit time.Time
	Warnings    []mcptt.Warning
}

// GroupState is a snapshot of a [Group].
type GroupState struct {
	Type    mcptt.CallType
	Legs    []Leg
	LastLeg mcptt.LegID
	Setup   *Setup
	// Urgent is true once the call has had priority. It is then kept with one
	// participant, until its hang timer.
	Urgent bool
	TNG3   time.Time
	// Recalled is true from a [Recall] until somebody joins.
	Recalled bool `json:",omitzero"`
}

// GroupConfig configures a [Group].
type GroupConfig struct {
	Document *group.Group
	// Rules, if set, take the place of Document.
	Rules *group.Rules
	State GroupState
}

// Group is the calls of one prearranged or chat group, one at a time (TS 24.379
// 10.1.1.4, 10.1.2.4).
//
// With [group.PrivateRules] it is two users' private
// call (11.1.1.4): the caller always waits for the callee, and gets the callee's
// refusal, and the call ends when either leaves.
type Group struct {
	rules *group.Rules
	// state has no Legs; legs holds them.
	state    GroupState
	legs     map[mcptt.LegID]*Leg
	byDevice map[mcptt.Device]*Leg
	invited  int
	// talkerLeft is true in a step in which the talker of a one-way call has lost a leg.
	talkerLeft bool
	effects    []GroupEffect
}

// NewGroup returns a Group.
func NewGroup(config GroupConfig) (*Group, error) {
	g := &Group{rules: cmp.Or(config.Rules, config.Document.Rules(nil)), state: config.State, legs: map[mcptt.LegID]*Leg{}, byDevice: map[mcptt.Device]*Leg{}}
	g.state.Legs, g.state.Setup = nil, config.State.Setup.clone()
	for _, leg := range config.State.Legs {
		if leg.State == Gone || leg.ID > g.state.LastLeg || g.legs[leg.ID] != nil || g.byDevice[leg.Device] != nil || g.rules == nil {
			return nil, fmt.Errorf("%w: leg %d", ErrBadState, leg.ID)
		}
		g.insert(&leg)
	}
	if setup := g.state.Setup; setup != nil && g.legs[setup.Caller] == nil {
		return nil, fmt.Errorf("%w: a setup with no caller", ErrBadState)
	}
	return g, nil
}

func (s *Setup) clone() *Setup {
	if s == nil {
		return nil
	}
	copied := *s
	copied.Required, copied.Warnings = slices.Clone(s.Required), slices.Clone(s.Warnings)
	return &copied
}

// Step takes one input.
func (g *Group) Step(now time.Time, in GroupInput) []GroupEffect {
	g.effects = nil
	running := g.Running()
	switch in := in.(type) {
	case Document:
		g.setRules(in.Group.Rules(nil))
	case SetRules:
		g.setRules(in.Rules)
	case Release:
		g.dropAll(mcptt.Respond(mcptt.StatusUnavailable))
	case Request:
		g.request(now, in)
	case Bring:
		g.bring(in.Devices, g.membersJoin() && !in.Broadcast)
	case Recall:
		g.recall(now, in.Devices)
	case Answer:
		g.answer(in)
	case Leave:
		if leg := g.legs[in.Leg]; leg != nil {
			g.drop(leg, Gone, nil)
		}
	case Replace:
		if leg := g.legs[in.Leg]; leg != nil {
			g.drop(leg, Gone, nil)
			g.invite([]mcptt.Device{leg.Device})
		}
	case Remove:
		g.remove(in)
	case SetType:
		g.setType(now, in.Type)
	case Silence:
		if running && g.rules.Kind != mcptt.Chat { // 6.3.8.1 1)
			g.dropAll(mcptt.Respond(mcptt.StatusUnavailable))
		}
	}
	if running || g.Running() {
		g.settle(now)
	}
	return g.effects
}

// Deadline returns the earliest of TNG1, TNG3 and the limit on setting up.
func (g *Group) Deadline() time.Time {
	if setup := g.state.Setup; setup != nil {
		return deadline.Earliest(g.state.TNG3, setup.TNG1, setup.Limit)
	}
	return g.state.TNG3
}

// Expire fires the timers that are due.
func (g *Group) Expire(now time.Time) []GroupEffect {
	g.effects = nil
	if !g.Running() {
		return nil
	}
	if setup := g.state.Setup; deadline.Due(g.state.TNG3, now) || setup != nil && deadline.Due(setup.Limit, now) {
		g.dropAll(mcptt.Respond(mcptt.StatusUnavailable))
	}
	g.settle(now)
	return g.effects
}

// Snapshot returns the state, for [GroupConfig].
func (g *Group) Snapshot() GroupState {
	state := g.state
	state.Setup = state.Setup.clone()
	for _, leg := range g.ordered() {
		state.Legs = append(state.Legs, *leg)
	}
	return state
}

// Running reports whether there is a call.
func (g *Group) Running() bool { return len(g.legs) > 0 }

// Type returns the priority of the group's calls.
func (g *Group) Type() mcptt.CallType { return g.state.Type }

// Leg returns a device's leg, whose State is Gone if it has none.
func (g *Group) Leg(device mcptt.Device) Leg {
	if leg := g.byDevice[device]; leg != nil {
		return *leg
	}
	return Leg{Device: device}
}

func (g *Group) private() bool { return g.rules.Kind == mcptt.Private }

func (g *Group) emit(effect GroupEffect) { g.effects = append(g.effects, effect) }

func (g *Group) ordered() []*Leg {
	return slices.SortedFunc(maps.Values(g.legs), func(a, b *Leg) int { return cmp.Compare(a.ID, b.ID) })
}

func (g *Group) insert(leg *Leg) {
	g.legs[leg.ID], g.byDevice[leg.Device] = leg, leg
	if leg.State == Invited {
		g.invited++
	}
}

func (g *Group) add(device mcptt.Device, state LegState) *Leg {
	g.state.LastLeg = max(g.state.LastLeg+1, 1)
	leg := &Leg{ID: g.state.LastLeg, Device: device, State: state}
	g.insert(leg)
	return leg
}

func (g *Group) admit(leg *Leg, warnings ...mcptt.Warning) {
	if leg.State == Invited {
		g.invited--
	}
	leg.State, g.state.Recalled = Joined, false
	g.emit(&Admit{Leg: leg.ID, Warnings: warnings})
}

func (g *Group) drop(leg *Leg, was LegState, refusal *mcptt.Response) {
	if leg.State == Invited {
		g.invited--
	}
	delete(g.legs, leg.ID)
	delete(g.byDevice, leg.Device)
	g.talkerLeft = g.talkerLeft || g.rules != nil && g.rules.Talker == leg.Device.User
	if was == Waiting {
		refusal = cmp.Or(refusal, mcptt.Respond(mcptt.StatusRequestTerminated))
	} else {
		refusal = nil
	}
	g.emit(&Drop{Leg: leg.ID, Was: was, Refusal: refusal})
}

func (g *Group) dropAll(refusal *mcptt.Response) {
	for _, leg := range g.ordered() {
		g.drop(leg, leg.State, refusal)
	}
}

func (g *Group) setRules(rules *group.Rules) {
	if rules == nil || rules.Disabled {
		g.dropAll(mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningGroupDisabled))
	}
	before := g.rules
	g.rules = rules
	for _, leg := range g.ordered() {
		was, _ := before.Member(leg.Device.User)
		if is, member := rules.Member(leg.Device.User); !member {
			g.drop(leg, leg.State, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNotAMember))
		} else if was.Rights.Has(group.MemberJoin) && !is.Rights.Has(group.MemberJoin) && !is.ReceiveOnly { // That one is meant to listen.
			g.drop(leg, leg.State, mcptt.Respond(mcptt.StatusForbidden))
		}
	}
}

func (g *Group) remove(in Remove) {
	if leg := g.byDevice[in.Device]; leg != nil {
		g.drop(leg, leg.State, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNotAffiliated))
	}
	if g.Running() && !g.state.Urgent && in.Affiliated < g.rules.MinimumAffiliated { // 6.3.8.1 4)
		g.dropAll(withoutRequired(mcptt.StatusUnavailable))
	}
}

// setType is TS 24.379 6.3.3.5.2: TNG3 does not run in an emergency, and starts
// afresh after one.
func (g *Group) setType(now time.Time, callType mcptt.CallType) {
	before := g.state.Type
	g.state.Type = callType
	if !g.Running() {
		return
	}
	g.state.Urgent = g.state.Urgent || callType != mcptt.Normal && !g.private()
	if callType == mcptt.Emergency {
		g.state.TNG3 = time.Time{}
	} else if before == mcptt.Emergency {
		g.state.TNG3 = deadline.After(now, g.rules.MaxDuration)
	}
}

// settle answers the caller or ends the call, if the time for that has come
// (TS 24.379 6.3.8.1).
func (g *Group) settle(now time.Time) {
	if g.state.Setup != nil {
		g.advanceSetup(now)
	}
	alone := len(g.legs) == 1 && !g.state.Urgent && g.rules.Kind != mcptt.Chat
	over := g.talkerLeft && !g.state.Urgent && g.Running() && !g.hasLeg(g.rules.Talker) // 6.3.8.1 3)
	if alone || over || len(g.legs) == g.invited && !g.state.Recalled {
		g.dropAll(mcptt.Respond(mcptt.StatusUnavailable))
	}
	if g.talkerLeft = false; !g.Running() {
		g.state = GroupState{Type: g.state.Type, LastLeg: g.state.LastLeg}
		g.legs, g.byDevice = map[mcptt.LegID]*Leg{}, map[mcptt.Device]*Leg{}
		g.emit(&End{})
	}
}
