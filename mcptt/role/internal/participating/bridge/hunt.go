package bridge

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// This file finds the callee of a first-to-answer call, and of a private call to a functional alias
// (TS 24.379 11.1.1.3.1.1, 11.1.1.4.2). Each candidate is called by the controlling function of her
// private calls with the user, which is in this server. The one that is chosen goes on as any other.

const (
	// maxCallees is how many users one call rings.
	maxCallees = 32
	// resolveWait is how long the owner of an alias has to name its holders.
	resolveWait = 2 * time.Second
	// ringWait is how long a callee has to ring. After that she may still answer, but nobody waits for her.
	ringWait = 8 * time.Second
)

// hunt is a device's Invite that has no callee yet.
type hunt struct {
	// request is the device's, as it was vouched for.
	request *passed
	caller  *bridge
	// resolving is the subscription that is to name the alias's holders.
	resolving mcptt.SessionID
	branches  []*branch
	chosen    *branch
	// due ends resolveWait, and then ringWait.
	due time.Time
}

// branch is the call to one candidate. Its bridge has no device's leg, and holds nothing.
type branch struct {
	*bridge
	rang    bool
	refusal *mcptt.Response
}

func (h *hunt) invite() *mcptt.Invite { return h.request.Body.(*mcptt.Invite) }

// seeks reports whether an Invite needs a hunt. One for a private call with an alias of this service
// does even if it does not say so, so that a profile can name an alias as its emergency recipient.
func (c *Calls) seeks(party mcptt.Party, invite *mcptt.Invite) bool {
	if _, owned := c.Service.Alias(mcptt.AliasID(party.Partner)); owned && invite.CalledAlias == "" && invite.Kind != mcptt.FirstToAnswer {
		if invite.CalledAlias = mcptt.AliasID(party.Partner); invite.Emergency == mcptt.True && c.Profile.Has(group.AllowFirstToAnswer) {
			invite.Kind = mcptt.FirstToAnswer
		}
	}
	return party.Private() && (invite.Kind == mcptt.FirstToAnswer || invite.IsToAlias(party.Partner))
}

// refuseHunt is 11.1.1.3.1.1, steps 10 to 13.
func (c *Calls) refuseHunt(party mcptt.Party, invite *mcptt.Invite) *mcptt.Response {
	forbid := func(warning mcptt.Warning) *mcptt.Response { return mcptt.Respond(mcptt.StatusForbidden, warning) }
	switch {
	case c.Profile == nil:
		return part.TryAgain()
	case !c.Profile.Has(group.AllowPrivateCall):
		return forbid(mcptt.WarningNoPrivateCalls)
	case invite.Kind == mcptt.FirstToAnswer && !c.Profile.Has(group.AllowFirstToAnswer):
		return forbid(mcptt.WarningNoFirstToAnswerCalls)
	case invite.IsToAlias(party.Partner) && !c.Profile.MayCallAlias(c.groups.Held(invite.Alias), invite.CalledAlias):
		return forbid(mcptt.WarningMayNotCallAlias)
	case invite.OneWay != 0:
		return part.Refusal(mcptt.StatusForbidden, "ambient listening needs one callee")
	case len(invite.Participants.Users) > maxCallees && invite.Emergency != mcptt.True:
		return part.Refusal(mcptt.StatusForbidden, fmt.Sprintf("over the limit of %d callees", maxCallees))
	case len(c.bridges) >= maxBridges:
		return part.Refusal(mcptt.StatusBusy, fmt.Sprintf("over the limit of %d calls for one user", maxBridges))
	}
	return nil
}

// seek starts the hunt of a bridge that has only the device's leg.
func (c *Calls) seek(b *bridge, m mcptt.Message) {
	invite := m.Body.(*mcptt.Invite)
	h := &hunt{request: &passed{Message: m, asked: invite.Indication}, caller: b}
	if b.hunt = h; !invite.IsToAlias(m.Partner) {
		invite.CalledAlias = ""
		c.ring(h, append([]mcptt.UserID{m.Partner}, invite.Participants.Users...))
		return
	}
	ask := c.ToControlling("", mcptt.Party{Group: mcptt.GroupID(invite.CalledAlias)}, &mcptt.Subscribe{Aliases: mcptt.HoldersOfAlias})
	ask.Session = mcptt.SessionID(c.NewID())
	h.resolving, h.due = ask.Session, c.Now.Add(resolveWait)
	c.Request(ask) // 9A.2.2.2.8
}

// Resolved takes the owner's status or refusal, and reports whether m is one of these.
func (c *Calls) Resolved(m mcptt.Message) bool {
	b := c.find(func(b *bridge) bool { return b.hunt != nil && b.hunt.resolving != "" && b.hunt.resolving == m.Session })
	if b == nil || m.From != mcptt.Controlling {
		return false
	}
	switch body := m.Body.(type) {
	case *mcptt.AffiliationStatus:
		c.Reply(m, mcptt.Respond(mcptt.StatusOK))
		var holders []mcptt.UserID
		for _, holding := range slices.Backward(cmp.Or(body.Aliases, &mcptt.AliasStatus{}).Holdings) {
			holders = append(holders, holding.User)
		}
		c.found(b.hunt, holders, nil)
	case *mcptt.Response:
		if body.Status.Transient() {
			c.found(b.hunt, nil, part.Busy("the owner of the alias has not answered"))
		} else if body.Err() != nil {
			c.found(b.hunt, nil, nil)
		}
	}
	return true
}

// found goes on with the holders, of whom the latest is first and likeliest to be at her post. An
// emergency that finds none goes to the profile's recipient.
func (c *Calls) found(h *hunt, holders []mcptt.UserID, failure *mcptt.Response) {
	invite := h.invite()
	h.resolving, holders = "", part.Without(holders, c.User)
	if len(holders) == 0 && invite.Emergency == mcptt.True && c.Profile != nil {
		if recipient := c.Profile.PrivateEmergencyTarget.User; recipient != "" && !invite.IsToAlias(recipient) {
			holders = []mcptt.UserID{recipient}
		}
	}
	switch {
	case len(holders) == 0:
		c.refuseHunter(h, cmp.Or(failure, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNoCalledParty)))
	case invite.Kind == mcptt.FirstToAnswer:
		c.ring(h, holders)
	default: // 11.1.1.4.2 step 8a
		c.refuseHunter(h, &mcptt.Response{Status: mcptt.StatusMultipleChoices, Callee: holders[0]})
	}
}

// ring calls those of the users whom the profile allows.
func (c *Calls) ring(h *hunt, users []mcptt.UserID) {
	invite := h.invite()
	invite.AnswerMode, invite.Participants, h.due = mcptt.AnswerManual, mcptt.Participants{}, c.Now.Add(ringWait)
	listed := invite.CalledAlias != "" && c.Profile.MayCallUser(mcptt.UserID(invite.CalledAlias))
	for _, user := range users {
		called := slices.ContainsFunc(h.branches, func(br *branch) bool { return br.up.To.Partner == user })
		if user != c.User && !called && len(h.branches) < maxCallees && (listed || c.Profile.MayCallUser(user)) {
			h.branches = append(h.branches, c.branchTo(h, user, invite))
		}
	}
	if len(h.branches) == 0 {
		c.refuseHunter(h, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotCallAnyUser))
	}
}

func (c *Calls) branchTo(h *hunt, user mcptt.UserID, invite *mcptt.Invite) *branch {
	b := &bridge{device: h.caller.device, hunt: h, ended: true, down: leg.Leg[*passed]{State: leg.Ended}}
	b.up.To, b.up.Relayed = c.ToControlling(b.device.ID(), mcptt.Party{Partner: user}, nil), true
	b.up.To.Session = mcptt.SessionID(c.NewID())
	c.bridges = append(c.bridges, b)
	b.up.Ask(c.Context, invite, h.request)
	return &branch{bridge: b}
}

// branchAnswered takes a response in a branch. Its controlling function says with a 183 that the
// callee has answered, and then waits to be told that she was first. So of two who answer at once, only
// one is ever in the call, or in the emergency.
func (c *Calls) branchAnswered(b *bridge, event leg.Event[*passed]) {
	h := b.hunt
	br := part.Find(h.branches, func(br *branch) bool { return br.bridge == b })
	switch response := event.Response; {
	case br == nil || h.caller.hunt == nil || response == nil:
	case event.Kind == leg.Accepted:
		c.connectHunter(h, br, event)
	case event.Kind == leg.Failed:
		br.refusal = response
		c.reviewHunt(h)
	case event.Kind != leg.Progress || h.chosen != nil:
	case response.Callee != "":
		br.rang, h.chosen = true, br
		c.Request(leg.With(b.up.To, &mcptt.Confirm{}))
		c.dropBranches(h, br)
	case response.Status == mcptt.StatusRinging:
		if !slices.ContainsFunc(h.branches, func(other *branch) bool { return other.rang }) {
			c.Send(h.caller.down.Answer(mcptt.Respond(mcptt.StatusAccepted)))
		}
		br.rang = true
	}
}

// connectHunter makes the chosen branch the caller's own leg.
func (c *Calls) connectHunter(h *hunt, br *branch, event leg.Event[*passed]) {
	b, answer := h.caller, *event.Response
	c.dropBranches(h, br)
	b.hunt, b.up, br.up = nil, br.up, leg.Leg[*passed]{State: leg.Ended}
	b.down.To.Partner, answer.Callee, event.Response = b.up.To.Partner, b.up.To.Partner, &answer
	c.controllingAnswered(b, event)
	c.touch(b)
}

func (c *Calls) dropBranches(h *hunt, but *branch) {
	for _, br := range h.branches {
		if br != but {
			br.up.HangUp(c.Context, nil, nil)
		}
	}
}

// reviewHunt gives up when nobody is left who rings, or may yet.
func (c *Calls) reviewHunt(h *hunt) {
	if slices.ContainsFunc(h.branches, func(br *branch) bool { return br.up.State == leg.Inviting && (br.rang || !h.due.IsZero()) }) {
		return
	}
	refusal := mcptt.Respond(mcptt.StatusUnavailable)
	if first := h.branches[0].refusal; first != nil && !slices.ContainsFunc(h.branches, func(br *branch) bool {
		return br.refusal == nil || br.refusal.Status != first.Status
	}) {
		refusal = first
	}
	c.refuseHunter(h, refusal)
}

func (c *Calls) refuseHunter(h *hunt, refusal *mcptt.Response) {
	c.Send(h.caller.down.Answer(refusal))
	h.caller.up.State = leg.Ended
	c.release(h.caller)
}

// endHunt follows the end of a caller's bridge that has no callee. An emergency that nobody has
// answered is raised with one callee all the same, by an Invite that offers no speech. She is then told
// of it until she has heard, and the control room has an incident.
func (c *Calls) endHunt(b *bridge) {
	h := b.hunt
	if h == nil {
		return
	}
	b.hunt = nil
	c.dropBranches(h, nil)
	willing := func(br *branch) bool { return br.refusal == nil || br.refusal.Status != mcptt.StatusForbidden }
	told := cmp.Or(h.chosen, part.Find(h.branches, func(br *branch) bool { return br.rang }), part.Find(h.branches, willing))
	if unanswered := *h.invite(); told != nil && unanswered.Emergency == mcptt.True {
		unanswered.Offer = mcptt.Media{}
		c.branchTo(h, told.up.To.Partner, &unanswered)
	}
}

func (c *Calls) expireHunts() {
	for _, b := range slices.Clone(c.bridges) {
		if h := b.hunt; h == nil || b.ended || !deadline.Due(h.due, c.Now) {
			continue
		} else if h.due = (time.Time{}); h.resolving != "" {
			c.found(h, nil, part.Busy("the owner of the alias has not answered"))
		} else {
			c.reviewHunt(h)
		}
	}
}

func (b *bridge) huntDeadline() time.Time {
	if b.hunt == nil || b.ended {
		return time.Time{}
	}
	return b.hunt.due
}

// calledAs returns an Invite from a controlling function with no alias but one that the user holds,
// or its refusal (11.1.1.3.2 step 10).
func (c *Calls) calledAs(m mcptt.Message) (mcptt.Message, *mcptt.Response) {
	invite := m.Body.(*mcptt.Invite)
	switch {
	case invite.CalledAlias == "":
		return m, nil
	case c.groups.Held(invite.CalledAlias) == "":
		invite = new(*invite)
		invite.CalledAlias = ""
	case !c.Profile.MayBeCalledAs(invite.CalledAlias, invite.Alias):
		return m, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotBeCalledByAlias)
	}
	return leg.With(m, invite), nil
}
