package siptransport

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// inCall is a call that a hand-written client made to the server.
type inCall struct {
	server   *machine
	client   *raw
	invite   request
	answer   *sip.Response
	envelope mcptt.Message // of the server's requests
}

func answered(t *testing.T, headers ...string) inCall {
	server, client := benchServer(t, Config{})
	invite := client.invite("", headers...)
	invite.seq = 7
	c := inCall{server: server, client: client, invite: client.send(invite)}
	got, _ := expect[*mcptt.Invite](server)
	server.Send(got.Reply(accept()))
	c.answer, c.envelope = client.response(200), got.Reply(nil)
	return c
}

func established(t *testing.T, headers ...string) inCall {
	c := answered(t, headers...)
	c.client.send(c.next("ACK", 7))
	expect[*mcptt.Confirm](c.server)
	return c
}

func (c inCall) next(method string, seq int) request { return c.invite.next(c.answer, method, seq) }

func (c inCall) upgrade(seq int) request {
	q := c.next("INVITE", seq)
	q.contentType, q.body = callBody("<emergency-ind>true</emergency-ind>")
	return q
}

// outCall is a call that the server made to a hand-written client.
func outCall(t *testing.T) (*machine, *raw, mcptt.Message, *sip.Request) {
	server, client := benchServer(t, Config{})
	sent := server.ask(toClient(benchPeer), &mcptt.Invite{Offer: media, Call: "call-7", Kind: mcptt.Prearranged})
	return server, client, sent, client.request(sip.INVITE)
}

// after passes virtual time, and checks that nothing arrives before its end.
func after(t *testing.T, d time.Duration, r *raw) {
	t.Helper()
	time.Sleep(d - time.Millisecond)
	synctest.Wait()
	require.Empty(t, r.arrivals)
	time.Sleep(time.Millisecond)
	synctest.Wait()
	require.NotEmpty(t, r.arrivals)
}

func TestAnswerHasTheHeadersOfAFocus(t *testing.T) {
	c := answered(t, "Supported: timer", "Session-Expires: 600", "Record-Route: <sip:p1;lr>, <sip:p2;lr>")
	require.Equal(t, `<sip:call-7@192.0.2.1:5060;gr>;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";isfocus`, header(c.answer, "Contact"))
	require.Equal(t, "600;refresher=uac", header(c.answer, "Session-Expires"))
	require.Equal(t, "timer", header(c.answer, "Require"))
	require.Equal(t, "<"+psi+">", header(c.answer, "P-Asserted-Identity"))
	require.Equal(t, "<sip:p1;lr>, <sip:p2;lr>", header(c.answer, "Record-Route"))

	for _, uri := range []string{"sip:call-7@192.0.2.1:5060;gr", "sip:call-7@192.0.2.1"} {
		rejoin := c.client.invite("")
		rejoin.uri = uri
		c.client.send(rejoin)
		_, invite := expect[*mcptt.Invite](c.server)
		require.EqualValues(t, "call-7", invite.Call)
	}
}

func TestInvitationHasTheStandardHeaders(t *testing.T) {
	server, client := benchServer(t, Config{})
	server.ask(toClient(benchPeer), &mcptt.Invite{
		Offer: media, Call: "call-7", AnswerMode: mcptt.AnswerManual, Priority: []mcptt.ResourcePriority{"mcpttp.15"},
	})
	invite := client.request(sip.INVITE)
	for name, want := range map[string]string{
		"Accept-Contact":     `*;+g.3gpp.mcptt;require;explicit, *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`,
		"P-Asserted-Service": "urn:urn-7:3gpp-service.ims.icsi.mcptt", "P-Asserted-Identity": "<" + psi + ">",
		"Supported": "timer, 100rel", "Session-Expires": "1800", "Answer-Mode": "Manual", "Resource-Priority": "mcpttp.15",
	} {
		require.Equal(t, want, header(invite, name), name)
	}
	require.Equal(t, "call-7", invite.Contact().Address.User)
	require.True(t, invite.Contact().Params.Has("isfocus"))
}

func TestClientRejoinsByTheSessionIdentity(t *testing.T) {
	client, server := benchClient(t, ClientConfig{})
	client.ask(fromAlice(), &mcptt.Invite{Offer: media})
	invite := server.request(sip.INVITE)
	require.Equal(t, psi, invite.Recipient.String())
	require.Equal(t, "urn:urn-7:3gpp-service.ims.icsi.mcptt", header(invite, "P-Preferred-Service"))
	server.answer(invite, 200, "Contact: <sip:s+1@focus.example;gr=x>;isfocus")
	call := client.status(mcptt.StatusOK).Call
	require.EqualValues(t, "s%2B1", call)
	server.request(sip.ACK)

	client.ask(fromAlice(), &mcptt.Invite{Offer: media, Call: call})
	require.Equal(t, "sip:s+1@focus.example;gr=x", server.request(sip.INVITE).Recipient.String())
}

func TestSuccessIsRepeatedUntilAck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := answered(t)
		for _, ms := range []time.Duration{500, 1000, 2000, 4000, 4000} { // RFC 3261 13.3.1.4
			after(t, ms*time.Millisecond, c.client)
			c.client.response(200)
		}
		require.EqualValues(t, 5, c.server.Stats().Retransmissions)
		c.client.send(c.next("ACK", 7))
		c.client.send(c.next("ACK", 7))
		expect[*mcptt.Confirm](c.server)
		time.Sleep(time.Minute)
		require.Empty(t, c.client.arrivals)
		require.Empty(t, c.server.arrivals)
	})
}

func TestNoAckEndsTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := answered(t)
		time.Sleep(32 * time.Second)
		expect[*mcptt.Bye](c.server)
		for range 10 {
			c.client.response(200)
		}
		c.client.request(sip.BYE)
		require.Zero(t, c.server.Stats().Sessions)
	})
}

func TestUpdateAndByeWaitForTheAck(t *testing.T) {
	for method, b := range map[sip.RequestMethod]mcptt.Body{sip.INVITE: &mcptt.Update{Offer: media}, sip.BYE: new(mcptt.Bye)} {
		synctest.Test(t, func(t *testing.T) {
			c := answered(t)
			c.server.ask(c.envelope, b)
			require.Empty(t, c.client.arrivals)
			c.client.send(c.next("ACK", 7))
			c.client.request(method)
		})
	}
}

// The peer may have died before its ACK, and a hang-up must not wait for that.
func TestByeDoesNotWaitForTheAckOfAnUpdate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := established(t)
		c.client.send(c.upgrade(8))
		update, _ := expect[*mcptt.Update](c.server)
		c.server.Send(update.Reply(accept()))
		c.client.response(200)
		c.server.ask(c.envelope, new(mcptt.Bye))
		c.client.request(sip.BYE)
	})
}

func TestGlare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := established(t)
		c.server.ask(c.envelope, &mcptt.Update{Offer: media})
		ours := c.client.request(sip.INVITE)
		c.client.send(c.upgrade(8))
		c.client.response(491)
		c.client.answer(ours, 491)
		require.Equal(t, ours.Via().Value(), c.client.request(sip.ACK).Via().Value())
		c.server.status(mcptt.StatusRequestPending)

		c.client.send(c.upgrade(9))
		got, update := expect[*mcptt.Update](c.server)
		require.Equal(t, mcptt.True, update.Emergency)
		require.Equal(t, c.envelope.Session, got.Session)
		c.server.ask(c.envelope, &mcptt.Update{Offer: media})
		c.server.status(mcptt.StatusRequestPending)
		c.client.send(c.upgrade(10))
		require.NotEmpty(t, header(c.client.response(500), "Retry-After"))
	})
}

func TestAckTakesTheCSeqOfItsInvite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := established(t)
		c.server.ask(c.envelope, &mcptt.Update{Offer: media})
		update := c.client.request(sip.INVITE)
		c.server.ask(c.envelope, &mcptt.Info{Indication: mcptt.Indication{Emergency: mcptt.True}})
		require.Equal(t, "g.3gpp.mcptt-info", header(c.client.request(sip.INFO), "Info-Package"))
		for range 2 {
			c.client.answer(update, 200)
			require.Equal(t, update.CSeq().SeqNo, c.client.request(sip.ACK).CSeq().SeqNo)
		}
		c.server.status(mcptt.StatusOK)
		require.Empty(t, c.server.arrivals)
	})
}

func TestRouteSetAndLowFirstCSeq(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client, sent, invite := outCall(t)
		client.answer(invite, 200, "Record-Route: <sip:far;lr>", "Record-Route: <sip:near;lr>")
		ack := client.request(sip.ACK)
		require.Equal(t, "<sip:near;lr>, <sip:far;lr>", header(ack, "Route"))
		require.Equal(t, "sip:alice@"+benchPeer, ack.Recipient.String())
		server.status(mcptt.StatusOK)

		bye := request{method: "BYE", from: ack.To().Value(), to: ack.From().Value(), callID: ack.CallID().Value()}
		client.at(server, "192.0.2.66:5060").send(bye)
		client.response(481)
		client.write(strings.Replace(client.text(&bye), "CSeq: 1", "CSeq: 0", 1))
		got, _ := expect[*mcptt.Bye](server)
		require.Equal(t, sent.Session, got.Session)
	})
}

func TestCancel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client := benchServer(t, Config{})
		q := client.send(client.invite(""))
		got, _ := expect[*mcptt.Invite](server)
		client.response(100)
		cancel := request{method: "CANCEL", callID: q.callID, branch: q.branch}
		client.at(server, "192.0.2.66:5060").send(cancel)
		client.response(481)
		client.send(cancel)
		require.Equal(t, client.response(200).To().Value(), client.response(487).To().Value())
		expect[*mcptt.Abandon](server)

		server.Send(got.Reply(accept())) // crossed the CANCEL
		bye, _ := expect[*mcptt.Bye](server)
		require.Equal(t, got.Session, bye.Session)
		require.Equal(t, Stats{}, server.Stats())

		after(t, 500*time.Millisecond, client)
		ack := q.next(client.response(487), "ACK", 1)
		ack.branch = q.branch
		client.send(ack)
		time.Sleep(time.Minute)
		require.Empty(t, client.arrivals)
	})
}

func TestAbandonWaitsForAProvisionalResponse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client, sent, invite := outCall(t)
		server.ask(sent, new(mcptt.Abandon))
		require.Empty(t, client.arrivals)
		client.answer(invite, 100)
		require.Equal(t, invite.Via().Value(), client.request(sip.CANCEL).Via().Value())
		time.Sleep(32 * time.Second)
		server.status(mcptt.StatusRequestTerminated)
	})
}

func TestRingingOutlastsTheTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client, _, invite := outCall(t)
		client.answer(invite, 183)
		server.status(mcptt.StatusRinging)
		time.Sleep(5 * time.Minute)
		client.answer(invite, 200)
		server.status(mcptt.StatusOK)
	})
}

func TestUnwantedAnswersAreHungUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client, _, invite := outCall(t)
		client.answer(invite, 100)
		after(t, 32*time.Second, client)
		client.request(sip.CANCEL)
		server.status(mcptt.StatusTimeout)
		client.answer(invite, 200)
		client.request(sip.ACK)
		client.request(sip.BYE)

		server, client, _, invite = outCall(t)
		client.answer(invite, 200)
		client.request(sip.ACK)
		client.answerAs("fork", invite, 200)
		client.request(sip.ACK)
		require.Contains(t, client.request(sip.BYE).To().Value(), "tag=fork")
		server.status(mcptt.StatusOK)
		require.Empty(t, server.arrivals)
	})
}

func TestRequestIsRepeatedAndTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client := benchServer(t, Config{})
		server.ask(toClient(benchPeer), alert(true))
		client.request(sip.MESSAGE)
		for _, ms := range []time.Duration{500, 1000, 2000, 4000, 4000, 4000, 4000, 4000, 4000, 4000} { // RFC 3261 17.1.2.2
			after(t, ms*time.Millisecond, client)
			client.request(sip.MESSAGE)
		}
		require.Empty(t, server.arrivals)
		time.Sleep(500 * time.Millisecond)
		synctest.Wait()
		require.Len(t, server.arrivals, 1)
		server.status(mcptt.StatusTimeout)
	})
}

func TestFirstCopyWaitsWhileOurOwnQueuesAreBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client := benchServer(t, Config{})
		server.network.(*bench).lag.Store(int64(300 * time.Millisecond))
		server.ask(toClient(benchPeer), alert(true))
		client.request(sip.MESSAGE)
		for _, ms := range []time.Duration{1000, 1000, 2000} {
			after(t, ms*time.Millisecond, client)
			client.request(sip.MESSAGE)
		}
	})
}

func TestRepeatedRequestIsDeliveredOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, client := benchServer(t, Config{})
		q := client.send(alertRequest())
		client.send(q)
		got, _ := expect[*mcptt.Notice](server)
		server.ok(got)
		first := client.response(200)
		time.Sleep(31 * time.Second)
		client.send(q)
		require.Equal(t, first.String(), client.response(200).String())
		require.Empty(t, server.arrivals)

		time.Sleep(2 * time.Second) // nothing is kept for ever
		client.send(q)
		expect[*mcptt.Notice](server)
		after(t, 32*time.Second, client)
		client.response(408)
	})
}

func TestSessionExpiresWithoutRefresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := established(t, "k: timer", "x: 120")
		time.Sleep(60 * time.Second)
		refresh := c.next("UPDATE", 8)
		refresh.headers = []string{"Supported: timer", "Session-Expires: 120;refresher=uac"}
		c.client.send(refresh)
		require.Empty(t, c.client.response(200).Body())

		time.Sleep(60 * time.Second)
		refresh.method, refresh.seq, refresh.contentType, refresh.body = "INVITE", 9, typeSDP, sdp
		c.client.send(refresh)
		require.Equal(t, string(c.answer.Body()), string(c.client.response(200).Body()))
		c.client.send(c.next("ACK", 9))
		require.Empty(t, c.server.arrivals)

		after(t, 88*time.Second, c.client) // RFC 4028 10
		c.client.request(sip.BYE)
		expect[*mcptt.Bye](c.server)
	})
}

func TestMovedMediaIsNoRefresh(t *testing.T) {
	c := established(t)
	q := c.next("INVITE", 8)
	q.contentType, q.body = typeSDP, strings.Replace(sdp, "4000", "4100", 1)
	c.client.send(q)
	_, update := expect[*mcptt.Update](c.server)
	require.EqualValues(t, 4100, update.Offer.Endpoint.Audio.Port())
}

func TestWeRefresh(t *testing.T) {
	for method, allowed := range map[sip.RequestMethod]string{sip.UPDATE: "Allow: INVITE, UPDATE", sip.INVITE: "Allow: INVITE"} {
		synctest.Test(t, func(t *testing.T) {
			c := established(t, allowed)
			require.Equal(t, "1800;refresher=uas", header(c.answer, "Session-Expires"))
			require.Empty(t, header(c.answer, "Require"))
			after(t, 15*time.Minute, c.client)
			c.client.answer(c.client.request(method), 200)
			if method == sip.INVITE {
				c.client.request(sip.ACK)
			}
			require.Empty(t, c.server.arrivals)
			after(t, 15*time.Minute, c.client)
			c.client.answer(c.client.request(method), 481)
			expect[*mcptt.Bye](c.server)
		})
	}
}

func TestIntervalTooSmall(t *testing.T) {
	server, client, _, invite := outCall(t)
	client.answer(invite, 422, "Min-SE: 3600")
	client.request(sip.ACK)
	again := client.request(sip.INVITE)
	require.Equal(t, []string{"3600", "3600", "2 INVITE"}, []string{header(again, "Session-Expires"), header(again, "Min-SE"), header(again, "CSeq")})
	client.answer(again, 200)
	client.request(sip.ACK)
	server.status(mcptt.StatusOK)

	client.send(client.invite("", "Session-Expires: 10"))
	require.Equal(t, "90", header(client.response(422), "Min-SE"))
	client.send(client.invite("<emergency-ind>true</emergency-ind>", "Session-Expires: 10", "Require: precondition"))
	expect[*mcptt.Invite](server)
}
