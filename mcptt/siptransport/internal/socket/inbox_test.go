package socket

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const (
	testBacklog = 160_000
	alertBody   = "<alert-ind>true</alert-ind>"
)

var flooder, other = netip.MustParseAddrPort("192.0.2.66:5060"), netip.MustParseAddrPort("192.0.2.7:5060")

// stalled is a network with no socket, whose handler takes nothing until the test ends.
type stalled struct {
	*Own
	entered chan struct{}
	release chan struct{}
	sent    chan []byte
}

func (s *stalled) Lost(Link, error) {}
func (s *stalled) Receive(*wire.Message, Source) {
	select {
	case s.entered <- struct{}{}:
		<-s.release
	case <-s.release:
	}
}

func stall(t *testing.T, limits Limits) *stalled {
	limits.MessageSize, limits.Backlog = 2000, testBacklog
	s := &stalled{Own: newOwn(limits, nil), entered: make(chan struct{}), release: make(chan struct{}), sent: make(chan []byte, 1000)}
	s.refusals.consume = func(batch []packet) {
		for _, p := range batch {
			s.sent <- p.data
		}
	}
	s.Start(s)
	s.enqueue(packet{request("OPTIONS", "first", "", ""), other})
	<-s.entered
	t.Cleanup(func() {
		close(s.release)
		require.NoError(t, s.Close())
		require.Zero(t, s.triage.bytes)
		require.Empty(t, s.triage.shares)
	})
	return s
}

// request is about 1,000 bytes long.
func request(method, user, toTag, body string) []byte {
	body += strings.Repeat(" ", 750)
	return fmt.Appendf(nil, "%s sip:s@h SIP/2.0\r\nv: SIP/2.0/UDP a;rport;branch=z9hG4bK1\r\nFrom: <sip:%s@h>;tag=1\r\n"+
		"To: <sip:s@h>%s\r\nCall-ID: c\r\nCSeq: 7 %[1]s\r\nContent-Length: %[4]d\r\n\r\n%[5]s", method, user, toTag, len(body), body)
}

func (s *stalled) flood(data []byte, from netip.AddrPort) (taken int) {
	for range 100 {
		if s.enqueue(packet{data, from}) {
			taken++
		}
	}
	return taken
}

func TestFloodLeavesRoomForOthers(t *testing.T) {
	s := stall(t, Limits{})
	require.Less(t, s.flood(request("MESSAGE", "a", "", alertBody), flooder), 15)
	require.False(t, s.enqueue(packet{request("MESSAGE", "disguise", "", alertBody), flooder}))
	require.True(t, s.enqueue(packet{request("REGISTER", "b", "", ""), other}))
	require.True(t, s.enqueue(packet{[]byte("SIP/2.0 200 OK\r\n\r\n"), flooder}))
	require.Zero(t, s.Refused())
}

func TestBehindACoreEachUserHasAShare(t *testing.T) {
	s := stall(t, Limits{Cores: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}})
	require.Less(t, s.flood(request("MESSAGE", "a", "", alertBody), flooder), 15)
	require.True(t, s.enqueue(packet{request("MESSAGE", "b", "", alertBody), flooder}))
}

func TestACrowdedInboxRefusesOnlyOrdinaryRequests(t *testing.T) {
	s := stall(t, Limits{IsServer: func(source netip.AddrPort) bool { return source == flooder }})
	require.Equal(t, 100, s.flood(request("MESSAGE", "a", "", alertBody), flooder), "a server's fan-out has no share")
	require.True(t, s.enqueue(packet{request("MESSAGE", "b", "", alertBody), other}))
	require.True(t, s.enqueue(packet{request("BYE", "b", ";tag=2", ""), other}))
	require.False(t, s.enqueue(packet{request("INVITE", "b", ";tag=2", ""), other}))
	require.Zero(t, s.Refused())

	require.True(t, s.enqueue(packet{request("PUBLISH", "b", "", ""), other}))
	refusal := wire.NewParser(2000).Datagram(<-s.sent)
	require.NoError(t, refusal.Err)
	require.Equal(t, 503, refusal.Status)
	require.Equal(t, "1", refusal.Get("Retry-After"))
	require.Equal(t, []string{"SIP/2.0/UDP a;rport=5060;branch=z9hG4bK1;received=192.0.2.7"}, refusal.Via) // RFC 3581 4
	require.Equal(t, "7 PUBLISH", refusal.Get("CSeq"))
	require.NotEmpty(t, refusal.To.Tag())
	require.EqualValues(t, 1, s.Refused())
}

func TestAShortInboxThatDoesNotMoveIsCrowdedToo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := stall(t, Limits{})
		for range 5 {
			s.enqueue(packet{request("REGISTER", "a", "", ""), flooder})
		}
		require.Zero(t, s.Refused())
		time.Sleep(time.Second)
		s.enqueue(packet{request("REGISTER", "b", "", ""), other})
		require.Zero(t, s.Refused(), "one sender makes no crowd")
		for port := range uint16(4) {
			s.enqueue(packet{request("MESSAGE", "b", "", alertBody), netip.AddrPortFrom(other.Addr(), 6000+port)})
		}
		require.Zero(t, s.Refused())
		s.enqueue(packet{request("REGISTER", "b", "", ""), other})
		require.EqualValues(t, 1, s.Refused())
	})
}

func TestSignOnsWithKeysDoNotPassForEmergencies(t *testing.T) {
	const key = "\x01\x1a\x05\x00\xff"
	s := stall(t, Limits{})
	for port := range uint16(100) {
		method := []string{"REGISTER", "PUBLISH"}[port%2]
		s.enqueue(packet{request(method, "u", "", key), netip.AddrPortFrom(flooder.Addr(), 1+port)})
	}
	waiting := s.triage.bytes
	require.Less(t, waiting, testBacklog/crowdedPart+2000)
	s.enqueue(packet{request("MESSAGE", "u", "", key), other})
	require.Greater(t, s.triage.bytes, waiting, "a body that cannot be searched may be an alert")
}
