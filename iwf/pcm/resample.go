package pcm

import (
	"math"

	"github.com/mcptt-go/sdk/mcptt"
)

// wing is how many taps on each side of the filter's middle are not zero. With 12, the
// filter passes 3.4 kHz, stops 4.6 kHz, and delays by 1.5 ms.
const wing = 12

// taps are the odd taps of a Hamming-windowed sinc that cuts at 4 kHz, from the middle
// outwards. The middle tap is one half, and the other even ones are zero.
var taps = func() (taps [wing]float32) {
	for i := range taps {
		n := float64(2*i + 1)
		taps[i] = float32(math.Sin(math.Pi*n/2) / (math.Pi * n) * (0.54 + 0.46*math.Cos(math.Pi*n/(2*wing))))
	}
	return taps
}()

// halfBand converts one stream between 8 and 16 kHz, in one direction.
type halfBand struct {
	// line is the end of the frame before, and then the present one.
	line [4*wing + len(mcptt.PCM{})]float32
}

func (f *halfBand) load(samples []int16) {
	copy(f.line[:4*wing], f.line[len(samples):])
	for i, sample := range samples {
		f.line[4*wing+i] = float32(sample)
	}
}

func (f *halfBand) double(narrow []int16, wide *mcptt.PCM) {
	f.load(narrow)
	for i := range narrow {
		middle, between := 3*wing+i, float32(0)
		for k, tap := range taps {
			between += tap * (f.line[middle-k] + f.line[middle+1+k])
		}
		wide[2*i], wide[2*i+1] = clip(f.line[middle]), clip(2*between)
	}
}

func (f *halfBand) halve(wide *mcptt.PCM, narrow []int16) {
	f.load(wide[:])
	for i := range narrow {
		middle := 2*wing + 2*i
		sum := f.line[middle] / 2
		for k, tap := range taps {
			sum += tap * (f.line[middle-1-2*k] + f.line[middle+1+2*k])
		}
		narrow[i] = clip(sum)
	}
}

func clip(value float32) int16 { return int16(min(max(value, math.MinInt16), math.MaxInt16)) }
