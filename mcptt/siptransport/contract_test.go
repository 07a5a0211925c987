package siptransport

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
)

// contractTimers shortens the timeout for the checks that wait for it.
func contractTimers(t *testing.T) Timers {
	if strings.Contains(t.Name(), "Timeout") || strings.Contains(t.Name(), "Closed") {
		return Timers{Timeout: time.Second}
	}
	return Timers{}
}

func TestContract(t *testing.T) {
	onBoth(t, func(t *testing.T, network string) {
		t.Parallel()
		mcptttest.TestTransport(t, func(t *testing.T) (mcptt.Transport, mcptt.Transport) {
			server, err := Listen("127.0.0.1:0", Config{Identity: psi, Timers: contractTimers(t), Logger: strict(t)})
			require.NoError(t, err)
			client, err := NewClient(ClientConfig{Server: server.Addr().String() + ";transport=" + network, Timers: contractTimers(t), Logger: strict(t)})
			require.NoError(t, err)
			return server, client
		})
	})
}

func TestDurableContract(t *testing.T) {
	onBoth(t, func(t *testing.T, network string) {
		t.Parallel()
		mcptttest.TestDurableTransport(t, func(t *testing.T) mcptttest.DurableFixture {
			address := "127.0.0.1:0"
			return mcptttest.DurableFixture{
				Server: func() mcptt.DurableTransport {
					server, err := Listen(address, Config{Identity: psi, Logger: strict(t)})
					require.NoError(t, err)
					address = server.Addr().String()
					return server
				},
				Client: func() mcptt.Transport {
					client, err := NewClient(ClientConfig{Server: address + ";transport=" + network, Logger: strict(t)})
					require.NoError(t, err)
					return client
				},
			}
		})
	})
}
