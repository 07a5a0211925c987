package recording

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const fire, alice, bob, carol = "sip:fire@mcx.example", "sip:alice@mcx.example", "sip:bob@mcx.example", "sip:carol@mcx.example"

// packet is RTP (RFC 3550 5.1) with one octet-aligned frame at 6.6 kbit/s (RFC 4867 4.4) for each word.
func packet(source, timestamp uint32, words ...byte) []byte {
	data := binary.BigEndian.AppendUint32([]byte{0x80, 96, 0, 0}, timestamp)
	data = append(binary.BigEndian.AppendUint32(data, source), 0xF0)
	data = append(append(data, bytes.Repeat([]byte{0x84}, len(words)-1)...), 0x04)
	for _, word := range words {
		data = append(append(data, word), make([]byte, 16)...)
	}
	return data
}

// spell shows each frame as its word, and no data as a dot.
func spell(t *testing.T, r *Recording) (text string) {
	frames, err := r.Frames(nil)
	require.NoError(t, err)
	require.Equal(t, time.Duration(len(frames))*20*time.Millisecond, r.Duration())
	for _, frame := range frames {
		text += string(append(slices.Clone(frame.Data), '.')[0])
	}
	return text
}

func open(t *testing.T, config Config) *Recorder {
	config.OnFailure = func(err error) { t.Error(err) }
	r, err := Open(config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.Close()) })
	return r
}

// speak takes 20 ms for each word, and does not end the burst.
func speak(t *testing.T, r *Recorder, burst mcptt.Burst, words string) mcptt.BurstWriter {
	burst.Start = time.Now()
	w, err := r.Begin(burst)
	require.NoError(t, err)
	for i, word := range []byte(words) {
		require.NoError(t, w.WritePacket(mcptt.SpeechPacket{At: time.Now(), Data: packet(1, uint32(320*i), word), OctetAligned: true}))
		time.Sleep(mcptt.FrameDuration)
	}
	return w
}

func heard(t *testing.T, r *Recorder, q Query) (bursts []string) {
	list, err := r.List(t.Context(), q)
	require.NoError(t, err)
	for _, entry := range list {
		found, err := r.Recording(entry.ID)
		require.NoError(t, err)
		bursts = append(bursts, spell(t, found))
	}
	return bursts
}

func TestQueries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := open(t, Config{Dir: filepath.Join(t.TempDir(), "new")})
		time.Sleep(time.Hour - 30*time.Millisecond)
		start := time.Now()
		require.NoError(t, speak(t, r, mcptt.Burst{Call: "1", Group: fire, Talker: alice}, "help").End(3))
		require.NoError(t, speak(t, r, mcptt.Burst{Call: "2", Talker: alice, Partner: bob}, "ab").End(0))
		require.NoError(t, speak(t, r, mcptt.Burst{Call: "2", Talker: bob, Partner: alice}, "ba").End(0))
		require.NoError(t, speak(t, r, mcptt.Burst{Call: "3", Talker: carol, Partner: bob}, "cb").End(0))
		at := func(ms time.Duration) time.Time { return start.Add(ms * time.Millisecond) }
		for query, want := range map[Query][]string{
			{}:                           {"help", "ab", "ba", "cb"},
			{Group: fire}:                {"help"},
			{Group: alice}:               nil,
			{User: alice}:                {"help", "ab", "ba"},
			{User: bob, Partner: alice}:  {"ab", "ba"},
			{Call: "3"}:                  {"cb"},
			{Limit: 2}:                   {"help", "ab"},
			{From: at(70), To: at(90)}:   {"help", "ab"},
			{From: at(130), To: at(130)}: {"ba"},
			{To: at(-1)}:                 nil,
		} {
			require.Equal(t, want, heard(t, r, query), "%+v", query)
		}
		list, err := r.List(t.Context(), Query{Group: fire})
		require.NoError(t, err)
		require.True(t, list[0].Start.Equal(start))
		require.Equal(t, Entry{ID: list[0].ID, Burst: list[0].Burst, Milliseconds: 80, Dropped: 3}, list[0])
		for _, id := range []ID{"", "../" + list[0].ID, list[0].ID + "A", list[0].ID[:len(list[0].ID)-8] + "AAAAAAAA"} {
			_, err = r.Recording(id)
			require.ErrorIs(t, err, control.ErrNotFound, id)
		}
	})
}

func TestRetentionDeletesOnlyOldRecordings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		r, burst := open(t, Config{Dir: dir, Retention: 90 * time.Minute}), mcptt.Burst{Group: fire, Talker: alice}
		files := func(pattern string) []string {
			found, err := filepath.Glob(filepath.Join(dir, pattern))
			require.NoError(t, err)
			return found
		}
		require.NoError(t, speak(t, r, burst, "old").End(0))
		time.Sleep(time.Hour)
		require.NoError(t, speak(t, r, burst, "new").End(0))
		notes := filepath.Join(files("*")[1], "notes.burst")
		require.NoError(t, os.WriteFile(notes, nil, 0o600))
		time.Sleep(29 * time.Minute)
		require.Equal(t, []string{"old", "new"}, heard(t, r, Query{}))
		time.Sleep(time.Minute)
		require.Equal(t, []string{"new"}, heard(t, r, Query{}))
		time.Sleep(time.Minute)
		require.Len(t, files("*/*"), 2)
		time.Sleep(3 * time.Hour)
		require.Equal(t, []string{notes}, files("*/*"))
		require.Len(t, files("*"), 1)
	})
}

func TestAFileCutAnywhereKeepsWhatCameBefore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := Config{Dir: t.TempDir()}
		w := speak(t, open(t, config), mcptt.Burst{Group: fire, Talker: alice}, "abc")
		defer func() { require.NoError(t, w.End(0)) }()
		next := open(t, config) // The first has neither ended its burst nor been closed.
		list, err := next.List(t.Context(), Query{})
		require.NoError(t, err)
		require.True(t, list[0].Unfinished)
		require.Equal(t, []string{"abc"}, heard(t, next, Query{}))

		whole, err := os.ReadFile(w.(*writer).file.Name())
		require.NoError(t, err)
		const record = 7 + 31 + 4
		head := len(whole) - 3*record
		for size := range len(whole) {
			for _, tail := range [][]byte{nil, make([]byte, 100)} { // A power cut can leave zeros.
				found, err := Read(bytes.NewReader(slices.Concat(whole[:size], tail)))
				if size < head-1 {
					require.ErrorIs(t, err, ErrInvalid)
				} else if size >= head && whole[size] != 0 {
					require.NoError(t, err)
					require.Equal(t, "abc"[:(size-head)/record], spell(t, found))
				}
			}
		}
	})
}

func TestFramesFollowTheTimestamps(t *testing.T) {
	type arrival struct {
		ms   time.Duration
		data []byte
	}
	const wraps = 1<<32 - 320
	for want, arrivals := range map[string][]arrival{
		"abcd":   {{0, packet(1, wraps, 'a', 'b')}, {90, packet(1, 320, 'c', 'd')}},
		"e..f":   {{0, packet(1, 0, 'e')}, {1, []byte("not RTP")}, {2, packet(1, 320, 'x')[:20]}, {3, packet(1, 960, 'f')}},
		"ghi":    {{0, packet(1, 320, 'h')}, {1, packet(1, 640, 'i')}, {2, packet(1, 0, 'g')}, {3, packet(1, 320, 'h')}},
		"j.kl":   {{0, packet(1, 0, 'j')}, {40, packet(2, 0, 'k')}, {60, packet(2, 320, 'l')}},
		"m....n": {{0, packet(1, 0, 'm')}, {100, packet(1, 1<<30, 'n')}},
		"op":     {{0, packet(1, 0, 'o')}, {20, packet(1, 0, 'p')}},
	} {
		var r Recording
		for _, a := range arrivals {
			r.Packets = append(r.Packets, mcptt.SpeechPacket{At: r.Start.Add(a.ms * time.Millisecond), Data: a.data, OctetAligned: true})
		}
		require.Equal(t, want, spell(t, &r))
	}
}

func TestWildTimestampsMakeNoLongRecording(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, drift := range []int{-150, -50, 0, 50} {
		var r Recording
		var timestamp uint32
		for range 2000 {
			timestamp += uint32(320 * (drift + random.IntN(100) - 50))
			r.Packets = append(r.Packets, mcptt.SpeechPacket{Data: packet(1, timestamp, byte(random.Uint32())), OctetAligned: true})
		}
		require.LessOrEqual(t, r.Duration(), (2000+2*maxJump)*mcptt.FrameDuration)
	}
}

func TestBadConfigurationAndUseAfterClose(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	for _, config := range []Config{{}, {Dir: file + "2", Retention: -1}} {
		_, err := Open(config)
		require.ErrorIs(t, err, mcptt.ErrBadConfig)
	}
	_, err := Open(Config{Dir: file})
	require.ErrorContains(t, err, file)

	r := open(t, Config{Dir: t.TempDir()})
	require.NoError(t, r.Close())
	_, err = r.Begin(mcptt.Burst{})
	require.ErrorIs(t, err, mcptt.ErrClosed)
}

func TestWritingGoesOnOverATornRecord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := open(t, Config{Dir: t.TempDir()})
		w := speak(t, r, mcptt.Burst{Group: fire, Talker: alice}, "a")
		file, err := os.OpenFile(w.(*writer).file.Name(), os.O_WRONLY|os.O_APPEND, 0)
		require.NoError(t, err)
		_, err = file.WriteString("\x04\x00\x00\x00\x14\x00\x1f\x80") // What a full disk leaves.
		require.NoError(t, errors.Join(err, file.Close()))
		require.NoError(t, w.WritePacket(mcptt.SpeechPacket{At: time.Now(), Data: packet(1, 640, 'c'), OctetAligned: true}))
		require.NoError(t, w.End(1))
		require.Equal(t, []string{"a.c"}, heard(t, r, Query{}))
	})
}
