package media

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// RFC 4867 5.1 and 5.3: speech at 6.6 kbit/s, no data, and damaged comfort noise.
const recording = "#!AMR-WB\n" + "\x04" + "0123456789abcdef0" + "\x7c" + "\x48" + "\r\n\x00\x1a\xff"

var recordedFrames = []mcptt.Frame{
	{Type: 0, Data: []byte("0123456789abcdef0")}, {Type: 15}, {Type: 9, Damaged: true, Data: []byte("\r\n\x00\x1a\xff")},
}

func writeAWB(t *testing.T, frames []mcptt.Frame) string {
	var file strings.Builder
	w, err := NewAWBWriter(&file)
	require.NoError(t, err)
	require.ErrorIs(t, w.WriteFrame(mcptt.Frame{Type: 2}), ErrInvalidSpeech)
	for _, frame := range frames {
		require.NoError(t, w.WriteFrame(frame))
	}
	return file.String()
}

func TestAWBFile(t *testing.T) {
	frames, err := ReadAWB(iotest.OneByteReader(strings.NewReader(recording)))
	require.NoError(t, err)
	require.Equal(t, recordedFrames, frames)
	require.Equal(t, recording, writeAWB(t, recordedFrames))
	frames, err = ReadAWB(strings.NewReader("#!AMR-WB\n"))
	require.NoError(t, err)
	require.Empty(t, frames)
}

func TestAWBRefusalsNameTheCause(t *testing.T) {
	for _, test := range []struct {
		file, want string
		frames     int
	}{
		{"", "empty", 0},
		{"#!AMR\n\x3c", "narrowband", 0},
		{"#!AMR-WB_MC1.0\n", "several channels", 0},
		{"#!AMR-WB\r\n\x7c", "as text", 0},
		{"\xef\xbb\xbf" + recording, "as text", 0},
		{"\xff\xfe#\x00!\x00A\x00M\x00R\x00", "as text", 0},
		{"RIFF\x00\x00\x00\x00WAVE", "WAV", 0},
		{"\x00\x00\x00\x18ftyp3gp4", "3GP", 0},
		{"hello", "does not start", 0},
		{recording[:len(recording)-1], "frame 3 at byte 28: invalid AMR-WB: the file is cut short", 2},
		{recording + "\x04", "cut short", 3},
		{recording + "\x54", "no frame type 10", 3},
	} {
		frames, err := ReadAWB(strings.NewReader(test.file))
		require.ErrorIs(t, err, ErrInvalidSpeech)
		require.ErrorContains(t, err, test.want)
		require.Len(t, frames, test.frames)
	}
	_, err := ReadAWB(io.MultiReader(strings.NewReader(recording), iotest.ErrReader(io.ErrClosedPipe)))
	require.ErrorIs(t, err, io.ErrClosedPipe)
}

func FuzzReadAWB(f *testing.F) {
	f.Add([]byte(recording))
	f.Fuzz(func(t *testing.T, file []byte) {
		frames, err := ReadAWB(bytes.NewReader(file))
		if err != nil {
			require.ErrorIs(t, err, ErrInvalidSpeech)
			return
		}
		written := writeAWB(t, frames)
		require.Len(t, written, len(file))
		again, err := ReadAWB(strings.NewReader(written))
		require.NoError(t, err)
		require.Equal(t, frames, again)
	})
}
