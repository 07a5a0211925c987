package recording

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// A file is the magic line, a line with the burst's JSON, and records. Numbers are big-endian:
//
//	|flags:1|value:4|length:2|packet|CRC-32 of all that:4|
//
// The value is the milliseconds since the start, or in the last record the packets dropped.
const (
	magic                  = "#!MCPTT-BURST 1\n"
	headSize, checkSize    = 7, 4
	flagEnd, flagProtected = 1, 2
	flagOctetAligned       = 4
	// maxFileSize is well above the longest burst.
	maxFileSize = 16 << 20
)

// ErrInvalid is matched by the error for a file that is no recording.
var ErrInvalid = errors.New("recording: invalid file")

// writer buffers nothing, so a crash of the process loses nothing that it has been given.
type writer struct {
	file    *os.File
	start   time.Time
	changed func() error
	// size is where the whole records end. The next goes there, over what a full disk has torn.
	size   int64
	record []byte
}

func create(path string, burst mcptt.Burst) (*writer, error) {
	about, err := json.Marshal(burst)
	if err != nil {
		return nil, err
	}
	if err = os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	size, err := fmt.Fprintf(file, "%s%s\n", magic, about)
	if err != nil {
		return nil, errors.Join(err, file.Close(), os.Remove(path))
	}
	return &writer{file: file, start: burst.Start, size: int64(size)}, nil
}

func (w *writer) WritePacket(packet mcptt.SpeechPacket) error {
	var flags byte
	if packet.Protected {
		flags |= flagProtected
	}
	if packet.OctetAligned {
		flags |= flagOctetAligned
	}
	if len(packet.Data) > math.MaxUint16 || w.size+int64(len(packet.Data)+2*(headSize+checkSize)) > maxFileSize {
		return fmt.Errorf("recording: %w: the packet or its burst is too long", mcptt.ErrLimit)
	}
	return w.write(flags, uint32(min(max(0, packet.At.Sub(w.start)), mcptt.MaxBurst).Milliseconds()), packet.Data)
}

func (w *writer) End(dropped int) error {
	return errors.Join(w.write(flagEnd, uint32(dropped), nil), w.file.Close())
}

func (w *writer) write(flags byte, value uint32, data []byte) error {
	record := binary.BigEndian.AppendUint32(append(w.record[:0], flags), value)
	record = append(binary.BigEndian.AppendUint16(record, uint16(len(data))), data...)
	w.record = binary.BigEndian.AppendUint32(record, crc32.ChecksumIEEE(record))
	if _, err := w.file.WriteAt(w.record, w.size); err != nil {
		return fmt.Errorf("recording: %w", err)
	}
	w.size += int64(len(w.record))
	return w.changed()
}

// Read reads the file of one burst. Of one that is still being written, or is cut short or
// damaged, it returns the packets before that point, as Unfinished.
func Read(file io.Reader) (*Recording, error) {
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize))
	if err != nil {
		return nil, fmt.Errorf("recording: %w", err)
	}
	data, ours := bytes.CutPrefix(data, []byte(magic))
	if !ours {
		return nil, fmt.Errorf("%w: it does not start with %q", ErrInvalid, magic)
	}
	about, data, _ := bytes.Cut(data, []byte("\n"))
	r := &Recording{Unfinished: true}
	if err := json.Unmarshal(about, &r.Burst); err != nil {
		return nil, fmt.Errorf("%w: its second line: %w", ErrInvalid, err)
	}
	for r.Unfinished && len(data) >= headSize {
		flags, value, end := data[0], binary.BigEndian.Uint32(data[1:]), headSize+int(binary.BigEndian.Uint16(data[5:]))
		if len(data) < end+checkSize || binary.BigEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
			break
		}
		if flags&flagEnd != 0 {
			r.Unfinished, r.Dropped = false, int(value)
		} else {
			r.Packets = append(r.Packets, mcptt.SpeechPacket{
				At: r.Start.Add(time.Duration(value) * time.Millisecond), Data: data[headSize:end:end],
				Protected: flags&flagProtected != 0, OctetAligned: flags&flagOctetAligned != 0,
			})
		}
		data = data[end+checkSize:]
	}
	return r, nil
}
