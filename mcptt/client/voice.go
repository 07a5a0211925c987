package client

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/offnet"
)

const (
	// maxFrames is five seconds of one talker.
	maxFrames = 250
	// speechInterval is how often the machine hears that speech goes on.
	speechInterval = 200 * time.Millisecond
)

// Frame is 20 ms of received speech.
type Frame struct {
	mcptt.Frame
	// Party is the call that it came in.
	Party mcptt.Party
	// Source tells the talkers apart when several are heard at once.
	Source mcptt.SSRC
	// Timing is zero if Config.Voice does not give it.
	Timing mcptt.FrameTiming
}

// Frames returns the one stream of received speech, as it arrives, which Close closes.
// When 250 frames are unread, the oldest is dropped. For a speaker, use [Client.Play].
func (c *Client) Frames() <-chan Frame { return c.frames }

// SendFrame sends 20 ms of speech in the call with a party. The caller paces the
// frames, [mcptt.FrameDuration] apart. Without the floor it returns [ErrNotTalking].
func (c *Client) SendFrame(to mcptt.Party, frame mcptt.Frame) error {
	if c.ctx.Err() != nil {
		return ErrClosed
	}
	v, direct, mayTalk := c.speech(to)
	if v == nil && !direct {
		canonical, err := parseParty(to)
		if err != nil {
			return err
		}
		v, direct, mayTalk = c.speech(canonical)
	}
	switch {
	case v == nil && !direct:
		return ErrNoCall
	case !mayTalk:
		return ErrNotTalking
	case direct:
		return c.sendDirect(to, frame)
	}
	frame, err := c.fit(to, v, frame)
	if err != nil {
		return err
	}
	return v.excuse(v.session.SendFrame(frame))
}

func (c *Client) sendDirect(to mcptt.Party, frame mcptt.Frame) error {
	frame.Data = bytes.Clone(frame.Data)
	err := c.do(context.Background(), to, func(id mcptt.CommandID, to mcptt.Party) role.Input {
		return role.ClientSpeak{Command: id, Party: to, Frame: frame}
	})
	if errors.Is(err, offnet.ErrWrongState) {
		return ErrNotTalking
	}
	return err
}

func (c *Client) speech(party mcptt.Party) (v *voice, direct, mayTalk bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if direct, mayTalk = c.machine.DirectSpeech(party); direct {
		return nil, true, mayTalk
	}
	media, mayTalk := c.machine.Speech(party)
	return c.voices[media], false, mayTalk
}

// voice is the media of one call, and its [mcptt.TimedVoiceHandler].
type voice struct {
	client  *Client
	media   role.MediaID
	session mcptt.VoiceSession

	mu      sync.Mutex
	party   mcptt.Party
	heard   time.Time
	closed  bool
	allowed mcptt.ModeSet
	// overheard is true once the microphone has been opened for the call, and failing is when its
	// frames began not to leave.
	overheard bool
	failing   time.Time
}

func (v *voice) Floor(packet []byte) {
	v.client.offer(role.FloorPacket{Media: v.media, Data: packet}, maxInbox)
}

func (v *voice) Frame(source mcptt.SSRC, frame mcptt.Frame) {
	v.TimedFrame(source, frame, mcptt.FrameTiming{})
}

func (v *voice) TimedFrame(source mcptt.SSRC, frame mcptt.Frame, timing mcptt.FrameTiming) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closed || v.party == (mcptt.Party{}) { // A pre-established session is between calls.
		return
	}
	if now := time.Now(); now.Sub(v.heard) >= speechInterval {
		v.heard = now
		v.client.offer(role.SpeechHeard{Media: v.media}, maxInbox)
	}
	v.client.play(Frame{Frame: frame, Party: v.party, Source: source, Timing: timing})
}

func (c *Client) play(frame Frame) {
	c.speaker.push(frame)
	for {
		select {
		case c.frames <- frame:
			return
		default:
		}
		select {
		case <-c.frames:
		default:
		}
	}
}

func (c *Client) voice(media role.MediaID) *voice {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.voices[media]
}

func (c *Client) openVoice(media role.MediaID) role.MediaOpened {
	if c.config.Voice == nil {
		return role.MediaOpened{Media: media}
	}
	v := &voice{client: c, media: media}
	session, err := c.config.Voice.Open(v)
	if err != nil {
		c.fault("voice", err)
		return role.MediaOpened{Media: media}
	}
	v.session = session
	c.mu.Lock()
	c.voices[media] = v
	c.mu.Unlock()
	return role.MediaOpened{Media: media, Endpoint: session.Endpoint()}
}

func (c *Client) connectVoice(e *role.ClientConnect) {
	if v := c.voice(e.Media); v != nil {
		v.mu.Lock()
		v.party, v.allowed = e.Party, e.Remote.Speech.Modes
		v.mu.Unlock()
		v.session.Connect(e.Remote, e.Source)
	}
}

func (c *Client) closeVoice(media role.MediaID) {
	c.mu.Lock()
	v := c.voices[media]
	delete(c.voices, media)
	c.mu.Unlock()
	if v == nil {
		return
	}
	v.mu.Lock()
	v.closed = true
	v.mu.Unlock()
	if err := v.session.Close(); err != nil {
		c.fault("voice", err)
	}
}

func (c *Client) closeVoices() {
	c.mu.Lock()
	open := slices.Collect(maps.Keys(c.voices))
	c.mu.Unlock()
	for _, media := range open {
		c.closeVoice(media)
	}
	close(c.frames)
	c.closeCodecs()
}
