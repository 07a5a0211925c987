package client

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// AdHocGroup returns a new party that stands for some users, or else for whoever meets some criteria
// at the time of each call. It sends nothing, and so works without a server. Give the party to
// [Client.Call], [Client.EmergencyCall], [Client.Press] and the rest, as you would a group.
//
// The client remembers the 128 that were last used.
func (c *Client) AdHocGroup(ctx context.Context, who mcptt.Participants) (mcptt.Party, error) {
	users, err := parseUserList(who.Users)
	if err != nil {
		return mcptt.Party{}, err
	}
	who = mcptt.Participants{Users: users, Criteria: slices.Clone(who.Criteria)}
	party := Group(mcptt.AdHocGroupID(c.Device().User, rand.Text()))
	// It waits for nothing, and a stale context must not cost the emergency call that follows.
	err = c.do(context.WithoutCancel(ctx), party, func(id mcptt.CommandID, party mcptt.Party) role.Input {
		return role.ClientAdHoc{Command: id, Group: party.Group, Participants: who}
	})
	if err != nil {
		return mcptt.Party{}, err
	}
	return party, nil
}

// AddParticipants invites more users to a running ad hoc group call. It returns once the server has
// agreed, which may be before they have answered. It needs the right
// allow-to-modify-adhoc-group-call-participants-info.
func (c *Client) AddParticipants(ctx context.Context, in mcptt.Party, users ...mcptt.UserID) error {
	return c.changeParticipants(ctx, in, users, nil)
}

// RemoveParticipants takes users out of a running ad hoc group call, which they cannot rejoin. It needs
// the same right. The server refuses while an alert, an emergency or an imminent peril stands there.
func (c *Client) RemoveParticipants(ctx context.Context, in mcptt.Party, users ...mcptt.UserID) error {
	return c.changeParticipants(ctx, in, nil, users)
}

func (c *Client) changeParticipants(ctx context.Context, in mcptt.Party, add, remove []mcptt.UserID) error {
	add, badAdd := parseUserList(add)
	remove, badRemove := parseUserList(remove)
	if err := errors.Join(badAdd, badRemove); err != nil {
		return err
	} else if len(add)+len(remove) == 0 {
		return ErrNoParty
	}
	return c.do(ctx, in, func(id mcptt.CommandID, in mcptt.Party) role.Input {
		return role.ClientChangeParticipants{Command: id, Party: in, Add: add, Remove: remove}
	})
}

func parseUserList(given []mcptt.UserID) (users []mcptt.UserID, _ error) {
	for _, user := range given {
		id, err := mcptt.ParseUserID(string(user))
		if err != nil {
			return nil, err
		}
		users = append(users, id)
	}
	return users, nil
}
