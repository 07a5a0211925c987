package conference

import (
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// releaseWait is how long one user's release of a private call waits for the other side's
// acknowledgement.
const releaseWait = 3 * time.Second

// release is the Bye of a private call, which is answered only after the other leg's
// (TS 24.379 11.1.3.3, TS 23.283 10.4.4.1).
type release struct {
	bye mcptt.Message
	by  time.Time
	// awaited counts the Byes that are not yet acknowledged.
	awaited int
}

// released follows the far end's Bye or Abandon.
func (c *Conference) released(m *member, request mcptt.Message) {
	if !c.Private() {
		c.noteLeft(m.device, true)
		c.Reply(request, mcptt.Respond(mcptt.StatusOK))
		c.step(call.Leave{Leg: m.id})
		return
	}
	if bye, ok := request.Body.(*mcptt.Bye); ok {
		c.explain(bye.Reason)
	}
	c.acknowledgeRelease()
	c.release.bye, c.release.by = request, c.Now.Add(releaseWait)
	if c.step(call.Leave{Leg: m.id}); c.release.awaited == 0 {
		c.acknowledgeRelease()
	}
}

func (c *Conference) acknowledgeRelease() {
	c.Reply(c.release.bye, mcptt.Respond(mcptt.StatusOK))
	c.release = release{awaited: c.release.awaited}
}

func (c *Conference) drop(m *member, refusal *mcptt.Response) {
	live, was := c.live, m.State
	// An update that is never answered may have been lost.
	m.unsure = m.unsure || m.Updating()
	if m.Reason, m.ambient = c.reasonFor(m), c.Ambient(); m.HangUp(c.Context, refusal, m.stated) {
		c.release.awaited++
	} else if was == leg.Ended {
		c.remind(m)
	}
	if delete(live.members, m.id); m.Done() {
		delete(c.sessions, m.To.Session)
	}
	c.forgetLeg(m)
	live.floor.Forget(m.id)
	if live.subchannel.Remove(m.id); m.joined {
		if c.RemoveLeg(live.Media, m.id); c.call.Running() {
			c.stepFloor(floor.Leave{Leg: m.id})
		}
	}
}

// closed takes an answer that comes after the leg has ended.
func (c *Conference) closed(m *member, event leg.Event[mcptt.CallType]) {
	if event.Kind == leg.Answered {
		if c.release.awaited--; c.release.awaited == 0 {
			c.acknowledgeRelease()
		}
	}
	if event.Kind == leg.Answered || !m.joined {
		c.remind(m)
	}
	if m.Done() {
		delete(c.sessions, m.To.Session)
	}
}

// remind follows the last message of a leg that has ended. If the group's type has changed
// since the leg was told one, the notice of that may have arrived first. And an answer that
// was never confirmed may have been lost.
func (c *Conference) remind(m *member) {
	if !c.isLink(m.device) && !m.ambient && (m.joined || m.decision == nil) && (m.unsure || m.stated != c.callType()) {
		c.desk.Step(emergency.Remind{Device: m.device})
	}
}

// Resign ends the call, with no wait for any answer. Its record stays, so that the group's next
// controlling function calls the members again.
func (c *Conference) Resign() {
	if c.live == nil {
		return
	}
	c.live.moving = true
	var invited []mcptt.Message
	for _, m := range c.ordered() {
		switch m.State {
		case leg.Invited:
			m.HangUp(c.Context, part.Busy("the group is moving"), m.stated)
		case leg.Inviting:
			invited = append(invited, leg.With(m.To, &mcptt.Bye{}))
		default:
		}
	}
	c.step(call.Release{})
	c.stopRecalling()
	// Their answers may be on the way, and nobody may be here to end the legs then.
	for _, bye := range invited {
		c.Request(bye)
	}
}
