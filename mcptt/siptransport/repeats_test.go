package siptransport

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

func TestRetransmittedCancelHasOneNameAtEveryRun(t *testing.T) {
	cancel := alertRequest()
	cancel.body = info(toFire + "<emergency-ind>false</emergency-ind>")
	nameAtNewServer := func(q request) (request, mcptt.CancelID) {
		server, client := benchServer(t, Config{})
		q = client.send(q)
		_, notice := expect[*mcptt.Notice](server)
		return q, notice.Cancel
	}
	sent, name := nameAtNewServer(cancel)
	require.NotZero(t, name)
	_, again := nameAtNewServer(sent)
	require.Equal(t, name, again)

	sent.seq++
	_, next := nameAtNewServer(sent)
	_, other := nameAtNewServer(cancel)
	require.NotContains(t, []mcptt.CancelID{next, other}, name)
	_, raise := nameAtNewServer(alertRequest())
	require.Zero(t, raise)
}

func TestOneClientsAnswersAreKeptUpToItsShare(t *testing.T) {
	server, client := benchServer(t, Config{})
	exchange := func(r *raw, q request) request {
		q = r.send(q)
		got, _ := expect[*mcptt.Notice](server)
		server.ok(got)
		r.response(200)
		return q
	}
	for range maxKeptAnswers {
		exchange(client, alertRequest())
	}
	exchange(client, exchange(client, alertRequest()))

	other := client.at(server, "192.0.2.77:5060")
	other.send(exchange(other, alertRequest()))
	other.response(200)
}
