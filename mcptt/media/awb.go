package media

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

// An .awb file is a magic line and then frames, each behind one byte (RFC 4867 5).
const (
	awbMagic = "#!AMR-WB\n"
	// maxAWBFrames is six hours.
	maxAWBFrames = 6 * 60 * 60 * 50
)

// ReadAWB reads a single-channel AMR-WB file of up to six hours. When the file is
// damaged or cut short, it returns the frames before that point with the error.
func ReadAWB(file io.Reader) ([]mcptt.Frame, error) {
	r := bufio.NewReader(file)
	start, err := r.Peek(len(awbMagic) + 3)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("media: %w", err)
	}
	if !bytes.HasPrefix(start, []byte(awbMagic)) {
		return nil, fmt.Errorf("media: %w: %s", ErrInvalidSpeech, describeOtherFile(start))
	}
	offset, _ := r.Discard(len(awbMagic))
	var frames []mcptt.Frame
	for {
		frame, err := readAWBFrame(r)
		switch {
		case errors.Is(err, io.EOF):
			return frames, nil
		case err != nil:
			return frames, fmt.Errorf("media: frame %d at byte %d: %w", len(frames)+1, offset, err)
		case len(frames) == maxAWBFrames:
			return frames, fmt.Errorf("media: %w: the file is longer than six hours", ErrInvalidSpeech)
		}
		frames, offset = append(frames, frame), offset+1+len(frame.Data)
	}
}

func readAWBFrame(r *bufio.Reader) (mcptt.Frame, error) {
	header, err := r.ReadByte()
	if err != nil {
		return mcptt.Frame{}, err
	}
	frame := amrwb.StoredHeader(header)
	size, ok := amrwb.Size(frame.Type)
	if !ok {
		return frame, amrwb.Check(frame)
	}
	if size > 0 {
		frame.Data = make([]byte, size)
	}
	if _, err = io.ReadFull(r, frame.Data); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: the file is cut short", ErrInvalidSpeech)
	}
	return frame, err
}

// describeOtherFile names the files that people take for an .awb file.
func describeOtherFile(start []byte) string {
	has := func(text string) bool { return bytes.Contains(start, []byte(text)) }
	switch {
	case len(start) == 0:
		return "the file is empty"
	case has("#!AMR-WB_MC"):
		return "the file has several channels; save it as mono"
	case has("#!AMR-WB") || has("#\x00!\x00A\x00"):
		return "the file was changed by being saved or copied as text; copy it as binary"
	case has("#!AMR"):
		return "the file is narrowband AMR; encode it as AMR-WB, at 16 kHz"
	case has("RIFF"):
		return "the file is WAV; encode it as AMR-WB"
	case has("ftyp"):
		return "the file is a 3GP or MP4 container; extract its sound as an .awb file"
	}
	return "the file does not start with #!AMR-WB"
}

// AWBWriter writes a single-channel AMR-WB file. It buffers nothing, so the file is
// whole after each frame. It is not safe for concurrent use.
type AWBWriter struct {
	file   io.Writer
	buffer []byte
}

// NewAWBWriter writes the start of the file.
func NewAWBWriter(file io.Writer) (*AWBWriter, error) {
	if _, err := io.WriteString(file, awbMagic); err != nil {
		return nil, fmt.Errorf("media: %w", err)
	}
	return &AWBWriter{file: file}, nil
}

// WriteFrame appends one frame. An invalid frame leaves the file as it was.
func (w *AWBWriter) WriteFrame(frame mcptt.Frame) error {
	if err := amrwb.Check(frame); err != nil {
		return fmt.Errorf("media: %w", err)
	}
	w.buffer = amrwb.AppendStored(w.buffer[:0], frame)
	if _, err := w.file.Write(w.buffer); err != nil {
		return fmt.Errorf("media: %w", err)
	}
	return nil
}
