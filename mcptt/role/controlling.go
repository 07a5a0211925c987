package role

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/adhoc"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/arbiter"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/areas"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/attendance"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/conference"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/holders"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/incident"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/multicast"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/regroup"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/relay"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/watchers"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Controlling is the controlling MCPTT function of one group. It owns the group's
// emergency state, its alerts, its call and its floor (TS 24.379 6.3.3). It serves the
// private calls of two users in the same way, under [group.PrivateRules] (11.1.1.4).
type Controlling struct {
	out        outbox
	audience   multicast.Audience
	desk       *news.Desk
	conference *conference.Conference
	watchers   watchers.List
	holders    holders.List
	attendance attendance.List
	book       *incident.Book
	regroup    *regroup.Part
	relay      relay.Part
	adHoc      *adhoc.Part
	areas      areas.List
	log        callLog
	// own are the rules of the group's document.
	own *group.Rules
}

// NewControlling returns the controlling function of config.Subject.
func NewControlling(config ServerConfig) (*Controlling, error) {
	c := &Controlling{}
	err := c.out.configure(config)
	if err != nil {
		return nil, err
	}
	c.out.step.OfControlling = &part.OfControlling{FirstWave: config.Host.FirstWave}
	c.audience.Context = &c.out.step
	if c.desk, err = news.New(&c.audience, config.Host.CancelPolicy, config.State); err != nil {
		return nil, err
	}
	if err := c.openBook(config.State); err != nil {
		return nil, err
	}
	if c.holders, err = holders.New(&c.out.step, config.State); err != nil {
		return nil, err
	}
	c.watchers = watchers.New(&c.out.step, c.desk, &c.holders)
	c.relay = relay.New(c.desk)
	c.conference = conference.New(c.desk, &c.audience, arbiter.Config{Policy: config.Host.FloorPolicy, Dialect: config.Host.FloorDialect})
	c.attendance = attendance.New(&c.out.step, c.conference)
	if c.regroup, err = regroup.New(c.desk, (*regroupOwner)(c), config.State); err != nil {
		return nil, err
	}
	if c.areas, err = areas.New(c.desk, config.Host.AlertAreas, config.State); err != nil {
		return nil, err
	}
	if c.adHoc, err = adhoc.New(c.desk, c.conference, (*adHocOwner)(c), config.State); err != nil {
		return nil, err
	}
	if rules := c.rulesFrom(nil); rules != nil {
		c.setRules(rules)
	}
	return c, nil
}

// Step takes one input.
func (c *Controlling) Step(now time.Time, in Input) []Effect {
	c.out.step.Now = now
	switch in := in.(type) {
	case FloorPacket:
		c.out.reuseMemory()
		c.conference.FloorPacket(part.MediaID(in.Media), in.From, in.Data)
	case SpeechHeard:
		c.out.reuseMemory()
		c.conference.SpeechHeard(part.MediaID(in.Media), in.From)
	case Received:
		c.receive(in)
	case MediaOpened:
		c.conference.MediaOpened(part.MediaID(in.Media), in.Endpoint)
	case Documents:
		c.out.step.Service, c.out.step.Unavailable = in.Service, in.Unavailable
		c.followHolders("", c.holders.FollowService())
		if rules := cmp.Or(in.Rules, in.Group.Rules(in.Service)); !c.out.step.Private() && (rules != nil || !in.Unavailable) {
			c.setOwnRules(rules)
		}
	case Resume:
		if rules := c.conference.Resume(in.Whole, in.Broken, in.Moved); c.out.step.Private() && rules != nil {
			c.setRules(rules)
		}
		c.log.id, c.log.caller = c.conference.Call()
	case Order:
		c.obey(in)
	case ErrandDone:
		c.book.ErrandDone(in.Errand.id, in.Err)
	case ParticipantsFound:
		c.participantsFound(in)
	case MediaMoved:
		c.conference.MediaMoved()
	case Resign:
		c.conference.Resign()
	case Merge:
		c.adHoc.Merge(in.adHoc)
		c.desk.Merge(in.standing, in.since)
		c.book.Reconcile()
		c.conference.FollowState()
	case UseMulticast:
		c.audience.Use(in.Pool, in.Signalling)
	case SubchannelRefused:
		c.conference.SubchannelRefused(part.MediaID(in.Media))
	}
	return c.end()
}

// Deadline returns the next timer; zero when none runs.
func (c *Controlling) Deadline() time.Time {
	return deadline.Earliest(c.desk.Deadline(), c.watchers.Deadline(), c.conference.Deadline(), c.book.Deadline(), c.attendance.Deadline(), c.regroup.Deadline(), c.adHoc.Deadline())
}

// Expire fires the timers that are due.
func (c *Controlling) Expire(now time.Time) []Effect {
	c.out.step.Now = now
	wave := c.desk.Expire()
	c.watchers.Expire()
	c.conference.FollowTimeLimit()
	c.conference.FollowWave(wave)
	c.conference.Expire()
	c.book.Expire()
	c.regroup.Expire()
	c.desk.ExpirePair(c.conference.Running())
	c.conference.RepeatInvitation(c.desk.ExpireMulticast())
	c.adHoc.Expire()
	return c.endRound()
}

func (c *Controlling) end() []Effect {
	c.conference.Settle()
	c.adHoc.Settle()
	c.desk.Flush()
	if !c.out.reusing || !c.conference.Running() {
		c.attendance.Touch()
	}
	c.settleAreas()
	c.logCall()
	c.nameBursts()
	return c.out.take()
}

// Snapshot returns the group's state, and who is affiliated and has heard of it.
func (c *Controlling) Snapshot() []mcptt.Record {
	return slices.Concat(c.desk.Snapshot(), c.book.Snapshot(), c.areas.Snapshot(), c.regroup.Snapshot(), c.adHoc.Snapshot(), c.holders.Snapshot())
}

// Empty reports that the group has no affiliation, no history and no call.
func (c *Controlling) Empty() bool {
	return c.desk.Empty() && c.watchers.Empty() && c.relay.Empty() && c.conference.Empty() && c.book.Empty() && c.areas.Empty() && c.attendance.Empty() && c.regroup.Empty() && c.adHoc.Empty() && c.holders.Empty()
}

func (c *Controlling) setRules(rules *group.Rules) {
	c.out.step.Rules = rules
	c.conference.FollowRules()
	c.desk.FollowRules()
	c.watchers.FollowRules()
}

func (c *Controlling) receive(in Received) {
	m, step := in.Message, &c.out.step
	if c.aboutAttendance(in) || c.fromGroup(in) {
		return
	}
	if refusal := c.refuse(in); refusal != nil {
		step.Reply(m, refusal)
		return
	}
	if c.relay.Receive(m) || c.toAdHocGroup(in) {
		return
	}
	switch body := m.Body.(type) {
	case *mcptt.Response:
		c.watchers.Answered(m)
		if device, reached := c.desk.Answered(m); reached {
			c.conference.Reached(device)
		}
		c.book.Answered(m)
		c.regroup.Answered(m)
		c.conference.Receive(news.Verdict{Message: m})
	case *mcptt.Confirm, *mcptt.Abandon, *mcptt.Bye, *mcptt.Info:
		c.conference.Receive(news.Verdict{Message: m})
	case *mcptt.Update:
		c.conference.Receive(c.judge(in, emergency.InUpdate))
	case *mcptt.Invite:
		c.conference.Invited(c.judge(in, emergency.InInvite))
		c.watchers.Follow(m.User, "")
	case *mcptt.Notice:
		c.notice(c.judge(in, emergency.InNotice))
		c.watchers.Follow(m.User, "")
	case *mcptt.Subscribe:
		c.watchers.Subscribe(m, body)
	case *mcptt.GroupAffiliation:
		left, come := c.desk.Affiliate(m, body)
		c.watchers.Follow(m.User, body.ID)
		c.conference.Remove(left)
		c.regroup.Tell(come...)
		c.conference.BringIn(come...)
	case *mcptt.AliasClaim:
		c.claimAlias(in, body)
	case *mcptt.Regroup:
		c.regroupRequested(in, *body)
	case *mcptt.LocationReport:
		c.book.Move(m.User, body.Location)
		step.Reply(m, mcptt.Respond(mcptt.StatusOK))
	case *mcptt.Acknowledgement:
		step.Reply(m, mcptt.Respond(mcptt.StatusOK))
		c.desk.Acknowledgement(m.Device(), body.Of)
	case *mcptt.ListeningStatus:
		step.Reply(m, mcptt.Respond(mcptt.StatusOK))
		c.conference.ListeningStatus(m.Device(), body)
	default:
		step.Reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	}
}

// refuse returns the answer to a request that has come to the wrong place, or nil. One that
// two users' function takes gives it the rules for their next call.
func (c *Controlling) refuse(in Received) *mcptt.Response {
	m, step := in.Message, &c.out.step
	if _, response := m.Body.(*mcptt.Response); !response && !resolves(m) && (m.From != mcptt.Participating || !c.out.host.trusts(m.Peer, Subject{User: m.User})) {
		return part.Refusal(mcptt.StatusForbidden, "this peer does not speak for the user")
	}
	switch m.Body.(type) {
	case *mcptt.ListeningStatus:
		if m.Peer != "" || !c.audience.InUse() {
			return mcptt.Respond(mcptt.StatusNotImplemented)
		}
	case *mcptt.GroupAffiliation:
		if step.Private() {
			return part.Refusal(mcptt.StatusBadRequest, "the request names no group")
		}
	case *mcptt.Invite, *mcptt.Notice:
		if step.Private() {
			return c.callPrivately(in)
		}
	}
	return nil
}

func (c *Controlling) callPrivately(in Received) *mcptt.Response {
	m := in.Message
	switch {
	case m.User == m.Partner:
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotCallUser)
	case m.Peer != "" && c.out.Locate(part.Subject{User: m.Partner}) != "":
		return part.Refusal(mcptt.StatusNotFound, "the called user is not served here")
	}
	if refusal := c.admitPrivate(in); refusal != nil {
		return refusal
	}
	if c.desk.Linger(); !c.conference.Running() {
		invite, invites := m.Body.(*mcptt.Invite)
		call := group.PrivateCall{Caller: m.User, Callee: m.Partner, NoFloor: invites && !invite.Offer.Endpoint.Floor.IsValid()}
		if call.OneWay = part.AmbientOf(m); in.Sender != nil {
			call.Priority = in.Sender.Priority
		}
		c.setRules(group.PrivateRules(c.out.step.Service, call))
	}
	return nil
}

func (c *Controlling) judge(in Received, carrier emergency.Carrier) news.Verdict {
	request := emergency.Request{Carrier: carrier, Indication: IndicationOf(in.Message.Body)}
	if !c.out.step.Private() {
		request.Talkers = c.conference.Talkers()
	}
	return c.desk.Judge(in.Message, news.Sender{Profile: in.Sender, Gateway: in.Gateway, Rights: in.Rights, Unavailable: in.SenderUnavailable}, request)
}

// notice is TS 24.379 12.1.3.
func (c *Controlling) notice(v news.Verdict) {
	if refusal := cmp.Or(v.NoRules, v.Decision.Refusal); refusal != nil {
		c.out.step.Reply(v.Message, refusal)
		return
	}
	newcomer := v.Decision.Affiliates && !c.desk.State().Affiliated(v.Request.From)
	c.desk.Grant(v)
	c.conference.FollowState()
	if c.desk.Receipt(v); newcomer {
		c.regroup.Tell(v.Request.From)
		c.conference.BringIn(v.Request.From)
	}
}
