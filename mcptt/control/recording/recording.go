package recording

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

// Recording is one burst, with its packets as they were relayed.
type Recording struct {
	mcptt.Burst
	Packets []mcptt.SpeechPacket
	// Dropped counts the packets that were relayed, but not recorded. It is not known of a burst
	// that is Unfinished: one still being spoken, or cut short by a crash.
	Dropped    int
	Unfinished bool
}

// Protected reports whether it takes a key to play the recording.
func (r *Recording) Protected() bool {
	return slices.ContainsFunc(r.Packets, func(p mcptt.SpeechPacket) bool { return p.Protected })
}

// Duration returns how long the recording plays. It needs no key, and counts a protected packet
// at the end as one frame.
func (r *Recording) Duration() time.Duration {
	var t track
	for _, packet := range r.Packets {
		var header rtp.Header
		if !packet.Protected {
			_ = t.addPacket(packet, r.Start) // It is left out, as in Frames.
		} else if _, err := header.Unmarshal(packet.Data); err == nil {
			t.add(&header, packet.At.Sub(r.Start), []mcptt.Frame{{Type: noData}})
		}
	}
	return time.Duration(len(t.frames)) * mcptt.FrameDuration
}

// Frames returns the speech in order, with a frame of no data for each that is missing. key opens
// protected packets; see Playback in package mcptt/security. It may be nil for clear speech.
// A packet that cannot be read is left out, and if none can, the error says why.
func (r *Recording) Frames(key mcptt.Cipher) ([]mcptt.Frame, error) {
	if key == nil && r.Protected() {
		return nil, fmt.Errorf("recording: %w", mcptt.ErrNoKey)
	}
	var t track
	var first error
	for _, packet := range r.Packets {
		var err error
		if packet.Protected {
			packet.Data, err = key.Open(packet.Data)
		}
		if err == nil {
			err = t.addPacket(packet, r.Start)
		}
		first = cmp.Or(first, err)
	}
	if len(t.frames) == 0 && first != nil {
		return nil, fmt.Errorf("recording: %w", first)
	}
	return t.frames, nil
}

const (
	noData mcptt.FrameType = 15 // RFC 4867 4.3.2
	// maxJump is how many frames a timestamp may lie from the last, and still be believed.
	maxJump = 100
)

// track puts frames where their RTP timestamps say.
type track struct {
	frames []mcptt.Frame
	// The frame at anchor has this source and timestamp.
	anchor            int
	source, timestamp uint32
}

func (t *track) addPacket(packet mcptt.SpeechPacket, start time.Time) error {
	var parsed rtp.Packet
	if err := parsed.Unmarshal(packet.Data); err != nil {
		return err
	}
	frames, err := amrwb.Parse(parsed.Payload, amrwb.ModeOf(mcptt.Speech{OctetAligned: packet.OctetAligned}))
	if err == nil {
		t.add(&parsed.Header, packet.At.Sub(start), frames)
	}
	return err
}

// add goes by the time of arrival where a timestamp is no guide. So no talker can make a track
// much longer than her burst and her frames.
func (t *track) add(header *rtp.Header, arrival time.Duration, frames []mcptt.Frame) {
	end, due := len(t.frames), int(min(arrival, mcptt.MaxBurst)/mcptt.FrameDuration)
	at := t.anchor + int(int32(header.Timestamp-t.timestamp)/amrwb.FrameTicks)
	if end == 0 || header.SSRC != t.source || at < end-maxJump || at > min(end+maxJump, max(end, due+maxJump)) {
		at = max(end, due)
		t.anchor, t.source, t.timestamp = at, header.SSRC, header.Timestamp
	}
	if at < 0 { // It was overtaken by the first.
		t.frames = slices.Concat(gap(-at), t.frames)
		t.anchor, at = t.anchor-at, 0
	}
	t.frames = append(t.frames, gap(at+len(frames)-len(t.frames))...)
	for i, frame := range frames {
		if t.frames[at+i].Type == noData {
			t.frames[at+i] = frame
		} else if i == 0 && !slices.Equal(t.frames[at].Data, frame.Data) && frame.Type != noData {
			t.frames = append(t.frames, frames...) // It is no copy: the talker's clock has stalled.
			return
		}
	}
}

func gap(length int) []mcptt.Frame {
	return slices.Repeat([]mcptt.Frame{{Type: noData}}, max(0, length))
}
