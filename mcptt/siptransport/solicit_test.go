package siptransport

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

func (c inCall) withSDP(method string, seq int, text string) request {
	q := c.next(method, seq)
	q.contentType, q.body = typeSDP, text
	return q
}

func TestHoldEndsByAnOfferlessReInvite(t *testing.T) { // RFC 3264 8.4, RFC 3261 14.2
	c := established(t)
	c.client.send(c.withSDP("INVITE", 8, strings.Replace(sdp, "m=application", "a=sendonly\r\nm=application", 1)))
	got, update := expect[*mcptt.Update](c.server)
	require.Equal(t, mcptt.SendOnly, update.Offer.Direction)
	c.server.Send(got.Reply(accept()))
	require.Contains(t, string(c.client.response(200).Body()), "a=recvonly")
	c.client.send(c.withSDP("ACK", 8, strings.Replace(sdp, "4000", "4200", 1))) // is no answer
	expect[*mcptt.Confirm](c.server)

	c.client.send(c.next("INVITE", 9))
	offer := string(c.client.response(200).Body())
	require.Contains(t, offer, "m=audio 5000")
	require.NotContains(t, offer, "a=recvonly")
	c.client.send(c.withSDP("ACK", 9, strings.Replace(sdp, "4000", "4100", 1)))
	got, update = expect[*mcptt.Update](c.server)
	require.Equal(t, mcptt.SendReceive, update.Offer.Direction)
	require.EqualValues(t, 4100, update.Offer.Endpoint.Audio.Port())
	require.True(t, update.Offer.Origin.IsValid())
	c.server.Send(got.Reply(accept()))

	// An answer that changes nothing is only a refresh.
	c.client.send(c.next("INVITE", 10))
	c.client.response(200)
	c.client.send(c.withSDP("ACK", 10, strings.Replace(sdp, "4000", "4100", 1)))
	c.client.send(c.next("BYE", 11))
	expect[*mcptt.Bye](c.server)
}

func TestAnUpgradeWithNoOfferGetsItsAnswerFromTheAck(t *testing.T) {
	c := established(t)
	q := c.next("INVITE", 8)
	q.contentType, q.body = typeInfo, info("<emergency-ind>true</emergency-ind>")
	c.client.send(q)
	got, update := expect[*mcptt.Update](c.server)
	require.Equal(t, mcptt.True, update.Emergency)
	c.server.Send(got.Reply(accept()))
	c.client.response(200)
	c.client.send(c.withSDP("ACK", 8, strings.Replace(sdp, "4000", "4100", 1)))
	expect[*mcptt.Confirm](c.server)
	_, update = expect[*mcptt.Update](c.server)
	require.EqualValues(t, 4100, update.Offer.Endpoint.Audio.Port())
}

func TestAHostNameStandsForTheSenderUntilItIsLookedUp(t *testing.T) {
	c := established(t)
	c.client.send(c.withSDP("INVITE", 8, strings.Replace(sdp, "c=IN IP4 127.0.0.1", "c=IN IP4 ue.mcx.example", 1)))
	_, update := expect[*mcptt.Update](c.server)
	offer := update.Offer
	require.Equal(t, mcptt.HostNames{Audio: "ue.mcx.example", Floor: "ue.mcx.example"}, offer.Names)
	require.Equal(t, []string{offer.Origin.String() + ":4000", offer.Origin.String() + ":4002"},
		[]string{offer.Endpoint.Audio.String(), offer.Endpoint.Floor.String()})
}
