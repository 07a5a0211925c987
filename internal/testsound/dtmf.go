package testsound

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"testing"
)

// Keying says how DTMF is sent. Zero fields take the values of a good radio.
type Keying struct {
	// On and Off are the seconds of each digit and of the pause after it; 0.06.
	On, Off float64
	// Low and High are the amplitudes of the two tones, as parts of full scale; 0.25.
	Low, High float64
	// Pitch multiplies both frequencies; 1.
	Pitch float64
}

// DTMF has sox make digits as 8 kHz sound, with the frequencies of ITU-T Q.23.
func (k Keying) DTMF(t testing.TB, digits string) []int16 {
	t.Helper()
	arguments, pitch := "-R -r 8000 -c 2 -n -t s16 -L -r 8000 -c 1 -", cmp.Or(k.Pitch, 1)
	var chains []string
	for _, digit := range digits {
		key := strings.IndexRune("123A456B789C*0#D", digit)
		low, high := []float64{697, 770, 852, 941}[key/4], []float64{1209, 1336, 1477, 1633}[key%4]
		chains = append(chains, fmt.Sprintf(" synth %g sine %g sine %g remix 1v%g,2v%g pad 0 %g ",
			cmp.Or(k.On, 0.06), low*pitch, high*pitch, cmp.Or(k.Low, 0.25), cmp.Or(k.High, 0.25), cmp.Or(k.Off, 0.06)))
	}
	return Samples(Sox(t, nil, strings.Fields(arguments+strings.Join(chains, ":"))...))
}

// Narrowband returns milliseconds of a sine wave at 8 kHz, at a quarter of full scale.
func Narrowband(hertz float64, milliseconds int) []int16 {
	samples := make([]int16, 8*milliseconds)
	for i := range samples {
		samples[i] = int16(8192 * math.Sin(2*math.Pi*hertz*float64(i)/8000))
	}
	return samples
}

// ToneSpan returns, in milliseconds, where a tone is first heard in sound of a sample rate,
// and for how long in all. It looks at 10 ms at a time, so hertz must be a multiple of 100.
func ToneSpan(samples []int16, rate int, hertz float64) (first, length int) {
	const audible = 500 * 500
	size := rate / 100
	for at := 0; at+size <= len(samples); at += size {
		var sine, cosine, power float64
		for i, sample := range samples[at : at+size] {
			s, c := math.Sincos(2 * math.Pi * hertz * float64(i) / float64(rate))
			value := float64(sample)
			sine, cosine, power = sine+value*s, cosine+value*c, power+value*value
		}
		if power > float64(size)*audible && 2*(sine*sine+cosine*cosine)/float64(size) > 0.6*power {
			if length += 10; length == 10 {
				first = at / size * 10
			}
		}
	}
	return first, length
}
