package media_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
)

type floorInbox chan string

func (f floorInbox) Floor(_ mcptt.LegID, packet []byte) { f <- string(packet) }
func (floorInbox) Speech(mcptt.LegID)                   {}

// Nothing listens at the advertised address, as behind a NAT that turns no packet round.
func TestARelayReachesItsOwnPortsBehindANAT(t *testing.T) {
	relay, err := media.NewRelay(media.Config{Advertise: netip.MustParseAddr("127.0.0.2")})
	require.NoError(t, err)
	defer relay.Close()
	heard := make(floorInbox, 1)
	session, err := relay.Open(make(floorInbox))
	require.NoError(t, err)
	call, err := relay.Open(heard)
	require.NoError(t, err)
	session.SetLeg(mcptt.Leg{ID: 1, Remote: mcptt.Media{Endpoint: call.Endpoint()}})
	call.SetLeg(mcptt.Leg{ID: 1, Remote: mcptt.Media{Endpoint: session.Endpoint()}})

	const request = "\x80\xcc\x00\x02\x00\x00\x00\x07MCPT"
	session.SendFloor([]mcptt.LegID{1}, []byte(request))
	select {
	case packet := <-heard:
		require.Equal(t, request, packet)
	case <-time.After(30 * time.Second):
		t.Fatal("the packet did not come")
	}
}
