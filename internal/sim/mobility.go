package sim

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// pingRepeat is how often an unanswered keep-alive is sent again.
const pingRepeat = 500 * time.Millisecond

// uplink is what a client's transport knows of its flow. It keeps the contracts of
// [mcptt.KeepAliveTransport] and [mcptt.RoamingTransport].
type uplink struct {
	// registration is the last Register, and registered the address that it left from.
	registration *mcptt.Message
	registered   mcptt.Address
	// until is zero unless a keep-alive is unanswered, and ping numbers its copies.
	until time.Time
	ping  uint64
	// Pings counts the keep-alives.
	Pings int
}

// source is where the host's messages come from, as the far end sees it.
func (h *Host) source() mcptt.Address {
	if h.moves == 0 {
		return h.Address
	}
	return mcptt.Address(fmt.Sprint(h.Address, "~", h.moves))
}

// Rebind gives the device's signalling another address, as a NAT does. Requests to the old one
// are lost. The transport finds out with its next keep-alive or request.
func (c *Client) Rebind() {
	c.moves++
	c.World.hosts[c.source()] = c.Host
}

// Move takes the device to another network, where its media ports are of no more use either. With
// told, the application says so.
func (c *Client) Move(told bool) {
	c.Rebind()
	for _, p := range c.Process.ports {
		delete(c.World.ports, p.endpoint)
	}
	if told {
		c.Process.Step(role.ClientCheckFlow{})
	}
}

// sending follows a move before a request leaves.
func (c *Client) sending(m mcptt.Message) {
	if _, registers := m.Body.(*mcptt.Register); registers {
		c.registration = new(m)
	}
	if m.WantsResponse() && m.Transaction != "moved" {
		c.follow()
	}
}

// follow repeats the registration from the new address, if there is one. The answer is the
// transport's own.
func (c *Client) follow() {
	if c.registration == nil || c.registered == c.source() || c.Cut {
		return
	}
	first := c.registered == ""
	if c.registered = c.source(); !first {
		again := *c.registration
		again.Transaction = "moved"
		c.Transmit(again)
		c.After(2*c.World.Network.Latency, func() { c.Process.Step(role.ClientFlow{Event: mcptt.FlowMoved}) })
	}
}

func (c *Client) startPing(wait time.Duration) {
	c.until = deadline.Earliest(c.until, c.World.Now.Add(wait))
	c.follow()
	c.sendPing()
}

func (c *Client) sendPing() {
	w := c.World
	c.Pings++
	c.ping = w.next()
	report := func(event mcptt.FlowEvent) {
		c.until = time.Time{}
		c.Process.Step(role.ClientFlow{Event: event})
	}
	if !c.Cut && !w.hosts[c.Uplink].Cut && !w.chance(w.Network.Loss) {
		c.After(w.Network.Latency+w.delay(), func() {
			if !c.until.IsZero() && !c.Cut {
				report(mcptt.FlowAlive)
			}
		})
	}
	ping := c.ping
	c.After(min(pingRepeat, c.until.Sub(w.Now)), func() {
		switch {
		case c.until.IsZero() || c.ping != ping:
		case deadline.Due(c.until, w.Now):
			report(mcptt.FlowLost)
		default:
			c.sendPing()
		}
	})
}

// checkSpeech: whoever may talk in a running call is heard by every other member of it.
func (c *Chaos) checkSpeech() error {
	for _, name := range c.devices {
		talker := c.Clients[name]
		for _, call := range talker.Machine.Calls() {
			if !talker.Config.Pings || !call.Active || call.Private() {
				continue
			}
			talker.Process.Step(role.ClientPress{Party: call.Party})
			c.World.Run(100 * time.Millisecond)
			_, mayTalk := talker.Machine.Speech(call.Party)
			heard := talker.Speak(call.Party)
			talker.Process.Step(role.ClientRelease{Party: call.Party})
			c.World.Run(100 * time.Millisecond)
			for _, other := range slices.Sorted(maps.Keys(c.Clients)) {
				listener := c.Clients[other]
				in := slices.ContainsFunc(listener.Machine.Calls(), func(o role.ClientCallInfo) bool { return o.Active && o.ID == call.ID })
				if mayTalk && in && listener.Config.User != talker.Config.User && !slices.Contains(heard, listener.Address) {
					return fmt.Errorf("%s talks in %s, and %s does not hear it", name, Short(call.Group), other)
				}
			}
		}
	}
	return nil
}
