package mobile

import (
	"fmt"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

// Speech is 20 ms for the speaker.
type Speech struct {
	// Frame is AMR-WB, in the form that [Client.SendFrames] takes.
	Frame []byte
	// Gap says that no frame came for this place. Give Frame to the decoder all the same.
	Gap bool
	// First marks another talker or call than before, for which a decoder should start afresh.
	First bool
	// Group or Partner names the call, and Priority is its own.
	Group, Partner, Priority string
	// Talker is empty when not known.
	Talker string
}

// NextSpeech returns what the speaker plays next, or nil while nobody talks. Call it every
// 20 ms during a call. Of several calls it plays an emergency, or else an imminent peril call, a
// private call, the selected group, or any other group.
func (c *Client) NextSpeech() *Speech {
	played, talking := c.client.Play()
	if !talking {
		return nil
	}
	return &Speech{
		Frame: amrwb.AppendStored(nil, played.Frame.Frame), Gap: played.Gap, First: played.First,
		Group: string(played.Party.Group), Partner: string(played.Party.Partner), Priority: priorityOf(played.CallType),
		Talker: string(played.Talker),
	}
}

// SelectGroup names the group that is played before other groups. Empty selects none.
func (c *Client) SelectGroup(group string) error { return c.client.SelectGroup(mcptt.GroupID(group)) }

// SendFrames sends one or more AMR-WB frames of 20 ms, as the microphone gives them. Each has
// its header byte, as in a file (RFC 4867 5.3). It fails if the user does not have the floor,
// or if the speech cannot leave the device.
func (c *Client) SendFrames(group, partner string, frames []byte) error {
	party, err := partyOf(group, partner)
	for err == nil && len(frames) > 0 {
		var frame mcptt.Frame
		if frame, frames, err = amrwb.CutStored(frames); err != nil {
			return fmt.Errorf("mobile: %w", err)
		}
		err = c.client.SendFrame(party, frame)
	}
	return err
}

// SpeechMode returns the best AMR-WB mode that all members of a call can decode, from 0
// (6.6 kbit/s) to 8 (23.85 kbit/s). It may fall as members join.
func (c *Client) SpeechMode(group, partner string) int32 {
	party, _ := partyOf(group, partner) // A bad one has no call, and so no limit.
	return int32(c.client.SpeechModes(party).Nearest(amrwb.ComfortNoise - 1))
}
