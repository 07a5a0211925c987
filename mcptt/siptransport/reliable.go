package siptransport

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// This file is the reliable provisional responses of RFC 3262.

const (
	option100rel = "100rel"
	// maxForks bounds the early dialogs of one INVITE.
	maxForks = 8
)

// reliableSender sends the provisional responses to an INVITE that requires 100rel
// (RFC 3262 3). They carry no SDP, so the final response never waits for a PRACK.
type reliableSender struct {
	responder *responder
	invite    *incoming
	rseq      uint32
	// awaited is set until the PRACK of rseq has come, and next waits for that.
	awaited bool
	next    *mcptt.Response
	timer   transaction.Timer
}

// sendsReliably returns nil for a request whose provisional responses go as they are.
func (rp *responder) sendsReliably(in *incoming) *reliableSender {
	if in.sip.Method != sip.INVITE || !in.sip.Lists("Require", option100rel) {
		return nil
	}
	return &reliableSender{responder: rp, invite: in, rseq: rand.Uint32N(1<<31 - 1)}
}

func (r *reliableSender) send(response *mcptt.Response) {
	if r.awaited {
		r.next = response
		return
	}
	bare := *response
	bare.Answer = nil
	r.rseq, r.awaited, r.invite.session.leg.reliable = r.rseq+1, true, r
	r.responder.respond(r.invite, &bare)
}

// finish completes the response that send has begun, and starts its repeats.
func (r *reliableSender) finish(w *wire.Writer, status int, contentType string, content []byte) []byte {
	w.Header("Require", option100rel)
	w.Header("RSeq", strconv.FormatUint(uint64(r.rseq), 10))
	data := w.Finish(contentType, content)
	r.repeat(status, data, r.responder.timers.T1, r.responder.layer.Lifetime())
	return data
}

func (r *reliableSender) repeat(status int, data []byte, interval, left time.Duration) {
	r.responder.clock.Set(&r.timer, min(interval, left), func() {
		switch {
		case left > interval:
			r.responder.layer.Retransmissions++
			r.responder.layer.Respond(r.invite.tx, status, data)
			r.repeat(status, data, 2*interval, left-interval)
		case !mcptt.Urgent(r.invite.message.Body):
			r.responder.giveUp(r.invite, mcptt.StatusServerError)
		}
	})
}

// stop is for the final response. A PRACK may still come.
func (r *reliableSender) stop() {
	r.responder.clock.Stop(&r.timer)
	r.next = nil
}

// acknowledge returns the answer to a PRACK, or nil when it has sent it. r may be nil.
func (r *reliableSender) acknowledge(prack *incoming) *mcptt.Response {
	if r == nil || !r.awaited || !r.isAcknowledgedBy(prack.sip.Get("RAck")) {
		return mcptt.Respond(mcptt.StatusNoSession)
	}
	next := r.next
	r.stop()
	r.awaited = false
	r.responder.respond(prack, mcptt.Respond(mcptt.StatusOK))
	if next != nil {
		r.send(next)
	}
	return nil
}

func (r *reliableSender) isAcknowledgedBy(rack string) bool {
	fields := strings.Fields(rack)
	if len(fields) != 3 || fields[2] != string(sip.INVITE) {
		return false
	}
	rseq, rseqErr := strconv.ParseUint(fields[0], 10, 32)
	seq, seqErr := strconv.ParseUint(fields[1], 10, 32)
	return rseqErr == nil && seqErr == nil && uint32(rseq) == r.rseq && uint32(seq) == r.invite.sip.Seq
}

// earlyDialogs holds, by the far end's tag, what the reliable provisional responses to
// one of our INVITEs have said (RFC 3262 4).
type earlyDialogs map[string]*earlyDialog

type earlyDialog struct {
	rseq   uint32
	answer *mcptt.Media
}

// admit reports whether a provisional response is to be read: a reliable one only once,
// and in order. It returns the RAck for the PRACK that is due, if one is.
func (e *earlyDialogs) admit(m *wire.Message) (rack string, fresh bool) {
	rseq, err := strconv.ParseUint(m.Get("RSeq"), 10, 32)
	tag := m.To.Tag()
	if err != nil || tag == "" || !m.Lists("Require", option100rel) {
		return "", true
	}
	early := (*e)[tag]
	switch {
	case early == nil && len(*e) < maxForks:
		if early = new(earlyDialog); *e == nil {
			*e = earlyDialogs{}
		}
		(*e)[tag] = early
	case early == nil || uint32(rseq) != early.rseq+1:
		return "", false
	}
	early.rseq = uint32(rseq)
	return strconv.FormatUint(rseq, 10) + " " + strconv.FormatUint(uint64(m.Seq), 10) + " INVITE", true
}

// complete keeps the answer in a provisional response for the 2xx, which need not repeat
// it (RFC 3262 5).
func (e earlyDialogs) complete(m *wire.Message, response *mcptt.Response) {
	switch early := e[m.To.Tag()]; {
	case early == nil:
	case !response.Status.Final() && early.answer == nil:
		early.answer = response.Answer
	case response.Status.OK() && response.Answer == nil:
		response.Answer = early.answer
	}
}

// takesProvisional acknowledges a provisional response that asks for it, and reports
// whether the response is news.
func (o outcome) takesProvisional(m *wire.Message) bool {
	rack, fresh := o.out.early.admit(m)
	if rack == "" {
		return fresh
	}
	s := o.out.session
	early := &session{far: s.far, Dialog: s.Dialog}
	if !s.Established {
		early.Dialog = dialog.Dialog{CallID: s.CallID, Local: s.Local, Remote: s.Remote, Target: s.Target}
		early.join(m)
	}
	prack := &transaction.Client{
		Head: o.sessions.headWithin(early, sip.PRACK, s.NextSeq()), To: o.sessions.destination(early),
		Silence: o.timers.Timeout, Timeout: o.timers.Timeout, Owner: unheeded{},
	}
	w := wire.Request(prack.Head, 0)
	w.Header("RAck", rack)
	o.layer.Request(prack, w.Finish("", nil))
	return true
}

// unheeded owns a request whose outcome changes nothing.
type unheeded struct{}

func (unheeded) OnResponse(*wire.Message, socket.Source) {}
func (unheeded) OnFailure(error)                         {}
func (unheeded) OnLateSuccess(*wire.Message)             {}
