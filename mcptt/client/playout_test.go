package client_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// toyCodec keeps only the first sample of a frame, and counts what is open.
type toyCodec struct{ open atomic.Int32 }

func (c *toyCodec) NewEncoder() (mcptt.Encoder, error) { c.open.Add(1); return c, nil }
func (c *toyCodec) NewDecoder() (mcptt.Decoder, error) { c.open.Add(1); return c, nil }
func (c *toyCodec) Close() error                       { c.open.Add(-1); return nil }

func (*toyCodec) Encode(sound *mcptt.PCM, mode mcptt.FrameType) (mcptt.Frame, error) {
	return mcptt.Frame{Type: mode, Data: []byte{byte(sound[0])}}, nil
}

func (*toyCodec) Decode(frame mcptt.Frame, sound *mcptt.PCM) error {
	if len(frame.Data) > 0 {
		sound[0] = int16(frame.Data[0])
	}
	return nil
}

func (w *world) soundRadio(config client.Config) *client.Client {
	radio := w.radio(config)
	require.NoError(w, radio.Affiliate(w.Context(), fire))
	return radio
}

func TestSoundIsPlayedWithItsTalkerAndGroup(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		codec := new(toyCodec)
		a := w.soundRadio(client.Config{User: alice, Codec: codec, SpeechModes: 1<<0 | 1<<2})
		b := w.soundRadio(client.Config{User: bob, Codec: codec})
		require.ErrorIs(w, a.SendSound(onFire, &mcptt.PCM{}), client.ErrNoCall)
		require.NoError(w, a.EmergencyCall(ctx, onFire))
		require.NoError(w, a.Press(ctx, onFire))
		var heard []int16
		for n := range int16(30) {
			if n < 5 {
				require.NoError(w, a.SendSound(onFire, &mcptt.PCM{n + 1}))
			}
			time.Sleep(mcptt.FrameDuration)
			sound := mcptt.PCM{99}
			played, talking, err := b.PlaySound(&sound)
			require.NoError(w, err)
			if !talking || played.Gap {
				assert.Zero(w, sound)
				continue
			}
			assert.Equal(w, []any{alice, onFire, mcptt.Emergency, mcptt.FrameType(2), len(heard) == 0},
				[]any{played.Talker, played.Party, played.CallType, played.Type, played.First})
			heard = append(heard, sound[0])
		}
		assert.Equal(w, []int16{1, 2, 3, 4, 5}, heard)
		assert.Len(w, b.Frames(), 5)
		require.NoError(w, a.Close())
		require.NoError(w, b.Close())
		assert.Zero(w, codec.open.Load())
		assert.ErrorIs(w, a.SendSound(onFire, &mcptt.PCM{}), client.ErrClosed)
	})
}

func TestSoundNeedsACodec(t *testing.T) {
	inWorld(t, func(_ context.Context, w *world) {
		a := w.member(alice)
		_, _, err := a.PlaySound(&mcptt.PCM{})
		assert.ErrorIs(w, err, client.ErrBadConfig)
		assert.ErrorIs(w, a.SendSound(onFire, &mcptt.PCM{}), client.ErrBadConfig)
		assert.Error(w, a.SelectGroup("not a group"))
	})
}

// narrowAnswers makes a device answer that it decodes only modes 0 and 1.
type narrowAnswers struct{ mcptt.Transport }

func (t narrowAnswers) Send(m mcptt.Message) {
	if response, ok := m.Body.(*mcptt.Response); ok && response.Answer != nil {
		narrowed, answer := *response, *response.Answer
		answer.Speech.Modes, narrowed.Answer, m.Body = 1<<0|1<<1, &answer, &narrowed
	}
	t.Transport.Send(m)
}

func TestSpeechIsKeptWithinTheModesOfTheCall(t *testing.T) { // RFC 4867 8.1
	inWorld(t, func(ctx context.Context, w *world) {
		a := w.soundRadio(client.Config{User: alice, Codec: new(toyCodec)})
		b, err := client.New(client.Config{User: bob, Transport: narrowAnswers{w.net.Client("bob", "server")}, Voice: w.net.Voice("bob")})
		require.NoError(w, err)
		defer b.Close()
		require.NoError(w, b.Affiliate(ctx, fire))
		require.NoError(w, a.Press(ctx, onFire))
		time.Sleep(time.Second)
		require.NoError(w, a.SendSound(onFire, &mcptt.PCM{1}))
		require.NoError(w, a.SendFrame(onFire, mcptt.Frame{Type: 8, Data: []byte{2}}))
		require.NoError(w, a.SendFrame(onFire, mcptt.Frame{Type: 0, Data: []byte{3}}))
		time.Sleep(time.Second)
		require.Len(w, b.Frames(), 3)
		for _, want := range []mcptt.Frame{{Type: 1, Data: []byte{1}}, {Type: 1, Data: []byte{2}}, {Type: 0, Data: []byte{3}}} {
			assert.Equal(w, want, (<-b.Frames()).Frame)
		}
	})
}
