package floor

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Effect is something that a machine wants done, or has to tell. An effect and
// its slices are read only, and valid until the machine's next Step or Expire.
// Later releases may add types; ignore those that you do not know.
type Effect interface{ isEffect() }

// effect makes the struct that embeds it an Effect, by pointer only.
type effect struct{}

func (*effect) isEffect() {}

// Send sends one floor message to each of the legs, or from a participant to its
// server.
type Send struct {
	effect
	To     []mcptt.LegID
	Packet []byte
	// Multicast means that all of To listen on the call's multicast bearer, so one
	// copy sent there will do. It never asks for an acknowledgement.
	Multicast bool
}

// Talkers says whose speech is relayed from now on; pass it to
// [mcptt.RelaySession.SetTalkers]. It comes before the Floor Granted, so that the
// first frame is not lost.
type Talkers struct {
	effect
	Talkers []mcptt.Talker
}

// Inactive says that nobody has had the floor for T4. It comes again after each
// further T4, unless the call is released (6.3.4.3.5).
type Inactive struct{ effect }

// Granted tells the user to talk.
type Granted struct {
	effect
	// Duration is the longest that the user may talk; zero when not known.
	Duration time.Duration
	// AudioSSRC, unless zero, is the source to put in the speech.
	AudioSSRC mcptt.SSRC
	Indicator Indicator
	// Confirm means that the user must first [Press] again, within T132.
	Confirm bool
}

// Taken tells the user who has begun to talk, or that the call's type changed.
type Taken struct {
	effect
	// User is empty when the talker is anonymous.
	User      mcptt.UserID
	Alias     FunctionalAlias
	Location  Location
	AudioSSRC mcptt.SSRC
	// Users lists all who talk, in a multi-talker call.
	Users []mcptt.UserID
	// MayRequest is false when listeners may not ask for the floor.
	MayRequest bool
	Indicator  Indicator
}

// TalkerLeft tells the user that one talker of a dual floor or of a multi-talker
// call has stopped.
type TalkerLeft struct {
	effect
	User mcptt.UserID
}

// Idle tells the user that the floor is free.
type Idle struct {
	effect
	Indicator Indicator
}

// Denied tells the user that the request was refused, or dropped from the queue.
type Denied struct {
	effect
	Cause  DenyCause
	Phrase string
	// By is the user who cancelled the queued request, if one did.
	By mcptt.UserID
}

// Revoked tells the user to stop talking.
type Revoked struct {
	effect
	Cause  RevokeCause
	Phrase string
}

// Queued tells the user that the request waits, and where.
type Queued struct {
	effect
	Position QueuePosition
	Priority mcptt.FloorPriority
}

// TimedOut tells the user that a message got no answer: [TypeRequest],
// [TypeQueuePositionRequest] or [TypeQueuedRequests] from the server, or
// [TypeGranted] from the user.
type TimedOut struct {
	effect
	Message MessageType
}

// CancelAnswered is the outcome of [CancelQueued].
type CancelAnswered struct {
	effect
	Result CancelResult
}

// pool hands out effects, and takes them all back at the next step.
type pool[T any] struct {
	items []*T
	used  int
}

func (p *pool[T]) next() *T {
	if p.used == len(p.items) {
		p.items = append(p.items, new(T))
	}
	p.used++
	return p.items[p.used-1]
}

// output collects the effects of one step.
type output struct {
	effects []Effect
	sends   pool[pooledSend]
}

type pooledSend struct {
	Send
	own []mcptt.LegID
	// lent is set while To is a slice of the server's own list of legs.
	lent bool
}

func (o *output) reset() {
	o.effects, o.sends.used = o.effects[:0], 0
}

func (o *output) emit(e Effect) { o.effects = append(o.effects, e) }

// send returns nil when a value does not fit its field.
func (o *output) send(d *Dialect, m *Message) *pooledSend {
	s := o.sends.next()
	packet, err := d.Append(s.Packet[:0], m)
	s.Send, s.lent = Send{Packet: packet}, false
	if err != nil {
		return nil
	}
	o.emit(&s.Send)
	return s
}

// unlend gives each Send its own list of legs, before the server reorders them.
func (o *output) unlend() {
	for _, s := range o.sends.items[:o.sends.used] {
		if s.lent {
			s.own = append(s.own[:0], s.To...)
			s.To, s.lent = s.own, false
		}
	}
}
