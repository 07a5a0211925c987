package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// NetworkChanged tells the client that the device has gained, lost or changed a network. The
// client replaces its sockets, registers again, and moves its calls to the new address. It does
// not wait. Without it the client finds out by itself, but later.
func (c *Client) NetworkChanged() {
	if c.ctx.Err() != nil {
		return
	}
	var news role.Input = role.ClientFlow{Event: mcptt.FlowMoved}
	if transport, roams := c.config.Transport.(mcptt.RoamingTransport); roams {
		if transport.NetworkChanged(); c.pinger != nil {
			news = role.ClientCheckFlow{} // The transport reports the move once it is made.
		}
	}
	c.offer(news, maxUrgentInbox)
}

// SetNetworkMode chooses the ways that the client uses, from the next command on. It does not
// wait for the server. [mcptt.OffNetwork] fails with [ErrBadConfig] without a [Config.Link].
func (c *Client) SetNetworkMode(mode mcptt.NetworkMode) error {
	return badConfig(c.do(context.Background(), mcptt.Party{}, func(id mcptt.CommandID, _ mcptt.Party) role.Input {
		return role.ClientSetNetworkMode{Command: id, Mode: mode}
	}))
}

// NetworkMode returns the ways that the client uses.
func (c *Client) NetworkMode() mcptt.NetworkMode { return read(c, (*role.Client).NetworkMode) }

// NextWake returns when the client next has work of its own, such as a keep-alive; zero if it has
// none. Until then the device may sleep, if a packet that arrives wakes it. Any event or method
// can change the answer.
func (c *Client) NextWake() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return deadline.Earliest(c.machine.Deadline(), c.rejoin)
}

// SetDocuments replaces [Config.Profile] and [Config.Service], and with a [Config.Link] the
// documents in [Config.Direct], once no direct call runs. An emergency that stands stays. If the
// documents cannot work, it fails with [ErrBadConfig] and changes nothing.
func (c *Client) SetDocuments(profile *group.Profile, service *group.Service, groups []*group.Group) error {
	if c.config.Guard != nil {
		c.config.Guard.SetDocuments(profile, service, groups)
	}
	return badConfig(c.do(context.Background(), mcptt.Party{}, func(id mcptt.CommandID, _ mcptt.Party) role.Input {
		return role.ClientDocuments{Command: id, Profile: profile, Service: service, Groups: slices.Clone(groups)}
	}))
}

func badConfig(err error) error {
	if errors.Is(err, role.ErrBadConfig) {
		return fmt.Errorf("%w: %w", ErrBadConfig, err)
	}
	return err
}

// watchFlow has the machine time the transport's keep-alives, if it has any.
func (c *Client) watchFlow() {
	if c.pinger, _ = c.config.Transport.(mcptt.KeepAliveTransport); c.pinger != nil {
		c.pinger.WatchFlow(func(event mcptt.FlowEvent) { c.offer(role.ClientFlow{Event: event}, maxCommandInbox) })
	}
}
