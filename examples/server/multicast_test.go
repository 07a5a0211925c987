package main

import (
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

func TestTheMulticastFlagMovesACallOntoTheBearer(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	p := serve(t, "-multicast", "239.1.1.1:5000")
	var mapped atomic.Bool
	newRadio(t, siptransport.ClientConfig{Server: "sip:" + p.sip}, client.Config{User: bob, Observer: func(m mcptt.Message) {
		if status, ok := m.Body.(*mcptt.ListeningStatus); ok && status.Call != "" {
			mapped.Store(status.Listening)
		}
	}}).affiliated()
	require.NoError(t, member(t, alice, p.sip).EmergencyCall(patiently(t), client.Group(fire), client.WithFloor()))
	eventually(t, "bob listens to the call's subchannel", mapped.Load)
}
