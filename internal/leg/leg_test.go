package leg_test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
)

type line struct{ sent []mcptt.Message }

func (l *line) Send(m mcptt.Message) { l.sent = append(l.sent, m) }

func (l *line) Request(m mcptt.Message) mcptt.TransactionID {
	m.Transaction = mcptt.TransactionID(fmt.Sprint(len(l.sent)))
	l.Send(m)
	return m.Transaction
}

// after names what was sent after the first n messages.
func (l *line) after(n int) string {
	var names []string
	for _, m := range l.sent[n:] {
		name := strings.TrimPrefix(fmt.Sprintf("%T", m.Body), "*mcptt.")
		if response, ok := m.Body.(*mcptt.Response); ok {
			name = fmt.Sprint(response.Status)
		}
		names = append(names, name)
	}
	return strings.Join(names, " ")
}

var (
	at      = mcptt.Endpoint{Audio: netip.MustParseAddrPort("192.0.2.1:5000")}
	amrwb   = &mcptt.Media{Endpoint: at, Speech: mcptt.Speech{PayloadType: 97}}
	pcma    = &mcptt.Media{Endpoint: at}
	session = mcptt.Message{From: mcptt.Controlling, To: mcptt.Participating, Peer: "partner", User: "sip:alice@example.org", Session: "s"}
)

func ok(answer *mcptt.Media) *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusOK, Answer: answer}
}

func TestAnswersToOurRequests(t *testing.T) {
	shed := &mcptt.Response{Status: mcptt.StatusOverloaded, RetryAfter: time.Second}
	for name, c := range map[string]struct {
		update, hungUp bool
		response       *mcptt.Response
		kind           leg.Kind
		state          leg.State
		status         mcptt.Status
		sends          string
	}{
		"ringing":                      {false, false, mcptt.Respond(180), leg.Progress, leg.Inviting, 180, ""},
		"success":                      {false, false, ok(amrwb), leg.Accepted, leg.Established, 200, "Confirm"},
		"refusal":                      {false, false, mcptt.Respond(486), leg.Failed, leg.Ended, 486, ""},
		"another codec":                {false, false, ok(pcma), leg.Failed, leg.Ended, 488, "Confirm Bye"},
		"no answer in the 200":         {false, false, ok(nil), leg.Failed, leg.Ended, 488, "Confirm Bye"},
		"success after Abandon":        {false, true, ok(amrwb), leg.Late, leg.Ended, 200, "Confirm Bye"},
		"487 after Abandon":            {false, true, mcptt.Respond(487), leg.Late, leg.Ended, 487, ""},
		"update: success":              {true, false, ok(amrwb), leg.Updated, leg.Established, 200, "Confirm"},
		"update: another codec":        {true, false, ok(pcma), leg.Lost, leg.Ended, 488, "Confirm Bye"},
		"update: glare":                {true, false, mcptt.Respond(491), leg.Refused, leg.Established, 491, ""},
		"update: shed":                 {true, false, shed, leg.Refused, leg.Established, 503, ""},
		"update: not sent":             {true, false, mcptt.Respond(503), leg.Lost, leg.Ended, 503, "Bye"},
		"update: timeout":              {true, false, mcptt.Respond(408), leg.Lost, leg.Ended, 408, "Bye"},
		"update: no such dialog":       {true, false, mcptt.Respond(481), leg.Lost, leg.Ended, 481, "Bye"},
		"update: unknown user":         {true, false, mcptt.Respond(404, mcptt.WarningUnknownUser), leg.Lost, leg.Ended, 404, "Bye"},
		"update: success after ending": {true, true, ok(amrwb), leg.Late, leg.Ended, 200, "Confirm"},
	} {
		t.Run(name, func(t *testing.T) {
			out, l := &line{}, leg.Leg[string]{To: session}
			l.Ask(out, &mcptt.Invite{}, "purpose")
			if c.update {
				l.Receive(out, out.sent[0].Reply(ok(amrwb)))
				l.Ask(out, &mcptt.Update{}, "purpose")
			}
			request := out.sent[len(out.sent)-1]
			if c.hungUp {
				assert.Equal(t, c.update, l.HangUp(out, nil, "bye"))
				assert.False(t, l.Done())
			}

			// What is pending survives being stored.
			stored, err := json.Marshal(l)
			require.NoError(t, err)
			var restored leg.Leg[string]
			require.NoError(t, json.Unmarshal(stored, &restored))

			before := len(out.sent)
			event := restored.Receive(out, request.Reply(c.response))
			assert.Equal(t, c.kind, event.Kind)
			assert.Equal(t, "purpose", event.For)
			assert.Equal(t, c.status, event.Response.Status)
			assert.Equal(t, c.state, restored.State)
			assert.Equal(t, c.sends, out.after(before))
		})
	}
}

func TestRequestsOfTheFarEnd(t *testing.T) {
	from := func(body mcptt.Body) mcptt.Message { return leg.With(session, body) }
	for _, body := range []mcptt.Body{&mcptt.Abandon{}, &mcptt.Bye{}} {
		out, l := &line{}, leg.Incoming[string](from(&mcptt.Invite{Offer: *amrwb}))
		assert.Equal(t, mcptt.StatusRequestPending, l.Receive(out, from(&mcptt.Update{})).Response.Status)
		l.Receive(out, from(body))
		assert.True(t, l.Done())
		assert.Equal(t, leg.Nothing, l.Receive(out, from(&mcptt.Update{})).Kind)
		assert.Equal(t, "487 481", out.after(0))
	}

	out, l := &line{}, leg.Incoming[string](from(&mcptt.Invite{Offer: *amrwb}))
	l.Answer(ok(amrwb))
	assert.Equal(t, leg.Nothing, l.Receive(out, from(&mcptt.Abandon{})).Kind, "RFC 3261 9.2: too late")
	assert.Equal(t, mcptt.StatusNotAcceptable, l.Receive(out, from(&mcptt.Update{Offer: *pcma})).Response.Status)
	l.Ask(out, &mcptt.Update{}, "")
	assert.Nil(t, l.Receive(out, from(&mcptt.Update{})).Response, "a server takes an Update that crosses its own")
	l.To.From = mcptt.Client
	assert.Equal(t, mcptt.StatusRequestPending, l.Receive(out, from(&mcptt.Update{})).Response.Status)
}

func TestOnlyItsOwnPeerAndUserActInALeg(t *testing.T) {
	l, otherPeer, otherUser := leg.Incoming[string](session), session, session
	otherPeer.Peer, otherUser.User = "stranger", "sip:bob@example.org"
	assert.True(t, l.Owns(session))
	assert.False(t, l.Owns(otherPeer))
	assert.False(t, l.Owns(otherUser))
}
