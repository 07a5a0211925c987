// Package talk is a client's talk button, and its floor participant in a call with the server.
package talk

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Way is one of the two calls that a client can have with a party.
type Way uint8

// The ways.
const (
	Server Way = iota
	Direct
)

// Hold is the talk button, held in one call.
type Hold struct {
	Party mcptt.Party
	Way   Way
	// cause is why that call ended, if it has.
	cause error
}

// Buttons says where the talk button is held. That outlasts a leg, so that it goes on in the next.
type Buttons struct {
	c        *client.Context
	distress *distress.Part
	held     []*Hold
}

// NewButtons returns buttons of which none is held.
func NewButtons(c *client.Context, d *distress.Part) *Buttons { return &Buttons{c: c, distress: d} }

func (b *Buttons) find(party mcptt.Party, way Way) *Hold {
	return part.Find(b.held, func(h *Hold) bool { return h.Party == party && h.Way == way })
}

// Held reports whether the button is held in a call.
func (b *Buttons) Held(party mcptt.Party, way Way) bool { return b.find(party, way) != nil }

// All returns where the button is held.
func (b *Buttons) All() []*Hold { return slices.Clone(b.held) }

// Hold notes that the button is held in a call.
func (b *Buttons) Hold(party mcptt.Party, way Way) {
	if !b.Held(party, way) {
		b.held = append(b.held, &Hold{Party: party, Way: way})
	}
}

// Drop notes that it is not. Unless it is held in the other call, the presses fail with err.
func (b *Buttons) Drop(party mcptt.Party, way Way, err error) {
	b.held = slices.DeleteFunc(b.held, func(h *Hold) bool { return h.Party == party && h.Way == way })
	if !b.Held(party, Server) && !b.Held(party, Direct) {
		b.c.FinishAll(party, client.ForFloor, err)
	}
}

// Blame notes why a call has ended, in case no other takes its place.
func (b *Buttons) Blame(party mcptt.Party, way Way, cause error) {
	if h := b.find(party, way); h != nil {
		h.cause = cause
	}
}

// Strand is Drop for a button whose call has ended for good.
func (b *Buttons) Strand(h *Hold) { b.Drop(h.Party, h.Way, errors.Join(client.ErrCallEnded, h.cause)) }

// Tell passes on the news of a call's floor.
func (b *Buttons) Tell(party mcptt.Party, way Way, news floor.Effect) {
	b.c.TellFloor(party, news)
	switch news := news.(type) {
	case *floor.Granted:
		b.Hold(party, way)
		b.c.FinishAll(party, client.ForFloor, nil)
	case *floor.Denied:
		b.Drop(party, way, fmt.Errorf("%w: %v", client.ErrFloorDenied, news.Cause))
	case *floor.TimedOut:
		b.Drop(party, way, fmt.Errorf("%w: %w", client.ErrFloorDenied, mcptt.ErrUnreachable))
	case *floor.Revoked:
		b.Drop(party, way, client.ErrFloorDenied)
	}
}
