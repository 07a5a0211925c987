package media

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/mcptt-go/sdk/mcptt"
)

// ErrInvalidSound is a file that is not WAV with 16-bit samples, one channel and 16 kHz.
var ErrInvalidSound = errors.New("media: unusable WAV file")

const (
	sampleSize = 2
	pcmSize    = sampleSize * len(mcptt.PCM{})
	// maxWAVFrames is one hour, which takes 115 MB.
	maxWAVFrames = 60 * 60 * 50

	wavIntegers, wavExtensible = 1, 0xfffe
	wavHeaderSize              = 44
	// A writer that cannot go back to its header gives a length of zero, or one over this.
	wavOpenEnded = 0x7fff0000

	convertWAV = "convert it with: sox FILE -r 16000 -c 1 -b 16 -e signed speech.wav"
)

type chunkHeader struct {
	Name [4]byte
	Size uint32
}

type wavFormat struct {
	Encoding, Channels    uint16
	Rate, BytesPerSecond  uint32
	BlockSize, SampleBits uint16
}

var speechFormat = wavFormat{wavIntegers, 1, mcptt.SampleRate, mcptt.SampleRate * sampleSize, sampleSize, 8 * sampleSize}

// ReadWAV reads a WAV file of up to an hour, with 16-bit samples, one channel and 16 kHz.
// It fills the last 20 ms with silence. When the file is cut short, it returns the sound
// before that point with the error.
func ReadWAV(file io.Reader) ([]mcptt.PCM, error) {
	r := bufio.NewReader(file)
	size, err := readWAVHeader(r)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: it ends before its sound begins", ErrInvalidSound)
	}
	if err != nil {
		return nil, err
	}
	samples := &io.LimitedReader{R: r, N: int64(size)}
	openEnded := size == 0 || size >= wavOpenEnded
	if openEnded {
		samples.N = math.MaxInt64
	}
	var sound []mcptt.PCM
	for {
		var next mcptt.PCM
		switch err := ReadPCM(samples, &next); {
		case errors.Is(err, io.EOF) && (openEnded || samples.N == 0):
			return sound, nil
		case errors.Is(err, io.EOF):
			return sound, fmt.Errorf("%w: it is cut short by %d bytes", ErrInvalidSound, samples.N)
		case err != nil:
			return sound, fmt.Errorf("media: %w", err)
		case len(sound) == maxWAVFrames:
			return sound, fmt.Errorf("%w: it is longer than an hour", ErrInvalidSound)
		}
		sound = append(sound, next)
	}
}

// readWAVHeader reads up to the first sample, and returns the bytes that follow.
func readWAVHeader(r *bufio.Reader) (size uint32, err error) {
	start, err := r.Peek(12)
	switch {
	case bytes.HasPrefix(start, []byte("#!AMR")):
		return 0, fmt.Errorf("%w: it is an AMR file", ErrInvalidSound)
	case err != nil:
		return 0, err
	case string(start[:4]) != "RIFF" || string(start[8:]) != "WAVE":
		return 0, fmt.Errorf("%w: it does not start with RIFF and WAVE; %s", ErrInvalidSound, convertWAV)
	}
	_, _ = r.Discard(len(start))
	for described := false; ; {
		var chunk chunkHeader
		if err := binary.Read(r, binary.LittleEndian, &chunk); err != nil {
			return 0, err
		}
		content := io.LimitReader(r, int64(chunk.Size)+int64(chunk.Size%2))
		switch string(chunk.Name[:]) {
		case "data":
			if !described {
				return 0, fmt.Errorf("%w: it does not say what its samples are", ErrInvalidSound)
			}
			return chunk.Size, nil
		case "fmt ":
			if described, err = true, checkWAVFormat(content); err != nil {
				return 0, err
			}
		}
		if _, err := io.Copy(io.Discard, content); err != nil {
			return 0, err
		}
	}
}

func checkWAVFormat(chunk io.Reader) error {
	var format wavFormat
	err := binary.Read(chunk, binary.LittleEndian, &format)
	if err == nil && format.Encoding == wavExtensible {
		var extension struct {
			_        [8]byte
			Encoding uint16 // the start of its GUID
		}
		err = binary.Read(chunk, binary.LittleEndian, &extension)
		format.Encoding = extension.Encoding
	}
	switch {
	case err != nil:
		return err
	case format.Encoding != wavIntegers:
		return fmt.Errorf("%w: its samples are compressed or floating-point; %s", ErrInvalidSound, convertWAV)
	case format.Channels != 1 || format.Rate != speechFormat.Rate || format.SampleBits != speechFormat.SampleBits:
		return fmt.Errorf("%w: it has %d bits, %d Hz and %d channel(s); %s", ErrInvalidSound, format.SampleBits, format.Rate, format.Channels, convertWAV)
	}
	return nil
}

// ReadPCM reads 20 ms of raw sound: signed 16-bit samples, low byte first. It fills an
// incomplete last frame with silence, and after that returns [io.EOF].
func ReadPCM(r io.Reader, sound *mcptt.PCM) error {
	var raw [pcmSize]byte
	if _, err := io.ReadFull(r, raw[:]); err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
		return err
	}
	_, err := binary.Decode(raw[:], binary.LittleEndian, sound[:])
	return err
}

// WritePCM writes 20 ms in the form that [ReadPCM] reads.
func WritePCM(w io.Writer, sound *mcptt.PCM) error {
	return binary.Write(w, binary.LittleEndian, sound[:])
}

// WAVWriter writes a WAV file. It buffers nothing and keeps the header up to date, so the
// file is whole after each frame. It is not safe for concurrent use.
type WAVWriter struct {
	file io.WriterAt
	size uint32
}

// NewWAVWriter writes the start of a file that is empty.
func NewWAVWriter(file io.WriterAt) (*WAVWriter, error) {
	w := &WAVWriter{file: file}
	if err := w.writeHeader(); err != nil {
		return nil, err
	}
	return w, nil
}

// WriteSound appends 20 ms. A file is full after 18 hours.
func (w *WAVWriter) WriteSound(sound *mcptt.PCM) error {
	if w.size+uint32(pcmSize) >= wavOpenEnded {
		return errors.New("media: the WAV file is full")
	}
	if err := WritePCM(io.NewOffsetWriter(w.file, wavHeaderSize+int64(w.size)), sound); err != nil {
		return fmt.Errorf("media: %w", err)
	}
	w.size += uint32(pcmSize)
	return w.writeHeader()
}

func (w *WAVWriter) writeHeader() error {
	name := func(text string) [4]byte { return [4]byte([]byte(text)) }
	header := struct {
		File   chunkHeader
		Kind   [4]byte
		About  chunkHeader
		Format wavFormat
		Data   chunkHeader
	}{
		chunkHeader{name("RIFF"), wavHeaderSize - 8 + w.size}, name("WAVE"),
		chunkHeader{name("fmt "), uint32(binary.Size(speechFormat))}, speechFormat, chunkHeader{name("data"), w.size},
	}
	if err := binary.Write(io.NewOffsetWriter(w.file, 0), binary.LittleEndian, header); err != nil {
		return fmt.Errorf("media: %w", err)
	}
	return nil
}
