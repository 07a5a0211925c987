package client

import (
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// bestMode is 23.85 kbit/s.
	bestMode mcptt.FrameType = 8
	// newSpurt is the pause after which what a codec remembers is of no use.
	newSpurt = time.Second
)

// SendSound is [Client.SendFrame] through Config.Codec. It encodes in the best mode that the
// call and Config.SpeechModes allow.
func (c *Client) SendSound(to mcptt.Party, sound *mcptt.PCM) error {
	frame, err := c.encode(to, func(*microphone) (*mcptt.PCM, error) { return sound, nil })
	if err != nil {
		return err
	}
	return c.SendFrame(to, frame)
}

// SpeechModes returns the modes that the members of a call can decode. They may become fewer
// as members join. It is for an application that encodes by itself.
func (c *Client) SpeechModes(in mcptt.Party) mcptt.ModeSet {
	in, _ = parseParty(in) // A bad one has no call.
	v, _, _ := c.speech(in)
	return v.modes()
}

func (v *voice) modes() mcptt.ModeSet {
	if v == nil {
		return 0
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.allowed
}

// fit encodes a frame anew if its mode is not allowed in the call (RFC 4867 8.1). With no
// codec it goes as it is, since most members may still hear it.
func (c *Client) fit(to mcptt.Party, v *voice, frame mcptt.Frame) (mcptt.Frame, error) {
	if c.config.Codec == nil || v.modes().Allows(frame.Type) {
		return frame, nil
	}
	return c.encode(to, func(m *microphone) (*mcptt.PCM, error) {
		sound := new(mcptt.PCM)
		return sound, m.decode(c.config.Codec, frame, sound)
	})
}

// microphone is the codec's state for what the user says. Its one lock guards all of it.
type microphone struct {
	decoding
	encoder mcptt.Encoder
	party   mcptt.Party
	usedAt  time.Time
}

func (c *Client) encode(to mcptt.Party, source func(*microphone) (*mcptt.PCM, error)) (mcptt.Frame, error) {
	mode := c.SpeechModes(to).Narrow(c.config.SpeechModes).Nearest(bestMode)
	m := &c.microphone
	m.Lock()
	defer m.Unlock()
	if err := c.codecErr(); err != nil {
		return mcptt.Frame{}, err
	}
	now := time.Now()
	if to != m.party || now.Sub(m.usedAt) > newSpurt {
		m.reset()
	}
	m.party, m.usedAt = to, now
	sound, err := source(m)
	if err != nil {
		return mcptt.Frame{}, err
	}
	if m.encoder == nil {
		encoder, err := c.config.Codec.NewEncoder()
		if err != nil {
			return mcptt.Frame{}, fmt.Errorf("client: encoding: %w", err)
		}
		m.encoder = encoder
	}
	frame, err := m.encoder.Encode(sound, mode)
	if err != nil {
		return mcptt.Frame{}, fmt.Errorf("client: encoding: %w", err)
	}
	return frame, nil
}

func (m *microphone) reset() {
	if m.drop(); m.encoder != nil {
		_ = m.encoder.Close() // It has nothing more to give.
		m.encoder = nil
	}
}

// closeCodecs follows the end of the client's context, after which none is made.
func (c *Client) closeCodecs() {
	c.microphone.Lock()
	c.microphone.reset()
	c.microphone.Unlock()
	c.speaker.decoding.Lock()
	c.speaker.decoding.drop()
	c.speaker.decoding.Unlock()
}
