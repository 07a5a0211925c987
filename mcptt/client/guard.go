package client

import (
	"cmp"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

// Guard protects a client on the network and off it. security.NewClient returns one.
type Guard interface {
	mcptt.Guard
	// Link returns the link to use in the place of the given one.
	Link(offnet.Link) offnet.Link
	// SetDocuments is given the client's documents, before the client uses them.
	SetDocuments(*group.Profile, *group.Service, []*group.Group)
}

func (c *Client) startTransport() error {
	guard := c.config.Guard
	if guard == nil {
		return c.config.Transport.Start(c.deliver)
	}
	own := c.config.Direct
	guard.SetDocuments(cmp.Or(c.config.Profile, own.Profile), cmp.Or(c.config.Service, own.Service), own.Groups)
	if c.config.Link != nil {
		c.config.Link = guard.Link(c.config.Link)
	}
	_, protects := c.config.Voice.(mcptt.ProtectingMedia)
	return guard.Start(mcptt.Guarded{
		Transport: c.config.Transport, Deliver: c.deliver, ProtectsMedia: protects,
		Warn:      func(err error) { c.events.put(&Fault{Err: err}) },
		Emergency: func() bool { return c.Priority() != mcptt.Normal },
	})
}

func (c *Client) transmit(m mcptt.Message) {
	if c.config.Guard != nil {
		c.config.Guard.Send(m)
	} else {
		c.config.Transport.Send(m)
	}
}

// Ciphers makes a voice an [mcptt.Keyring].
func (v *voice) Ciphers(protection mcptt.Protection) mcptt.Ciphers {
	if guard := v.client.config.Guard; guard != nil {
		return guard.Ciphers(protection)
	}
	return mcptt.Ciphers{}
}
