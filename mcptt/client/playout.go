package client

import (
	"bytes"
	"fmt"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/internal/playout"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Played is 20 ms for the speaker.
type Played struct {
	Frame
	// Talker is empty when anonymous, or not yet named by the floor.
	Talker mcptt.UserID
	// CallType is that of the call.
	CallType mcptt.CallType
	// Gap says that no frame came for this place. The frame then has no data. Its type is
	// [mcptt.FrameLost] where a decoder should hide a loss, and else [mcptt.FrameNoData].
	Gap bool
	// First marks the start of a talker's speech, or a change of talker or call. A decoder
	// should start afresh.
	First bool
}

// Play returns what the speaker plays next, or false while nobody talks. Call it every
// [mcptt.FrameDuration]; it never waits. Frames come in order, after a delay of 40 to
// 400 ms that follows the network's jitter. It takes nothing from [Client.Frames].
//
// Of several calls, it plays an emergency, or else an imminent peril call, a broadcast, a private
// call, the selected group, or any other group. Among equals, the one that is playing goes on.
func (c *Client) Play() (Played, bool) {
	s := &c.speaker
	var calls []Call
	if s.active() {
		calls = c.Calls()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, call := range calls {
		s.player.SetType(call.Party, call.Type, call.OneWay)
	}
	out, ok := s.player.Next(time.Now())
	return Played{
		Frame:  Frame{Frame: out.Frame.Frame, Party: out.Party, Source: out.Source, Timing: out.Timing},
		Talker: out.Talker, CallType: out.Type, Gap: out.Gap, First: out.First,
	}, ok
}

// PlaySound is [Client.Play] through Config.Codec. While nobody talks, and after an error,
// it fills sound with silence.
func (c *Client) PlaySound(sound *mcptt.PCM) (played Played, talking bool, err error) {
	*sound = mcptt.PCM{}
	d := &c.speaker.decoding
	d.Lock()
	defer d.Unlock()
	if err := c.codecErr(); err != nil {
		return Played{}, false, err
	}
	if played, talking = c.Play(); !talking {
		return played, false, nil
	}
	if played.First {
		d.drop()
	}
	if err = d.decode(c.config.Codec, played.Frame.Frame, sound); err != nil {
		*sound = mcptt.PCM{}
	}
	return played, true, err
}

func (c *Client) codecErr() error {
	switch {
	case c.ctx.Err() != nil:
		return ErrClosed
	case c.config.Codec == nil:
		return fmt.Errorf("%w: sound needs Config.Codec", ErrBadConfig)
	}
	return nil
}

// SelectGroup names the group that [Client.Play] prefers to other groups. Empty selects none.
//
// From the first call on, an authorised user may change the selection. The application must then
// turn its buttons to the group of each [GroupSelected] event.
func (c *Client) SelectGroup(group mcptt.GroupID) error {
	party, err := parseParty(mcptt.Party{Group: group})
	if err != nil {
		return err
	}
	c.speaker.mu.Lock()
	defer c.speaker.mu.Unlock()
	c.speaker.player.Selected = party.Group
	c.offer(role.ClientSelectGroup{}, maxCommandInbox)
	return nil
}

// speaker is the speech that waits to be played.
type speaker struct {
	mu       sync.Mutex
	player   playout.Player
	decoding decoding
}

func (s *speaker) active() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.player.Active()
}

func (s *speaker) push(frame Frame) {
	in := playout.Frame{Party: frame.Party, Source: frame.Source, Frame: frame.Frame, Timing: frame.Timing}
	in.Frame.Data = bytes.Clone(in.Frame.Data) // The reader of Frames owns the original.
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	if in.Timing == (mcptt.FrameTiming{}) {
		in.Timing = s.player.Following(now, in.Party, in.Source)
	}
	s.player.Push(now, in)
}

func (s *speaker) follow(event Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch e := event.(type) {
	case *FloorTaken:
		s.player.Taken(e.Party, e.Source, e.Talker)
	case *GroupSelected:
		if e.Err == nil {
			s.player.Selected = e.Group
		}
	case *FloorIdle:
		s.player.Idle(e.Party)
	case *CallEnded:
		s.player.Idle(e.Party)
	}
}

// decoding is a decoder that is made when it is first needed. Its user holds the lock.
type decoding struct {
	sync.Mutex
	decoder mcptt.Decoder
}

func (d *decoding) decode(codec mcptt.Codec, frame mcptt.Frame, sound *mcptt.PCM) (err error) {
	if d.decoder == nil {
		if d.decoder, err = codec.NewDecoder(); err != nil {
			d.decoder = nil
			return fmt.Errorf("client: decoding: %w", err)
		}
	}
	if err = d.decoder.Decode(frame, sound); err != nil {
		return fmt.Errorf("client: decoding: %w", err)
	}
	return nil
}

func (d *decoding) drop() {
	if d.decoder != nil {
		_ = d.decoder.Close() // It has nothing more to give.
		d.decoder = nil
	}
}
