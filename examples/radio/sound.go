package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
)

// microphoneBacklog is a second of what is said between a press and its grant.
const microphoneBacklog = 50

// silence is an AMR-WB comfort noise frame with no parameters.
var silence = mcptt.Frame{Type: 9, Data: make([]byte, 5)}

// audio is where the radio's speech comes from, and where what it hears goes.
type audio struct {
	codec mcptt.Codec // nil without the system's libraries

	// At most one of these three is set.
	frames     []mcptt.Frame
	clip       []mcptt.PCM
	microphone chan mcptt.PCM

	recording *media.AWBWriter
	outputs   []output
	files     []*os.File
}

type output struct {
	name  string
	write func(*mcptt.PCM) error
}

func isWAV(path string) bool { return strings.EqualFold(filepath.Ext(path), ".wav") }

func (a *audio) open(o options) (err error) {
	if o.speech != "" && o.microphone != "" {
		return errors.New("give -speech or -microphone, not both")
	}
	if err := a.readSpeech(o.speech); err != nil {
		return err
	}
	if a.codec, err = opencore.Load(); err != nil && (a.clip != nil || isWAV(o.record) || o.microphone != "" || o.speaker != "") {
		return err
	}
	if o.microphone != "" {
		file, err := a.openFile(o.microphone, os.O_RDONLY)
		if err != nil {
			return err
		}
		a.microphone = make(chan mcptt.PCM, microphoneBacklog)
		go listen(file, a.microphone)
	}
	if o.speaker != "" {
		file, err := a.openFile(o.speaker, os.O_WRONLY|os.O_APPEND)
		if err != nil {
			return err
		}
		a.outputs = append(a.outputs, output{"speaker", func(sound *mcptt.PCM) error { return media.WritePCM(file, sound) }})
	}
	return a.startRecording(o.record)
}

func (a *audio) openFile(path string, flags int) (*os.File, error) {
	file, err := os.OpenFile(path, flags, 0o600)
	if err == nil {
		a.files = append(a.files, file)
	}
	return file, err
}

func (a *audio) close() {
	for _, file := range a.files {
		file.Close()
	}
}

func (a *audio) readSpeech(path string) error {
	if path == "" {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	content := bufio.NewReader(file)
	if start, _ := content.Peek(4); string(start) == "RIFF" || isWAV(path) {
		a.clip, err = media.ReadWAV(content)
	} else {
		a.frames, err = media.ReadAWB(content)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	} else if len(a.frames)+len(a.clip) == 0 {
		return fmt.Errorf("%s holds no speech", path)
	}
	return nil
}

func (a *audio) startRecording(path string) error {
	if path == "" {
		return nil
	}
	file, err := a.openFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return fmt.Errorf("-record overwrites nothing: %w", err)
	}
	if !isWAV(path) {
		a.recording, err = media.NewAWBWriter(file)
		return err
	}
	wav, err := media.NewWAVWriter(file)
	a.outputs = append(a.outputs, output{"recording", wav.WriteSound})
	return err
}

// listen keeps reading while nobody talks, so that a press sends live sound.
func listen(microphone io.Reader, latest chan mcptt.PCM) {
	defer close(latest)
	for sound := new(mcptt.PCM); media.ReadPCM(microphone, sound) == nil; latest <- *sound {
		if len(latest) == cap(latest) {
			discard(latest, 1)
		}
	}
}

func discard(sounds <-chan mcptt.PCM, count int) {
	for range count {
		select {
		case <-sounds:
		default:
		}
	}
}

// speak sends speech until its end or that of ctx. With no file or microphone, it is silence.
func (a *audio) speak(ctx context.Context, radio *client.Client, to mcptt.Party) (sent int, err error) {
	if a.microphone != nil {
		return a.speakLive(ctx, radio, to)
	}
	pace := time.NewTicker(mcptt.FrameDuration)
	defer pace.Stop()
	for length := len(a.frames) + len(a.clip); length == 0 || sent < length; sent++ {
		switch {
		case a.clip != nil:
			err = radio.SendSound(to, &a.clip[sent])
		case a.frames != nil:
			err = radio.SendFrame(to, a.frames[sent])
		default:
			err = radio.SendFrame(to, silence)
		}
		if endsSpeech(err) {
			return sent, err
		}
		select {
		case <-pace.C:
		case <-ctx.Done():
			return sent + 1, nil
		}
	}
	return sent, nil
}

// overheard is the radio's [client.Microphone]. A file is sent over and over.
func (a *audio) overheard(ctx context.Context, radio *client.Client, listener mcptt.Party) (err error) {
	for discard(a.microphone, microphoneBacklog); err == nil && ctx.Err() == nil; {
		_, err = a.speak(ctx, radio, listener)
	}
	return err
}

// endsSpeech is false while the radio changes network, since the call goes on.
func endsSpeech(err error) bool { return err != nil && !errors.Is(err, media.ErrNoNetwork) }

func (a *audio) speakLive(ctx context.Context, radio *client.Client, to mcptt.Party) (sent int, err error) {
	for ; ; sent++ {
		select {
		case <-ctx.Done():
			return sent, nil
		case sound, open := <-a.microphone:
			if !open {
				return sent, errors.New("the microphone has ended")
			}
			if err := radio.SendSound(to, &sound); endsSpeech(err) {
				return sent, err
			}
		}
	}
}

// play writes what is heard, and nothing between talkers. At the end of ctx it still plays
// what was waiting in the jitter buffer.
func (a *audio) play(ctx context.Context, radio *client.Client, trouble chan<- string) {
	const longestDelay = 20 // frames
	context.AfterFunc(ctx, func() {
		for _, file := range a.files {
			_ = file.SetWriteDeadline(time.Now().Add(time.Second)) // for a pipe that nobody reads
		}
	})
	pace := time.NewTicker(mcptt.FrameDuration)
	defer pace.Stop()
	for left, outputs := longestDelay, a.outputs; left > 0 && len(outputs) > 0; <-pace.C {
		if ctx.Err() != nil {
			left--
		}
		var sound mcptt.PCM
		if _, talking, _ := radio.PlaySound(&sound); !talking { // A frame that cannot be decoded is silence.
			continue
		}
		var working []output
		for _, out := range outputs {
			if err := out.write(&sound); err != nil {
				trouble <- out.name + " stopped: " + err.Error()
			} else {
				working = append(working, out)
			}
		}
		outputs = working
	}
}
