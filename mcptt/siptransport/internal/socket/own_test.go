package socket

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// stalled takes no message until it is let go.
type stalled struct {
	release chan struct{}
	sources []Source
}

func (s *stalled) Lost(Link, error) {}

func (s *stalled) Receive(_ *wire.Message, source Source) {
	<-s.release
	s.sources = append(s.sources, source)
}

func TestFloodLeavesRoomForOthers(t *testing.T) {
	handler := &stalled{release: make(chan struct{})}
	n := newOwn(Limits{MessageSize: 1000, Backlog: 10_000}, nil)
	n.Start(handler)
	request := append([]byte("MESSAGE sip:a@h SIP/2.0\r\n\r\n"), make([]byte, 900)...)
	flooder, other := netip.MustParseAddrPort("192.0.2.66:5060"), netip.MustParseAddrPort("192.0.2.7:5060")
	taken := 0
	for range 1000 {
		if n.enqueue(packet{request, flooder}) {
			taken++
		}
	}
	require.Less(t, taken, 50)
	require.True(t, n.enqueue(packet{request, other}))
	require.True(t, n.enqueue(packet{[]byte("SIP/2.0 200 OK\r\n\r\n"), flooder}))

	close(handler.release)
	require.NoError(t, n.Close())
	require.Len(t, handler.sources, taken+2)
	require.Equal(t, Source{Flow: Flow{UDP, other}}, handler.sources[taken])
}

func TestLongInboxIsCrowded(t *testing.T) {
	handler := &stalled{release: make(chan struct{})}
	close(handler.release)
	n := newOwn(Limits{MessageSize: 1000, Backlog: 20}, nil)
	n.Start(handler)
	request, response := packet{data: []byte("MESSAGE sip:a@h SIP/2.0\r\n\r\n")}, packet{data: []byte("SIP/2.0 200 OK\r\n\r\n")}
	n.parseDatagrams([]packet{request, request, request, response, response, response})
	require.True(t, handler.sources[0].Crowded)
	require.False(t, handler.sources[1].Crowded)
}
