package siptransport

import (
	"context"
	"net"
	"net/netip"
	"os/exec"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

func freePort(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	return strconv.Itoa(int(netip.MustParseAddrPort(listener.Addr().String()).Port()))
}

// SIPp's stock caller checks our transactions and dialog with a stack that is not ours.
func TestSIPpCalls(t *testing.T) {
	sipp := testenv.Program(t, "sipp")
	for _, mode := range []string{"u1", "t1"} {
		t.Run(mode, func(t *testing.T) {
			server := listen(t, Config{})
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			caller := exec.CommandContext(ctx, sipp, "-sn", "uac", "-t", mode, "-m", "1", "-nostdin", "-max_socket", "16",
				"-i", "127.0.0.1", "-ci", "127.0.0.1", "-mi", "127.0.0.1", "-p", freePort(t), "-cp", freePort(t), "-mp", freePort(t), server.Addr().String())
			caller.Dir = t.TempDir()
			require.NoError(t, caller.Start())
			invite, _ := expect[*mcptt.Invite](server)
			server.Send(invite.Reply(accept()))
			expect[*mcptt.Confirm](server)
			bye, _ := expect[*mcptt.Bye](server)
			server.ok(bye)
			require.NoError(t, caller.Wait())
		})
	}
}
