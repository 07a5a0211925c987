package client

import (
	"context"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// ErrNotSelected is the Err of the [CallEnded] of a first-to-answer call that another user had
// answered just before this one did.
var ErrNotSelected = role.ErrClientNotSelected

// WithEveryHolder makes [Client.CallAlias] a first-to-answer call to all who hold the alias.
func WithEveryHolder() Option { return func(o *options) { o.call.Kind = mcptt.FirstToAnswer } }

// CallFirstToAnswer rings all the users, and returns the first who answers as the party of what is
// then a private call. level is [mcptt.Normal] or [mcptt.Emergency], and ctx and the options act as
// for [Client.Call] or [Client.EmergencyCall]. It needs the right allow-request-first-to-answer-call.
//
// While it rings the call is known by the first of the users: give her to [Client.Hangup]. If a
// call with her runs already, that one is used instead.
func (c *Client) CallFirstToAnswer(ctx context.Context, level mcptt.CallType, users []mcptt.UserID, opts ...Option) (mcptt.Party, error) {
	call := role.ClientCallAny{ClientCall: gather(opts).call}
	for _, user := range users {
		id, err := mcptt.ParseUserID(string(user))
		if err != nil {
			return mcptt.Party{}, err
		} else if id != c.Device().User {
			call.Callees = append(call.Callees, id)
		}
	}
	if len(call.Callees) == 0 {
		return mcptt.Party{}, fmt.Errorf("%w: the call has no callee", ErrNoParty)
	}
	call.Kind = mcptt.FirstToAnswer
	return c.place(ctx, User(call.Callees[0]), level, call)
}

// CallAlias makes a private call to whoever holds a functional alias, and returns her as its party. Of
// several holders it calls the latest, or with [WithEveryHolder] rings them all. The rest is as for
// [Client.CallFirstToAnswer]; until the holder is found, the call is known by the alias as its Partner.
func (c *Client) CallAlias(ctx context.Context, level mcptt.CallType, alias mcptt.AliasID, opts ...Option) (mcptt.Party, error) {
	call := role.ClientCallAny{ClientCall: gather(opts).call}
	alias, err := mcptt.ParseAliasID(string(alias))
	if err != nil {
		return mcptt.Party{}, err
	}
	call.CalledAlias = alias
	return c.place(ctx, User(mcptt.UserID(alias)), level, call)
}
