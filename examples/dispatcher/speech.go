package main

import (
	"context"
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// Sound goes to and from the page as 16-bit little-endian samples at mcptt.SampleRate.
const (
	frameBytes = 2 * len(mcptt.PCM{})
	pieceBytes = 3 * frameBytes
	// maxBacklog is a second of sound. Older speech is of no use to anybody.
	maxBacklog = 50 * frameBytes
	// holdLimit frees the floor when a page has gone with the button held.
	holdLimit = 2 * time.Second
)

// everyFrame makes up for ticks that a busy machine has missed, so that speech keeps its pace.
func everyFrame(ctx context.Context, step func()) {
	for due := time.Now(); ctx.Err() == nil; time.Sleep(time.Until(due)) {
		if step(); time.Since(due) > time.Second {
			due = time.Now()
		}
		due = due.Add(mcptt.FrameDuration)
	}
}

// speaker hands what the client plays to every open page.
type speaker struct {
	client *client.Client
	piece  []byte

	mu        sync.Mutex
	listeners map[chan []byte]bool
}

func (s *speaker) listen() (sound <-chan []byte, stop func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	pieces := make(chan []byte, maxBacklog/pieceBytes)
	s.listeners[pieces] = true
	return pieces, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.listeners, pieces)
	}
}

func (s *speaker) step() {
	var sound mcptt.PCM
	_, talking, _ := s.client.PlaySound(&sound) // A frame that cannot be decoded is silence.
	if talking {
		s.piece = appendSound(s.piece, &sound)
	}
	if len(s.piece) == 0 || talking && len(s.piece) < pieceBytes {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for listener := range s.listeners {
		select {
		case listener <- s.piece:
		default: // A slow page holds up no other.
		}
	}
	s.piece = nil
}

func appendSound(to []byte, sound *mcptt.PCM) []byte {
	to, _ = binary.Append(to, binary.LittleEndian, sound[:]) // Its size is fixed.
	return to
}

// talkView is the state of the talk button.
type talkView struct {
	Group mcptt.GroupID `json:"group,omitzero"`
	State string        `json:"state,omitzero"`
}

const (
	asking, queued, granted = "asking", "queued", "granted"
	denied, revoked         = "denied", "revoked"
)

var errMicrophoneBusy = errors.New("another page is talking through this console")

// microphone is the talk button, which one page holds at a time.
type microphone struct {
	client  *client.Client
	changes *changes

	mu sync.Mutex
	talkView
	// press is the page's name for this press, and until is when it ends.
	press string
	until time.Time
	sound []byte
}

// talk is what a page sends, several times a second, while its button is held.
type talk struct {
	Group mcptt.GroupID
	Press string
	Sound []byte
	Last  bool
	// Broadcast keeps the others from talking.
	Broadcast bool
}

func (m *microphone) hold(t talk) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.Group != "" && m.press != t.Press {
		if time.Now().Before(m.until) {
			return errMicrophoneBusy
		}
		m.release()
	}
	if m.Group == "" {
		if t.Last {
			return nil
		} else if err := m.pressFor(t); err != nil {
			return err
		}
		m.talkView, m.press = talkView{t.Group, asking}, t.Press
		m.changes.announce()
	}
	if m.until = time.Now().Add(holdLimit); t.Last {
		m.until = time.Now()
	}
	if m.State == granted && len(m.sound) < maxBacklog {
		m.sound = append(m.sound, t.Sound[:len(t.Sound)&^1]...)
	}
	return nil
}

func (m *microphone) pressFor(t talk) error {
	if t.Broadcast {
		return m.client.StartBroadcast(t.Group)
	}
	return m.client.SetPTT(client.Group(t.Group), true)
}

func (m *microphone) step() {
	m.mu.Lock()
	defer m.mu.Unlock()
	var sound mcptt.PCM
	if _, err := binary.Decode(m.sound, binary.LittleEndian, sound[:]); err == nil {
		m.sound = m.sound[frameBytes:]
		_ = m.client.SendSound(client.Group(m.Group), &sound) // A lost floor comes as an event.
	} else if m.Group != "" && time.Now().After(m.until) {
		m.release()
	}
}

func (m *microphone) release() {
	_ = m.client.SetPTT(client.Group(m.Group), false) // It fails only once the client is closed.
	m.talkView, m.sound = talkView{}, nil
	m.changes.announce()
}

func (m *microphone) take(event client.Event) {
	var next talkView
	switch event := event.(type) {
	case *client.FloorGranted:
		next = talkView{event.Group, granted}
	case *client.FloorQueued:
		next = talkView{event.Group, queued}
	case *client.FloorDenied:
		next = talkView{event.Group, denied}
	case *client.FloorRevoked:
		next = talkView{event.Group, revoked}
	case *client.CallEnded:
		next = talkView{event.Group, revoked}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if next.Group != "" && next.Group == m.Group {
		m.talkView = next
	}
}

func (m *microphone) view() talkView {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.talkView
}
