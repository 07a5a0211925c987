package srtp

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"time"
)

const (
	maxIndex = 1<<31 - 1
	// firstIndexes is the range in which an SSRC's SRTCP index starts.
	firstIndexes = 1 << 30
	// maxBurst is how far an index may be ahead of the clock, which counts milliseconds.
	// No process restarts in less.
	maxBurst = 32
)

// Sender stands for one of those who send under a key. It is no secret.
type Sender [16]byte

// NewSender returns one that no other has.
func NewSender() (s Sender) {
	_, _ = rand.Read(s[:]) // It never fails.
	return s
}

// indexes numbers the SRTCP packets that one side sends. A CSK or SPK is used in both
// directions, in many calls and after a restart, with SSRCs that the peer picks. So an index
// starts at a place that differs between senders, or they could share a nonce; and that place
// moves on with the clock, or a peer would take a restarted server's packets for replays.
type indexes struct {
	sender Sender
	runs   map[uint32]*run
	// latest is the run that was last used, or nil.
	latest  *run
	sweptAt time.Time
}

// run is the indexes after first, up to last.
type run struct {
	ssrc          uint32
	first, last   uint32
	since, usedAt time.Time
	// leapt is true once the run has left the clock behind.
	leapt bool
}

// next returns the index before that of the packet to be sent, which is what pion takes.
func (x *indexes) next(now time.Time, ssrc uint32) uint32 {
	r := x.find(ssrc)
	switch {
	case r == nil:
		x.makeRoom(now)
		place := sha256.Sum256(binary.BigEndian.AppendUint32(x.sender[:], ssrc))
		start := (binary.BigEndian.Uint32(place[:]) + uint32(now.UnixMilli())) % firstIndexes
		r = &run{ssrc: ssrc, first: start, last: start, since: now}
		x.runs[ssrc] = r
	case r.last == maxIndex:
		r.first, r.last = 0, 0
	case !r.leapt && int64(r.last-r.first) >= now.Sub(r.since).Milliseconds()+maxBurst:
		// The next process may start right here.
		leap := NewSender()
		r.last += firstIndexes/4 + binary.BigEndian.Uint32(leap[:])%(firstIndexes/2)
		r.first, r.leapt = r.last, true
	}
	r.last++
	r.usedAt = now
	x.latest = r
	return r.last - 1
}

func (x *indexes) find(ssrc uint32) *run {
	if x.latest != nil && x.latest.ssrc == ssrc {
		return x.latest
	}
	return x.runs[ssrc]
}

// makeRoom forgets the runs that the clock has passed.
func (x *indexes) makeRoom(now time.Time) {
	if x.runs == nil {
		x.runs = map[uint32]*run{}
	}
	if len(x.runs) >= maxSources && now.Sub(x.sweptAt) > time.Minute {
		x.sweptAt = now
		maps.DeleteFunc(x.runs, func(_ uint32, r *run) bool { return now.Sub(r.usedAt) > time.Minute })
	}
}

// used reports whether this side has sent a packet.
func (x *indexes) used(ssrc, index uint32) bool {
	r := x.find(ssrc)
	return r != nil && index > r.first && index <= r.last
}
