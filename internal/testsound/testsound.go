// Package testsound makes and measures sound for tests, with sox as the outside
// judge.
package testsound

import (
	"bytes"
	"encoding/binary"
	"math"
	"os/exec"
	"testing"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

// Sox runs sox with input on its standard input, and returns its standard output.
func Sox(t testing.TB, input []byte, arguments ...string) []byte {
	t.Helper()
	command := exec.CommandContext(t.Context(), testenv.Program(t, "sox"), arguments...)
	var complaint bytes.Buffer
	command.Stdin, command.Stderr = bytes.NewReader(input), &complaint
	output, err := command.Output()
	if err != nil {
		t.Fatalf("sox %v: %v: %s", arguments, err, &complaint)
	}
	return output
}

// Decode returns the samples that sox finds in a file of a type such as "amr-wb" or "wav".
func Decode(t testing.TB, fileType string, file []byte) []int16 {
	t.Helper()
	return Samples(Sox(t, file, "-t", fileType, "-", "-t", "s16", "-L", "-"))
}

// Samples reads raw 16-bit little-endian sound.
func Samples(raw []byte) []int16 {
	samples := make([]int16, len(raw)/2)
	for i := range samples {
		samples[i] = int16(binary.LittleEndian.Uint16(raw[2*i:]))
	}
	return samples
}

// Tone returns a sine wave at a quarter of full scale.
func Tone(hertz float64, frames int) []mcptt.PCM {
	tone := make([]mcptt.PCM, frames)
	for f := range tone {
		for i := range tone[f] {
			tone[f][i] = int16(8192 * math.Sin(2*math.Pi*hertz*float64(f*len(tone[f])+i)/mcptt.SampleRate))
		}
	}
	return tone
}

// ToneFrames counts the stretches of 20 ms that are audible and have nine tenths of
// their power at one frequency, which must be a multiple of 50 Hz.
func ToneFrames(samples []int16, hertz float64) int {
	const size, audible = len(mcptt.PCM{}), 500 * 500
	count := 0
	for ; len(samples) >= size; samples = samples[size:] {
		var sine, cosine, power float64
		for i, sample := range samples[:size] {
			s, c := math.Sincos(2 * math.Pi * hertz * float64(i) / mcptt.SampleRate)
			value := float64(sample)
			sine, cosine, power = sine+value*s, cosine+value*c, power+value*value
		}
		if atTone := 2 * (sine*sine + cosine*cosine) / float64(size); power > float64(size)*audible && atTone > 0.9*power {
			count++
		}
	}
	return count
}
