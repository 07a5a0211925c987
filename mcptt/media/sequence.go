package media

import (
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

// packetizer numbers the packets of one source.
type packetizer struct {
	sequence  uint16
	timestamp uint32
	lastAt    time.Time
	speaking  bool
}

// next returns the header for a frame. The clock runs on through a pause, and the
// marker is on the first speech of a talk spurt (RFC 4867 4.1).
func (p *packetizer) next(frame mcptt.FrameType, now time.Time) rtp.Header {
	frames := time.Duration(1)
	if gap := now.Sub(p.lastAt); !p.lastAt.IsZero() && gap >= pauseTime {
		frames, p.speaking = gap/amrwb.FrameDuration, false
	}
	speech := frame < amrwb.ComfortNoise
	marker := speech && !p.speaking
	p.sequence++
	p.timestamp += uint32(frames) * amrwb.FrameTicks
	p.lastAt, p.speaking = now, speech
	return rtp.Header{Marker: marker, SequenceNumber: p.sequence, Timestamp: p.timestamp}
}

func (p *packetizer) keepAlive(source mcptt.SSRC) []byte {
	p.sequence++
	return appendHeader(nil, rtp.Header{
		PayloadType: keepAliveType, SequenceNumber: p.sequence, Timestamp: p.timestamp, SSRC: uint32(source),
	})
}

// packetID includes the timestamp, because a server may relay several talkers, each
// with its own numbering, under one SSRC.
type packetID struct {
	ssrc      uint32
	timestamp uint32
	sequence  uint16
}

// A Relay may repeat a whole backlog to a member that it has just found.
const (
	recentCount = 2 * backlogSize
	recentTime  = 2 * catchUpTime
)

type recentPacket struct {
	id packetID
	at time.Time
}

// recentPackets remembers the latest packets. The zero value is empty.
type recentPackets struct {
	packets []recentPacket
	next    int
}

func (r *recentPackets) add(id packetID, now time.Time) {
	if len(r.packets) < recentCount {
		r.packets = append(r.packets, recentPacket{})
	}
	r.packets[r.next] = recentPacket{id, now}
	r.next = (r.next + 1) % recentCount
}

func (r *recentPackets) has(id packetID, now time.Time) bool {
	return slices.ContainsFunc(r.packets, func(p recentPacket) bool { return p.id == id && now.Sub(p.at) < recentTime })
}
