package mobile

import (
	"context"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// AdHocGroup returns a new group that stands for some users, or else for whoever meets some criteria.
// Each is a list with commas, and one must be empty. The criteria of this SDK's server look like
// "participant-type=medic,distance=500". Call the group as you would any other.
func (c *Client) AdHocGroup(users, criteria string) (string, error) {
	party, err := c.client.AdHocGroup(c.ctx, mcptt.Participants{Users: splitList[mcptt.UserID](users), Criteria: splitList[mcptt.Criterion](criteria)})
	return string(party.Group), err
}

// AddParticipants invites more users, a list with commas, to the running call of an ad hoc group.
// Unlike most methods it waits for the server's answer, so do not call it on the main thread.
func (c *Client) AddParticipants(group, users string) error {
	return c.changeParticipants(group, users, c.client.AddParticipants)
}

// RemoveParticipants takes users out of that call. It waits too.
func (c *Client) RemoveParticipants(group, users string) error {
	return c.changeParticipants(group, users, c.client.RemoveParticipants)
}

func (c *Client) changeParticipants(group, users string, change func(context.Context, mcptt.Party, ...mcptt.UserID) error) error {
	party, err := partyOf(group, "")
	if err != nil {
		return err
	}
	return change(c.ctx, party, splitList[mcptt.UserID](users)...)
}

func splitList[T ~string](list string) (items []T) {
	for item := range strings.SplitSeq(list, ",") {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, T(item))
		}
	}
	return items
}
