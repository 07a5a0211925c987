package media

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// keyWait is how long speech waits for its key, as when the talker has had a new group
	// key a moment before the listener.
	keyWait  = 2500 * time.Millisecond
	keyRetry = 40 * time.Millisecond
)

// ProtectsMedia makes a Relay an [mcptt.ProtectingMedia].
func (*Relay) ProtectsMedia() {}

// ProtectsMedia makes a Voice an [mcptt.ProtectingMedia].
func (*Voice) ProtectsMedia() {}

// protection is a description's Protection, and the ciphers that it stands for.
type protection struct {
	described mcptt.Protection
	ciphers   mcptt.Ciphers
}

func (p *protection) follow(handler any, described mcptt.Protection) {
	if described == p.described {
		return
	}
	*p = protection{described: described}
	if keyring, ok := handler.(mcptt.Keyring); ok {
		p.ciphers = keyring.Ciphers(described)
	}
}

// sealed returns nothing for a packet that must not be sent.
func sealed(cipher mcptt.Cipher, packet []byte) []byte {
	if cipher == nil {
		return packet
	}
	if packet, err := cipher.Seal(packet); err == nil {
		return packet
	}
	return nil
}

// unsealed returns nothing for a packet that must be dropped.
func unsealed(cipher mcptt.Cipher, packet []byte) []byte {
	if cipher == nil || isKeepAlive(packet) {
		return packet
	}
	if packet, err := cipher.Open(packet); err == nil {
		return packet
	}
	return nil
}

// speech applies one method of the speech cipher.
func (p protection) speech(packet []byte, apply func(mcptt.Cipher, []byte) ([]byte, error)) ([]byte, error) {
	switch {
	case p.described.Speech == mcptt.SpeechClear:
		return packet, nil
	case p.described.Speech == mcptt.SpeechMuted || p.ciphers.Speech == nil:
		return nil, mcptt.ErrNoKey
	}
	return apply(p.ciphers.Speech, packet)
}

func (s *voiceSession) protected() protection {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.protection
}

// unopened is a packet of speech that is still to be opened.
type unopened struct {
	datagram  []byte
	form      mcptt.Speech
	multicast bool
	at        time.Time
}

// deliverSpeech needs turn.
func (s *voiceSession) deliverSpeech(datagram []byte, form mcptt.Speech, multicast bool) {
	if len(datagram) <= rtpHeaderSize || isRTCP(datagram) {
		return
	}
	s.retrySpeech()
	if a := (unopened{datagram, form, multicast, time.Now()}); !s.openSpeech(a) && len(s.keyless) < backlogSize {
		a.datagram = bytes.Clone(datagram)
		s.keyless = append(s.keyless, a)
		s.awaitKey()
	}
}

// openSpeech returns false for a packet whose key may yet come.
func (s *voiceSession) openSpeech(a unopened) bool {
	p := s.protected()
	packet, err := p.speech(a.datagram, mcptt.Cipher.Open)
	if err == nil {
		s.play(packet, a.form, a.multicast, p.described.Speech == mcptt.SpeechEncrypted)
	}
	return !errors.Is(err, mcptt.ErrNoKey)
}

func (s *voiceSession) retrySpeech() {
	s.keyless = slices.DeleteFunc(s.keyless, func(a unopened) bool { return time.Since(a.at) > keyWait || s.openSpeech(a) })
}

func (s *voiceSession) awaitKey() {
	if s.awaitingKey || len(s.keyless) == 0 || s.closed.Load() {
		return
	}
	s.awaitingKey = true
	time.AfterFunc(keyRetry, func() {
		s.plane.start(func() {
			s.turn.Lock()
			defer s.turn.Unlock()
			s.awaitingKey = false
			s.retrySpeech()
			s.awaitKey()
		})
	})
}

// canShareWith reports whether one multicast floor message can serve l and other, which
// may be nil.
func (l *leg) canShareWith(other *leg) bool {
	ciphers := l.protection.ciphers
	return (ciphers.Control == nil || ciphers.Multicast != nil) &&
		(other == nil || ciphers.Multicast == other.protection.ciphers.Multicast)
}

func (l *leg) secrecy() mcptt.Secrecy { return l.Remote.Protection.Speech }
