package srtp

import (
	"errors"
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/internal/mikey"
)

// maxTalkers bounds the contexts of one GMK. Past it, one is forgotten.
const maxTalkers = 1024

// Group is one GMK, from which each talker has a key of her own (7.4.2). It is safe for
// concurrent use.
type Group struct {
	key mikey.Key

	mu      sync.Mutex
	talkers map[mikey.KeyID]*Context
	own     *Context
	ownID   mikey.KeyID
}

// NewGroup returns a GMK as one member uses it.
func NewGroup(key mikey.Key, user string) *Group {
	g := &Group{key: key, talkers: map[mikey.KeyID]*Context{}, ownID: key.UserKeyID(user)}
	g.own = g.derive(g.ownID)
	return g
}

func (g *Group) derive(talker mikey.KeyID) *Context {
	master, salt := g.key.Master(mikey.GroupCall, talker)
	return newContext(master, salt, slices.Concat(g.key.ID.Bytes(), talker.Bytes()), true)
}

// Seal protects a packet of this member's.
func (g *Group) Seal(packet []byte) ([]byte, error) { return g.own.Seal(packet) }

// mki returns the eight bytes where a long MKI would be. A short one is the second half.
func mki(packet []byte) (first, second mikey.KeyID) {
	return idAt(packet, afterMKI(packet)+idSize), idAt(packet, afterMKI(packet))
}

func afterMKI(packet []byte) int {
	if IsControl(packet) {
		return 0
	}
	return counterSize
}

// MayBeOfGroup is false for a packet whose MKI can name no GMK.
func MayBeOfGroup(packet []byte) bool {
	_, second := mki(packet)
	return second != 0 && second.Purpose() == mikey.GMK
}

// Names reports whether a packet's MKI names this GMK.
func (g *Group) Names(packet []byte) bool {
	first, second := mki(packet)
	return first == g.key.ID || second == g.key.ID
}

// Open takes the packet of any member. talkers are those who may have the floor, for a
// packet whose MKI does not say whose it is.
func (g *Group) Open(packet []byte, talkers []string) ([]byte, error) {
	switch first, second := mki(packet); {
	case first == g.key.ID:
		return g.open(second, packet)
	case second != g.key.ID || len(packet) < rtpHeaderSize:
		return nil, ErrForged
	}
	// The MKI is not authenticated, so both of its forms must meet one replay window.
	end := len(packet) - afterMKI(packet)
	for _, user := range talkers {
		talker := g.key.UserKeyID(user)
		plain, failure := g.open(talker, slices.Concat(packet[:end], talker.Bytes(), packet[end:]))
		if !errors.Is(failure, ErrForged) {
			return plain, failure
		}
	}
	return nil, ErrForged
}

func (g *Group) open(t mikey.KeyID, packet []byte) ([]byte, error) {
	if t == g.ownID {
		return g.own.Open(packet)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	context, known := g.talkers[t]
	if !known {
		context = g.derive(t)
	}
	plain, err := context.Open(packet)
	if err != nil || known {
		return plain, err
	}
	for other := range g.talkers {
		if len(g.talkers) < maxTalkers {
			break
		}
		delete(g.talkers, other)
	}
	g.talkers[t] = context
	return plain, nil
}
