// Package talk is a client's talk button, and its floor participant in a call with the server.
package talk

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Hold is the talk button, held in one of the two calls that a client can have with a party.
type Hold struct {
	Party mcptt.Party
	Way   mcptt.Way
	// granted is true while the user has been told to talk there.
	granted bool
	// broadcast is true while it is held for one.
	broadcast bool
	// cause is why that call has ended or fallen silent, if it has.
	cause error
}

// Cause returns why the hold's call has ended or fallen silent, or nil.
func (h *Hold) Cause() error { return h.cause }

// Buttons says where the talk button is held. That outlasts a leg, so that it goes on in the
// next, and it may be held both ways while the user moves from one to the other.
type Buttons struct {
	c        *client.Context
	signOn   *signon.Part
	distress *distress.Part
	held     []*Hold
	// taken is the way in which the user was last told that another talks.
	taken map[mcptt.Party]mcptt.Way
}

// NewButtons returns buttons of which none is held.
func NewButtons(s *signon.Part, d *distress.Part) *Buttons {
	return &Buttons{c: s.Context, signOn: s, distress: d, taken: map[mcptt.Party]mcptt.Way{}}
}

func (b *Buttons) find(party mcptt.Party, ways mcptt.Way) *Hold {
	return part.Find(b.held, func(h *Hold) bool { return h.Party == party && ways.Has(h.Way) })
}

// Held reports whether the button is held in one of the ways.
func (b *Buttons) Held(party mcptt.Party, ways mcptt.Way) bool { return b.find(party, ways) != nil }

// Granted reports whether the user has been told to talk in one of the ways.
func (b *Buttons) Granted(party mcptt.Party, ways mcptt.Way) bool {
	return slices.ContainsFunc(b.held, func(h *Hold) bool { return h.Party == party && ways.Has(h.Way) && h.granted })
}

// Redirect moves the buttons that are held in the call with one party to another.
func (b *Buttons) Redirect(from, to mcptt.Party) {
	for _, h := range b.held {
		if h.Party == from {
			h.Party = to
		}
	}
}

// Any reports whether the button is held anywhere.
func (b *Buttons) Any() bool { return len(b.held) > 0 }

// All returns where the button is held.
func (b *Buttons) All() []*Hold { return slices.Clone(b.held) }

// Hold notes that the button is held in a call.
func (b *Buttons) Hold(party mcptt.Party, way mcptt.Way) {
	if !b.Held(party, way) {
		b.held = append(b.held, &Hold{Party: party, Way: way})
	}
}

// Drop notes that it is not. Unless it is still held another way, the presses fail with err.
func (b *Buttons) Drop(party mcptt.Party, ways mcptt.Way, err error) {
	b.held = slices.DeleteFunc(b.held, func(h *Hold) bool { return h.Party == party && ways.Has(h.Way) })
	if !b.Held(party, client.BothWays) {
		b.c.FinishAll(party, client.ForFloor, err)
	}
}

// Interrupt says that a call has ended or fallen silent: whoever was talking in it is heard no more.
// If that was the user, her button stays held, in case the call goes on.
func (b *Buttons) Interrupt(party mcptt.Party, way mcptt.Way, cause error) {
	if b.taken[party] == way {
		b.Tell(party, way, &floor.Idle{})
	}
	h := b.find(party, way)
	if h == nil {
		return
	}
	talked := h.granted
	if h.granted, h.cause = false, cause; talked && !b.Granted(party, client.BothWays) {
		b.c.TellFloor(party, way, &floor.Revoked{}, cmp.Or(cause, client.ErrCallEnded))
	}
}

// Strand is Drop for a button whose call has ended for good.
func (b *Buttons) Strand(h *Hold) { b.Drop(h.Party, h.Way, errors.Join(client.ErrCallEnded, h.cause)) }

// Tell passes on the news of a call's floor. While the user talks the other way, what this
// one makes of her request is no news to her.
func (b *Buttons) Tell(party mcptt.Party, way mcptt.Way, news floor.Effect) {
	elsewhere := b.Granted(party, client.BothWays&^way)
	var refusal error
	switch news := news.(type) {
	case *floor.Taken:
		b.taken[party] = way
	case *floor.Idle:
		if b.taken[party] == way {
			delete(b.taken, party)
		}
	case *floor.Granted:
		delete(b.taken, party)
		// A server grants again when the call's type changes, even if it is about to revoke.
		if b.Hold(party, way); !b.Granted(party, way) {
			h := b.find(party, way)
			h.granted, h.cause = true, nil
			b.c.TellFloor(party, way, news, nil)
		}
		b.c.FinishAll(party, client.ForFloor, nil)
		return
	case *floor.Denied:
		refusal = fmt.Errorf("%w: %v", client.ErrFloorDenied, news.Cause)
	case *floor.TimedOut:
		refusal = fmt.Errorf("%w: %w", client.ErrFloorDenied, mcptt.Respond(mcptt.StatusTimeout).Err())
	case *floor.Revoked:
		refusal = client.ErrFloorDenied
	}
	if !elsewhere {
		b.c.TellFloor(party, way, news, nil)
		way = client.BothWays
	}
	if refusal != nil {
		b.Drop(party, way, refusal)
	}
}
