package conference

import (
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// contest is one branch of a first-to-answer call, until the caller's participating function has
// chosen it. Its emergency is told to the callee, but is not recorded before then (TS 24.379 11.1.1.4.2).
type contest struct {
	verdict news.Verdict
	// callee is set once she has answered.
	callee *member
}

func contested(v news.Verdict) bool { return v.Body.(*mcptt.Invite).Kind == mcptt.FirstToAnswer }

// refuseContest keeps a first-to-answer call from taking the place of one that runs. Only the caller's
// own server can choose among the branches.
func (c *Conference) refuseContest(v news.Verdict) *mcptt.Response {
	switch {
	case !c.Private() || !contested(v):
		return nil
	case v.Peer != "":
		return part.Refusal(mcptt.StatusNotFound, "a first-to-answer call is controlled by its caller's server")
	case c.live != nil && leg.HasSpeech(&v.Body.(*mcptt.Invite).Offer):
		return mcptt.Respond(mcptt.StatusBusy)
	}
	return nil
}

// grantOrContest carries out an Invite's emergency, or keeps it for when the branch is chosen.
func (c *Conference) grantOrContest(v news.Verdict) {
	if c.Private() && contested(v) {
		c.live.contest = &contest{verdict: v}
	} else {
		c.desk.Grant(v)
	}
}

// inviteToContest is 11.1.1.4.1, and reports whether the call is such a branch.
func (c *Conference) inviteToContest(m *member) bool {
	if c.live.contest == nil {
		return false
	}
	v := c.live.contest.verdict
	asked, invite := v.Request.Indication, c.invitation(mcptt.Indication{Caller: c.live.Initiator, Alias: c.live.InitiatorAlias}, m.Local)
	if level := max(v.Decision.Priority, c.callType()); level == mcptt.Emergency {
		invite.Emergency, invite.Alert, invite.Priority = mcptt.True, mcptt.False, []mcptt.ResourcePriority{c.Service.ResourcePriority(level)}
	}
	if v.Decision.Outcome.Alert == mcptt.True {
		invite.Alert, invite.Organization, invite.Location, invite.Activation = mcptt.True, asked.Organization, asked.Location, asked.Activation
	}
	invite.Kind, m.Reason = mcptt.FirstToAnswer, mcptt.ReleasedNotSelected
	m.Ask(c.Context, invite, mcptt.Normal)
	return true
}

// contend tells the caller's side that the callee has answered, and reports whether it must choose.
func (c *Conference) contend(m *member, response *mcptt.Response) bool {
	contest := c.live.contest
	if contest == nil || !response.Status.OK() {
		return false
	}
	contest.callee = m
	c.Reply(contest.verdict.Message, &mcptt.Response{Status: mcptt.StatusAccepted, Callee: m.user})
	return true
}

// chosen takes a Confirm, and reports whether it is the one by which the caller's side chooses this branch.
func (c *Conference) chosen(caller *member) bool {
	if c.live == nil || c.live.contest == nil || c.live.contest.callee == nil || caller.State != leg.Invited {
		return false
	}
	live, v, callee := c.live, c.live.contest.verdict, c.live.contest.callee
	// The callee makes the key, since the caller could not know for whom (11.1.1.2.1.2 step 5).
	live.contest, callee.Reason, live.Protection.KeyMessage, caller.awaitsKey = nil, "", callee.Remote.Protection.KeyMessage, true
	c.desk.Grant(v)
	c.followType()
	callee.stated = c.callType()
	c.step(call.Answer{Leg: callee.id, Status: mcptt.StatusOK})
	return true
}
