// Package opencore is an [mcptt.Codec] on the system's libopencore-amrwb, which
// decodes, and libvo-amrwbenc, which encodes. It loads them when the program runs,
// so it needs no cgo.
//
// You need it to play or record sound, unless your device has an AMR-WB codec of its own.
// A server relays speech without one.
//
// It works on Linux and macOS, on amd64 and arm64. Elsewhere it compiles, and [Load]
// returns [ErrUnavailable].
package opencore

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

// ErrUnavailable means that the libraries cannot be loaded on this system.
var ErrUnavailable = errors.New("opencore: AMR-WB needs libopencore-amrwb and libvo-amrwbenc " +
	"(in Debian, the packages libopencore-amrwb0 and libvo-amrwbenc0)")

// state is a pointer to an encoder or a decoder in the C heap.
type state uintptr

// stored is a frame as in a file (RFC 4867 5.3), which is the form that both
// libraries use: |0|FT:4|Q|00|frame bits|.
type stored [1 + 60]byte

// libraries are the functions of enc_if.h and dec_if.h.
type libraries struct {
	newEncoder  func() state
	encode      func(s state, mode int32, sound *mcptt.PCM, frame *stored, dtx int32) int32
	freeEncoder func(state)
	newDecoder  func() state
	decode      func(s state, frame *stored, sound *mcptt.PCM, bad int32)
	freeDecoder func(state)
}

var loaded = sync.OnceValues(func() (*libraries, error) { return open(encoderFiles, decoderFiles) })

// Load returns the codec, or an error that matches [ErrUnavailable]. The libraries
// stay loaded until the program ends.
func Load() (mcptt.Codec, error) {
	l, err := loaded()
	if err != nil {
		return nil, err
	}
	return l, nil
}

var errNoMemory = errors.New("opencore: out of memory")

func (l *libraries) NewEncoder() (mcptt.Encoder, error) {
	s := l.newEncoder()
	if s == 0 {
		return nil, errNoMemory
	}
	return &encoder{instance: instance{state: s, free: l.freeEncoder}, libraries: l}, nil
}

func (l *libraries) NewDecoder() (mcptt.Decoder, error) {
	s := l.newDecoder()
	if s == 0 {
		return nil, errNoMemory
	}
	return &decoder{instance: instance{state: s, free: l.freeDecoder}, libraries: l}, nil
}

// instance is locked so that a caller's race is an error, and not a use of freed
// memory that ends the process.
type instance struct {
	mu    sync.Mutex
	state state
	free  func(state)
	frame stored
}

func (i *instance) Close() error {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.state != 0 {
		i.free(i.state)
		i.state = 0
	}
	return nil
}

func (i *instance) check(sound *mcptt.PCM) error {
	switch {
	case i.state == 0:
		return fmt.Errorf("opencore: %w", mcptt.ErrClosed)
	case sound == nil:
		return errors.New("opencore: the sound is nil")
	}
	return nil
}

type encoder struct {
	instance
	libraries *libraries
}

func (e *encoder) Encode(sound *mcptt.PCM, mode mcptt.FrameType) (mcptt.Frame, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if err := e.check(sound); err != nil {
		return mcptt.Frame{}, err
	}
	if mode >= amrwb.ComfortNoise {
		return mcptt.Frame{}, fmt.Errorf("opencore: %w: %d is not a speech mode", amrwb.ErrInvalid, mode)
	}
	size, _ := amrwb.Size(mode)
	if written := e.libraries.encode(e.state, int32(mode), sound, &e.frame, 0); int(written) != 1+size {
		return mcptt.Frame{}, fmt.Errorf("opencore: the encoder wrote %d bytes in mode %d", written, mode)
	}
	return mcptt.Frame{Type: mode, Data: slices.Clone(e.frame[1 : 1+size])}, nil
}

type decoder struct {
	instance
	libraries *libraries
}

func (d *decoder) Decode(frame mcptt.Frame, sound *mcptt.PCM) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.check(sound); err != nil {
		return err
	}
	if err := amrwb.Check(frame); err != nil {
		return fmt.Errorf("opencore: %w", err)
	}
	if frame.Damaged { // The library would play its bits as if they were good.
		frame = mcptt.Frame{Type: mcptt.FrameLost}
	}
	d.frame = stored{}
	amrwb.AppendStored(d.frame[:0], frame)
	d.libraries.decode(d.state, &d.frame, sound, 0)
	return nil
}
