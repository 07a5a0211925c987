package siptransport

import (
	"hash/maphash"
	"time"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const mergesPerGeneration = 1 << 14

// mergeFilter knows a request that has come before by another path (RFC 3261 8.2.2.2).
// It holds only requests that are being served or were accepted: one that was refused may
// be tried by another path.
type mergeFilter struct {
	seed maphash.Seed
	seen recent[uint64, firstPath]
}

type firstPath struct {
	branch uint64
	until  time.Duration
}

func (f *mergeFilter) key(m *wire.Message) uint64 {
	type request struct {
		tag, callID string
		seq         uint32
		method      wire.Method
	}
	return maphash.Comparable(f.seed, request{m.From.Tag(), m.CallID, m.Seq, m.Method})
}

func (f *mergeFilter) merged(m *wire.Message, now time.Duration) bool {
	first, found := f.seen.get(f.key(m))
	return found && now < first.until && first.branch != maphash.String(f.seed, m.Branch())
}

func (f *mergeFilter) note(m *wire.Message, now, life time.Duration) {
	if m.To.Tag() == "" {
		f.seen.age(now, life)
		f.seen.put(f.key(m), firstPath{maphash.String(f.seed, m.Branch()), now + life}, mergesPerGeneration)
	}
}

func (f *mergeFilter) forget(m *wire.Message) { f.seen.delete(f.key(m)) }
