// Package leg is one end of a call leg: its invitation, answer, updates and release
// (RFC 3261 13 to 15). Every role and the interworking function use it.
//
// A [Leg] is plain data. Each request that it sends is kept with a purpose, a value of
// the owner's choosing, which comes back in the [Event] for each response.
package leg

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// Line carries a leg's messages.
type Line interface {
	// Request sends a request under a new transaction, and returns that.
	Request(mcptt.Message) mcptt.TransactionID
	// Send sends a message as it is.
	Send(mcptt.Message)
}

// State is how far a leg has come.
type State uint8

// The states. Stored records hold these numbers.
const (
	Idle     State = iota // nothing was sent or received
	Inviting              // our Invite is unanswered
	Invited               // the far end's Invite is unanswered
	Established
	Ended
)

type method uint8

const (
	invite method = iota
	update
	other
)

// Request is a request of ours that waits for its final response.
type Request[P any] struct {
	ID     mcptt.TransactionID
	Method method
	For    P
}

// Leg is one end of a session. P is the type of the purposes of its requests. Keep a leg
// that has ended until it is [Leg.Done], so that a late success is hung up.
type Leg[P any] struct {
	// To addresses a request in the session.
	To    mcptt.Message
	State State
	// Local and Remote are the latest descriptions of the two sides.
	Local, Remote mcptt.Media
	// Invitation is the far end's Invite, without its body, while the leg is Invited.
	Invitation *mcptt.Message `json:",omitzero"`
	Pending    []Request[P]   `json:",omitzero"`
	// Relayed leaves it to the owner to pass on the Confirm of another leg.
	Relayed bool `json:",omitzero"`
	// Reason goes in the Bye of [Leg.HangUp].
	Reason mcptt.ReleaseReason `json:"-"`
}

// Incoming returns the leg that an Invite opens.
func Incoming[P any](m mcptt.Message) Leg[P] {
	l := Leg[P]{To: With(m.Reply(nil), nil), State: Invited}
	if invite, ok := m.Body.(*mcptt.Invite); ok {
		l.Remote = invite.Offer
	}
	m.Body = nil
	l.To.Transaction, l.Invitation = "", &m
	return l
}

// With returns the envelope m with another body.
func With(m mcptt.Message, body mcptt.Body) mcptt.Message {
	m.Body = body
	return m
}

// Done reports that the leg has ended, and waits for no response.
func (l *Leg[P]) Done() bool { return l.State == Ended && len(l.Pending) == 0 }

// Updating reports whether an Update of ours is unanswered. A leg takes one at a time
// (RFC 3261 14.1).
func (l *Leg[P]) Updating() bool {
	return slices.ContainsFunc(l.Pending, func(r Request[P]) bool { return r.Method == update })
}

// Owns reports whether a message belongs to the leg. Between servers, knowing a session's
// name is not enough: another peer or user must not act in it.
func (l *Leg[P]) Owns(m mcptt.Message) bool {
	betweenServers := l.To.From != mcptt.Client && l.To.To != mcptt.Client
	return m.Session != "" && m.Session == l.To.Session && (!betweenServers || m.Peer == l.To.Peer && m.User == l.To.User)
}

// Ask sends an Invite, an Update or an Info.
func (l *Leg[P]) Ask(line Line, body mcptt.Body, purpose P) {
	request := Request[P]{ID: line.Request(With(l.To, body)), Method: other, For: purpose}
	switch body.(type) {
	case *mcptt.Invite:
		l.State, request.Method = Inviting, invite
	case *mcptt.Update:
		request.Method = update
	}
	l.Pending = append(l.Pending, request)
}

// Answer returns the message that answers the far end's Invite, for the owner to send. A
// final response establishes or ends the leg. The leg must be Invited.
func (l *Leg[P]) Answer(response *mcptt.Response) mcptt.Message {
	reply := l.Invitation.Reply(response)
	if response.Status.Final() {
		if l.State, l.Invitation = Ended, nil; response.Status.OK() {
			l.State = Established
		}
	}
	return reply
}

// HangUp ends the leg in the way that its state calls for: with a Bye, whose answer comes
// as [Answered] with the purpose; with an Abandon; or with the refusal, by default 487.
// It reports whether it sent a Bye.
func (l *Leg[P]) HangUp(line Line, refusal *mcptt.Response, purpose P) (bye bool) {
	switch l.State {
	case Established:
		l.Ask(line, &mcptt.Bye{Reason: l.Reason}, purpose)
		bye = true
	case Inviting:
		l.signal(line, &mcptt.Abandon{}, l.Pending[0].ID)
	case Invited:
		line.Send(l.Answer(cmp.Or(refusal, mcptt.Respond(mcptt.StatusRequestTerminated))))
	default:
	}
	l.State = Ended
	return bye
}

// Follow takes up a later description of the far end, if it is usable, and reports whether
// the media plane must hear of it.
func (l *Leg[P]) Follow(remote *mcptt.Media) (moved bool) {
	if !HasSpeech(remote) {
		return false
	}
	before := l.Remote
	l.Remote = *remote
	floorSource := before.Floor.SSRC
	before.Floor = remote.Floor
	return before != *remote || floorSource != remote.Floor.SSRC
}

// signal sends a Confirm or an Abandon, which belong to the transaction of their request.
func (l *Leg[P]) signal(line Line, body mcptt.Body, of mcptt.TransactionID) {
	m := With(l.To, body)
	m.Transaction = of
	line.Send(m)
}

// HasSpeech reports whether a description has a stream in a codec that we share.
func HasSpeech(media *mcptt.Media) bool {
	return media != nil && media.Endpoint.Audio.IsValid() && media.Speech.PayloadType != 0
}

// RefuseOffer returns the refusal of an Invite's offer that has no such stream, or nil.
func RefuseOffer(offer mcptt.Media) *mcptt.Response {
	if HasSpeech(&offer) {
		return nil
	}
	return noCodec("offer")
}

func noCodec(description string) *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusNotAcceptable, Reason: "the " + description + " has no AMR-WB stream"}
}

// otherCodec reports whether a description has speech, but not ours. One with no speech at
// all leaves the media as it is.
func otherCodec(media *mcptt.Media) bool {
	return media != nil && media.Endpoint.Audio.IsValid() && media.Speech.PayloadType == 0
}

// Unreached reports whether a status says that the far end never took the request.
func Unreached(status mcptt.Status) bool {
	return status == mcptt.StatusTimeout || status == mcptt.StatusOverloaded
}

// Gone reports whether the answer to a request within a leg says that the far end has no
// such leg, or cannot be reached (RFC 3261 12.2.1.2). A server that only sheds load says
// when to try again.
func Gone(response *mcptt.Response) bool {
	switch response.Status {
	case mcptt.StatusNoSession, mcptt.StatusTimeout:
		return true
	case mcptt.StatusOverloaded:
		return response.RetryAfter == 0
	default:
		return response.Status == mcptt.StatusNotFound && response.Has(mcptt.WarningUnknownUser)
	}
}
