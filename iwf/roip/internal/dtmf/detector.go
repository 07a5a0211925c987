// Package dtmf finds keypad digits in sound and in RFC 4733 events, and radios' signals in
// the digits.
package dtmf

import "math"

// Digit is one of 0 to 9, *, # and A to D, as that character.
type Digit byte

const (
	sampleRate = 8000
	// window is 13 ms. Its bins are 75 Hz apart, as the closest tones are, so neighbours
	// hardly leak, and a tone that is 1.5% off still falls inside.
	window = 106
	hop    = window / 2
	// A digit must fill hitsToBegin windows in a row, which 40 ms do and 20 ms do not. It ends
	// after missesToEnd, so that a drop-out of 10 ms does not make two of it.
	hitsToBegin, missesToEnd = 4, 5

	// weakest is the least power of one tone: 45 dB below a sine at full scale.
	weakest = 32768 * 32768 / 2 / 31623.0
	// maxTwist is 10 dB either way, since a radio's pre-emphasis tilts the pair.
	maxTwist = 10
	// purity is the share of all power that the pair must have.
	purity = 0.7
	// lead is by how much each tone must beat the others of its group: 7 dB.
	lead = 5
)

var keypad = [4]string{"123A", "456B", "789C", "*0#D"}

// coefficients are Goertzel's, for the four rows and then the four columns.
var coefficients = func() (c [8]float32) {
	for i, hertz := range [8]float64{697, 770, 852, 941, 1209, 1336, 1477, 1633} {
		c[i] = float32(2 * math.Cos(2*math.Pi*hertz/sampleRate))
	}
	return c
}()

// Detector finds digits in one stream of 8 kHz sound. The zero value is ready.
type Detector struct {
	samples [window]float32
	filled  int
	// candidate has filled the last hits windows; sounding was reported, and not seen for misses.
	candidate, sounding Digit
	hits, misses        int
	// lost is how many windows are missing before the next.
	lost int
}

// Write takes the next samples, and returns the digits that begin in them.
func (d *Detector) Write(samples []int16) (digits []Digit) {
	for _, sample := range samples {
		d.samples[d.filled] = float32(sample)
		if d.filled++; d.filled < window {
			continue
		}
		// Half of a loss is taken to be like the sound before it, and half like the sound after.
		digits = d.follow(digits, d.candidate, d.lost/2)
		digits = d.follow(digits, classify(&d.samples), 1+d.lost/2)
		d.filled, d.lost = copy(d.samples[:], d.samples[hop:]), 0
	}
	return digits
}

// Skip notes that so many samples were lost.
func (d *Detector) Skip(samples int) {
	d.filled, d.lost = 0, min(d.lost+(d.filled+samples)/hop, missesToEnd)
}

// follow takes what so many windows hold, and appends it if a digit begins.
func (d *Detector) follow(digits []Digit, seen Digit, windows int) []Digit {
	if windows == 0 {
		return digits
	}
	if seen != d.candidate {
		d.candidate, d.hits = seen, 0
	}
	d.hits = min(d.hits+windows, hitsToBegin)
	if d.misses += windows; seen == d.sounding {
		d.misses = 0
	} else if d.misses >= missesToEnd {
		d.sounding = 0
	}
	if seen == 0 || seen == d.sounding || d.hits < hitsToBegin {
		return digits
	}
	d.sounding, d.misses = seen, 0
	return append(digits, seen)
}

// classify returns the digit that fills a window, or zero.
func classify(samples *[window]float32) Digit {
	var sum, squares float32
	for _, x := range samples {
		sum, squares = sum+x, squares+x*x
	}
	mean := sum / window
	total := squares/window - mean*mean
	if total < 2*weakest {
		return 0
	}
	var last, before, powers [8]float32
	for _, x := range samples {
		for i, c := range &coefficients {
			last[i], before[i] = x-mean+c*last[i]-before[i], last[i]
		}
	}
	for i, c := range &coefficients {
		powers[i] = 2 * (last[i]*last[i] + before[i]*before[i] - c*last[i]*before[i]) / (window * window)
	}
	row, low := strongest(powers[:4])
	column, high := strongest(powers[4:])
	if min(low, high) < weakest || max(low, high) > maxTwist*min(low, high) || low+high < purity*total {
		return 0
	}
	return Digit(keypad[row][column])
}

// strongest returns a group's clear winner; its power is zero if there is none.
func strongest(powers []float32) (index int, power float32) {
	var second float32
	for i, p := range powers {
		if second = max(second, min(p, power)); p > power {
			index, power = i, p
		}
	}
	if power < lead*second {
		return 0, 0
	}
	return index, power
}
