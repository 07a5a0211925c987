package role

import (
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// outbox collects the effects of one step of a server's role, and remembers what
// is to happen when an answer comes.
type outbox struct {
	host    *Host
	serial  uint64
	lastID  uint64
	now     time.Time
	effects []Effect
	// awaited is nil while nothing is, since most users are idle.
	awaited   map[mcptt.TransactionID]func(*mcptt.Response)
	lastMedia MediaID
	opening   func(MediaID, mcptt.Endpoint)
}

func (o *outbox) begin(now time.Time) { o.now, o.effects = now, nil }

func (o *outbox) end() []Effect {
	effects := o.effects
	o.effects = nil
	return effects
}

func (o *outbox) emit(effect Effect) { o.effects = append(o.effects, effect) }

func (o *outbox) newID() string {
	o.lastID++
	id := append(make([]byte, 0, 48), o.host.Epoch...)
	id = strconv.AppendUint(append(id, '-'), o.serial, 36)
	return string(strconv.AppendUint(append(id, '-'), o.lastID, 36))
}

func (o *outbox) newSession() mcptt.SessionID { return mcptt.SessionID(o.newID()) }

// send sends a request. answered, unless nil, is called with each response.
func (o *outbox) send(m mcptt.Message, answered func(*mcptt.Response)) {
	m.Transaction = mcptt.TransactionID(o.newID())
	if answered != nil {
		if o.awaited == nil {
			o.awaited = map[mcptt.TransactionID]func(*mcptt.Response){}
		}
		o.awaited[m.Transaction] = answered
	}
	o.emit(&Send{Message: m})
}

func (o *outbox) reply(request mcptt.Message, response *mcptt.Response) {
	if request.WantsResponse() {
		o.emit(&Send{Message: request.Reply(response)})
	}
}

// acknowledge is reply for an answer that promises that something is stored.
func (o *outbox) acknowledge(request mcptt.Message, response *mcptt.Response) {
	o.emit(&Send{Message: request.Reply(response), Durable: response.Status.Final()})
}

func (o *outbox) answered(transaction mcptt.TransactionID, response *mcptt.Response) {
	answered := o.awaited[transaction]
	if answered == nil {
		return
	}
	if response.Status.Final() {
		if delete(o.awaited, transaction); len(o.awaited) == 0 {
			o.awaited = nil
		}
	}
	answered(response)
}

// openMedia must be the last thing that a step does. opened gets a zero endpoint if
// the ports could not be had.
func (o *outbox) openMedia(opened func(MediaID, mcptt.Endpoint)) {
	o.lastMedia++
	o.opening = opened
	o.emit(&OpenMedia{Media: o.lastMedia})
}

func (o *outbox) mediaOpened(in MediaOpened) {
	if opened := o.opening; opened != nil && in.Media == o.lastMedia {
		o.opening = nil
		opened(in.Media, in.Endpoint)
	}
}

func refusal(status mcptt.Status, reason string) *mcptt.Response {
	return &mcptt.Response{Status: status, Reason: reason}
}

// tryAgain answers a request that needs a document which cannot be had just now.
func tryAgain(warnings ...mcptt.Warning) *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusOverloaded, Warnings: warnings, Reason: "the directory has not answered", RetryAfter: time.Second}
}

// IndicationOf returns the emergency content of a message's body, if it has any.
func IndicationOf(body mcptt.Body) mcptt.Indication {
	switch body := body.(type) {
	case *mcptt.Notice:
		return body.Indication
	case *mcptt.Invite:
		return body.Indication
	case *mcptt.Update:
		return body.Indication
	}
	return mcptt.Indication{}
}

// NeedsLocation reports whether m is a client's alert that came without a position,
// so that a locator should be asked.
func NeedsLocation(m mcptt.Message) bool {
	indication := IndicationOf(m.Body)
	return m.From == mcptt.Client && indication.Alert == mcptt.True &&
		(indication.Location == nil || indication.Location.Position == nil)
}

func hasSpeech(media mcptt.Media) bool {
	return media.Endpoint.Audio.IsValid() && media.Speech.PayloadType != 0
}

// NeedsDocuments reports whether a server's role decides on m by its documents, which
// should then be fresh. All else, and so each step of a fan-out, makes do with those
// that the role has.
func NeedsDocuments(m mcptt.Message) bool {
	switch m.Body.(type) {
	case *mcptt.Bye:
		return false
	case *mcptt.Invite, *mcptt.Notice:
		return m.From != mcptt.Controlling || m.Group == ""
	}
	return m.WantsResponse() && m.From != mcptt.Controlling
}
