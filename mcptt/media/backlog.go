package media

import (
	"iter"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

// backlogSize is over two seconds of speech.
const backlogSize = 128

// kept is a datagram that may be wanted in a moment.
type kept struct {
	at     time.Duration
	from   netip.AddrPort
	packet []byte
	// talker, mode and secrecy are set in speech that was relayed.
	talker  *talker
	mode    amrwb.Mode
	secrecy mcptt.Secrecy
	taken   bool
}

// backlog keeps copies of the latest datagrams. The zero value is empty.
type backlog struct {
	slots []kept
	next  int
}

func (b *backlog) full() bool { return len(b.slots) == backlogSize }

// add overwrites the oldest datagram when the backlog is full, and reuses its memory.
func (b *backlog) add(k kept) {
	if !b.full() {
		b.slots = append(b.slots, kept{})
	}
	slot := &b.slots[b.next]
	k.packet = append(slot.packet[:0], k.packet...)
	*slot = k
	b.next = (b.next + 1) % backlogSize
}

// since yields, oldest first, what came at or after a time and is not yet taken.
func (b *backlog) since(at time.Duration) iter.Seq[*kept] {
	return func(yield func(*kept) bool) {
		for i := range b.slots {
			k := &b.slots[(b.next+i)%len(b.slots)]
			if k.at >= at && !k.taken && !yield(k) {
				return
			}
		}
	}
}
