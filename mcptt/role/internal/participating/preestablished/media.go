package preestablished

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// The two legs of a session's ports. The call's side is in this server: the relay of a controlling
// function, or a bridge's own ports towards another server.
const (
	deviceSide mcptt.LegID = 1 + iota
	callSide
)

const (
	// The defaults of T55 and T56, and of C55 and C56 (TS 24.380 11.1.4, 11.2.4).
	defaultInterval = 2 * time.Second
	defaultTries    = 3
	// A priority call cannot wait for those.
	urgentInterval = 400 * time.Millisecond
	// longestIdentity is what fits the field (TS 24.380 8.3.3.3).
	longestIdentity = 254
)

// signal is the Connect or Disconnect that waits for its Acknowledge.
type signal struct {
	packet   []byte
	due      time.Time
	interval time.Duration
	left     int
}

// cause is why a call has ended.
type cause struct {
	warning mcptt.Warning
	reason  floor.ReasonCode
}

// describe returns this side's description of the session.
func (one *session) describe() mcptt.Media {
	local, remote := one.leg.Local, one.leg.Remote
	local.Speech, local.Protection.Speech = remote.Speech, remote.Protection.Speech
	local.Floor.Queueing, local.Floor.Priority, local.Floor.NoFloor = remote.Floor.Queueing, remote.Floor.Priority, remote.Floor.NoFloor
	if one.call != nil && one.call.state != referred {
		local.Speech.Modes = one.call.opening.Offer.Speech.Modes.Narrow(local.Speech.Modes)
	}
	return local
}

// stand returns a description of the device's with the session's ports in place of its own
// (TS 24.379 6.3.2.1.1.2). No answer reaches the device in time to grant it the floor.
func (one *session) stand(device mcptt.Media) mcptt.Media {
	media := mcptt.Media{
		Endpoint: one.leg.Local.Endpoint, Speech: device.Speech, SSRC: device.SSRC, Direction: device.Direction,
		Protection: one.inner(one.call.secrecy),
		Floor: mcptt.FloorOptions{
			Queueing: device.Floor.Queueing, Priority: device.Floor.Priority, ImplicitRequest: device.Floor.ImplicitRequest, SSRC: one.leg.Local.Floor.SSRC,
		},
	}
	if media.Protection.KeyMessage = device.Protection.KeyMessage; one.call.floorless {
		media.Endpoint.Floor, media.Floor = netip.AddrPort{}, mcptt.FloorOptions{}
	}
	return media
}

// inner returns the protection of the hop between the session's ports and the call's.
func (one *session) inner(speech mcptt.Secrecy) mcptt.Protection {
	return mcptt.Protection{Speech: speech, Carries: mcptt.Party{Partner: one.leg.To.User}}
}

// standAnswer returns the device's answer to the call's last offer (TS 24.379 6.3.2.2.2.2).
func (one *session) standAnswer() mcptt.Media {
	offer, answer := one.call.opening.Offer, one.stand(one.leg.Remote)
	answer.Speech, answer.Protection.KeyMessage = offer.Speech, ""
	answer.Speech.Modes = one.leg.Remote.Speech.Modes.Narrow(offer.Speech.Modes)
	answer.Floor.Queueing = answer.Floor.Queueing && offer.Floor.Queueing
	answer.Floor.Priority, answer.Floor.ImplicitRequest = min(answer.Floor.Priority, offer.Floor.Priority), false
	return answer
}

// follow takes a description of the call's side.
func (s *Sessions) follow(one *session, media mcptt.Media) {
	if c := one.call; leg.HasSpeech(&media) {
		// A device that knows nothing of a partner's group offers SRTP, and takes a clear answer.
		if c.opening.Offer = media; media.Protection.Speech == mcptt.SpeechClear && c.secrecy == mcptt.SpeechEncrypted {
			c.secrecy = mcptt.SpeechClear
		}
		s.steer(one)
	}
}

// steer brings the relay in line with the session. The call's side is never removed, since a leg
// that is added may be sent speech from before: that of another call.
func (s *Sessions) steer(one *session) {
	device := mcptt.Leg{ID: deviceSide, Remote: one.leg.Remote, Speech: one.leg.Remote.Speech, FloorSSRC: one.leg.Local.Floor.SSRC}
	device.Speech.Modes = 0 // Only the controlling function knows who can decode what.
	far := mcptt.Leg{ID: callSide, Remote: mcptt.Media{Direction: mcptt.Inactive}}
	var talkers []mcptt.Talker
	if c := one.call; c != nil {
		device.Remote.Protection.Speech, device.Remote.Protection.Carries = c.secrecy, c.party
	}
	if c := one.call; c.is(connected) {
		given := c.opening.Offer
		far.Remote = mcptt.Media{Endpoint: given.Endpoint, Speech: given.Speech, Floor: given.Floor, Protection: one.inner(given.Protection.Speech)}
		far.Speech, far.Speech.Modes, device.AudioSSRC = given.Speech, 0, given.Floor.AudioSSRC
		talkers = []mcptt.Talker{{Leg: deviceSide}, {Leg: callSide}}
	}
	s.SetLeg(one.media, device)
	s.SetLeg(one.media, far)
	s.SetTalkers(one.media, talkers)
}

// uriOf returns the MCPTT session identity of a call (TS 24.379 4.5).
func (s *Sessions) uriOf(id mcptt.CallID) string {
	return "sip:" + string(id) + "@" + cmp.Or(s.User.Domain(), "mcptt.invalid") + ";gr"
}

// identityOf makes up a name for a call whose own does not fit a Connect.
func (s *Sessions) identityOf(id mcptt.CallID) string {
	if uri := s.uriOf(id); id != "" && len(uri) <= longestIdentity {
		return uri
	}
	return "sip:" + s.NewID() + "@mcptt.invalid"
}

func (s *Sessions) timers() (timers group.FloorTimers) {
	if s.Service != nil {
		return s.Service.Floor
	}
	return timers
}

// connect sends a Connect for the session's call, and starts T55.
func (s *Sessions) connect(one *session, m floor.CallControl) {
	m.Type, m.Identity, m.Kind = floor.TypeConnect, one.call.identity, one.call.opening.Kind
	interval, tries := s.timers().T55, s.timers().C55
	if one.call.opening.CallType() != mcptt.Normal {
		interval, tries = urgentInterval, defaultTries
	}
	s.signal(one, m, interval, tries)
}

// disconnect sends a Disconnect, and starts T56.
func (s *Sessions) disconnect(one *session, c *call, why cause) {
	m := floor.CallControl{Type: floor.TypeDisconnect, Identity: c.identity, Kind: c.opening.Kind, Warning: why.warning, Reason: why.reason}
	s.signal(one, m, s.timers().T56, s.timers().C56)
}

func (s *Sessions) signal(one *session, m floor.CallControl, interval time.Duration, tries int) {
	m.WantsAck, m.SSRC = true, one.leg.Local.Floor.SSRC
	packet, _ := m.Marshal() // Its identities are known to fit.
	one.signal = signal{packet: packet, interval: cmp.Or(max(interval, 0), defaultInterval), left: cmp.Or(max(tries, 0), defaultTries)}
	s.repeat(one)
}

// repeat is TS 24.380 9.3.2.4.8, 9.3.2.4.9, 9.3.2.5.3 and 9.3.2.5.4.
func (s *Sessions) repeat(one *session) {
	if signal := &one.signal; signal.left > 0 {
		signal.left, signal.due = signal.left-1, s.Now.Add(signal.interval)
		s.SendFloor(one.media, []mcptt.LegID{deviceSide}, signal.packet, false)
		return
	}
	s.unheard(one)
}

// unheard gives up on an Acknowledge. The Disconnect is for a device whose answers alone are lost.
func (s *Sessions) unheard(one *session) {
	c := one.call
	if one.signal, one.deaf = (signal{}), true; c == nil {
		return
	}
	switch {
	case c.state == connecting:
		s.divert(one)
	case c.opening.CallType() != mcptt.Normal:
		s.rescue(one, s.detach(one))
	default:
		s.hangUp(one, nil)
	}
	s.disconnect(one, c, cause{})
}

// FloorPacket takes a datagram at a session's ports, and passes floor control from one side to
// the other (TS 24.380 9.3.2.4.2).
func (s *Sessions) FloorPacket(media part.MediaID, from mcptt.LegID, data []byte) {
	one := s.find(func(one *session) bool { return one.media == media })
	if one == nil {
		return
	}
	var m floor.CallControl
	if m.Unmarshal(data) == nil {
		if from == deviceSide && m.Type == floor.TypeAcknowledge {
			s.acknowledged(one, m.Reason)
		}
		return
	}
	if from == deviceSide && one.call.is(connected) { // It has the call, whatever became of its Acknowledge.
		s.acknowledged(one, floor.ReasonAccepted)
	}
	if one.call.is(connected) {
		s.SendFloor(media, []mcptt.LegID{deviceSide + callSide - from}, data, false)
	}
}

// acknowledged is TS 24.380 9.3.2.4.7 and 9.3.2.5.2.
func (s *Sessions) acknowledged(one *session, reason floor.ReasonCode) {
	c, awaited := one.call, !one.signal.due.IsZero()
	switch one.signal, one.deaf = (signal{}), false; {
	case c == nil || !awaited:
	case reason != floor.ReasonAccepted:
		s.hangUp(one, refusalFor(reason))
		s.disconnect(one, c, cause{reason: reason})
	case c.state == connecting:
		s.accepted(one)
	}
}

func refusalFor(reason floor.ReasonCode) *mcptt.Response {
	switch reason {
	case floor.ReasonBusy:
		return mcptt.Respond(mcptt.StatusBusy)
	case floor.ReasonBadKeyMessage:
		return mcptt.Respond(mcptt.StatusNotAcceptable, mcptt.WarningBadKeyMessage)
	default:
		return mcptt.Respond(mcptt.StatusUnavailable)
	}
}
