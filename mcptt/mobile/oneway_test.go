package mobile_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt/mobile"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func TestABroadcast(t *testing.T) {
	a, b, _ := crew(t)
	require.NoError(t, a.StartBroadcast(fire))
	assert.True(t, b.next(mobile.EventCallStarted).Broadcast)
	assert.True(t, b.next(mobile.EventFloorTaken).Broadcast)
	a.next(mobile.EventFloorGranted)
	require.NoError(t, a.SetPTT(fire, "", false))
	b.next(mobile.EventCallEnded)
}

// recorder gives the listener on Open, and nothing on Close.
type recorder chan string

func (r recorder) Open(listener string) error { r <- listener; return nil }
func (r recorder) Close()                     { r <- "" }

func TestAnOpenMicrophone(t *testing.T) {
	documents, microphone := site(false), make(recorder, 2)
	require.NoError(t, documents.Put(&group.Profile{User: alice, Rights: group.AllRights | group.AllowLocalAmbient}))
	address, stop := serveWith(server.Config{Directory: documents})
	t.Cleanup(stop)
	b := newApp(t).launch(mobile.Config{User: bob, Servers: address})
	b.next(mobile.EventOnline)
	a := newApp(t).launch(mobile.Config{User: alice, Servers: address, Microphone: microphone})

	require.NoError(t, a.OpenMicrophone(bob))
	b.next(mobile.EventFloorTaken)
	require.Equal(t, bob, <-microphone)
	require.NoError(t, a.SendFrames("", bob, noise(1)))
	assert.Equal(t, noise(1), b.hears().Frame)
	require.NoError(t, a.Alert(fire))
	b.next(mobile.EventCallEnded)
	assert.Empty(t, <-microphone)
}
