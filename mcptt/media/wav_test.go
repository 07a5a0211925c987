package media

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testsound"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	riff       = "RIFF\x00\x00\x00\x00WAVE"
	plainFmt   = "fmt \x10\x00\x00\x00\x01\x00\x01\x00\x80\x3e\x00\x00\x00\x7d\x00\x00\x02\x00\x10\x00"
	twoSamples = "data\x04\x00\x00\x00\x01\x00\xfe\xff"
)

func TestReadWAVAsProgramsWriteIt(t *testing.T) {
	extensible := "fmt \x28\x00\x00\x00\xfe\xff" + plainFmt[10:] + "\x16\x00\x10\x00\x04\x00\x00\x00" +
		"\x01\x00\x00\x00\x00\x00\x10\x00\x80\x00\x00\xaa\x00\x38\x9b\x71"
	for name, file := range map[string]string{
		"plain":          riff + plainFmt + twoSamples,
		"extensible":     riff + extensible + twoSamples,
		"tags around it": riff + "JUNK\x03\x00\x00\x00abc\x00" + plainFmt + twoSamples + "LIST\x02\x00\x00\x00ab",
		"from a pipe":    riff + plainFmt + "data\xff\xff\xff\xff" + twoSamples[8:],
		"never finished": riff + plainFmt + "data\x00\x00\x00\x00" + twoSamples[8:],
	} {
		sound, err := ReadWAV(strings.NewReader(file))
		require.NoError(t, err, name)
		assert.Equal(t, []mcptt.PCM{{1, -2}}, sound, name)
	}
	sound, err := ReadWAV(strings.NewReader(riff + plainFmt + twoSamples[:10]))
	assert.ErrorContains(t, err, "cut short by 2 bytes")
	assert.Equal(t, []mcptt.PCM{{1}}, sound)
}

func TestReadWAVNamesWhatIsWrong(t *testing.T) {
	sox := func(format ...string) string {
		return string(testsound.Sox(t, nil, slices.Concat([]string{"-n"}, format, []string{"-t", "wav", "-", "synth", "0.01", "sine", "700"})...))
	}
	for want, file := range map[string]string{
		"ends before":             riff + plainFmt[:12],
		"does not say":            riff + twoSamples,
		"AMR file":                "#!AMR-WB\n",
		"does not start":          "ID3\x04\x00\x00\x00\x00\x00\x00\x00\x00\x00",
		"44100 Hz and 2 channel":  sox("-r", "44100", "-c", "2", "-b", "16"),
		"24 bits":                 sox("-r", "16000", "-c", "1", "-b", "24"),
		"compressed or floating-": sox("-r", "16000", "-c", "1", "-e", "u-law"),
	} {
		_, err := ReadWAV(strings.NewReader(file))
		assert.ErrorIs(t, err, ErrInvalidSound)
		assert.ErrorContains(t, err, want)
	}
}

func TestSoxReadsAWAVFileAfterEachFrame(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "heard.wav"))
	require.NoError(t, err)
	defer file.Close()
	writer, err := NewWAVWriter(file)
	require.NoError(t, err)
	var want []int16
	for _, sound := range testsound.Tone(700, 2) {
		require.NoError(t, writer.WriteSound(&sound))
		want = append(want, sound[:]...)
		content, err := os.ReadFile(file.Name())
		require.NoError(t, err)
		assert.Equal(t, want, testsound.Decode(t, "wav", content))
	}
}

func FuzzReadWAV(f *testing.F) {
	f.Add([]byte(riff + plainFmt + twoSamples))
	f.Fuzz(func(t *testing.T, file []byte) {
		sound, _ := ReadWAV(bytes.NewReader(file))
		require.LessOrEqual(t, len(sound), len(file)/pcmSize+1)
	})
}
