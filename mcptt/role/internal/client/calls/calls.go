// Package calls is a client's calls through the server: at most one leg with each party.
package calls

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/groups"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/talk"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Config holds the settings of role.ClientConfig that are about calls, with their defaults.
type Config struct {
	RingTimeout                    time.Duration
	MaxGroupCalls, MaxPrivateCalls int
	NoMedia, Microphone            bool
}

// Part is the calls.
type Part struct {
	*client.Context
	config   Config
	signOn   *signon.Part
	groups   *groups.Part
	distress *distress.Part
	buttons  *talk.Buttons

	calls []*Call
	// closing are the calls that have ended, and still wait for a response.
	closing []*Call
	// kinds holds what has been learnt of the groups' session types.
	kinds map[mcptt.GroupID]mcptt.CallKind
}

// New returns a part with no calls.
func New(s *signon.Part, g *groups.Part, d *distress.Part, b *talk.Buttons, config Config) *Part {
	return &Part{Context: s.Context, config: config, signOn: s, groups: g, distress: d, buttons: b, kinds: map[mcptt.GroupID]mcptt.CallKind{}}
}

// request is the purpose of a leg's request. Its ID is zero unless it is the emergency machine's.
type request struct {
	distress.Request
	// implicit is true when the offer asks for the floor.
	implicit  bool
	broadcast bool
	hangup    mcptt.CommandID
	// changes is true when it carries the call's oldest change.
	changes bool
}

// Call is the client's leg with a party.
type Call struct {
	// intent says how the call is made. Its Type is what the leg's Invite asked for.
	intent client.Call
	leg    leg.Leg[request]
	// next names the ports that are to take the place of media, while they are being opened.
	media, next part.MediaID
	// refresh is an Update with no indicator, which gives new ports or asks if the leg lives.
	refresh job.Attempt
	floor   *talk.Floor
	id      mcptt.CallID
	caller  mcptt.UserID
	changes []Change
	alias   mcptt.AliasID
	// crossed is the server's Invite, while the client's own leg may yet turn out to be good.
	crossed *mcptt.Message
	// began is when the server was first known to hold the leg.
	began, due time.Time
	// announced is true once the user has been told of the call. An overheard one came by
	// multicast, and has no session.
	announced, retried, redirected, overheard bool
	// silent is true while nothing gets through to the server, and moving until it has the new ports.
	silent, moving bool
	// hidden is true while the user is listened to.
	hidden    bool
	broadcast broadcast
}

// Party returns whom the call is with.
func (c *Call) Party() mcptt.Party { return c.intent.Party }

// Media names the call's ports.
func (c *Call) Media() part.MediaID { return c.media }

// Announced reports whether the user has been told of the call, which may be nil.
func (c *Call) Announced() bool { return c != nil && c.announced }

// Active reports whether the call, which may be nil, has started.
func (c *Call) Active() bool { return c.is(leg.Established) || c.is(leg.Idle) && c.overheard }

// Ringing reports whether the call, which may be nil, waits for the user.
func (c *Call) Ringing() bool { return c.is(leg.Invited) }

// RingsBack reports whether the call, which may be nil, waits for the other user.
func (c *Call) RingsBack() bool { return c.is(leg.Inviting) && c.announced }

// MayTalk reports whether the user's speech is wanted in the call, which may be nil.
func (c *Call) MayTalk() bool { return c.Active() && !c.silent && c.floor.MayTalk() }

// is reports whether the call has its ports, and its leg is in that state.
func (c *Call) is(state leg.State) bool {
	return c != nil && c.leg.State == state && c.leg.Local.Endpoint.Audio.IsValid()
}

// asking returns the Invite or Update that is under way, if any is.
func (c *Call) asking() (r request, asking bool) {
	if len(c.leg.Pending) == 0 {
		return r, false
	}
	return c.leg.Pending[0].For, true
}

// With returns the call with a party, or nil.
func (p *Part) With(party mcptt.Party) *Call {
	return part.Find(p.calls, func(c *Call) bool { return c.Party() == party && !c.hidden })
}

// On returns the call that has those ports, or nil.
func (p *Part) On(media part.MediaID) *Call {
	return part.Find(p.calls, func(c *Call) bool { return c.media == media })
}

// Any reports whether there is a call.
func (p *Part) Any() bool { return len(p.calls) > 0 }

// All returns the calls, oldest first.
func (p *Part) All() []*Call { return slices.Clone(p.calls) }

// Describe returns what the user may know of a call.
func (p *Part) Describe(c *Call) client.CallInfo {
	info := client.CallInfo{
		Party: c.Party(), ID: c.id, Kind: c.intent.Kind, Type: p.distress.Status(c.Party()).State, Caller: c.caller, Alias: c.alias, CalledAlias: c.intent.CalledAlias,
		Active: c.Active(), FloorControl: c.leg.Local.Endpoint.Floor.IsValid(), MayTalk: c.MayTalk(), Talker: c.floor.Talker(), OneWay: c.intent.OneWay,
	}
	if c.ambient() { // It is no part of an emergency that stands between the two.
		info.Type = mcptt.Normal
	} else if c.began.IsZero() || c.leg.State == leg.Invited {
		info.Type = max(info.Type, c.intent.Type)
	}
	return info
}

// Deadline returns the next timer of any call.
func (p *Part) Deadline() (next time.Time) {
	for _, c := range p.calls {
		next = deadline.Earliest(next, c.due, c.refresh.Due, c.floor.Deadline())
	}
	return next
}

// Expire fires the timers that are due.
func (p *Part) Expire() {
	for _, c := range p.All() {
		switch {
		case p.Due(c.floor.Deadline()):
			p.followFloor(c, c.floor.Expire())
		case !p.Due(c.due):
		case c.crossed != nil:
			p.yield(c)
		case c.leg.State == leg.Idle:
			p.invite(c, distress.Request{Sent: p.Now})
		case c.Ringing():
			c.leg.HangUp(p, mcptt.Respond(mcptt.StatusUnavailable), request{})
			p.End(c, client.ErrNoAnswer, false)
		default:
			r, _ := c.asking()
			p.fail(c, r.Request, mcptt.Respond(mcptt.StatusUnavailable), client.ErrNoAnswer)
		}
	}
}

func (p *Part) open(intent client.Call) *Call {
	if intent.Party.Private() && intent.Kind != mcptt.FirstToAnswer {
		intent.Kind = mcptt.Private
	} else if p.AdHoc.Has(intent.Party.Group) {
		intent.Kind = mcptt.AdHoc
	}
	c := &Call{intent: intent, caller: p.User, media: p.OpenMedia()}
	p.calls = append(p.calls, c)
	return c
}

// MediaOpened takes the ports of a call.
func (p *Part) MediaOpened(media part.MediaID, endpoint mcptt.Endpoint) {
	if moving := part.Find(p.calls, func(c *Call) bool { return c.next == media }); moving != nil {
		p.reopened(moving, endpoint)
	}
	c := p.On(media)
	if c == nil || c.leg.Local.Endpoint.Audio.IsValid() {
		return
	}
	if !endpoint.Audio.IsValid() {
		p.mediaFailed(c)
		return
	}
	c.leg.Local = mcptt.Media{Endpoint: endpoint, SSRC: p.newSSRC(), Floor: mcptt.FloorOptions{SSRC: p.newSSRC()}}
	switch {
	case c.overheard:
		p.activate(c, false)
	case c.Ringing():
		p.offered(c)
	default:
		p.compose(c)
	}
}

func (p *Part) newSSRC() mcptt.SSRC { return mcptt.SSRC(max(p.Random.Uint32(), 1)) }

func (c *Call) dropFloor() {
	c.leg.Local.Endpoint, c.leg.Local.Floor = mcptt.Endpoint{Audio: c.leg.Local.Endpoint.Audio}, mcptt.FloorOptions{}
}

// mediaFailed sends an alert in the place of an emergency call that cannot be made, so that
// the group hears of it.
func (p *Part) mediaFailed(c *Call) {
	failure, party := &mcptt.Response{Status: mcptt.StatusServerError, Reason: client.ErrNoMedia.Error()}, c.Party()
	if p.config.NoMedia {
		failure.Status = mcptt.StatusNotAcceptable
	}
	c.leg.HangUp(p, failure, request{})
	r := p.takeRaise(party)
	p.fail(c, r, failure, client.ErrNoMedia)
	if r.Ask.Emergency == mcptt.True && !party.Private() && p.distress.MayAlert(party) && p.distress.Status(party).MEA == emergency.MEA1NoAlert {
		p.distress.Step(emergency.ClientRaise{Party: party, Alert: true})
	}
}

// activate starts a call. implicit is true if its offer asked for the floor.
func (p *Part) activate(c *Call, implicit bool) {
	party, local, remote := c.Party(), &c.leg.Local, c.leg.Remote
	c.began, c.due, c.announced = p.Now, time.Time{}, !c.hidden
	if implicit {
		local.SSRC = cmp.Or(remote.Floor.AudioSSRC, local.SSRC)
	}
	if p.connect(c); c.announced {
		p.TellStarted(p.Describe(c))
	}
	p.FinishAll(party, client.ForCall, nil)
	if !local.Endpoint.Floor.IsValid() {
		p.FinishAll(party, client.ForFloor, nil)
		return
	}
	c.floor = p.buttons.NewFloor(party, c.media, local.SSRC, remote.Floor)
	if c.floor.HoldOpen(c.hidden); implicit {
		p.StepFloor(c, floor.ImplicitRequest{})
		c.floor.Follow(true)
		p.StepFloor(c, floor.Answered{Options: remote.Floor})
	}
}

func (p *Part) connect(c *Call) { p.Connect(c.media, c.Party(), c.leg.Remote, c.leg.Local.SSRC) }

// Press holds the talk button in the call with a party.
func (p *Part) Press(party mcptt.Party) {
	p.buttons.Hold(party, mcptt.ViaServer)
	if p.With(party).MayTalk() {
		p.FinishAll(party, client.ForFloor, nil)
	}
}

// StepFloor gives an input to the floor of a call, which may be nil.
func (p *Part) StepFloor(c *Call, in floor.Input) {
	if c != nil {
		p.followFloor(c, c.floor.Step(in))
	}
}

func (p *Part) followFloor(c *Call, outcome talk.Outcome) {
	if outcome.Source != 0 && outcome.Source != c.leg.Local.SSRC {
		c.leg.Local.SSRC = outcome.Source
		p.connect(c)
	}
	if outcome.Silent {
		p.signOn.Ping() // The server may be gone.
	}
	if p.followIndicator(c, outcome); c.hidden && outcome.Refused {
		p.End(c, nil, false)
	}
}

// Receive takes a response, or a request within a leg.
func (p *Part) Receive(m mcptt.Message) {
	owner := func(c *Call) bool { return c.leg.Owns(m) }
	c := cmp.Or(part.Find(p.calls, owner), part.Find(p.closing, owner))
	if c == nil {
		p.stray(m)
		return
	}
	switch e := c.leg.Receive(p, m); e.Kind {
	case leg.Offered:
		p.updated(c, m, e.Response)
	case leg.Informed:
		p.distress.Hear(c.Party(), m.Body)
		p.Reply(m, mcptt.Respond(mcptt.StatusOK))
	case leg.Abandoned:
		p.End(c, nil, p.distress.Calling(c.Party()))
	case leg.Released:
		p.Reply(m, mcptt.Respond(mcptt.StatusOK))
		p.released(c, c.causeOfRelease(m))
	default:
		p.answered(c, e)
	}
}
