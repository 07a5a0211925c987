// Package conference is the call of a controlling function: the legs of those whom package
// call lets in, and what each has been told of the group's state.
package conference

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/arbiter"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/multicast"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Conference is the calls of one group or pair of users, one at a time.
type Conference struct {
	*part.Context
	desk     *news.Desk
	audience *multicast.Audience
	floors   arbiter.Config
	call     *call.Group
	// rules are the role's, or those that were kept with the call until the role has some.
	rules *group.Rules
	// live is nil when no call runs.
	live *liveCall
	// sessions has the legs of the call, and those that have ended and wait for an answer.
	sessions map[mcptt.SessionID]*member
	// opening is the Invite, and reopening the kept call, that waits for the ports openingMedia.
	opening      *news.Verdict
	reopening    *kept
	openingMedia part.MediaID
	release      release
}

// setting is what is fixed when a call starts.
type setting struct {
	ID                          mcptt.CallID
	Media                       part.MediaID
	Endpoint                    mcptt.Endpoint
	Speech                      mcptt.Speech
	Initiator                   mcptt.UserID
	InitiatorAlias, CalledAlias mcptt.AliasID `json:",omitzero"`
	// Floorless and AnswerMode are the caller's choices in a private call.
	Floorless  bool             `json:",omitzero"`
	AnswerMode mcptt.AnswerMode `json:",omitzero"`
	// Protection is the first caller's, in any call. It brings a private call's callee the key (TS 24.379 6.3.3.1.1).
	Protection mcptt.Protection `json:",omitzero"`
}

// liveCall is a call that runs.
type liveCall struct {
	setting
	keeping
	oneWay
	floor      *arbiter.Arbiter
	subchannel *multicast.Conversation
	members    map[mcptt.LegID]*member
	// contest is set in a first-to-answer call that has not been chosen yet.
	contest *contest
	// joining is the leg of the request that is being stepped, and overheard are those that
	// this step has invited by multicast.
	joining   *member
	overheard []*member
	// unreached are the devices to invite again when they are next heard from.
	unreached map[mcptt.Device]bool
	// postponed are those to invite when their wave comes.
	postponed map[mcptt.Device]struct{}
	// wakeAt is no later than the earliest timer of any member.
	wakeAt time.Time
	// relinkAt is when a linked group may next be invited.
	relinkAt time.Time
	// modes, unless zero, is narrower than the mode-set with which the call began.
	modes mcptt.ModeSet
}

// member is one device's part in a call. The purpose of a request in its leg is the type
// that it had been sent before.
type member struct {
	leg.Leg[mcptt.CallType]
	id     mcptt.LegID
	device mcptt.Device
	// user is whom the device speaks for: its own user, unless it is a gateway.
	user mcptt.UserID
	// alias is the functional alias under which she talks.
	alias mcptt.AliasID
	// decision is the answer to the emergency part of its Invite, if it called.
	decision  *emergency.Decision
	audioSSRC mcptt.SSRC
	// awaitsKey is true for the caller of a first-to-answer call, whose answer brings the key.
	awaitsKey bool
	joined    bool
	rank      mcptt.CallType
	// broadcasts is true if its Invite asked for a broadcast, and ambient once it has left ambient
	// listening, which states no type.
	broadcasts, ambient bool
	modes               modes

	// stated is the type that the device was last sent, and carrying the news in that
	// request, until it is answered.
	stated   mcptt.CallType
	carrying *emergency.Tell
	// doubted is true when the device may not know that type, or has lost the leg.
	doubted bool
	// unsure is true from an answer that states a priority until its Confirm.
	unsure  bool
	retryAt time.Time
	// confirmBy runs from an answer to its Confirm. Until then, floor messages and info
	// would arrive before the answer that gives them meaning.
	confirmBy time.Time
	info      *mcptt.Info
	// stored is true when the leg has a record, and unkept while that is out of date.
	stored, unkept bool
}

// New returns a conference in which no call runs.
func New(desk *news.Desk, audience *multicast.Audience, floors arbiter.Config) *Conference {
	machine, _ := call.NewGroup(call.GroupConfig{State: call.GroupState{Type: desk.State().Type()}}) // It has no leg to refuse.
	return &Conference{Context: desk.Context, desk: desk, audience: audience, floors: floors, call: machine, sessions: map[mcptt.SessionID]*member{}}
}

// Running reports whether there is a call.
func (c *Conference) Running() bool { return c.live != nil }

// Empty reports that there is no call, and that nothing is under way.
func (c *Conference) Empty() bool { return c.live == nil && len(c.sessions) == 0 && c.opening == nil }

// Status returns the call, and who is in it.
func (c *Conference) Status() (id mcptt.CallID, participants []mcptt.Device) {
	for _, m := range c.ordered() {
		if id = c.live.ID; m.joined && !c.sessionless(m) {
			participants = append(participants, m.device)
		}
	}
	return id, participants
}

// Talkers returns the users who have the floor.
func (c *Conference) Talkers() []mcptt.UserID {
	if c.live == nil {
		return nil
	}
	return c.live.floor.Talkers()
}

// Deadline returns the next timer.
func (c *Conference) Deadline() time.Time {
	if c.live == nil {
		return c.release.by
	}
	return deadline.Earliest(c.release.by, c.call.Deadline(), c.live.floor.Deadline(), c.live.wakeAt, c.live.subchannel.Deadline(), c.live.deadline())
}

// Expire fires the timers that are due.
func (c *Conference) Expire() {
	c.explainExpiry()
	if c.apply(c.call.Expire(c.Now)); c.live != nil {
		c.hangUpIf(c.live.floor.Expire())
	}
	if c.live != nil && deadline.Due(c.live.wakeAt, c.Now) {
		c.wake()
	}
	if c.live != nil && deadline.Due(c.live.recallUntil, c.Now) {
		c.stopRecalling()
	}
	if deadline.Due(c.release.by, c.Now) {
		c.acknowledgeRelease()
	}
	if c.live != nil {
		for _, id := range c.live.subchannel.Expire(func(device mcptt.Device) bool { return c.memberOf(device) != nil }) {
			c.setListening(id, false)
		}
	}
	c.keepDue()
}

// Settle ends every step.
func (c *Conference) Settle() {
	c.settleLinks()
	c.settleOneWay()
	c.settleMulticast()
	c.keep()
}

func byID(a, b *member) int { return cmp.Compare(a.id, b.id) }

func (c *Conference) ordered() []*member {
	if c.live == nil {
		return nil
	}
	return slices.SortedFunc(maps.Values(c.live.members), byID)
}

func (c *Conference) memberOf(device mcptt.Device) *member {
	if c.live == nil {
		return nil
	}
	return c.live.members[c.call.Leg(device).ID]
}

// callType is the group's. Ambient listening has no priority, whatever stands between its two users.
func (c *Conference) callType() mcptt.CallType {
	if c.Ambient() {
		return mcptt.Normal
	}
	return c.desk.State().Type()
}

func (c *Conference) priority() []mcptt.ResourcePriority {
	return []mcptt.ResourcePriority{c.Service.ResourcePriority(c.callType())}
}

func (c *Conference) step(in call.GroupInput) { c.apply(c.call.Step(c.Now, in)) }

func (c *Conference) apply(effects []call.GroupEffect) {
	live := c.live
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *call.Hold:
			live.joining.id = effect.Leg
			c.add(live.joining)
			live.joining = nil
		case *call.Invite:
			c.invite(effect)
		case *call.Admit:
			c.admit(live.members[effect.Leg], effect.Warnings)
		case *call.Drop:
			c.drop(live.members[effect.Leg], effect.Refusal)
		case *call.End:
			if live.recallUntil.IsZero() {
				c.end()
			}
		}
	}
}

// start makes the call, which has no member yet.
func (c *Conference) start(s setting, kept *floor.ServerState) (err error) {
	live := &liveCall{setting: s, members: map[mcptt.LegID]*member{}, unreached: map[mcptt.Device]bool{}, keeping: keeping{left: map[mcptt.Device]bool{}}}
	live.floor, live.subchannel, err = arbiter.New(c.audience, c.floors, arbiter.Call{ID: s.ID, Media: s.Media, Type: c.callType(), Rules: c.rules, Kept: kept})
	if err == nil {
		c.live = live
	}
	return err
}

func (c *Conference) end() {
	c.forgetCall()
	c.live.subchannel.End()
	c.CloseMedia(c.live.Media)
	c.live = nil
}

func (c *Conference) add(m *member) {
	c.live.members[m.id], c.sessions[m.To.Session] = m, m
	delete(c.live.postponed, m.device)
	c.noteLeft(m.device, false)
}

func (c *Conference) stepFloor(in floor.Input) {
	if !c.live.Floorless {
		c.hangUpIf(c.live.floor.Step(in))
	}
}

func (c *Conference) hangUpIf(silent bool) {
	if silent {
		c.step(call.Silence{})
	}
}

// FloorPacket takes a datagram of a floor stream.
func (c *Conference) FloorPacket(media part.MediaID, from mcptt.LegID, data []byte) {
	if c.heardFrom(media, from) {
		c.hangUpIf(c.live.floor.Packet(from, data))
	}
}

// SpeechHeard takes the news that a leg is talking.
func (c *Conference) SpeechHeard(media part.MediaID, from mcptt.LegID) {
	if c.heardFrom(media, from) {
		c.hangUpIf(c.live.floor.Speech(from))
	}
}

// heardFrom reports whether media belongs to the running call. It shows too that the leg
// has its answer, whatever became of the Confirm.
func (c *Conference) heardFrom(media part.MediaID, from mcptt.LegID) bool {
	ours := c.live != nil && c.live.Media == media
	if ours && c.live.floor.Holds(from) {
		c.confirmed(c.live.members[from])
	}
	return ours
}

func (c *Conference) floorJoin(m *member) floor.Join {
	rights, _ := c.rules.Member(m.device.User)
	return c.live.floor.WithRights(floor.Join{Leg: m.id, User: m.user, Alias: floor.Some(floor.FunctionalAlias(m.alias)), Options: m.Remote.Floor, AudioSSRC: m.Remote.SSRC, Rank: m.rank, SoleTalker: c.isSoleTalker(m)}, m.device, rights)
}

func (c *Conference) setLeg(m *member) {
	c.SetLeg(c.live.Media, mcptt.Leg{ID: m.id, Remote: m.Remote, Speech: c.followModes(m), FloorSSRC: m.Local.Floor.SSRC, AudioSSRC: m.audioSSRC})
}

// FollowRules applies changed rules to those who are in the call.
func (c *Conference) FollowRules() {
	c.rules = c.rulesOfCall()
	c.step(call.SetRules{Rules: c.rules})
	for _, m := range c.ordered() {
		join := c.floorJoin(m)
		c.stepFloor(floor.SetRights{Leg: m.id, Priority: join.Priority, ReceiveOnly: join.ReceiveOnly, MultiTalker: join.MultiTalker})
	}
	if c.live != nil && c.live.provisional {
		c.live.provisional = false
		c.recall()
	}
}

// Remove drops devices that are no longer affiliated.
func (c *Conference) Remove(devices []mcptt.Device) {
	for _, device := range devices {
		c.step(call.Remove{Device: device, Affiliated: c.desk.State().Affiliations()})
	}
}
