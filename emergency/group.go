package emergency

import (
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
	// moveInterval is the least time between two fan-outs of new locations.
	moveInterval = 5 * time.Second
	// With more than fewAlerts, new locations are stored only as often as they are told.
	fewAlerts = 32
	// A restored group does not know what the run before had sent. Once that can no
	// longer be under way, after reviewDelay, the latest reviewedNews are told again.
	reviewDelay  = 40 * time.Second
	reviewedNews = 8
)

// ErrBadState is wrapped by the error for a snapshot that no machine could have made.
var ErrBadState = errors.New("emergency: impossible state")

// GroupInput is what a [Group] is stepped with: [Documents], [Request], [Enrol],
// [Withdraw], [Remind], [Alive], [Told], [Move] or [Order].
type GroupInput interface{ isGroupInput() }

// Documents replaces the documents that the group is judged by. It ends nothing
// that stands, but devices of users who are no longer members are withdrawn.
type Documents struct {
	Group   *group.Group
	Service *group.Service
	// Rules, if set, take the place of the two.
	Rules *group.Rules
}

func (d Documents) rules() *group.Rules {
	if d.Rules != nil {
		return d.Rules
	}
	return d.Group.Rules(d.Service)
}

// Enrol affiliates a device, or says that it has come back. Either way it is told
// all that stands, and the cancels that it missed.
type Enrol struct{ Device mcptt.Device }

// Withdraw ends a device's affiliation.
type Withdraw struct{ Device mcptt.Device }

// Remind has a device told the group's state again, because a message of a call may
// have brought it an older one.
type Remind struct{ Device mcptt.Device }

// Alive says that a device has been heard from, which ends the pause before it is told
// what it is owed. A granted [Request] says so too.
type Alive struct{ Device mcptt.Device }

// Move gives a newer location for a user's alert, if one stands.
type Move struct {
	User     mcptt.UserID
	Location *mcptt.Location
}

func (Documents) isGroupInput() {}
func (Request) isGroupInput()   {}
func (Enrol) isGroupInput()     {}
func (Withdraw) isGroupInput()  {}
func (Remind) isGroupInput()    {}
func (Alive) isGroupInput()     {}
func (Told) isGroupInput()      {}
func (Move) isGroupInput()      {}

// GroupEffect is what a [Group] asks for: [*Decision], [*Change], [*Keep], [*Tell] or [*Wave].
type GroupEffect interface{ isGroupEffect() }

// ChangeKind says what a [Change] is.
type ChangeKind uint8

// The kinds of change.
const (
	AlertRaised ChangeKind = iota
	AlertMoved
	AlertCancelled
	StateRaised
	StateCancelled
	StateExpired
)

func (k ChangeKind) String() string {
	names := [...]string{"alert raised", "alert moved", "alert cancelled", "state raised", "state cancelled", "state expired"}
	if int(k) < len(names) {
		return names[k]
	}
	return fmt.Sprintf("unknown(%d)", uint8(k))
}

// Change reports a transition to the application.
type Change struct {
	Kind ChangeKind
	// By is the user who asked; empty when a time limit passed.
	By mcptt.UserID
	// Alias is the functional alias under which By has raised the state.
	Alias mcptt.AliasID
	// Alert is set for the changes of an alert, and Type for those of the state.
	Alert Alert
	Type  mcptt.CallType
}

// Keep asks that a part of the state be stored: [Group.Members] of User, or
// [Group.Standing] if User is empty. Neither grows with the size of the group.
type Keep struct{ User mcptt.UserID }

func (*Decision) isGroupEffect() {}
func (*Change) isGroupEffect()   {}
func (*Keep) isGroupEffect()     {}
func (*Tell) isGroupEffect()     {}

// GroupState is a snapshot of a [Group].
type GroupState struct {
	Standing Standing
	Members  []Member
}

// GroupConfig configures a [Group]. Until it has Documents it grants nothing.
type GroupConfig struct {
	Documents Documents
	// CancelPolicy defaults to the profile's allow-cancel-group-emergency.
	CancelPolicy CancelPolicy
	State        GroupState
	// FirstWave, if set, is how many members are told of news in the step that makes it. The
	// group is then due at once, and tells more with each Expire, so that no step takes long.
	FirstWave int
}

// Group is the controlling function's emergency state of one group (TS 24.379
// 10.1.1.4, 10.1.2.4, 12.1.3). The state outlives every call.
type Group struct {
	rules *group.Rules
	// deleted is true after Documents that had none. Its devices may still end what stands.
	deleted      bool
	cancelPolicy CancelPolicy
	standing     Standing
	// alerting and causing are the users of standing's Alerts and Causes.
	alerting, causing map[mcptt.UserID]bool

	listeners   []*listener
	dispatchers int
	byUser      map[mcptt.UserID][]*listener
	left        map[mcptt.UserID][]Member
	rounds      round
	waves       waves
	// restored is the latest news of the run before. The review repeats what follows settled.
	restored, settled Seq
	// retryAt is no later than the earliest retry of any listener.
	retryAt, reviewAt time.Time

	// moved are the users whose newest location waits for moveAt.
	moved  []mcptt.UserID
	moveAt time.Time

	now     time.Time
	effects []GroupEffect
}

// NewGroup returns a Group. One that is restored is due at once, to tell the
// members who had not acknowledged.
func NewGroup(config GroupConfig) (*Group, error) {
	standing := config.State.Standing.clone()
	if standing.Type > mcptt.Emergency || (standing.Type == mcptt.Normal) != (len(standing.Causes) == 0) {
		return nil, fmt.Errorf("%w: %v with %d causes", ErrBadState, standing.Type, len(standing.Causes))
	}
	if !standing.numbered() {
		return nil, fmt.Errorf("%w: the news is out of order", ErrBadState)
	}
	g := &Group{
		alerting: map[mcptt.UserID]bool{}, causing: map[mcptt.UserID]bool{},
		rules: config.Documents.rules(), cancelPolicy: config.CancelPolicy, waves: waves{first: config.FirstWave},
		standing: standing, restored: standing.Latest, byUser: map[mcptt.UserID][]*listener{}, left: map[mcptt.UserID][]Member{},
	}
	// News that was struck out does not count, or one user's flood would crowd out the rest.
	if older := len(standing.News) - reviewedNews; older > 0 {
		g.settled = standing.News[older-1].Seq
	}
	for _, alert := range standing.Alerts {
		g.alerting[alert.User] = true
	}
	for _, cause := range standing.Causes {
		g.causing[cause.User] = true
	}
	for _, member := range config.State.Members {
		if g.listener(member.Device) != nil {
			return nil, fmt.Errorf("%w: a device is listed twice", ErrBadState)
		}
		if member.Left {
			g.left[member.User] = append(g.left[member.User], member)
			continue
		}
		if l := g.restoreListener(member); len(standing.News) > 0 {
			l.retryAt, g.retryAt, g.reviewAt = deadline.AtOnce(), deadline.AtOnce(), deadline.AtOnce()
		}
	}
	return g, nil
}

// Step takes one input.
func (g *Group) Step(now time.Time, in GroupInput) []GroupEffect {
	g.now, g.effects = now, nil
	switch in := in.(type) {
	case Documents:
		g.setDocuments(in)
	case Request:
		g.request(now, in)
	case Enrol:
		g.enrol(in.Device)
	case Withdraw:
		g.withdraw(in.Device)
	case Remind:
		g.repeat(g.listener(in.Device), func(news News) bool { return touchesState(news.Indication) })
	case Alive:
		g.alive(g.listener(in.Device))
	case Told:
		g.told(in)
	case Move:
		g.move(now, in.User, in.Location)
	case Order:
		g.obey(in)
	}
	return g.effects
}

// Deadline returns the earliest of TNG2 and the next retry; zero if none runs.
func (g *Group) Deadline() time.Time {
	next := deadline.Earliest(g.standing.Until, g.retryAt, g.reviewAt, g.waves.at)
	if len(g.moved) > 0 {
		return deadline.Earliest(next, g.moveAt)
	}
	return next
}

// Expire fires the timers that are due.
func (g *Group) Expire(now time.Time) []GroupEffect {
	g.now, g.effects = now, nil
	if deadline.Due(g.waves.at, now) {
		g.tellWave()
	}
	if deadline.Due(g.standing.Until, now) { // 6.3.3.1.16
		var news mcptt.Indication
		*flagOf(&news, g.standing.Type) = mcptt.False
		g.emit(&Change{Kind: StateExpired, Type: g.standing.Type})
		g.endState()
		g.publish(news)
		g.announce()
	}
	if len(g.moved) > 0 && deadline.Due(g.moveAt, now) {
		g.tellMoves(now)
	}
	if deadline.Due(g.retryAt, now) {
		g.retry()
	}
	if g.reviewAt.Equal(deadline.AtOnce()) {
		g.reviewAt = now.Add(reviewDelay)
	} else if deadline.Due(g.reviewAt, now) {
		g.reviewAt = time.Time{}
		for _, l := range g.listeners {
			g.repeat(l, func(news News) bool { return news.Seq > g.settled })
		}
	}
	return g.effects
}

// Snapshot returns the state, for [GroupConfig].
func (g *Group) Snapshot() GroupState {
	state := GroupState{Standing: g.Standing()}
	for _, l := range g.listeners {
		state.Members = append(state.Members, l.snapshot(&g.standing))
	}
	for _, user := range slices.Sorted(maps.Keys(g.left)) {
		state.Members = append(state.Members, g.left[user]...)
	}
	return state
}

// Standing returns a copy of what holds in the group.
func (g *Group) Standing() Standing { return g.standing.clone() }

// Empty reports that no device is affiliated, and that nothing has ever been raised.
func (g *Group) Empty() bool { return len(g.listeners) == 0 && g.standing.Latest == 0 }

// Type returns the priority that every call on the group has.
func (g *Group) Type() mcptt.CallType { return g.standing.Type }

// Rank returns a user's own part in the group's state, which decides who may
// override whom. In a group in emergency, a user whose alert stands is in
// emergency too.
func (g *Group) Rank(user mcptt.UserID) mcptt.CallType {
	if g.causing[user] || g.standing.Type == mcptt.Emergency && g.alerting[user] {
		return g.standing.Type
	}
	return mcptt.Normal
}

func (g *Group) emit(effect GroupEffect) { g.effects = append(g.effects, effect) }

func (g *Group) setDocuments(documents Documents) {
	g.rules = documents.rules()
	if g.deleted = g.rules == nil; g.deleted {
		return // A document that is missing for a moment must not cost the affiliations.
	}
	for _, device := range g.Devices() {
		if _, member := g.rules.Member(device.User); !member {
			g.withdraw(device)
		}
	}
	for _, l := range g.listeners {
		g.classify(l)
	}
}

func (g *Group) endState() {
	for _, cause := range g.standing.Causes {
		g.standing.end(cause.User, g.standing.Type, cause.Presses...)
	}
	clear(g.causing)
	g.standing.Type, g.standing.Causes, g.standing.Until = mcptt.Normal, nil, time.Time{}
}
