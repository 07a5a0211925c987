package adhoc

import (
	"slices"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxCriteria bounds what is stored, and what a plug-in is asked.
const maxCriteria = 32

// invitation is an Invite, with what is known of its sender.
type invitation struct {
	mcptt.Message
	sender news.Sender
}

func (i invitation) invite() *mcptt.Invite { return i.Body.(*mcptt.Invite) }

func (i invitation) ordinary() bool { return i.invite().CallType() == mcptt.Normal }

// Invited takes an Invite for a group that is ad hoc, or would be (TS 24.379 17.4.2.2, 17.4.4.1.1).
func (p *Part) Invited(m mcptt.Message, sender news.Sender) {
	in := invitation{m, sender}
	p.release(func(old invitation) bool { return old.User == m.User }, mcptt.Respond(mcptt.StatusRequestTerminated))
	rejoins := in.invite().Call != "" && in.ordinary()
	switch {
	case p.stored == nil && (rejoins || in.invite().Call != "" && in.invite().Participants.IsZero()):
		p.refuse(in, mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchCall))
	case p.stored == nil:
		p.found(in)
	case !p.isMember(m.User):
		p.refuse(in, forbid(mcptt.WarningNotAffiliated))
	case p.desk.Stands():
		p.join(in)
	case p.conference.Running() && in.ordinary() && p.mustMeetCriteria(m.User):
		p.held = append(p.held, in)
		p.startSearch(p.stored.query(mcptt.Normal))
	case p.conference.Running() || rejoins:
		p.join(in)
	case m.User == p.stored.Caller && !in.invite().Participants.IsZero():
		p.found(in)
	default: // A member calls the others again, in a group that lingers.
		if refusal := p.refuseCaller(in); refusal != nil {
			p.refuse(in, refusal)
		} else {
			p.join(in)
		}
	}
}

// Abandoned takes back an invitation that waits for the search, and reports whether m does that.
func (p *Part) Abandoned(m mcptt.Message) bool {
	before := len(p.held)
	p.release(func(in invitation) bool {
		return in.Session == m.Session && in.Peer == m.Peer && in.User == m.User
	}, mcptt.Respond(mcptt.StatusRequestTerminated))
	if len(p.held) == before {
		return false
	}
	p.Reply(m, mcptt.Respond(mcptt.StatusOK))
	return true
}

func (p *Part) release(match func(invitation) bool, refusal *mcptt.Response) {
	p.held = slices.DeleteFunc(p.held, func(in invitation) bool {
		if match(in) {
			p.Reply(in.Message, refusal)
		}
		return match(in)
	})
}

func (p *Part) mustMeetCriteria(user mcptt.UserID) bool {
	return len(p.stored.Criteria) > 0 && user != p.stored.Caller && !slices.Contains(p.stored.Added, user)
}

func (p *Part) judge(in invitation) news.Verdict {
	return p.desk.Judge(in.Message, in.sender, emergency.Request{Carrier: emergency.InInvite, Indication: in.invite().Indication, Talkers: p.conference.Talkers()})
}

func (p *Part) join(in invitation) { p.conference.Invited(p.judge(in)) }

// refuse says too that the priority is not granted (TS 24.379 6.3.3.1.14).
func (p *Part) refuse(in invitation, refusal *mcptt.Response) {
	if refusal.Status == mcptt.StatusForbidden && !in.ordinary() {
		refusal.Indication = in.invite().CallType().Indication(mcptt.False)
	}
	p.Reply(in.Message, refusal)
}

func (p *Part) refuseCaller(in invitation) *mcptt.Response {
	if in.sender.Unavailable || p.Service == nil && p.Unavailable {
		return part.TryAgain()
	}
	return in.sender.Profile.RefuseAdHocCall(p.Service, in.invite().CallType())
}

// refuseFounding is TS 24.379 17.4.2.2 steps 2 to 7. A priority call is not refused for its form.
func (p *Part) refuseFounding(in invitation, listed []mcptt.UserID) *mcptt.Response {
	criteria := in.invite().Participants.Criteria
	switch refusal := p.refuseCaller(in); {
	case p.Remote(p.Group):
		return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoControllingFunction)
	case refusal != nil || !in.ordinary():
		return refusal
	case len(listed) > p.limit():
		return forbid(mcptt.WarningTooManyAdHocParticipants)
	case (len(listed) == 0) == (len(criteria) == 0) || len(criteria) > maxCriteria:
		return forbid(mcptt.WarningNoAdHocParticipants)
	case len(p.held) > 0:
		return part.Busy("another call waits for its participants")
	}
	return leg.RefuseOffer(in.invite().Offer)
}

// found takes the request that makes the group, or makes it anew. A priority call starts at once,
// and those who meet its criteria are brought in as they are found.
func (p *Part) found(in invitation) {
	listed := distinct(in.invite().Participants.Users, in.User)
	switch refusal := p.refuseFounding(in, listed); {
	case refusal != nil:
		p.refuse(in, refusal)
	case in.ordinary() && len(listed) == 0:
		p.held = append(p.held, in)
		p.startSearch(p.recordOf(in, nil).query(mcptt.Normal))
	default:
		p.begin(in, listed[:min(len(listed), p.limit())])
	}
}

func (p *Part) recordOf(in invitation, users []mcptt.UserID) *record {
	invite := in.invite()
	r := &record{Caller: in.User, Rules: group.AdHocRules(p.Service, p.Group, append([]mcptt.UserID{in.User}, users...)...), Template: invite.Template}
	if r.Criteria = invite.Participants.Criteria; len(r.Criteria) > 0 && invite.Location != nil {
		r.Position = invite.Location.Position
	}
	r.Criteria = r.Criteria[:min(len(r.Criteria), maxCriteria)]
	return r
}

func (p *Part) begin(in invitation, users []mcptt.UserID) {
	before, next := p.stored, p.recordOf(in, users)
	if before == nil { // There is nothing to judge by without it.
		p.hold(next)
	}
	if refusal := p.conference.RefuseClaim(p.judge(in)); refusal != nil {
		p.hold(before)
		p.Reply(in.Message, refusal)
		return
	}
	p.release(func(invitation) bool { return true }, mcptt.Respond(mcptt.StatusRequestPending))
	p.keepUntold(next.Rules)
	p.hold(next)
	p.enrol()
	if p.search = (search{id: p.search.id}); !in.ordinary() && len(next.Criteria) > 0 {
		p.search.owed = true
		p.startSearch(next.query(in.invite().CallType()))
	}
	p.join(in)
}
