package siptransport

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// refresher is the session timer of RFC 4028.
type refresher struct {
	*hub
	composer *composer
	sender   *sender
	sessions *sessionTable
}

func (rf *refresher) intervalTooSmall(m *wire.Message) bool {
	interval := readSessionExpires(m).Interval
	return interval > 0 && interval < rf.timers.minSession()
}

// askInterval adds the timer to an INVITE or UPDATE.
func (rf *refresher) askInterval(w *wire.Writer, l *leg) {
	expires := dialog.Expires{Interval: max(cmp.Or(l.refresh.Interval, rf.timers.Session), l.minInterval)}
	if l.refresh.Interval > 0 {
		if expires.Refresher = dialog.UAS; l.refresh.Refreshes {
			expires.Refresher = dialog.UAC
		}
	}
	w.Header("Supported", "timer")
	writeSessionExpires(w, expires)
	if l.minInterval > 0 {
		w.Header("Min-SE", wire.FormatSeconds(l.minInterval))
	}
}

// grantInterval adds the timer to a 2xx, and starts it. The end that is nearer to
// the client refreshes (TS 24.379 6.2.3.1.1, 6.3.3.2.3.2).
func (rf *refresher) grantInterval(w *wire.Writer, in *incoming) {
	m, s := in.sip, in.session
	own := dialog.Expires{Interval: rf.timers.Session, Refresher: dialog.UAS}
	if s.isFocus() {
		own.Refresher = dialog.UAC
	}
	if rf.intervalTooSmall(m) { // an emergency, which is not sent back for that
		rf.startTimer(s, dialog.Timer{Interval: own.Interval, Refreshes: true})
		return
	}
	supported := m.Lists("Supported", "timer") || m.Lists("Require", "timer")
	minimum, _ := m.Seconds("Min-SE")
	expires := dialog.Answer(readSessionExpires(m), minimum, supported, own)
	writeSessionExpires(w, expires)
	if supported {
		w.Header("Require", "timer")
	}
	rf.startTimer(s, expires.Timer(dialog.UAS))
}

// takeInterval starts the timer from a 2xx. With a peer that has none we refresh
// all the same, to find out when it has died.
func (rf *refresher) takeInterval(s *session, m *wire.Message) {
	expires := readSessionExpires(m)
	expires.Interval = max(cmp.Or(expires.Interval, rf.timers.Session), rf.timers.minSession())
	rf.startTimer(s, expires.Timer(dialog.UAC))
}

func (rf *refresher) startTimer(s *session, timer dialog.Timer) {
	s.leg.refresh = timer
	rf.clock.Set(&s.timer, timer.Due(), func() {
		if timer.Refreshes {
			rf.sendRefresh(s)
		} else {
			rf.sessions.hangUp(s)
		}
	})
}

// agree records an exchange that has succeeded. m is the peer's half of it.
func (l *leg) agree(m *wire.Message, request mcptt.Body, answer *mcptt.Media, weOffered bool) {
	if m.Get("Allow") != "" {
		l.allowsUpdate = m.Lists("Allow", string(sip.UPDATE))
	}
	var offer mcptt.Media
	switch request := request.(type) {
	case *mcptt.Invite:
		offer, l.priority = request.Offer, request.Priority
	case *mcptt.Update:
		offer, l.priority = request.Offer, request.Priority
	default:
		return
	}
	offerer, answerer := &l.remote, &l.local
	if weOffered {
		offerer, answerer = answerer, offerer
	}
	if *offerer = cmp.Or(offer, *offerer); answer != nil {
		*answerer = *answer
	}
}

// standing is a description without what asks for or grants the floor once.
func standing(media mcptt.Media) mcptt.Media {
	media.Floor.Granted, media.Floor.ImplicitRequest = false, false
	return media
}

// isRefresh reports whether a re-INVITE or UPDATE changes nothing. One that has
// more than SDP never counts: an upgrade may look the same as the one before.
func (l *leg) isRefresh(m *wire.Message, update *mcptt.Update) bool {
	if len(m.Body) == 0 {
		return true
	}
	// An implicit request that is merely repeated is no new one.
	offer, last := update.Offer, l.remote
	if offer.Floor.ImplicitRequest && !last.Floor.ImplicitRequest {
		return false
	}
	return strings.EqualFold(wire.Token(m.Get("Content-Type")), typeSDP) && sameStreams(offer, last) &&
		(len(update.Priority) == 0 || slices.Equal(update.Priority, l.priority))
}

func (rf *refresher) answerRefresh(in *incoming) *mcptt.Response {
	if rf.intervalTooSmall(in.sip) {
		return mcptt.Respond(statusIntervalTooSmall)
	}
	if len(unsupported(in.sip)) > 0 {
		return mcptt.Respond(statusBadExtension)
	}
	in.message.Body = nil
	response := mcptt.Respond(mcptt.StatusOK)
	if local := in.session.leg.local; local != (mcptt.Media{}) && (in.sip.Method == sip.INVITE || len(in.sip.Body) > 0) {
		response.Answer = new(standing(local))
	}
	return response
}

func (rf *refresher) sendRefresh(s *session) {
	if s.blocks(new(mcptt.Update)) {
		rf.retryRefresh(s)
		return
	}
	rf.transmitRefresh(&outgoing{session: s, own: true})
}

func (rf *refresher) transmitRefresh(out *outgoing) {
	s, method := out.session, sip.UPDATE
	var contentType string
	var content []byte
	if !s.leg.allowsUpdate {
		// The body of an answer is the bare description.
		method, s.Offering, out.offers = sip.INVITE, true, true
		offer := &mcptt.Response{Status: mcptt.StatusOK, Answer: new(standing(s.leg.local))}
		contentType, content, _ = rf.composer.encode(s.far, s, s.envelope.Reply(offer))
	}
	out.far, out.tx.Head, out.tx.To = s.far, rf.sessions.headWithin(s, method, s.NextSeq()), rf.sessions.destination(s)
	w := wire.Request(out.tx.Head, len(content))
	rf.composer.writeContact(w, s)
	rf.askInterval(w, s.leg)
	rf.composer.charging.writeRequest(w, out, rf.clock.Now())
	writePriority(w, s.leg.priority)
	rf.sender.launch(out, w.Finish(contentType, content))
}

func (rf *refresher) retryRefresh(s *session) {
	wait := s.leg.refresh.Interval / 16
	rf.clock.Set(&s.timer, wait+rand.N(wait+1), func() { rf.sendRefresh(s) })
}

// refreshRefused handles any refusal but 408 and 481: the peer is alive.
func (rf *refresher) refreshRefused(s *session, status mcptt.Status) {
	if status == statusMethodNotAllowed || status == mcptt.StatusNotImplemented {
		s.leg.allowsUpdate = false
	}
	rf.retryRefresh(s)
}
