package siptransport

import (
	"fmt"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

func bulky(size int) *mcptt.Notice {
	notice := alert(true)
	notice.Organization = strings.Repeat("x", size)
	return notice
}

func checkLargeMessage(t *testing.T, server *machine, client *raw) {
	client.send(client.registration("Accept-Contact: *;+g.3gpp.mcptt"))
	_, register := expect[*mcptt.Register](server)
	server.ask(toClient(register.Contact), bulky(3000))
	message := client.request(sip.MESSAGE)
	require.Greater(t, len(message.Body()), 3000)
	client.answer(message, 200)
	server.status(mcptt.StatusOK)
	require.Equal(t, 1500, sip.UDPMTUSize)
}

func checkWireOrder(t *testing.T, server *machine, client *raw) {
	for round := range 5 {
		for i := range 40 {
			q := alertRequest()
			q.from = fmt.Sprintf("<sip:u%d-%d@mcx.example>;tag=1", round, i)
			client.send(q)
		}
		for i := range 40 {
			got, _ := expect[*mcptt.Notice](server)
			require.EqualValues(t, fmt.Sprintf("sip:u%d-%d@mcx.example", round, i), got.User)
		}
	}
}

func TestLargeMessagesAndWireOrder(t *testing.T) {
	onBoth(t, func(t *testing.T, network string) {
		server := listen(t, Config{})
		client := dialRaw(t, network, server.Addr())
		checkLargeMessage(t, server, client)
		checkWireOrder(t, server, client)
	})
}

func TestStreamFraming(t *testing.T) {
	server := listen(t, Config{Limits: Limits{MessageSize: 1000}})
	client := dialRaw(t, "tcp", server.Addr())
	client.write(strings.Repeat("\r\n", 3001))
	for _, c := range []byte(client.text(new(alertRequest()))) {
		client.write(string(c))
	}
	expect[*mcptt.Notice](server)
	client.send(request{method: "MESSAGE", contentType: typeInfo, body: strings.Repeat("x", 100_000)})
	require.Contains(t, header(client.response(413), "Warning"), "limit of 1000 bytes")
}

func TestClientThatNeverReadsDelaysNobody(t *testing.T) {
	server := listen(t, Config{Limits: Limits{Backlog: 100_000}})
	stuck, err := net.Dial("tcp", server.Addr().String())
	require.NoError(t, err)
	defer stuck.Close()
	writer := &raw{addr: stuck.LocalAddr().String(), protocol: "TCP"}
	_, err = stuck.Write([]byte(writer.text(new(writer.registration()))))
	require.NoError(t, err)
	_, register := expect[*mcptt.Register](server)
	for sent := 0; len(server.arrivals) == 0; sent++ {
		require.Less(t, sent, 2000, "over 100 MB were taken")
		server.ask(toClient(register.Contact), bulky(60_000))
	}
	require.Contains(t, server.status(mcptt.StatusOverloaded).Reason, "limit of 100000 bytes")
	checkLargeMessage(t, server, dialRaw(t, "tcp", server.Addr()))
}

func TestLostConnectionFailsAtOnce(t *testing.T) {
	server := listen(t, Config{})
	client := dialRaw(t, "tcp", server.Addr())
	q := client.registration()
	q.headers = []string{"Contact: <sip:alice@handset.invalid>"}
	client.send(q)
	_, register := expect[*mcptt.Register](server)
	server.ask(toClient(register.Contact), alert(true))
	client.request(sip.MESSAGE)
	client.close()
	server.status(mcptt.StatusOverloaded)
	server.ask(toClient(register.Contact), alert(true))
	require.Contains(t, server.status(mcptt.StatusOverloaded).Reason, "no connection")
}

func TestConnectionLimit(t *testing.T) {
	server := listen(t, Config{Limits: Limits{Connections: 1}})
	checkLargeMessage(t, server, dialRaw(t, "tcp", server.Addr()))
	second := dialRaw(t, "tcp", server.Addr())
	second.send(second.registration())
	require.Contains(t, header(second.response(503), "Warning"), "limit of connections (1)")
}

func TestLimitsShedOrdinaryRequestsFirst(t *testing.T) {
	for limits, name := range map[Limits]string{
		{Incoming: 2}: "2 unanswered requests", {IncomingPerClient: 2}: "2 unanswered requests from one client", {Sessions: 2}: "2 sessions",
	} {
		server, client := benchServer(t, Config{Limits: limits, Timers: calm})
		for _, params := range []string{"", "<emergency-ind>true</emergency-ind>"} {
			for range 2 {
				client.send(client.invite(params))
				expect[*mcptt.Invite](server)
			}
			client.send(client.invite(params))
			response := client.response(503)
			require.Contains(t, header(response, "Warning"), "limit of "+name)
			require.Equal(t, "1", header(response, "Retry-After"))
		}
		require.EqualValues(t, 2, server.Stats().OverLimit)
	}

	server, client := benchServer(t, Config{Limits: Limits{Outgoing: 1}, Timers: calm})
	for range 2 {
		server.ask(toClient(benchPeer), new(mcptt.LocationRequest))
	}
	require.Contains(t, server.status(mcptt.StatusOverloaded).Reason, "limit of 1 requests")
	server.ask(toClient(benchPeer), alert(true))
	require.Len(t, client.arrivals, 2)
}

func TestClientReturnsAfterARestart(t *testing.T) {
	server := listen(t, Config{})
	client := connect(t, ClientConfig{Server: string(server.uri("tcp")), Timers: Timers{T1: 200 * time.Millisecond, Timeout: patience}})
	before, contact := client.register(server, "first")
	call := client.ask(fromAlice(), &mcptt.Invite{Offer: media})
	invite, _ := expect[*mcptt.Invite](server)
	server.Send(invite.Reply(accept()))
	client.status(mcptt.StatusOK)
	require.NoError(t, server.Close())

	transport, err := Listen(server.Addr().String(), Config{Identity: psi, Timers: calm})
	require.NoError(t, err)
	server = start(t, transport)
	again, register := expect[*mcptt.Register](server)
	require.Equal(t, before.Session, again.Session)
	require.Equal(t, before.Peer, again.Peer)
	require.Equal(t, contact, register.Contact)
	server.Send(again.Reply(&mcptt.Response{Status: mcptt.StatusOK, Expires: time.Hour, Epoch: "second"}))
	bye, _ := expect[*mcptt.Bye](client)
	require.Equal(t, call.Session, bye.Session)
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	server := listen(t, Config{Peers: []Peer{{URI: "sip:localhost:1"}}})
	all := []*machine{server}
	for _, protocol := range []string{"udp", "tcp"} {
		client := connect(t, ClientConfig{Server: string(server.uri(protocol))})
		_, contact := client.register(server, "e")
		server.ask(toClient(contact), alert(true))
		expect[*mcptt.Notice](client)
		all = append(all, client)
	}
	for _, m := range all {
		require.NoError(t, m.Close())
	}
	awaitNoGoroutine(t, "siptransport/internal/")
	awaitNoGoroutine(t, "siptransport.(*Transport)")
}

func awaitNoGoroutine(t testing.TB, function string) {
	stacks := make([]byte, 1<<20)
	require.Eventually(t, func() bool {
		return !strings.Contains(string(stacks[:runtime.Stack(stacks, true)]), function)
	}, patience, time.Millisecond, function)
}
