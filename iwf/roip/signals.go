package roip

import (
	"time"

	"github.com/pion/rtp"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/iwf/roip/internal/dtmf"
)

// signals finds the radios' DTMF. It listens while we transmit too, so that a box which can
// hear then loses no emergency.
type signals struct {
	tones  dtmf.Detector
	events dtmf.Events
	// A box may send each digit both ways, so each way is collected by itself.
	byTone, byEvent dtmf.Dialler

	// own finds digits in our transmission. Until deafUntil, digits may be their echo.
	own       dtmf.Detector
	deafUntil time.Time
}

func (s *signals) readTones(now time.Time, p piece) []dtmf.Signal {
	if p.broken {
		s.tones = dtmf.Detector{}
	} else if p.filled > 0 {
		s.tones.Skip(p.filled)
	}
	return s.dial(now, &s.byTone, s.tones.Write(p.samples[p.filled:]))
}

func (s *signals) readEvents(now time.Time, packet *rtp.Packet) []dtmf.Signal {
	return s.dial(now, &s.byEvent, s.events.Read(now, packet))
}

// sends reports whether a digit begins in a block of our own transmission.
func (s *signals) sends(block []int16) bool { return len(s.own.Write(block)) > 0 }

func (s *signals) dial(now time.Time, dialler *dtmf.Dialler, digits []dtmf.Digit) []dtmf.Signal {
	found := s.expire(now)
	if now.Before(s.deafUntil) {
		return found
	}
	for _, digit := range digits {
		found = s.note(found, dialler.Add(now, digit))
	}
	return found
}

func (s *signals) note(found []dtmf.Signal, signal dtmf.Signal) []dtmf.Signal {
	if signal.Emergency {
		s.byTone.Reset()
		s.byEvent.Reset()
	} else if signal.Unit == 0 {
		return found
	}
	return append(found, signal)
}

func (s *signals) deadline() time.Time {
	return deadline.Earliest(s.byTone.Deadline(), s.byEvent.Deadline())
}

func (s *signals) expire(now time.Time) []dtmf.Signal {
	found := s.note(nil, s.byTone.Expire(now))
	return s.note(found, s.byEvent.Expire(now))
}
