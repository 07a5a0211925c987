package bridge

import (
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// The two legs of an anchor.
const (
	deviceSide mcptt.LegID = 1 + iota
	controllingSide
)

// anchor is the media of a bridge whose controlling function is on another server. It passes
// through here, so that each client deals with its own server only (TS 24.380 6.4). A local
// call needs none.
type anchor struct {
	Media part.MediaID
	// Endpoint is zero when the ports could not be had.
	Endpoint            mcptt.Endpoint
	Device, Controlling mcptt.Media
}

// opening is an Invite that waits for its anchor: a caller's, or one for callees.
type opening struct {
	invitation mcptt.Message
	caller     *bridge
	callees    []*signon.Device
	media      part.MediaID
}

func (c *Calls) open(o opening, controlling mcptt.Address) {
	if controlling == "" {
		c.passInvite(o, nil)
		return
	}
	c.opening = new(o)
	c.opening.media = c.OpenMedia()
}

// MediaOpened passes on the Invite that waits for those ports. endpoint is zero if there are none.
func (c *Calls) MediaOpened(media part.MediaID, endpoint mcptt.Endpoint) {
	if o := c.opening; o != nil && o.media == media {
		c.opening = nil
		c.passInvite(*o, &anchor{Media: media, Endpoint: endpoint})
	}
}

func (c *Calls) passInvite(o opening, a *anchor) {
	switch b := o.caller; {
	case b != nil:
		onward := o.invitation.Body.(*mcptt.Invite)
		b.anchor = a
		onward.Offer = c.describe(b, deviceSide, onward.Offer)
		b.up.Ask(c.Context, onward, &passed{Message: o.invitation, asked: onward.Indication})
	case a != nil && !a.Endpoint.Audio.IsValid():
		c.Reply(o.invitation, part.Refusal(mcptt.StatusServerError, "no media ports"))
	default:
		f := &fork{passed: passed{Message: o.invitation}, waiting: len(o.callees)}
		for _, device := range o.callees {
			c.offer(f, device, a)
		}
	}
}

// describe returns one side's description as the other side gets it.
func (c *Calls) describe(b *bridge, side mcptt.LegID, media mcptt.Media) mcptt.Media {
	a := b.anchor
	switch {
	case a == nil || b.ended || !leg.HasSpeech(&media):
		return media
	case !a.Endpoint.Audio.IsValid():
		return mcptt.Media{}
	case side == deviceSide:
		a.Device = media
	default:
		a.Controlling = media
	}
	c.connect(a)
	return part.DescribeAt(a.Endpoint, media)
}

func (c *Calls) connect(a *anchor) {
	// A device that knows nothing of a group offers SRTP, and takes a clear answer.
	if leg.HasSpeech(&a.Controlling) && a.Controlling.Protection.Speech == mcptt.SpeechClear && a.Device.Protection.Speech == mcptt.SpeechEncrypted {
		a.Device.Protection.Speech = mcptt.SpeechClear
	}
	if leg.HasSpeech(&a.Device) && leg.HasSpeech(&a.Controlling) {
		c.SetLeg(a.Media, anchorLeg(deviceSide, a.Device, a.Controlling))
		c.SetLeg(a.Media, anchorLeg(controllingSide, a.Controlling, a.Device))
		c.SetTalkers(a.Media, []mcptt.Talker{{Leg: deviceSide}, {Leg: controllingSide}})
	}
}

func anchorLeg(id mcptt.LegID, own, given mcptt.Media) mcptt.Leg {
	speech := own.Speech
	speech.Modes = 0 // Only the controlling function knows who can decode what.
	return mcptt.Leg{ID: id, Remote: own, Speech: speech, FloorSSRC: given.Floor.SSRC, AudioSSRC: given.Floor.AudioSSRC}
}

func (c *Calls) anchoredAt(media part.MediaID) *bridge {
	return c.find(func(b *bridge) bool { return b.anchor != nil && b.anchor.Media == media })
}

// FloorPacket passes a floor message from one side of an anchor to the other.
func (c *Calls) FloorPacket(media part.MediaID, from mcptt.LegID, data []byte) {
	if c.anchoredAt(media) != nil {
		c.SendFloor(media, []mcptt.LegID{deviceSide + controllingSide - from}, data, false)
	}
}
