package media_test

import (
	"bytes"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
)

// lateKey is a handler whose cipher adds a trailer, and opens nothing until it has its key.
type lateKey struct {
	has    atomic.Bool
	missed atomic.Int32
	frames chan mcptt.Frame
}

func (*lateKey) Floor([]byte)                             {}
func (k *lateKey) Frame(_ mcptt.SSRC, frame mcptt.Frame)  { k.frames <- frame }
func (k *lateKey) Ciphers(mcptt.Protection) mcptt.Ciphers { return mcptt.Ciphers{Speech: k} }
func (*lateKey) Seal(packet []byte) ([]byte, error)       { return slices.Concat(packet, []byte("tag")), nil }

func (k *lateKey) Open(packet []byte) ([]byte, error) {
	if !k.has.Load() {
		k.missed.Add(1)
		return nil, mcptt.ErrNoKey
	}
	return bytes.TrimSuffix(packet, []byte("tag")), nil
}

func TestEncryptedSpeechWaitsForItsKeyAndKeepsTheTalkersForm(t *testing.T) {
	voice, err := media.NewVoice(media.Config{})
	require.NoError(t, err)
	defer voice.Close()
	key := &lateKey{frames: make(chan mcptt.Frame, 8)}
	talker, err := voice.Open(key)
	require.NoError(t, err)
	listener, err := voice.Open(key)
	require.NoError(t, err)
	encrypted := mcptt.Protection{Speech: mcptt.SpeechEncrypted}
	talker.Connect(mcptt.Media{Endpoint: listener.Endpoint(), Speech: mcptt.Speech{PayloadType: 99, OctetAligned: true}, Protection: encrypted}, 1)
	listener.Connect(mcptt.Media{Endpoint: talker.Endpoint(), Speech: mcptt.Speech{PayloadType: 97}, Protection: encrypted}, 2)

	frames := []mcptt.Frame{{Type: 2, Data: append(bytes.Repeat([]byte{1}, 31), 0)}, {Type: 2, Data: append(bytes.Repeat([]byte{2}, 31), 0)}}
	for _, frame := range frames {
		require.NoError(t, talker.SendFrame(frame))
	}
	require.Eventually(t, func() bool { return key.missed.Load() > 2 }, time.Minute, time.Millisecond)
	key.has.Store(true)
	for _, want := range frames {
		select {
		case got := <-key.frames:
			require.Equal(t, want, got)
		case <-time.After(time.Minute):
			t.Fatal("a frame was lost")
		}
	}

	talker.Connect(mcptt.Media{Endpoint: listener.Endpoint(), Speech: mcptt.Speech{PayloadType: 99}, Protection: mcptt.Protection{Speech: mcptt.SpeechMuted}}, 1)
	require.ErrorIs(t, talker.SendFrame(frames[0]), mcptt.ErrNoKey)
}
