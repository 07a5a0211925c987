// Package adhoc is a participating function's part in ad hoc group calls: it judges them by the
// user's profile, and names the groups that she starts (TS 24.379 17.3).
package adhoc

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// A group with a priority call outlives the call, so one user may start only maxStarted of them
// in startedWindow.
const (
	maxStarted    = 60
	startedWindow = time.Hour
)

// Calls is the ad hoc group calls of one user.
type Calls struct {
	*part.Context
	started []start
}

type start struct {
	group mcptt.GroupID
	at    time.Time
}

// Is reports whether a message is of an ad hoc group.
func Is(m mcptt.Message) bool {
	invite, _ := m.Body.(*mcptt.Invite)
	return m.Group.IsAdHoc() || invite != nil && (invite.Kind == mcptt.AdHoc || part.GroupOfCall(invite.Call).IsAdHoc())
}

// Originate returns a device's ad hoc Invite as it goes on, or its refusal (TS 24.379 17.3.2.1.1).
// The controlling function judges a priority call. known is where the user was last.
func (c *Calls) Originate(m mcptt.Message, known *mcptt.Location) (mcptt.Message, *mcptt.Response) {
	invite := *m.Body.(*mcptt.Invite)
	invite.Kind, m.Partner, m.Body = mcptt.AdHoc, "", &invite
	if rejoined := part.GroupOfCall(invite.Call); rejoined.IsAdHoc() {
		m.Group = rejoined
	}
	starts := invite.Call == "" && !invite.Participants.IsZero() || m.Group == "" && invite.Call == ""
	if starts && !m.Group.IsAdHoc() { // 17.4.2.2 step 10
		m.Group = mcptt.AdHocGroupID(c.User, c.NewID())
	}
	if len(invite.Participants.Criteria) > 0 && (invite.Location == nil || invite.Location.Position == nil) {
		invite.Location = cmp.Or(known, invite.Location)
	}
	switch {
	case invite.CallType() != mcptt.Normal:
		return m, c.count(m.Group)
	case c.Profile == nil:
		return m, part.TryAgain()
	case starts:
		return m, c.Profile.RefuseAdHocCall(c.Service, mcptt.Normal)
	case !c.takesPart():
		return m, mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotJoinAdHoc)
	}
	return m, nil
}

func (c *Calls) count(id mcptt.GroupID) *mcptt.Response {
	c.started = slices.DeleteFunc(c.started, func(s start) bool { return s.group == id || c.Now.Sub(s.at) > startedWindow })
	if len(c.started) >= maxStarted {
		return part.Busy(fmt.Sprintf("over the limit of %d ad hoc groups with priority for one user in an hour", maxStarted))
	}
	c.started = append(c.started, start{id, c.Now})
	return nil
}

// takesPart is true for one who may be in such a call, as its caller or not.
func (c *Calls) takesPart() bool {
	return c.Profile.Has(group.AllowAdHocCall) || c.Profile.Has(group.AllowAdHocParticipation)
}

// RefuseTerminating returns the refusal of what would bring the user into an ad hoc group, or nil
// (TS 24.379 17.3.2.1.2 step 6).
func (c *Calls) RefuseTerminating(m mcptt.Message) *mcptt.Response {
	allowed := true
	switch body := m.Body.(type) {
	case *mcptt.Invite: // Her own call invites her after a restart.
		allowed = c.Profile.Has(group.AllowAdHocParticipation) || body.Caller == c.User
	case *mcptt.Notice:
		allowed = c.takesPart() || body.CallType() == mcptt.Normal && body.Alert != mcptt.True
	}
	switch {
	case allowed || !Is(m):
		return nil
	case c.Profile == nil && c.Unavailable:
		return part.TryAgain()
	case c.Profile == nil:
		return mcptt.Respond(mcptt.StatusNotFound)
	}
	return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotJoinAdHoc)
}
