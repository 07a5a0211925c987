// Package level measures how loud sound is, and finds the pauses in speech.
package level

import "math"

// Silence is the level of sound that is all zeros.
const Silence = -100

// Of returns the RMS level in dB below full scale. A DC offset does not count.
func Of(samples []int16) float64 {
	var sum, squares float64
	for _, sample := range samples {
		sum, squares = sum+float64(sample), squares+float64(sample)*float64(sample)
	}
	n := float64(max(len(samples), 1))
	power := (squares - sum*sum/n) / n
	if power <= 0 {
		return Silence
	}
	return max(10*math.Log10(power/(1<<30)), Silence)
}

const (
	// Sound below alwaysQuiet is a pause, and sound above neverQuiet is not.
	alwaysQuiet, neverQuiet = -54, -35
	// Between them, a pause is near the noise and well below the speech.
	aboveNoise, belowSpeech = 6, 15
	// drift is how many dB a frame both estimates move towards the present level.
	drift = 0.2
)

// Pauses follows one stream, 20 ms at a time. It errs towards calling sound speech, since
// pauses are left out. The zero value is ready.
type Pauses struct {
	started       bool
	noise, speech float64
}

// Quiet reports whether the next 20 ms are a pause.
func (p *Pauses) Quiet(samples []int16) bool {
	now := max(Of(samples), alwaysQuiet-aboveNoise)
	if !p.started {
		p.started, p.noise, p.speech = true, now, now
	}
	p.noise, p.speech = min(p.noise+drift, now), max(p.speech-drift, now)
	return now < alwaysQuiet || now < min(neverQuiet, p.noise+aboveNoise, p.speech-belowSpeech)
}
