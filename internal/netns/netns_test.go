package netns_test

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
)

func TestMulticastCrossesTheLAN(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	lan := netns.NewLAN(t)
	a, b := lan.AddHost("10.0.0.1/24", "fd00::1/64"), lan.AddHost("10.0.0.2/24")
	require.Contains(t, a.Run("ip", "address"), "fd00::1")
	require.NotContains(t, b.Run("ip", "address"), "fd00::1")

	group := net.UDPAddrFromAddrPort(netip.MustParseAddrPort("239.1.1.1:5000"))
	var sender, listener *net.UDPConn
	var err error
	a.Do(func() { sender, err = net.DialUDP("udp4", nil, group) })
	require.NoError(t, err)
	defer sender.Close()
	b.Do(func() { listener, err = net.ListenMulticastUDP("udp4", nil, group) })
	require.NoError(t, err)
	defer listener.Close()

	_, err = sender.Write([]byte("mayday"))
	require.NoError(t, err)
	require.NoError(t, listener.SetReadDeadline(time.Now().Add(20*time.Second)))
	buffer := make([]byte, 16)
	n, from, err := listener.ReadFromUDPAddrPort(buffer)
	require.NoError(t, err)
	require.Equal(t, "mayday", string(buffer[:n]))
	require.Equal(t, a.Addr, from.Addr())
}
