//go:build unix

package main

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testsound"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
)

func needCodec(t *testing.T) {
	if _, err := opencore.Load(); err != nil {
		testenv.Missing(t, err.Error())
	}
}

func TestSoxFindsItsToneAtTheOtherEnd(t *testing.T) {
	needCodec(t)
	l, folder := newLab(t), t.TempDir()
	tone, awb, wav := filepath.Join(folder, "tone.wav"), filepath.Join(folder, "heard.awb"), filepath.Join(folder, "heard.WAV")
	testsound.Sox(t, nil, "-n", "-r", "16000", "-c", "1", "-b", "16", tone, "synth", "1", "sine", "700", "vol", "0.25")
	l.piped("bob", "-record", awb)
	l.piped("carol", "-record", wav)
	alice := l.piped("alice", "-speech", tone)
	alice.types(" ")
	alice.sees("sent 1.00 s of speech")
	// Of 50 frames the codec takes a few to settle, and a gap on a busy machine spoils more.
	for path, want := range map[string]struct {
		fileType string
		frames   int
	}{awb: {"amr-wb", 45}, wav: {"wav", 20}} {
		var samples []int16
		for deadline := time.Now().Add(patience); testsound.ToneFrames(samples, 700) < want.frames; {
			require.True(t, time.Now().Before(deadline), "%s has %d frames of the tone", path, testsound.ToneFrames(samples, 700))
			file, err := os.ReadFile(path)
			require.NoError(t, err)
			samples = testsound.Decode(t, want.fileType, file)
		}
		assert.Zero(t, testsound.ToneFrames(samples, 1000))
	}
}

// pipe is opened for both directions, so that neither end waits for the other.
func pipe(t *testing.T) (path string, file *os.File) {
	path = filepath.Join(t.TempDir(), "pipe")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(t, err)
	t.Cleanup(func() { file.Close() })
	return path, file
}

func TestRawSoundOnPipes(t *testing.T) {
	needCodec(t)
	l := newLab(t)
	microphonePath, microphone := pipe(t)
	speakerPath, speaker := pipe(t)
	l.piped("bob", "-speaker", speakerPath)
	alice := l.piped("alice", "-microphone", microphonePath)
	alice.types(" ")
	alice.sees("you are talking")
	for _, sound := range testsound.Tone(700, 40) {
		require.NoError(t, media.WritePCM(microphone, &sound))
	}
	require.NoError(t, speaker.SetReadDeadline(time.Now().Add(patience)))
	for heard := []int16(nil); testsound.ToneFrames(heard, 700) < 20; {
		var sound mcptt.PCM
		require.NoError(t, media.ReadPCM(speaker, &sound))
		heard = append(heard, sound[:]...)
	}
	microphone.Close()
	alice.sees("sent 0.80 s of speech: the microphone has ended")
}
