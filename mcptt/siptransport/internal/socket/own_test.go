package socket

import (
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAResponseOvertakesOnlyAFanOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const response = "SIP/2.0 200 OK\r\n\r\n"
		n, release, answered := newOwn(Limits{Backlog: testBacklog}, nil), make(chan struct{}), make(chan []packet, 2)
		n.udp = new(net.UDPConn) // Nothing is written to it.
		n.outbox.consume, n.answers.consume = func([]packet) { <-release }, func(batch []packet) { answered <- batch }
		send := func(data []byte) {
			_, err := n.Send(Destination{Flow: Flow{UDP, other}}, data)
			require.NoError(t, err)
			synctest.Wait()
		}
		send(request("INVITE", "a", "", ""))
		send([]byte(response))
		for range 100 {
			send(request("INVITE", "a", "", ""))
		}
		require.Empty(t, answered)
		send([]byte(response))
		require.Equal(t, []packet{{[]byte(response), other}}, <-answered)

		time.Sleep(time.Second)
		require.Equal(t, time.Second, n.Lag())
		close(release)
		synctest.Wait()
		require.Zero(t, n.Lag())
	})
}
