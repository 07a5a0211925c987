package client

import (
	"context"
	"errors"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// RegroupGroups joins groups into the temporary group id, which takes the timers of the group
// template. Each member goes on using her own group, and is heard in all. It needs the right
// allow-regroup, and returns once every group has joined.
func (c *Client) RegroupGroups(ctx context.Context, id, template mcptt.GroupID, groups ...mcptt.GroupID) error {
	return c.regroup(ctx, mcptt.Regroup{ID: id, Template: template, Groups: groups})
}

// RegroupUsers makes a temporary group of users, who are affiliated to it until it is removed.
// They call it by its id.
func (c *Client) RegroupUsers(ctx context.Context, id, template mcptt.GroupID, users ...mcptt.UserID) error {
	return c.regroup(ctx, mcptt.Regroup{ID: id, Template: template, Users: users})
}

// RemoveRegroup ends a temporary group. The server refuses while an alert, an emergency or an
// imminent peril stands there.
func (c *Client) RemoveRegroup(ctx context.Context, id mcptt.GroupID) error {
	return c.regroup(ctx, mcptt.Regroup{Remove: true, ID: id})
}

func (c *Client) regroup(ctx context.Context, request mcptt.Regroup) error {
	var err, bad error
	if !request.Remove {
		request.Template, err = mcptt.ParseGroupID(string(request.Template))
	}
	request.ID, bad = mcptt.ParseGroupID(string(request.ID))
	err = errors.Join(err, bad)
	request.Groups, bad = parseGroups(request.Groups)
	err, request.Users = errors.Join(err, bad), slices.Clone(request.Users)
	for i, user := range request.Users {
		request.Users[i], bad = mcptt.ParseUserID(string(user))
		err = errors.Join(err, bad)
	}
	if err != nil {
		return err
	}
	return c.do(ctx, mcptt.Party{}, func(id mcptt.CommandID, _ mcptt.Party) role.Input {
		return role.ClientRegroup{Command: id, Request: request}
	})
}
