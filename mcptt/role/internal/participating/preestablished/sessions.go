// Package preestablished is a participating function's pre-established sessions (TS 24.379 8,
// TS 24.380 9.3).
//
// It stands between the bridges and the devices. A bridge sends and receives the messages of an
// ordinary call leg, with the session's ports as the device's. This part turns them into REFER,
// Connect and Disconnect, or lets them pass, which makes the call one on demand.
package preestablished

import (
	"hash/fnv"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// maxSessions is how many one device may have.
const maxSessions = 4

// ownPrefix starts the transaction of each request that this part gives to a bridge.
const ownPrefix = "carried."

// Sessions is the pre-established sessions of one user.
type Sessions struct {
	*part.Context
	// out is the role's own way out, past [outlet].
	out     part.Role
	devices *signon.Registry
	// list has those that have ended too, while they wait for an answer.
	list    []*session
	rescues []*rescue
	// moved addresses each rescued leg, under the transaction of its unanswered Update.
	moved []mcptt.Message
	inbox []Delivery
}

// Delivery is a message for the bridges, as if from a device.
type Delivery struct {
	Message mcptt.Message
	Located *mcptt.Location
}

type session struct {
	device *signon.Device
	leg    leg.Leg[purpose]
	media  part.MediaID
	// call is nil while the session is not in use, and previous names the last one.
	call     *call
	previous string
	signal   signal
	// deaf is true when a Connect may not reach the device, which is then called on demand.
	deaf bool
	// offers are the device's Updates that a bridge has yet to answer.
	offers []passedOffer
	stored bool
}

// purpose is that of a request in a session. It is zero for one of this part's own.
type purpose struct {
	// passes is the bridge's request that it stands for.
	passes *mcptt.Message
	// rings is the call that it offers.
	rings *call
}

// Start puts s between the other parts and the role's effects.
func (s *Sessions) Start(devices *signon.Registry) {
	*s = Sessions{Context: devices.Context, out: devices.Role, devices: devices}
	s.Role = outlet{s.out, s}
}

// Empty reports that there is no session, and that nothing is under way.
func (s *Sessions) Empty() bool { return len(s.list)+len(s.rescues)+len(s.inbox) == 0 }

func (s *Sessions) find(match func(*session) bool) *session {
	return part.Find(s.list, func(one *session) bool { return one.leg.State != leg.Ended && match(one) })
}

// Establish takes the Invite that opens a session (TS 24.379 8.2.2). It asks for no resource
// sharing, since a bearer is raised only with a call.
func (s *Sessions) Establish(m mcptt.Message, device *signon.Device) {
	offer := m.Body.(*mcptt.Invite).Offer
	refusal := leg.RefuseOffer(offer)
	if refusal == nil && !offer.Endpoint.Floor.IsValid() {
		refusal = part.Refusal(mcptt.StatusNotAcceptable, "a pre-established session needs a floor control stream")
	}
	if refusal == nil && !s.makeRoom(device) {
		refusal = part.Refusal(mcptt.StatusBusy, "the device has too many pre-established sessions")
	}
	if refusal != nil {
		s.Reply(m, refusal)
		return
	}
	one := &session{device: device, leg: leg.Incoming[purpose](m), media: s.OpenSpareMedia()}
	one.leg.To = s.devices.ToClient(device, mcptt.Party{}, nil)
	one.leg.To.Session = m.Session
	s.list = append(s.list, one)
}

// makeRoom gives up the oldest idle session, which a device that has restarted will have forgotten.
func (s *Sessions) makeRoom(device *signon.Device) bool {
	if len(s.Of(device)) < maxSessions {
		return true
	}
	oldest := s.find(func(one *session) bool { return one.device == device && one.call == nil })
	if oldest != nil {
		s.release(oldest)
	}
	return oldest != nil
}

// MediaOpened answers the Invite that waits for those ports. endpoint is zero if there are none.
func (s *Sessions) MediaOpened(media part.MediaID, endpoint mcptt.Endpoint) {
	one := s.find(func(one *session) bool { return one.media == media })
	if one == nil {
		return
	}
	if !endpoint.Audio.IsValid() {
		s.Send(one.leg.Answer(part.Refusal(mcptt.StatusServerError, "no media ports to spare")))
		return
	}
	// Only the two ends know the session's name, so others cannot guess its SSRC.
	source := fnv.New32a()
	source.Write([]byte(string(one.leg.To.Session) + s.NewID()))
	one.leg.Local = mcptt.Media{Endpoint: endpoint, Floor: mcptt.FloorOptions{SSRC: mcptt.SSRC(source.Sum32() | 1)}}
	s.steer(one)
	s.Send(one.leg.Answer(one.accept()))
}

// accept returns the answer to the device's offer, outside a call (TS 24.379 6.3.2.1.2.2).
func (one *session) accept() *mcptt.Response {
	answer := one.describe()
	answer.Floor.ImplicitRequest = one.leg.Remote.Floor.ImplicitRequest
	return &mcptt.Response{Status: mcptt.StatusOK, Answer: &answer}
}

// Receive takes a message, and reports whether it was for this part.
func (s *Sessions) Receive(m mcptt.Message, located *mcptt.Location) bool {
	if m.From != mcptt.Client {
		s.overhear(m)
		return false
	}
	one := part.Find(s.list, func(one *session) bool { return one.leg.Owns(m) })
	_, responds := m.Body.(*mcptt.Response)
	switch body := m.Body.(type) {
	case *mcptt.Refer:
		s.referred(one, m, body, located)
	case *mcptt.ReferBye:
		s.left(one, m, body)
	default:
		if !responds && !leg.Within(body) {
			return false
		}
		if one == nil {
			return s.rescueHeard(m)
		}
		s.fromDevice(one, m, located)
	}
	return true
}

func (s *Sessions) fromDevice(one *session, m mcptt.Message, located *mcptt.Location) {
	switch event := one.leg.Receive(s.Context, m); event.Kind {
	case leg.Offered:
		s.offered(one, m, located, event.Response)
	case leg.Confirmed:
		if one.call.is(connected) {
			s.request(one.call.from, &mcptt.Confirm{}, nil)
		}
	case leg.Informed:
		s.Reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	case leg.Released: // TS 24.379 8.4.2.1
		s.Reply(m, mcptt.Respond(mcptt.StatusOK))
		s.free(one)
	case leg.Nothing, leg.Abandoned:
	default:
		s.deviceAnswered(one, event)
	}
}

// release is TS 24.379 8.4.2.2.
func (s *Sessions) release(one *session) {
	one.leg.HangUp(s.Context, nil, purpose{})
	s.free(one)
}

// free follows the end of a session.
func (s *Sessions) free(one *session) {
	s.evict(one)
	one.signal = signal{}
	s.CloseMedia(one.media)
}

// Disconnect ends the sessions of a device. Those of one that has only moved go on, but their
// ports are in doubt until it is heard there.
func (s *Sessions) Disconnect(device *signon.Device, moved bool) {
	for _, one := range s.list {
		switch {
		case one.device != device || one.leg.State != leg.Established:
		case moved:
			one.leg.To.Peer, one.deaf = s.devices.ToClient(device, mcptt.Party{}, nil).Peer, true
			s.divert(one)
		default:
			s.release(one)
		}
	}
}

// Of returns a device's sessions.
func (s *Sessions) Of(device *signon.Device) (sessions []mcptt.SessionID) {
	for _, one := range s.list {
		if one.device == device && one.leg.State != leg.Ended {
			sessions = append(sessions, one.leg.To.Session)
		}
	}
	return sessions
}

// Next returns the next message for the bridges. When there is none, it ends the step.
func (s *Sessions) Next() (next Delivery, found bool) {
	if len(s.inbox) > 0 {
		next, s.inbox = s.inbox[0], s.inbox[1:]
		return next, true
	}
	s.inbox = nil
	if s.list = slices.DeleteFunc(s.list, func(one *session) bool { return one.leg.Done() }); len(s.list) == 0 {
		s.list = nil
	}
	return next, false
}

// request gives a bridge a request in the device's name.
func (s *Sessions) request(from mcptt.Message, body mcptt.Body, located *mcptt.Location) mcptt.TransactionID {
	from.Transaction, from.Body = mcptt.TransactionID(ownPrefix+s.NewID()), body
	s.inbox = append(s.inbox, Delivery{from, located})
	return from.Transaction
}

func isOwn(id mcptt.TransactionID) bool { return strings.HasPrefix(string(id), ownPrefix) }

// respond answers a bridge's request in the device's name.
func (s *Sessions) respond(request mcptt.Message, response *mcptt.Response) {
	if request.WantsResponse() {
		s.inbox = append(s.inbox, Delivery{Message: request.Reply(response)})
	}
}

// Deadline returns the next timer.
func (s *Sessions) Deadline() (next time.Time) {
	for _, one := range s.list {
		if next = deadline.Earliest(next, one.signal.due); one.call != nil {
			next = deadline.Earliest(next, one.call.answerBy)
		}
	}
	return next
}

// Expire fires the timers that are due.
func (s *Sessions) Expire() {
	for _, one := range s.list {
		if one.call != nil && deadline.Due(one.call.answerBy, s.Now) {
			s.answerRefer(one.call, mcptt.Respond(mcptt.StatusOK))
		}
		if deadline.Due(one.signal.due, s.Now) {
			s.repeat(one)
		}
	}
}
