package mobile

import (
	"context"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// EventParticipants says that those in the call of Group are now Participants, or that the
// server will not say, for Reason.
const EventParticipants = "participants"

// WatchParticipants asks for [EventParticipants] in each call of a group.
func (c *Client) WatchParticipants(group string) error {
	return submit(func(ctx context.Context) error { return c.client.WatchParticipants(ctx, mcptt.GroupID(group)) })
}

// UnwatchParticipants undoes that.
func (c *Client) UnwatchParticipants(group string) error {
	return submit(func(ctx context.Context) error { return c.client.UnwatchParticipants(ctx, mcptt.GroupID(group)) })
}

func (e *Event) participants(now *client.Participants) {
	users := make([]string, len(now.Participants))
	for i, p := range now.Participants {
		users[i] = string(p.User)
	}
	e.is(EventParticipants).about(client.Group(now.Group)).failed(now.Err).Participants = strings.Join(users, " ")
}
