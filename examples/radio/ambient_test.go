package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

func TestTheRadioIsOverheardAndShowsNothing(t *testing.T) {
	l := newLab(t)
	path, content := speechFile(t)
	alice := l.piped("alice", "-speech", path)
	l.piped("bob", "-ambient-listening=false")
	voice, err := media.NewVoice(media.Config{})
	require.NoError(t, err)
	defer voice.Close()
	sip, err := siptransport.NewClient(siptransport.ClientConfig{Server: l.address})
	require.NoError(t, err)
	console, err := client.New(client.Config{User: "sip:dispatch@mcx.example", Transport: sip, Voice: voice})
	require.NoError(t, err)
	defer console.Close()

	require.ErrorContains(t, console.ListenTo(t.Context(), "sip:bob@mcx.example"), "480")
	require.NoError(t, console.ListenTo(t.Context(), "sip:alice@mcx.example"))
	for range 12 { // more than the file has
		select {
		case frame := <-console.Frames():
			require.Contains(t, string(content), string(frame.Data))
		case <-time.After(patience):
			require.FailNow(t, "heard nothing")
		}
	}
	alice.mu.Lock()
	defer alice.mu.Unlock()
	assert.NotRegexp(t, "dispatch|call with|floor", string(alice.shown))
}
