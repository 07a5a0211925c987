package leg

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// Kind says what a message has done to a leg.
type Kind uint8

// What a response can mean. The leg has sent the Confirm and the Bye that are due.
const (
	Nothing  Kind = iota
	Progress      // a provisional response
	Accepted      // our Invite succeeded: the leg is Established
	Failed        // our Invite was refused, or its answer has no codec of ours: the leg has Ended
	Updated       // our Update succeeded
	Refused       // our Update was refused, and the leg goes on
	Lost          // our Update has shown that the leg is of no more use: it has Ended
	Late          // the final answer to an Invite or Update came after the leg had Ended
	Answered      // our Bye or Info has its final answer
)

// What a request can mean. The owner answers it, if it wants an answer.
const (
	Offered   Kind = iota + Answered + 1 // an Update; the owner calls [Leg.Follow] if it accepts
	Informed                             // an Info
	Confirmed                            // a Confirm
	Abandoned                            // the far end withdrew its Invite: the leg has Ended
	Released                             // a Bye: the leg has Ended
)

// Event is what [Leg.Receive] makes of a message.
type Event[P any] struct {
	Kind Kind
	// For is the purpose of the request that a response answers.
	For P
	// Response is as it came, or says why an answer was of no use. With [Offered] it is nil
	// unless the Update must be refused; the news in such an Update holds all the same.
	Response *mcptt.Response
	// Moved is true when [Updated] has changed the far end's media.
	Moved bool
}

// Receive takes a message that the leg [Leg.Owns].
func (l *Leg[P]) Receive(line Line, m mcptt.Message) Event[P] {
	if response, ok := m.Body.(*mcptt.Response); ok {
		return l.response(line, m.Transaction, response)
	}
	if l.State == Ended {
		Disown(line, m)
		return Event[P]{}
	}
	switch body := m.Body.(type) {
	case *mcptt.Update:
		return Event[P]{Kind: Offered, Response: l.refuseUpdate(body)}
	case *mcptt.Info:
		return Event[P]{Kind: Informed}
	case *mcptt.Confirm:
		return Event[P]{Kind: Confirmed}
	case *mcptt.Abandon:
		if l.State == Invited {
			line.Send(l.Answer(mcptt.Respond(mcptt.StatusRequestTerminated)))
			return Event[P]{Kind: Abandoned}
		}
	case *mcptt.Bye:
		if l.State == Invited { // RFC 3261 15.1.2
			line.Send(l.Answer(mcptt.Respond(mcptt.StatusRequestTerminated)))
		}
		l.State = Ended
		return Event[P]{Kind: Released}
	}
	return Event[P]{}
}

// Within reports whether a body is that of a request within a leg.
func Within(body mcptt.Body) bool {
	switch body.(type) {
	case *mcptt.Update, *mcptt.Info, *mcptt.Confirm, *mcptt.Abandon, *mcptt.Bye:
		return true
	}
	return false
}

// Disown answers a request within a leg that nobody has.
func Disown(line Line, m mcptt.Message) {
	if m.WantsResponse() {
		line.Send(m.Reply(mcptt.Respond(mcptt.StatusNoSession)))
	}
}

// EndOrphan hangs up a session that a success has opened or kept open, and that nobody has any
// more (RFC 3261 13.2.2.4). It does nothing with any other message.
func EndOrphan(line Line, m mcptt.Message) {
	if response, ok := m.Body.(*mcptt.Response); ok && response.Status.OK() && response.Answer != nil && m.Session != "" {
		line.Send(With(m.Reply(nil), &mcptt.Confirm{}))
		line.Request(With(m.Reply(nil), &mcptt.Bye{}))
	}
}

// refuseUpdate is RFC 3261 14.2. Of two Updates that cross, a server takes the client's,
// which may be an emergency.
func (l *Leg[P]) refuseUpdate(update *mcptt.Update) *mcptt.Response {
	switch {
	case l.State != Established || l.To.From == mcptt.Client && l.Updating():
		return mcptt.Respond(mcptt.StatusRequestPending)
	case otherCodec(&update.Offer):
		return noCodec("offer")
	}
	return nil
}

func (l *Leg[P]) response(line Line, id mcptt.TransactionID, response *mcptt.Response) Event[P] {
	at := slices.IndexFunc(l.Pending, func(r Request[P]) bool { return r.ID == id })
	if at < 0 || response == nil {
		return Event[P]{}
	}
	request, ok := l.Pending[at], response.Status.OK()
	event := Event[P]{For: request.For, Response: response}
	if !response.Status.Final() {
		if request.Method != other {
			event.Kind = Progress
		}
		return event
	}
	if l.Pending = slices.Delete(l.Pending, at, at+1); len(l.Pending) == 0 {
		l.Pending = nil
	}
	bye := false
	switch {
	case request.Method == other:
		event.Kind = Answered
	case l.State == Ended:
		event.Kind, bye = Late, ok && request.Method == invite // RFC 3261 13.2.2.4, 15
	case request.Method == invite && ok && HasSpeech(response.Answer):
		event.Kind, l.State, l.Remote = Accepted, Established, *response.Answer
	case request.Method == invite:
		event.Kind, l.State, bye = Failed, Ended, ok
	case Gone(response) || ok && otherCodec(response.Answer):
		event.Kind, l.State, bye = Lost, Ended, true
	case ok:
		event.Kind, event.Moved = Updated, l.Follow(response.Answer)
	default:
		event.Kind = Refused
	}
	if ok && request.Method != other && (!l.Relayed || l.State == Ended) {
		l.signal(line, &mcptt.Confirm{}, id)
	}
	if bye {
		line.Request(With(l.To, &mcptt.Bye{Reason: l.Reason}))
	}
	if ok && (event.Kind == Failed || event.Kind == Lost) {
		event.Response = noCodec("answer")
		event.Response.Indication = response.Indication // What was raised stands.
	}
	return event
}
