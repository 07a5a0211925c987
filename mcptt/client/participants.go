package client

import (
	"context"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Participants says who is in the call of a group that is watched; see [Client.WatchParticipants].
// Each has the whole list, which holds until the next, or until [CallEnded].
//
//	Group        mcptt.GroupID
//	Participants []mcptt.Participant // by MCPTT ID, with the user herself
//	Err          error               // the server will not say, for this call
type Participants = role.ClientParticipants

// WatchParticipants asks for [Participants] events in each call of a group that the device is in,
// from now until [Client.UnwatchParticipants]. It needs the right on-network-allow-conference-state
// in the group's document. In a call it returns the server's answer, and else nil at once.
func (c *Client) WatchParticipants(ctx context.Context, group mcptt.GroupID) error {
	return c.watchParticipants(ctx, group, false)
}

// UnwatchParticipants undoes [Client.WatchParticipants].
func (c *Client) UnwatchParticipants(ctx context.Context, group mcptt.GroupID) error {
	return c.watchParticipants(ctx, group, true)
}

func (c *Client) watchParticipants(ctx context.Context, group mcptt.GroupID, stop bool) error {
	return c.do(ctx, Group(group), func(id mcptt.CommandID, party mcptt.Party) role.Input {
		return role.ClientWatchParticipants{Command: id, Group: party.Group, Stop: stop}
	})
}

// Participants returns who is in the call of a watched group, by MCPTT ID; nil if that is not known.
func (c *Client) Participants(group mcptt.GroupID) []mcptt.Participant {
	id, _ := mcptt.ParseGroupID(string(group)) // What is no identity is not watched.
	return read(c, func(machine *role.Client) []mcptt.Participant { return machine.Participants(id) })
}
