package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/lab"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func ExampleClient_Broadcast() {
	ctx := context.Background()
	system, err := lab.Start(ctx, fire, alice, bob)
	if err != nil {
		log.Fatal(err)
	}
	defer system.Close()

	fmt.Println("alice:", system.Handset(alice).Broadcast(ctx, fire))
	for event := range system.Handset(bob).Events() {
		if taken, ok := event.(*client.FloorTaken); ok && taken.Broadcast {
			break
		}
	}
	fmt.Println("bob:", system.Handset(bob).Press(ctx, client.Group(fire)))
	// Output:
	// alice: <nil>
	// bob: mcptt: the floor was not granted: receive only
}

// listenerOf returns bob, who may listen to alice.
func listenerOf(t *testing.T, microphone client.Microphone) *client.Client {
	documents, err := group.NewSite(&group.Profile{User: alice, Rights: group.AllRights}, &group.Profile{User: bob, Rights: group.AllRights | group.AllowRemoteAmbient})
	require.NoError(t, err)
	network := mcptttest.NewNetwork()
	running, err := server.New(t.Context(), server.Config{Directory: documents, Transport: network.Server("server"), Relay: network.Relay("server")})
	require.NoError(t, err)
	t.Cleanup(func() { running.Close() })
	var listener *client.Client
	for _, config := range []client.Config{{User: alice, Microphone: microphone}, {User: bob}} {
		config.Transport, config.Voice = network.Client(mcptt.Address(config.User), "server"), network.Voice(mcptt.Address(config.User))
		radio, err := client.New(config)
		require.NoError(t, err)
		t.Cleanup(func() { radio.Close() })
		listener = radio
	}
	synctest.Wait()
	return listener
}

func TestADeviceWithNoMicrophoneCannotBeListenedTo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener := listenerOf(t, nil)
		assert.ErrorContains(t, listener.ListenTo(t.Context(), alice), "480")
		assert.ErrorIs(t, listener.OpenMicrophone(t.Context(), alice), client.ErrNoMedia)
	})
}

func TestABrokenMicrophoneEndsTheCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		breaks := make(chan error)
		listener := listenerOf(t, func(context.Context, *client.Client, mcptt.Party) error { return <-breaks })
		require.NoError(t, listener.ListenTo(t.Context(), alice))
		require.Len(t, listener.Calls(), 1)
		breaks <- errors.New("unplugged")
		synctest.Wait()
		assert.Empty(t, listener.Calls())
	})
}
