package client

import (
	"context"
	"errors"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

var (
	// ErrRemoteFailed means that another user's device got a request, and could not carry it out.
	ErrRemoteFailed = role.ErrClientRemoteFailed
	// ErrInEmergency is why this device has not obeyed another user: it would have turned its own
	// user away from her alert or emergency.
	ErrInEmergency = role.ErrClientInEmergency
)

// WithoutNotice has the device of a [Client.RemoteCall] tell its user nothing until the call has
// started.
func WithoutNotice() Option { return func(o *options) { o.quiet = true } }

// AffiliateUser affiliates all of another user's devices to groups, without asking her. It needs
// the right allow-request-to-affiliate-other-users, and returns once the groups have confirmed it.
func (c *Client) AffiliateUser(ctx context.Context, user mcptt.UserID, groups ...mcptt.GroupID) error {
	return c.changeGroups(ctx, user, groups, nil, affiliateUser)
}

// DeaffiliateUser undoes that, also for a device that is out of reach. The server refuses to take
// her from a group in which her own alert or emergency stands.
func (c *Client) DeaffiliateUser(ctx context.Context, user mcptt.UserID, groups ...mcptt.GroupID) error {
	return c.changeGroups(ctx, user, nil, groups, affiliateUser)
}

func affiliateUser(change role.ClientAffiliate, user mcptt.UserID) role.Input {
	return role.ClientAffiliateUser{Command: change.Command, User: user, Join: change.Join, Leave: change.Leave}
}

// RecommendAffiliation asks another user to join and leave groups. It needs the right
// allow-recommend-to-affiliate-other-users, and returns once a device of hers has the request.
// [Client.WatchAffiliations] shows what she makes of it.
func (c *Client) RecommendAffiliation(ctx context.Context, user mcptt.UserID, join, leave []mcptt.GroupID) error {
	return c.changeGroups(ctx, user, join, leave, func(change role.ClientAffiliate, user mcptt.UserID) role.Input {
		request := mcptt.RemoteRequest{Action: mcptt.RemoteAffiliation, Join: change.Join, Leave: change.Leave}
		return role.ClientRemote{Command: change.Command, User: user, Request: request}
	})
}

// AcceptRecommendation joins and leaves the groups of an [AffiliationRecommended] event, or those
// of them that the user accepts. She stays in a group in which her own alert or emergency stands.
func (c *Client) AcceptRecommendation(ctx context.Context, join, leave []mcptt.GroupID) error {
	return c.changeGroups(ctx, "", join, leave, func(change role.ClientAffiliate, _ mcptt.UserID) role.Input {
		return role.ClientAcceptRecommendation(change)
	})
}

func (c *Client) changeGroups(ctx context.Context, user mcptt.UserID, join, leave []mcptt.GroupID, input func(role.ClientAffiliate, mcptt.UserID) role.Input) error {
	join, badJoin := parseGroups(join)
	leave, badLeave := parseGroups(leave)
	if err := errors.Join(badJoin, badLeave); err != nil {
		return err
	}
	return c.do(ctx, User(user), func(id mcptt.CommandID, of mcptt.Party) role.Input {
		return input(role.ClientAffiliate{Command: id, Join: join, Leave: leave}, of.Partner)
	})
}

// WatchAffiliations has a [UserAffiliations] event sent now, and whenever another user's groups
// change. It needs the right allow-request-affiliated-groups, or that of [Client.AffiliateUser].
// Unless the server refuses it, the watch outlasts ctx and outages.
func (c *Client) WatchAffiliations(ctx context.Context, user mcptt.UserID) error {
	return c.do(ctx, User(user), func(id mcptt.CommandID, of mcptt.Party) role.Input {
		return role.ClientWatchAffiliations{Command: id, User: of.Partner}
	})
}

// UnwatchAffiliations ends that.
func (c *Client) UnwatchAffiliations(ctx context.Context, user mcptt.UserID) error {
	return c.do(ctx, User(user), func(id mcptt.CommandID, of mcptt.Party) role.Input {
		return role.ClientWatchAffiliations{Command: id, User: of.Partner, Stop: true}
	})
}

// SelectedGroup returns the group that was selected last, by [Client.SelectGroup] or by another user.
func (c *Client) SelectedGroup() mcptt.GroupID {
	c.speaker.mu.Lock()
	defer c.speaker.mu.Unlock()
	return c.speaker.player.Selected
}

// SelectGroupOf has another user's devices select a group, and affiliate to it if need be. The
// profile's RemoteGroupSelectionURIList must name her. It returns once a device has said how that
// has ended.
func (c *Client) SelectGroupOf(ctx context.Context, user mcptt.UserID, group mcptt.GroupID) error {
	return c.remote(ctx, user, Group(group), mcptt.RemoteRequest{Action: mcptt.RemoteSelection})
}

// RemoteCall has another user's device call a group to which she is affiliated, or a user, who may
// be this one. It needs the right allow-request-remote-init-group-call or
// allow-request-remote-init-private-call, and returns once the call has started or failed; a call
// to this user counts when it rings. It takes [WithoutNotice] and [WithRinging].
func (c *Client) RemoteCall(ctx context.Context, user mcptt.UserID, to mcptt.Party, opts ...Option) error {
	o := gather(opts)
	request := mcptt.RemoteRequest{Action: mcptt.RemoteGroupCall, Quiet: o.quiet}
	if to.Private() {
		request.Action, request.AnswerMode = mcptt.RemotePrivateCall, o.call.AnswerMode
	}
	return c.remote(ctx, user, to, request)
}

func (c *Client) remote(ctx context.Context, user mcptt.UserID, about mcptt.Party, request mcptt.RemoteRequest) error {
	about, err := parseParty(about)
	if err != nil {
		return err
	}
	request.Callee = about.Partner
	return c.do(ctx, User(user), func(id mcptt.CommandID, of mcptt.Party) role.Input {
		return role.ClientRemote{Command: id, User: of.Partner, Group: about.Group, Request: request}
	})
}
