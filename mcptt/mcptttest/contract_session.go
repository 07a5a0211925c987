package mcptttest

import (
	"fmt"
	"testing"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

func sampleMedia(host byte) mcptt.Media {
	return mcptt.Media{Endpoint: sampleEndpoint(host), Speech: mcptt.Speech{PayloadType: 97}}
}

func sampleInvite(from *side) *mcptt.Invite {
	invite := &mcptt.Invite{
		Indication: mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.False},
		Kind:       mcptt.Prearranged, Offer: sampleMedia(1), Priority: []mcptt.ResourcePriority{"mcpttp.15"},
	}
	if from.envelope.From != mcptt.Client {
		invite.Caller, invite.Call = sampleCaller, "call-1"
	}
	return invite
}

// dialog is one side's view of a session.
type dialog struct {
	*side
	// envelope is that of the requests which this side sends.
	envelope mcptt.Message
}

// openDialog sends the request that opens a session, and returns it as sent and as
// received.
func openDialog(t testing.TB, from, to *side, group mcptt.GroupID, body mcptt.Body) (opener, acceptor dialog, got mcptt.Message) {
	t.Helper()
	sent := from.send(group, mcptt.SessionID(fmt.Sprintf("session-%d", from.serial)), body)
	got = to.receive(t)
	same(t, "Group", got.Group, group)
	if got.Session == "" {
		t.Fatalf("a %T has no Session", body)
	}
	back := got.Reply(nil)
	if back.From == mcptt.Client {
		back.Peer = ""
	}
	return dialog{from, sent}, dialog{to, back}, got
}

// tell sends a request within the session, and checks how it arrives.
func (d dialog) tell(t testing.TB, far dialog, body mcptt.Body) (sent, got mcptt.Message) {
	t.Helper()
	sent = d.sendAs(d.envelope, body)
	got = far.receive(t)
	same(t, "type of the request", fmt.Sprintf("%T", got.Body), fmt.Sprintf("%T", body))
	same(t, fmt.Sprintf("session of a %T", body),
		mcptt.Message{Session: got.Session, Group: got.Group, Partner: got.Partner},
		mcptt.Message{Session: far.envelope.Session, Group: far.envelope.Group, Partner: far.envelope.Partner})
	return sent, got
}

func (d dialog) ask(t testing.TB, far dialog, body mcptt.Body, response *mcptt.Response) mcptt.Message {
	t.Helper()
	sent, got := d.tell(t, far, body)
	far.answer(got, response)
	d.response(t, sent, response.Status)
	return got
}

func checkCall(t testing.TB, from, to *side) {
	caller, callee, got := openDialog(t, from, to, sampleGroup, sampleInvite(from))
	invite := bodyOf[*mcptt.Invite](t, got)
	same(t, "emergency-ind", invite.Emergency, mcptt.True)
	same(t, "Priority", invite.Priority, []mcptt.ResourcePriority{"mcpttp.15"})
	same(t, "offered Endpoint", invite.Offer.Endpoint, sampleEndpoint(1))
	if !invite.Offer.Origin.IsValid() {
		t.Fatalf("the receiving transport set no Origin in the offer")
	}

	accept := &mcptt.Response{Status: mcptt.StatusOK, Answer: new(sampleMedia(2)), Call: "call-1"}
	to.answer(got, mcptt.Respond(mcptt.StatusRinging))
	to.answer(got, accept)
	from.response(t, caller.envelope, mcptt.StatusRinging)
	if answer := from.response(t, caller.envelope, mcptt.StatusOK).Answer; answer == nil || answer.Endpoint != sampleEndpoint(2) {
		t.Fatalf("the answer is %+v, want the Endpoint %v", answer, sampleEndpoint(2))
	}
	caller.tell(t, callee, new(mcptt.Confirm))

	for _, ends := range [][2]dialog{{caller, callee}, {callee, caller}} {
		update := &mcptt.Update{
			Indication: mcptt.Indication{Emergency: mcptt.False},
			Kind:       mcptt.Prearranged, Offer: sampleMedia(1), Priority: []mcptt.ResourcePriority{"mcpttp.1"},
		}
		got = ends[0].ask(t, ends[1], update, accept)
		same(t, "emergency-ind of the Update", bodyOf[*mcptt.Update](t, got).Emergency, mcptt.False)
		ends[0].tell(t, ends[1], new(mcptt.Confirm))
	}
	callee.ask(t, caller, new(mcptt.Bye), mcptt.Respond(mcptt.StatusOK))

	if _, second, _ := openDialog(t, from, to, sampleGroup, sampleInvite(from)); second.envelope.Session == callee.envelope.Session {
		t.Fatalf("two calls have the Session %q", second.envelope.Session)
	}
}

func checkAbandon(t testing.TB, l *link) {
	caller, callee, invite := openDialog(t, l.server, l.client, sampleGroup, sampleInvite(l.server))
	callee.answer(invite, mcptt.Respond(mcptt.StatusRinging))
	caller.response(t, caller.envelope, mcptt.StatusRinging)
	caller.tell(t, callee, new(mcptt.Abandon))
	callee.answer(invite, mcptt.Respond(mcptt.StatusRequestTerminated))
	caller.response(t, caller.envelope, mcptt.StatusRequestTerminated)
}

func checkSubscription(t testing.TB, l *link) {
	client, server, got := openDialog(t, l.client, l.server, "", &mcptt.Subscribe{Expires: mcptt.Forever})
	same(t, "Expires", bodyOf[*mcptt.Subscribe](t, got).Expires, mcptt.Forever)
	server.answer(got, &mcptt.Response{Status: mcptt.StatusOK, Expires: time.Hour})
	client.response(t, client.envelope, mcptt.StatusOK)

	status := &mcptt.AffiliationStatus{
		Affiliations: []mcptt.Affiliation{{Client: sampleClient, Group: sampleGroup, State: mcptt.Affiliated}},
		Expires:      time.Hour,
	}
	got = server.ask(t, client, status, mcptt.Respond(mcptt.StatusOK))
	same(t, "Affiliations", bodyOf[*mcptt.AffiliationStatus](t, got).Affiliations, status.Affiliations)

	client.ask(t, server, new(mcptt.Subscribe), mcptt.Respond(mcptt.StatusOK))
	server.ask(t, client, new(mcptt.AffiliationStatus), mcptt.Respond(mcptt.StatusOK))
}
