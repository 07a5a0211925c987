package core

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	pieceKeyPrefix = "call|"
	pieceVersion   = 2
)

// Keep has a piece of a priority call stored, with what the transport and the relay hold of
// it. It takes the place of each [role.Keep]. Put its [Keep.Record] in Store.
type Keep struct {
	effect //nolint:unused // See its type.
	Store  Store
	asked  *role.Keep
}

// storedPiece is the value of a record under pieceKeyPrefix.
type storedPiece struct {
	Version int             `json:"v"`
	Role    json.RawMessage `json:"role,omitzero"`
	Legs    [][]byte        `json:"legs,omitzero"`
	Inner   mcptt.SessionID `json:"inner,omitzero"`
	Media   role.MediaID    `json:"media,omitzero"`
	Ports   []byte          `json:"ports,omitzero"`
	Bearer  mcptt.BearerID  `json:"bearer,omitzero"`
}

// piece is one that an earlier run has stored.
type piece struct {
	key mcptt.Key
	storedPiece
	whole bool
}

// Record returns the record to store. saveLeg is [mcptt.DurableTransport.SaveLeg], and saveMedia
// [mcptt.DurableRelaySession.Save]; each returns nil for what it cannot save.
func (k *Keep) Record(saveLeg func(mcptt.SessionID) []byte, saveMedia func(role.MediaID) []byte) mcptt.Record {
	asked := k.asked
	if asked.Record.Value == nil {
		return asked.Record
	}
	stored := storedPiece{Version: pieceVersion, Inner: asked.Inner, Media: asked.Media, Bearer: asked.Bearer}
	for _, session := range asked.Legs {
		stored.Legs = append(stored.Legs, saveLeg(session))
	}
	if asked.Media != 0 {
		stored.Ports = saveMedia(asked.Media)
	}
	// The role's part goes in as it is: encoding/json would check it byte by byte.
	rest, _ := json.Marshal(stored) // Nothing in it can fail.
	value := slices.Concat([]byte(`{"role":`), asked.Record.Value, []byte(","), rest[1:])
	return mcptt.Record{Key: asked.Record.Key, Value: value}
}

// keep returns nil for what is not stored. The next server of a shard can use no leg of this
// one's, so a shard's store is spared them.
func (c *Cell) keep(asked *role.Keep) role.Effect {
	if c.store == nil || c.shard != nil && (asked.Inner != "" || len(asked.Legs) > 0) {
		return nil
	}
	return &Keep{Store: c.store, asked: asked}
}

// takePiece reports whether a record is a piece. One that cannot be read is given to the role
// empty, which deletes it: it is no reason to leave the group unserved.
func (c *Cell) takePiece(record mcptt.Record) bool {
	if !strings.HasPrefix(string(record.Key), pieceKeyPrefix) {
		return false
	}
	p := &piece{key: record.Key}
	if json.Unmarshal(record.Value, &p.storedPiece) != nil || p.Version != pieceVersion {
		p.storedPiece = storedPiece{}
	}
	c.found.pieces = append(c.found.pieces, p)
	return true
}

// Restore brings back the legs and ports of the priority calls in [Config.State]. Call it before
// the first turn, and before the transport is started. Without it, all their members are invited
// anew. It returns the bearers that go on; release the others of the earlier run.
//
// restoreLeg is [mcptt.DurableTransport.RestoreLeg]. reopen is [mcptt.DurableRelay.Reopen], for
// a session that the cell's effects then name by the MediaID.
func (t *Table) Restore(restoreLeg func(saved []byte) error, reopen func(_ *Cell, _ role.MediaID, saved []byte) error) (kept []mcptt.BearerID) {
	var pieces []*piece
	ends := map[mcptt.SessionID]int{}
	for _, c := range t.resuming {
		for _, p := range c.pieces() {
			lost := 0
			for _, saved := range p.Legs { // Each is tried, since one that is back can be hung up.
				if saved == nil || restoreLeg(saved) != nil {
					lost++
				}
			}
			if p.whole = lost == 0 && (p.Media == 0 || p.Ports != nil && reopen(c, p.Media, p.Ports) == nil); p.whole {
				pieces, ends[p.Inner] = append(pieces, p), ends[p.Inner]+1
			}
		}
	}
	for _, p := range pieces {
		if p.whole = p.Inner == "" || ends[p.Inner] == 2; p.whole && p.Bearer != "" {
			kept = append(kept, p.Bearer)
		}
	}
	t.resuming = nil
	return kept
}

// resume gives the role its pieces, if it has any.
func (c *Cell) resume(now time.Time) []role.Effect {
	if len(c.pieces()) == 0 {
		return nil
	}
	in := role.Resume{Moved: c.shard != nil}
	for _, p := range c.pieces() {
		if record := (mcptt.Record{Key: p.key, Value: p.Role}); p.whole {
			in.Whole = append(in.Whole, record)
		} else {
			in.Broken = append(in.Broken, record)
		}
	}
	c.found = nil
	return c.step(now, in)
}
