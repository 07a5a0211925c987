package main

import (
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
)

func Example() {
	main()
	// Output:
	// The floor goes to sip:alice@mcx.example and the group's state is emergency
	// The scheduler holds [emergency emergency]
	// After a restart, the server still has the alert of sip:alice@mcx.example
}

func TestTransport(t *testing.T) {
	mcptttest.TestTransport(t, func(t *testing.T) (server, client mcptt.Transport) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		const timeout = 3 * time.Second
		return serverTransport(listener, timeout), clientTransport(listener.Addr().String(), timeout)
	})
}

func mustOpen(t *testing.T, folder string) mcptt.Store {
	store, err := openStore(filepath.Join(folder, "state.json"))
	require.NoError(t, err)
	return store
}

func TestStore(t *testing.T) {
	mcptttest.TestStore(t, func(t *testing.T) mcptt.Store { return mustOpen(t, t.TempDir()) })
}

func TestDurableStore(t *testing.T) {
	folder := t.TempDir()
	mcptttest.TestDurableStore(t, func() mcptt.Store { return mustOpen(t, folder) })
}

func TestBearerPriority(t *testing.T) {
	mcptttest.TestBearerPriority(t, func(*testing.T) mcptttest.BearerFixture {
		bearers := newScheduler()
		return mcptttest.BearerFixture{BearerPriority: bearers, Reserved: bearers.reserved}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(`{"Header":{"User":"sip:alice@mcx.example"},"Kind":"*mcptt.Notice","Body":{"Alert":2}}`))
	f.Add([]byte(`{"Kind":"*mcptt.Response","Body":null}`))
	f.Fuzz(func(t *testing.T, line []byte) {
		m, yours, err := decode(line)
		if err != nil {
			return
		}
		again, err := encode(m, yours)
		require.NoError(t, err)
		second, _, err := decode(again)
		require.NoError(t, err)
		require.IsType(t, m.Body, second.Body)
	})
}
