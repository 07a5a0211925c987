package bridge

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// record is the stored form of a bridge in a priority call. Its bearer's ID names it.
type record struct {
	Device   mcptt.ClientID
	Down, Up mcptt.Message
	Bearer   mcptt.Bearer
	Anchor   *anchor `json:",omitzero"`
}

// touch notes that a bridge may have changed.
func (c *Calls) touch(b *bridge) {
	if c.KeepsCalls && b.keepAt.IsZero() && b.established() && (b.stored || b.bearer.Type != mcptt.Normal) {
		b.keepAt = c.Now.Add(part.KeepDelay)
	}
}

// MediaMoved notes that what the relay holds of an anchor has changed.
func (c *Calls) MediaMoved(media part.MediaID) {
	if b := c.anchoredAt(media); b != nil {
		c.touch(b)
	}
}

// Deadline returns when the next record is written, or a hunt has waited long enough.
func (c *Calls) Deadline() (next time.Time) {
	for _, b := range c.bridges {
		next = deadline.Earliest(next, b.keepAt, b.huntDeadline())
	}
	return next
}

// Expire writes the records that are due.
func (c *Calls) Expire() {
	c.expireHunts()
	for _, b := range c.bridges {
		if !deadline.Due(b.keepAt, c.Now) {
			continue
		}
		if b.keepAt = (time.Time{}); b.bearer.Type == mcptt.Normal {
			c.forget(b)
			continue
		}
		piece := part.Piece{Record: part.Record(c.key(b), record{b.device.ID(), b.down.To, b.up.To, b.bearer, b.anchor}), Bearer: b.bearer.ID}
		piece.Hold(b.down.To)
		if piece.Hold(b.up.To); b.anchor != nil {
			piece.Media = b.anchor.Media
		}
		b.stored = true
		c.Keep(piece)
	}
}

func (c *Calls) key(b *bridge) mcptt.Key { return c.PieceKey(string(b.bearer.ID)) }

func (c *Calls) forget(b *bridge) {
	if b.keepAt = (time.Time{}); b.stored {
		b.stored = false
		c.Forget(c.key(b))
	}
}

// Resume goes on with the bridges of an earlier run that are whole, and ends the others. A
// controlling function of this server invites their devices anew by itself.
func (c *Calls) Resume(whole, broken []mcptt.Record) {
	for i, stored := range slices.Concat(whole, broken) {
		r, err := part.Read[record](stored)
		if err != nil || c.PieceKey(string(r.Bearer.ID)) != stored.Key {
			c.Forget(stored.Key)
			continue
		}
		b := &bridge{
			device: c.devices.Device(r.Device), bearer: r.Bearer, anchor: r.Anchor, stored: true,
			down: leg.Leg[*passed]{To: r.Down, State: leg.Established}, up: leg.Leg[*passed]{To: r.Up, State: leg.Established, Relayed: true},
		}
		c.bridges = append(c.bridges, b)
		if i >= len(whole) {
			c.endBroken(b)
			continue
		}
		if b.anchor != nil {
			c.Reopened(b.anchor.Media)
			c.connect(b.anchor)
		}
		if b.device == nil {
			c.hangUp(b)
			continue
		}
		c.SetBearer(b.bearer)
		c.touch(b)
	}
}

// endBroken frees nothing, since neither the ports nor the bearer are this run's.
func (c *Calls) endBroken(b *bridge) {
	b.ended = true
	c.forget(b)
	b.down.HangUp(c.Context, nil, nil)
	if b.up.To.Peer == "" {
		b.up.State = leg.Ended
	}
	b.up.HangUp(c.Context, nil, &passed{rejoin: b.device != nil})
}
