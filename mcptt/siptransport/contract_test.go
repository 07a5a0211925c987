package siptransport_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

func TestContract(t *testing.T) {
	for _, protocol := range []string{"udp", "tcp"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			mcptttest.TestTransport(t, func(t *testing.T) (mcptt.Transport, mcptt.Transport) {
				timers := siptransport.Timers{Timeout: time.Second}
				server, err := siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: "sip:mcptt@mcx.example", Timers: timers})
				require.NoError(t, err)
				client, err := siptransport.NewClient(siptransport.ClientConfig{Server: server.Addr().String() + ";transport=" + protocol, Timers: timers})
				require.NoError(t, err)
				return server, client
			})
		})
	}
}
