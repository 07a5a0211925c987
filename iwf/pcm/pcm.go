// Package pcm is for the writer of an LMR adapter whose radio system has plain sound, at 8
// or 16 kHz, and not AMR-WB. An [Encoder] makes the inputs of package iwf from that sound,
// and a [Decoder] makes that sound from its events. Both work through an [mcptt.Codec],
// such as that of package mcptt/media/opencore.
package pcm

import (
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/internal/level"
	"github.com/mcptt-go/sdk/mcptt"
)

// Rate is the samples in a second of 16-bit sound in one channel.
type Rate int

// The rates.
const (
	Narrowband Rate = 8000
	Wideband   Rate = mcptt.SampleRate
)

// FrameSamples returns how many samples make 20 ms.
func (r Rate) FrameSamples() int { return int(r) / 50 }

func check(codec mcptt.Codec, rate Rate) error {
	if codec == nil || rate != Narrowband && rate != Wideband {
		return fmt.Errorf("%w: PCM needs a codec, and a rate of 8000 or 16000", iwf.ErrBadConfig)
	}
	return nil
}

// speechMode is 12.65 kbit/s. A higher mode adds nothing to the sound of a radio.
const speechMode mcptt.FrameType = 2

// Encoder encodes the sound of one radio channel. It is not safe for concurrent use.
type Encoder struct {
	// Modes are those that may be used: set it from [iwf.CallStarted]. Zero allows all.
	Modes mcptt.ModeSet

	encoder mcptt.Encoder
	rate    Rate
	// partial is the start of the next frame.
	partial []int16
	filter  halfBand
	pauses  level.Pauses
	sound   mcptt.PCM
}

// NewEncoder returns an encoder, which must be closed.
func NewEncoder(codec mcptt.Codec, rate Rate) (*Encoder, error) {
	if err := check(codec, rate); err != nil {
		return nil, err
	}
	encoder, err := codec.NewEncoder()
	if err != nil {
		return nil, fmt.Errorf("pcm: %w", err)
	}
	return &Encoder{encoder: encoder, rate: rate, partial: make([]int16, 0, rate.FrameSamples())}, nil
}

// Encode takes any number of samples, and returns an input for each 20 ms that they
// complete, with the pauses marked. A frame that the codec refuses is left out.
func (e *Encoder) Encode(party iwf.Party, samples []int16) (inputs []iwf.Speak, err error) {
	for len(samples) > 0 {
		n := min(len(samples), cap(e.partial)-len(e.partial))
		if e.partial, samples = append(e.partial, samples[:n]...), samples[n:]; len(e.partial) < cap(e.partial) {
			break
		}
		if e.rate == Narrowband {
			e.filter.double(e.partial, &e.sound)
		} else {
			copy(e.sound[:], e.partial)
		}
		quiet := e.pauses.Quiet(e.partial)
		e.partial = e.partial[:0]
		if frame, failed := e.encoder.Encode(&e.sound, e.Modes.Nearest(speechMode)); failed != nil {
			err = errors.Join(err, fmt.Errorf("pcm: %w", failed))
		} else {
			inputs = append(inputs, iwf.Speak{Party: party, Frame: frame, Quiet: quiet})
		}
	}
	return inputs, err
}

// Flush ends a burst: it fills the last frame with silence, if one has begun.
func (e *Encoder) Flush(party iwf.Party) ([]iwf.Speak, error) {
	return e.Encode(party, make([]int16, (cap(e.partial)-len(e.partial))%cap(e.partial)))
}

// Close frees the codec's state.
func (e *Encoder) Close() error { return e.encoder.Close() }

// Decoder decodes the speech for one radio channel. It is not safe for concurrent use.
type Decoder struct {
	decoder mcptt.Decoder
	rate    Rate
	filter  halfBand
	sound   mcptt.PCM
}

// NewDecoder returns a decoder, which must be closed.
func NewDecoder(codec mcptt.Codec, rate Rate) (*Decoder, error) {
	if err := check(codec, rate); err != nil {
		return nil, err
	}
	decoder, err := codec.NewDecoder()
	if err != nil {
		return nil, fmt.Errorf("pcm: %w", err)
	}
	return &Decoder{decoder: decoder, rate: rate}, nil
}

// Decode returns the 20 ms of the frame of an [iwf.Speech]. The caller owns the samples.
func (d *Decoder) Decode(frame mcptt.Frame) ([]int16, error) {
	if err := d.decoder.Decode(frame, &d.sound); err != nil {
		return nil, fmt.Errorf("pcm: %w", err)
	}
	samples := make([]int16, d.rate.FrameSamples())
	if d.rate == Narrowband {
		d.filter.halve(&d.sound, samples)
	} else {
		copy(samples, d.sound[:])
	}
	return samples, nil
}

// Close frees the codec's state.
func (d *Decoder) Close() error { return d.decoder.Close() }
