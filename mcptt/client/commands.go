package client

import (
	"context"
	"net/netip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/offnet"
)

// Group returns a group as the party of a call.
func Group(id mcptt.GroupID) mcptt.Party { return mcptt.Party{Group: id} }

// User returns another user as the party of a private call.
func User(id mcptt.UserID) mcptt.Party { return mcptt.Party{Partner: id} }

// Option changes a call or a cancel. A method ignores those that are not for it.
type Option func(*options)

type options struct {
	call    role.ClientCall
	alertOf mcptt.UserID
	quiet   bool
}

// WithFloor asks for the floor along with a call or an upgrade, as if the user had
// pressed to talk. [Client.Press] then waits for the outcome.
func WithFloor() Option { return func(o *options) { o.call.Talk = true } }

// WithAlert makes [Client.EmergencyCall] raise the user's alert too, and
// [Client.CancelEmergency] cancel it.
func WithAlert() Option { return func(o *options) { o.call.Alert = true } }

// WithAlertOf makes [Client.CancelEmergency] cancel that user's alert too.
func WithAlertOf(user mcptt.UserID) Option { return func(o *options) { o.alertOf = user } }

// WithRinging makes a private call ring until the other user answers.
func WithRinging() Option { return func(o *options) { o.call.AnswerMode = mcptt.AnswerManual } }

// WithoutFloorControl lets both users of a private call talk at once.
func WithoutFloorControl() Option { return func(o *options) { o.call.NoFloor = true } }

// WithRejoin returns to a group call that is still running, and starts no new one.
func WithRejoin(id mcptt.CallID) Option { return func(o *options) { o.call.Rejoin = id } }

// WithKind says whether a group is [mcptt.Prearranged] or [mcptt.Chat]. This SDK's
// server needs no telling; another may.
func WithKind(kind mcptt.CallKind) Option { return func(o *options) { o.call.Kind = kind } }

// WithAddress gives the other radio's address, for a private call with no server.
// It is not needed once that user has been heard directly.
func WithAddress(address netip.Addr) Option { return func(o *options) { o.call.Address = address } }

func gather(opts []Option) options {
	var o options
	for _, apply := range opts {
		apply(&o)
	}
	return o
}

// Affiliate joins groups, so that the user hears their calls and alerts. It returns
// once the server has confirmed them. The wish outlasts ctx, outages and restarts.
func (c *Client) Affiliate(ctx context.Context, groups ...mcptt.GroupID) error {
	groups, err := parseGroups(groups)
	if err != nil {
		return err
	}
	return c.do(ctx, mcptt.Party{}, func(id mcptt.CommandID, _ mcptt.Party) role.Input {
		return role.ClientAffiliate{Command: id, Join: groups}
	})
}

// Deaffiliate leaves groups.
func (c *Client) Deaffiliate(ctx context.Context, groups ...mcptt.GroupID) error {
	groups, err := parseGroups(groups)
	if err != nil {
		return err
	}
	return c.do(ctx, mcptt.Party{}, func(id mcptt.CommandID, _ mcptt.Party) role.Input {
		return role.ClientAffiliate{Command: id, Leave: groups}
	})
}

// Alert is the red button. It puts the user in emergency, and tells the group, with
// the last location given. A profile's dedicated group takes the place of group,
// which may then be empty.
//
// It returns once the server has taken or refused the alert. If ctx ends first, the
// client goes on trying. After a refusal by the server the user is still in emergency.
//
// With a [Config.Link] the alert is also announced directly, at once. If the server is
// lost, Alert returns once another radio has acknowledged it.
func (c *Client) Alert(ctx context.Context, group mcptt.GroupID) error {
	_, err := c.RaiseAlert(ctx, group)
	return err
}

// RaiseAlert is [Client.Alert], and also says who had confirmed the alert when it returned: the
// server, another radio, or both. With [mcptt.ViaDirect] alone, no dispatcher knows of it yet;
// an [AlertDelivered] event follows when the server has it.
func (c *Client) RaiseAlert(ctx context.Context, group mcptt.GroupID) (mcptt.Way, error) {
	return c.doVia(ctx, Group(group), func(id mcptt.CommandID, to mcptt.Party) role.Input {
		return role.ClientAlert{Command: id, Group: to.Group}
	})
}

// CancelAlert cancels the user's own alert. That ends the user's emergency, unless
// an emergency call or another alert of the user's stands.
func (c *Client) CancelAlert(ctx context.Context, group mcptt.GroupID) error {
	return c.cancelWith(ctx, Group(group), mcptt.Normal, options{call: role.ClientCall{Alert: true}})
}

// CancelAlertOf cancels another user's alert.
func (c *Client) CancelAlertOf(ctx context.Context, group mcptt.GroupID, user mcptt.UserID) error {
	if user == "" {
		return ErrNoParty
	}
	return c.cancelWith(ctx, Group(group), mcptt.Normal, options{alertOf: user})
}

// CancelEmergency ends the emergency of a group or private call, whoever began it,
// in a call or with none. Of two parts the server may grant one; the error then
// says which still stands.
func (c *Client) CancelEmergency(ctx context.Context, of mcptt.Party, opts ...Option) error {
	return c.cancelWith(ctx, of, mcptt.Emergency, gather(opts))
}

// CancelImminentPeril ends a group's imminent peril, in a call or with none.
func (c *Client) CancelImminentPeril(ctx context.Context, of mcptt.Party) error {
	return c.cancelWith(ctx, of, mcptt.ImminentPeril, options{})
}

func (c *Client) cancelWith(ctx context.Context, of mcptt.Party, state mcptt.CallType, o options) error {
	whose, err := parseParty(User(o.alertOf))
	if err != nil {
		return err
	}
	if o.call.Alert && whose.Partner == "" {
		whose.Partner = c.Device().User
	}
	return c.do(ctx, of, func(id mcptt.CommandID, of mcptt.Party) role.Input {
		return role.ClientCancel{Command: id, Party: of, Type: state, AlertOf: whose.Partner}
	})
}

// LeaveEmergency is the user's own word that the danger is over. It clears the
// user's emergency state at once, with or without a server, and starts to cancel the
// user's alerts. A group's emergency stays until [Client.CancelEmergency].
func (c *Client) LeaveEmergency(ctx context.Context) error {
	return c.do(ctx, mcptt.Party{}, func(id mcptt.CommandID, _ mcptt.Party) role.Input { return role.ClientLeaveEmergency{Command: id} })
}

// Call starts or joins the call with a party, and returns once speech can flow.
// While the user is in emergency it is an emergency call, if the user may make one.
// If ctx ends first, an ordinary call is abandoned.
//
// There is at most one call with a party through the server. With a [Config.Link] there can
// be a direct call with the same party beside it, whose Direct field is set.
func (c *Client) Call(ctx context.Context, to mcptt.Party, opts ...Option) error {
	return c.call(ctx, to, mcptt.Normal, opts)
}

// EmergencyCall puts the user in emergency, and starts an emergency call or
// upgrades the running one. A profile's dedicated group or user takes the place of
// to. If ctx ends first, the client goes on trying.
func (c *Client) EmergencyCall(ctx context.Context, to mcptt.Party, opts ...Option) error {
	return c.call(ctx, to, mcptt.Emergency, opts)
}

// ImminentPerilCall starts an imminent peril call on a group, or upgrades the running
// one. In a group that is in emergency it joins that call instead. If ctx ends first,
// the client goes on trying.
func (c *Client) ImminentPerilCall(ctx context.Context, to mcptt.Party, opts ...Option) error {
	return c.call(ctx, to, mcptt.ImminentPeril, opts)
}

func (c *Client) call(ctx context.Context, to mcptt.Party, level mcptt.CallType, opts []Option) error {
	_, err := c.place(ctx, to, level, role.ClientCallAny{ClientCall: gather(opts).call})
	return err
}

// place makes a call, and returns its party.
func (c *Client) place(ctx context.Context, to mcptt.Party, level mcptt.CallType, call role.ClientCallAny) (mcptt.Party, error) {
	done, err := c.outcome(ctx, to, func(id mcptt.CommandID, to mcptt.Party) role.Input {
		if call.Command, call.Party, call.Type = id, to, level; call.Callees == nil && call.CalledAlias == "" {
			return call.ClientCall
		}
		return call
	})
	if err != nil && ctx.Err() != nil && call.Command != 0 && level == mcptt.Normal {
		c.offer(role.ClientAbandon{Command: call.Command}, maxUrgentInbox)
	}
	if err != nil {
		return mcptt.Party{}, err
	} else if done.Callee != "" {
		return User(done.Callee), nil
	}
	return call.Party, nil
}

// Answer accepts a call that is ringing.
func (c *Client) Answer(ctx context.Context, from mcptt.Party) error {
	return c.do(ctx, from, func(id mcptt.CommandID, from mcptt.Party) role.Input {
		return role.ClientAnswer{Command: id, Party: from}
	})
}

// Hangup leaves a call, gives up one that is being made, or declines one that is
// ringing. The user's and the group's emergency stay.
func (c *Client) Hangup(ctx context.Context, with mcptt.Party) error {
	return c.do(ctx, with, func(id mcptt.CommandID, with mcptt.Party) role.Input {
		return role.ClientHangup{Command: id, Party: with}
	})
}

// Press is the talk button. It asks for the floor, and returns once the user may talk,
// which can be after a wait in the queue. With no call, it starts one as [Client.Call]
// does. The button stays pressed until [Client.Release], even if ctx ends first.
func (c *Client) Press(ctx context.Context, in mcptt.Party) error {
	return c.do(ctx, in, func(id mcptt.CommandID, in mcptt.Party) role.Input {
		return role.ClientPress{Command: id, Party: in, Call: true}
	})
}

// Release gives up the floor, or the wait for it.
func (c *Client) Release(ctx context.Context, in mcptt.Party) error {
	return c.do(ctx, in, func(id mcptt.CommandID, in mcptt.Party) role.Input { return role.ClientRelease{Command: id, Party: in} })
}

// SetPTT is the talk button for a caller that must not wait, such as a key's handler. Down is
// [Client.Press], and up is [Client.Release]. Calls take effect in their order. The outcome is a
// [FloorGranted] or a [FloorDenied] event. It fails only for a malformed party, a closed client,
// or with [ErrLimit] if it is called faster than the client can follow.
func (c *Client) SetPTT(in mcptt.Party, down bool) error {
	in, err := parseParty(in)
	switch {
	case err != nil:
		return err
	case c.ctx.Err() != nil:
		return ErrClosed
	case down && !c.offer(role.ClientPress{Party: in, Call: true}, maxUrgentInbox),
		!down && !c.offer(role.ClientRelease{Party: in}, maxCommandInbox):
		return ErrLimit
	}
	return nil
}

// SetLocation gives the device's latest fix, for alerts and reports. It does not
// wait. A part that is not valid is ignored.
//
// The fix goes out with an alert or an emergency call, and when the server asks for it.
// There are no regular reports without [Config.Reporting], or a configuration from the server.
func (c *Client) SetLocation(location mcptt.Location) {
	if location.Position != nil {
		location.Position = new(*location.Position)
	}
	if location.Altitude != nil {
		location.Altitude = new(*location.Altitude)
	}
	c.offer(role.ClientLocation{Location: location}, maxUrgentInbox)
}

func read[T any](c *Client, get func(*role.Client) T) T {
	c.mu.Lock()
	defer c.mu.Unlock()
	return get(c.machine)
}

// Device returns the user's ID, in canonical form, and the client ID.
func (c *Client) Device() mcptt.Device { return read(c, (*role.Client).Device) }

// Online reports whether the server answers, and knows the device.
func (c *Client) Online() bool { return read(c, (*role.Client).Online) }

// Priority returns whether the user is in emergency or has declared imminent peril.
func (c *Client) Priority() mcptt.CallType { return read(c, (*role.Client).Priority) }

// Groups returns the groups that the device is affiliated to.
func (c *Client) Groups() []mcptt.GroupID { return read(c, (*role.Client).Groups) }

// Alerts returns the standing alerts of others, each once, however it was heard.
func (c *Client) Alerts() []Alert { return read(c, (*role.Client).Alerts) }

// Calls returns the calls, oldest first.
func (c *Client) Calls() []Call { return read(c, (*role.Client).Calls) }

// DirectStats counts the datagrams from [Config.Link] that were dropped.
func (c *Client) DirectStats() offnet.Stats { return read(c, (*role.Client).DirectStats) }

// Status returns the state of a group or private call, and of the user's own alert
// and call towards it.
func (c *Client) Status(of mcptt.Party) Status {
	of, _ = parseParty(of) // Nothing stands towards a malformed party.
	return read(c, func(m *role.Client) Status { return m.Status(of) })
}
