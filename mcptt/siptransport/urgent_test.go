package siptransport

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// The cancels are those of TS 24.379 6.2.8.1.3, 6.2.8.1.11 and 12.1.1.2.
func TestACancelIsNotShedWithOrdinaryRequests(t *testing.T) {
	for _, indicator := range []string{"emergency-ind", "imminentperil-ind", "alert-ind"} {
		cancel := "<" + indicator + ">false</" + indicator + ">"
		for _, limits := range []Limits{{Incoming: 2}, {IncomingPerClient: 2}} {
			server, client := benchServer(t, Config{Limits: limits, Timers: calm})
			c := inCall{server: server, client: client, invite: client.send(client.invite(""))}
			invite, _ := expect[*mcptt.Invite](server)
			server.Send(invite.Reply(accept()))
			c.answer = client.response(200)
			client.send(c.next("ACK", 1))
			expect[*mcptt.Confirm](server)
			for range 2 {
				client.send(client.invite(""))
				expect[*mcptt.Invite](server)
			}
			client.send(client.invite(""))
			client.response(503)

			inCall, outside := c.next("INVITE", 2), request{method: "MESSAGE", contentType: typeInfo, body: info(toFire + cancel)}
			inCall.contentType, inCall.body = callBody(cancel)
			client.send(inCall)
			expect[*mcptt.Update](server)
			client.send(outside)
			expect[*mcptt.Notice](server)
			require.EqualValues(t, 1, server.Stats().OverLimit)
			require.True(t, mcptt.MayBeUrgent([]byte(inCall.body)) && mcptt.MayBeUrgent([]byte(outside.body)), "nor before it is parsed")
		}
	}
}

func TestACancelInACallIsSentPastTheLimitOfOrdinaryRequests(t *testing.T) {
	server, client := benchServer(t, Config{Limits: Limits{Outgoing: 1}, Timers: calm})
	c := inCall{server: server, client: client, invite: client.send(client.invite(""))}
	invite, _ := expect[*mcptt.Invite](server)
	server.Send(invite.Reply(accept()))
	c.answer = client.response(200)
	client.send(c.next("ACK", 1))
	expect[*mcptt.Confirm](server)
	server.ask(toClient(benchPeer), new(mcptt.LocationRequest))
	client.request("MESSAGE")

	cancel := invite.Reply(nil)
	cancel.Transaction, cancel.Body = "cancel", &mcptt.Update{Indication: mcptt.Indication{Emergency: mcptt.False}, Offer: media}
	server.Send(cancel)
	require.Contains(t, string(client.request("INVITE").Body()), "emergency-ind")
}
