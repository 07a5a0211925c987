// Package preestablished is a client's pre-established session (TS 24.379 8, TS 24.380 9.2).
//
// It stands between the calls and the server. A call takes ports of its own, and sends and
// receives the messages of an ordinary leg. While the session carries it, this part turns those
// into REFER, Connect and Disconnect, and puts the session's ports in the place of the call's. To
// make the call on demand after all, it only has to let the Invite go.
package preestablished

import (
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	// payloadType is the dynamic payload type that is offered for AMR-WB.
	payloadType mcptt.PayloadType = 97
	// The pause between two attempts at a session doubles, until one lasts for steady.
	firstPause, lastPause, steady = time.Second, 5 * time.Minute, time.Minute
	// ownPrefix starts the transaction of each request that this part gives to a call.
	ownPrefix = "carried."
)

// Part keeps one session. The zero Part keeps none, and lets everything pass.
type Part struct {
	*client.Context
	// out and driver are the role's own ways out, past [outlet] and [connector].
	out    part.Role
	driver client.Driver
	signOn *signon.Part

	session *session
	// closing are the sessions that have ended, and still wait for a response.
	closing []*session
	tried   time.Time
	pause   time.Duration
	inbox   []Delivery
}

// Delivery is one of three things for the calls: a message as if from the server, a floor packet,
// or a party whose call the server is to be asked about.
type Delivery struct {
	Message mcptt.Message
	Media   part.MediaID
	Packet  []byte
	Probe   mcptt.Party
}

type session struct {
	// The purpose of a request in the leg is the call's Update that it stands for, if any.
	leg leg.Leg[*mcptt.Message]
	// next names the ports that are to take the place of media, while they are being opened.
	media, next part.MediaID
	// call is nil while the session is not in use.
	call *call
	// leaving is the ReferBye that is unanswered, and left names the call that it leaves.
	leaving mcptt.TransactionID
	left    string
	// asked is the server's Update that the call has yet to answer, under the transaction askedAs.
	asked   *mcptt.Message
	askedAs mcptt.TransactionID
	// stale is true when the server may have lost the session, which then ends with its call.
	stale bool
}

// Start puts p between the other parts and the role's effects.
func (p *Part) Start(signOn *signon.Part) {
	*p = Part{Context: signOn.Context, out: signOn.Role, driver: signOn.Driver, signOn: signOn}
	p.Role, p.Driver = outlet{p.out, p}, connector{p.driver, p}
}

// Ready reports whether the next call would go over the session.
func (p *Part) Ready() bool {
	s := p.session
	return s != nil && s.leg.State == leg.Established && s.call == nil && s.leaving == "" && len(s.leg.Pending) == 0 &&
		!s.stale && p.wanted()
}

func (p *Part) wanted() bool { return p.signOn != nil && p.signOn.Known() && !p.signOn.Silent() }

// Settle ends every step. It returns what there is for the calls, after which it is due again.
func (p *Part) Settle() (inbox []Delivery) {
	switch s := p.session; {
	case s == nil && p.wanted() && !p.Now.Before(p.tried.Add(p.pause)):
		p.tried, p.pause = p.Now, min(max(2*p.pause, firstPause), lastPause)
		p.session = &session{media: p.OpenMedia()}
	case s != nil && (p.signOn.Away() || s.stale && s.call == nil):
		p.Release()
	}
	p.closing = slices.DeleteFunc(p.closing, func(s *session) bool { return s.leg.Done() })
	inbox, p.inbox = p.inbox, nil
	return inbox
}

// MediaOpened offers the session's ports (TS 24.379 8.2.1), or moves it to new ones.
func (p *Part) MediaOpened(media part.MediaID, endpoint mcptt.Endpoint) {
	switch s := p.session; {
	case s == nil:
	case media == s.next && endpoint.Audio.IsValid(): // The call's own Update tells the server.
		p.CloseMedia(s.media)
		s.media, s.next, s.leg.Local.Endpoint = media, 0, endpoint
		p.aim()
	case media == s.next:
		p.CloseMedia(media)
		s.next, s.stale = 0, true
	case media != s.media:
	case !endpoint.Audio.IsValid():
		p.Release()
	default:
		s.leg.Local = mcptt.Media{
			Endpoint: endpoint, SSRC: p.newSSRC(), Speech: mcptt.Speech{PayloadType: payloadType, OctetAligned: true},
			Floor: mcptt.FloorOptions{Queueing: true, Priority: 255, SSRC: p.newSSRC()},
		}
		s.leg.To = p.Message(mcptt.Party{}, mcptt.SessionID(p.NewID()), nil)
		s.leg.Ask(wire{p}, &mcptt.Invite{Offer: s.leg.Local}, nil)
	}
}

func (p *Part) newSSRC() mcptt.SSRC { return mcptt.SSRC(max(p.Random.Uint32(), 1)) }

// Release ends the session, if there is one (TS 24.379 8.4.1.1). A call that is being made over it
// goes on demand, and any other ends.
func (p *Part) Release() {
	s := p.session
	if s == nil {
		return
	}
	s.leg.HangUp(wire{p}, nil, nil)
	if s.call.is(calling) {
		p.onDemand()
	} else if s.call != nil {
		p.end()
	}
	if p.CloseMedia(s.media); s.next != 0 {
		p.CloseMedia(s.next)
	}
	if p.session, p.closing = nil, append(p.closing, s); p.Now.Sub(p.tried) > steady {
		p.pause = 0
	}
}

// Rebound follows a new registration, before which the server may have lost the session. A call
// that runs finds out for itself.
func (p *Part) Rebound() {
	if p.pause = 0; p.session != nil && p.session.call.is(connected) {
		p.session.stale = true
	} else {
		p.Release()
	}
}

// Move takes new ports, since the device may have another address. It must come before the calls'.
func (p *Part) Move() {
	switch s := p.session; {
	case s == nil || !s.call.is(connected):
		p.Rebound()
	case s.next == 0:
		s.next = p.OpenMedia()
	}
}

// Receive takes a message, and reports whether it was for this part.
func (p *Part) Receive(m mcptt.Message) bool {
	s := p.session
	if s == nil || !s.leg.Owns(m) {
		s = part.Find(p.closing, func(s *session) bool { return s.leg.Owns(m) })
	}
	response, responds := m.Body.(*mcptt.Response)
	if s == nil || !responds && !leg.Within(m.Body) {
		return false
	}
	if response == nil {
		p.signOn.Heard()
	} else if p.signOn.Response(m, response); s == p.session && response.Status.Final() && p.referAnswered(m.Transaction, response) {
		return true
	}
	switch event := s.leg.Receive(wire{p}, m); {
	case event.For != nil:
		p.updateAnswered(s, event)
	case s != p.session:
	case event.Kind == leg.Accepted && s.leg.Remote.Endpoint.Floor.IsValid():
		p.aim()
	case event.Kind == leg.Accepted, event.Kind == leg.Failed:
		p.Release()
	case event.Kind == leg.Released:
		p.out.Send(m.Reply(mcptt.Respond(mcptt.StatusOK)))
		p.Release()
	case event.Kind == leg.Offered:
		p.offered(m, event.Response)
	default:
		p.passOther(m)
	}
	return true
}

// Deadline returns the next timer.
func (p *Part) Deadline() time.Time {
	switch s := p.session; {
	case s == nil && p.wanted():
		return p.tried.Add(p.pause)
	case s != nil && s.call != nil:
		return deadline.Earliest(s.call.due, s.call.probeAt)
	}
	return time.Time{}
}

// Expire gives up a session that has not brought its call in time.
func (p *Part) Expire() {
	switch s := p.session; {
	case s == nil || s.call == nil:
	case p.Due(s.call.due):
		p.Release()
	case p.Due(s.call.probeAt):
		s.call.probeAt, p.inbox = p.Now.Add(quietLimit), append(p.inbox, Delivery{Probe: s.call.party})
	}
}

// request gives the call a request in the server's name.
func (p *Part) request(c *call, body mcptt.Body) mcptt.TransactionID {
	m := leg.With(c.from, body)
	m.Transaction = mcptt.TransactionID(ownPrefix + p.NewID())
	p.inbox = append(p.inbox, Delivery{Message: m})
	return m.Transaction
}

func isOwn(id mcptt.TransactionID) bool { return strings.HasPrefix(string(id), ownPrefix) }

// respond answers a call's request in the server's name.
func (p *Part) respond(request mcptt.Message, response *mcptt.Response) {
	p.inbox = append(p.inbox, Delivery{Message: request.Reply(response)})
}

// wire sends a message to the server.
type wire struct{ part *Part }

func (w wire) Send(m mcptt.Message) { w.part.out.Send(m) }

func (w wire) Request(m mcptt.Message) mcptt.TransactionID {
	m.Transaction = mcptt.TransactionID(w.part.NewID())
	w.Send(m)
	return m.Transaction
}
