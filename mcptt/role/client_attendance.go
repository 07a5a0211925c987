package role

import (
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

// ClientWatchParticipants has the client follow who is in each call of a Group that it is in, or
// with Stop no longer do so. In a call the command ends with the server's answer, and else at once.
type ClientWatchParticipants struct {
	input
	Command mcptt.CommandID
	Group   mcptt.GroupID
	Stop    bool
}

// ClientParticipants reports who is in the call of a Group now, by MCPTT ID, or with Err that the
// server will not say.
type ClientParticipants struct {
	clientEvent
	Group        mcptt.GroupID
	Participants []mcptt.Participant
	Err          error
}

func (e ClientParticipants) String() string {
	if e.Err != nil {
		return fmt.Sprintf("%s: participants not known%s", e.Group, clientBecause(e.Err))
	}
	return fmt.Sprintf("%s: %d in the call", e.Group, len(e.Participants))
}

// Participants returns who is in the call of a watched group, by MCPTT ID; nil if that is not known.
func (c *Client) Participants(id mcptt.GroupID) []mcptt.Participant {
	return c.attendance.Participants(id)
}

func (c *Client) watchParticipants(in ClientWatchParticipants) {
	if in.Stop {
		c.attendance.Unwatch(in.Command, in.Group)
	} else {
		c.attendance.Watch(in.Command, in.Group)
	}
}

func (o *clientOutbox) TellParticipants(id mcptt.GroupID, participants []mcptt.Participant, err error) {
	o.emit(&ClientParticipants{Group: id, Participants: participants, Err: err})
}
