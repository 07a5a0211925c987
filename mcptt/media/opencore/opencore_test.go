package opencore

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testsound"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
)

func pair(t *testing.T) (mcptt.Encoder, mcptt.Decoder) {
	codec, err := Load()
	if err != nil {
		testenv.Missing(t, err.Error())
	}
	encoder, err := codec.NewEncoder()
	require.NoError(t, err)
	decoder, err := codec.NewDecoder()
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, encoder.Close())
		assert.NoError(t, decoder.Close())
	})
	return encoder, decoder
}

func TestSoxHearsTheToneInEveryModeAndDecodesAsWeDo(t *testing.T) {
	for mode := range mcptt.FrameType(9) {
		t.Run(fmt.Sprint(mode), func(t *testing.T) {
			encoder, decoder := pair(t)
			var file bytes.Buffer
			writer, err := media.NewAWBWriter(&file)
			require.NoError(t, err)
			var ours []int16
			for _, sound := range testsound.Tone(700, 50) {
				frame, err := encoder.Encode(&sound, mode)
				require.NoError(t, err)
				require.Equal(t, mode, frame.Type)
				require.NoError(t, writer.WriteFrame(frame))
				require.NoError(t, decoder.Decode(frame, &sound))
				ours = append(ours, sound[:]...)
			}
			theirs := testsound.Decode(t, "amr-wb", file.Bytes())
			assert.GreaterOrEqual(t, testsound.ToneFrames(theirs, 700), 45)
			assert.Zero(t, testsound.ToneFrames(theirs, 1000))
			assert.Equal(t, theirs, ours)
		})
	}
}

func TestDamagedFrameIsConcealedLikeALostOne(t *testing.T) {
	after := func(last mcptt.Frame) (sound mcptt.PCM) {
		encoder, decoder := pair(t)
		for _, tone := range testsound.Tone(700, 20) {
			frame, err := encoder.Encode(&tone, 2)
			require.NoError(t, err)
			require.NoError(t, decoder.Decode(frame, &sound))
		}
		require.NoError(t, decoder.Decode(last, &sound))
		return sound
	}
	lost := after(mcptt.Frame{Type: mcptt.FrameLost})
	assert.Greater(t, slices.Max(lost[:]), int16(500), "a lost frame is not silence")
	assert.Equal(t, lost, after(mcptt.Frame{Type: 2, Damaged: true, Data: bytes.Repeat([]byte{0x55}, 32)}))
}

func TestMisuseIsAnErrorAndNeverReachesTheLibraries(t *testing.T) {
	encoder, decoder := pair(t)
	var sound mcptt.PCM
	_, err := encoder.Encode(&sound, 9)
	assert.ErrorIs(t, err, media.ErrInvalidSpeech)
	_, err = encoder.Encode(nil, 2)
	assert.Error(t, err)
	assert.ErrorIs(t, decoder.Decode(mcptt.Frame{Type: 8, Data: []byte{1}}, &sound), media.ErrInvalidSpeech)
	assert.ErrorIs(t, decoder.Decode(mcptt.Frame{Type: 12}, &sound), media.ErrInvalidSpeech)
	require.NoError(t, encoder.Close())
	require.NoError(t, decoder.Close())
	_, err = encoder.Encode(&sound, 2)
	assert.ErrorIs(t, err, mcptt.ErrClosed)
	assert.ErrorIs(t, decoder.Decode(mcptt.Frame{Type: mcptt.FrameLost}, &sound), mcptt.ErrClosed)
}

func TestWithoutTheLibrariesTheErrorNamesThePackages(t *testing.T) {
	_, err := open([]string{t.TempDir() + "/absent.so"}, decoderFiles)
	require.ErrorIs(t, err, ErrUnavailable)
	assert.ErrorContains(t, err, "libopencore-amrwb0")
	assert.ErrorContains(t, err, "libvo-amrwbenc0")
}
