package mcptttest_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

func TestAFaultFailsStallsAndClears(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var fault mcptttest.Fault
		var recorder mcptttest.Bearers
		bearers, directory := fault.BearerPriority(&recorder), fault.Directory(new(group.Site))
		assert.Implements(t, (*group.Watcher)(nil), directory)
		bearer := mcptt.Bearer{ID: "b", Type: mcptt.Emergency}

		fault.Fail(assert.AnError)
		require.ErrorIs(t, bearers.Set(t.Context(), bearer), assert.AnError)
		_, err := directory.Service(t.Context())
		require.ErrorIs(t, err, assert.AnError)
		fault.Clear()

		fault.Hang()
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		require.ErrorIs(t, bearers.Set(ctx, bearer), context.DeadlineExceeded)
		assert.Empty(t, recorder.History())

		time.AfterFunc(time.Second, fault.Clear)
		require.NoError(t, bearers.Set(t.Context(), bearer))

		fault.Delay(time.Minute)
		start := time.Now()
		require.NoError(t, bearers.Release(t.Context(), bearer.ID))
		assert.Equal(t, time.Minute, time.Since(start))
		assert.Equal(t, []mcptttest.BearerChange{{Bearer: bearer}, {Bearer: bearer, Released: true}}, recorder.History())
	})
}

func ExampleFault() {
	var fault mcptttest.Fault
	store := fault.Store(memory.New()) // give this to the server

	fault.Fail(errors.New("disk full"))
	fmt.Println(store.Save(context.Background(), nil))
	fault.Clear()
	fmt.Println(store.Save(context.Background(), nil))
	// Output:
	// disk full
	// <nil>
}

func ExampleNetwork() {
	network := mcptttest.NewNetwork()
	server, client := network.Server("server"), network.Client("handset", "server")
	defer func() { _ = errors.Join(server.Close(), client.Close()) }()

	answers := make(chan mcptt.Message, 1)
	_ = client.Start(func(m mcptt.Message) { answers <- m })
	_ = server.Start(func(m mcptt.Message) {
		fmt.Println("from", m.User, "at", m.Peer)
		server.Send(m.Reply(mcptt.Respond(mcptt.StatusOK)))
	})

	client.Send(mcptt.Message{User: "sip:alice@mcx.example", Transaction: "1", Body: new(mcptt.Notice)})
	fmt.Println((<-answers).Body.(*mcptt.Response).Status)
	// Output:
	// from sip:alice@mcx.example at handset
	// 200
}
