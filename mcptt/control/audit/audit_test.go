package audit

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/feed"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

const (
	fire  mcptt.GroupID = "sip:fire@mcx.example"
	alice mcptt.UserID  = "sip:alice@mcx.example"
	bob   mcptt.UserID  = "sip:bob@mcx.example"
)

type source struct{ *feed.Log }

func (s source) Events(ctx context.Context, after control.Number) ([]control.Event, error) {
	return s.Read(ctx, after)
}

func (s source) LatestEvent(context.Context) (control.Number, error) { return s.Latest(), nil }

func (s source) raise(count int) {
	for range count {
		s.Append([]control.Event{{Type: control.Raised, Kind: control.Alert, Group: fire, User: alice}}, nil)
	}
	time.Sleep(time.Second)
}

// disk is a file on a disk that has only so much room.
type disk struct {
	file
	room *atomic.Int64
}

func (d disk) Write(data []byte) (int, error) {
	info, _ := d.Stat()
	if free := int(max(0, d.room.Load()-info.Size())); free < len(data) {
		written, _ := d.file.Write(data[:free])
		return written, syscall.ENOSPC
	}
	return d.file.Write(data)
}

type scene struct {
	*testing.T
	source
	path    string
	room    atomic.Int64
	failing atomic.Bool
}

func inScene(t *testing.T, test func(*scene)) {
	synctest.Test(t, func(t *testing.T) {
		s := &scene{T: t, source: source{feed.Open(memory.New(), nil, 100, func(error) {})}, path: filepath.Join(t.TempDir(), "audit")}
		s.room.Store(1 << 20)
		defer s.Close(t.Context())
		test(s)
	})
}

func (s *scene) follow() *Log {
	log, err := Open(Config{Path: s.path, OnStatus: func(err error) { s.failing.Store(err != nil) }})
	require.NoError(s, err)
	log.file = disk{log.file, &s.room}
	log.Follow(s.source)
	return log
}

func (s *scene) text() string {
	synctest.Wait()
	text, err := os.ReadFile(s.path)
	require.NoError(s, err)
	return string(text)
}

func (s *scene) numbers() (numbers []control.Number) {
	for text := range strings.Lines(s.text()) {
		var l line
		require.NoError(s, json.Unmarshal([]byte(text), &l), text)
		numbers = append(numbers, l.Number)
	}
	return numbers
}

func TestAFullDiskCostsNoLineAndTearsNone(t *testing.T) {
	for _, restart := range []bool{false, true} {
		inScene(t, func(s *scene) {
			log := s.follow()
			s.room.Store(0)
			s.raise(3)
			s.room.Store(200) // One line and a half.
			s.raise(1)
			require.True(s, s.failing.Load())
			if restart {
				require.NoError(s, log.Close())
				log = s.follow()
			}
			s.room.Store(1 << 20)
			s.raise(1)
			require.Equal(s, []control.Number{1, 2, 3, 4, 5}, s.numbers())
			require.False(s, s.failing.Load())
			require.NoError(s, log.Close())
		})
	}
}

func TestRotationRepeatsNothingAndAGapIsSaid(t *testing.T) {
	inScene(t, func(s *scene) {
		log := s.follow()
		s.raise(2)
		require.NoError(s, log.Close())
		require.NoError(s, os.Truncate(s.path, 0))
		log = s.follow()
		s.raise(1)
		require.Equal(s, []control.Number{3}, s.numbers())
		require.NoError(s, log.Close())

		s.raise(150)
		log = s.follow()
		require.NoError(s, log.CatchUp(s.Context()))
		require.Equal(s, []control.Number{3, 53, 54}, s.numbers()[:3])
		require.Equal(s, 1, strings.Count(s.text(), `"event":"events dropped"`))
		require.NoError(s, log.Close())
	})
}

func TestLinesNameWhoDidWhatAndNoPosition(t *testing.T) {
	inScene(t, func(s *scene) {
		require.NoError(s, os.WriteFile(s.path, []byte(`{"time":"an earlier release was cut o`), 0o600))
		defer s.follow().Close()
		at, here := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), &mcptt.Location{Position: &mcptt.Position{Latitude: 48.137}}
		private := control.Incident{Kind: control.Alert, User: bob, Partner: alice, Since: at}
		s.Append([]control.Event{
			{Time: at, Type: control.FloorTaken, Group: fire, User: alice},
			{Time: at, Type: control.Cancelled, Kind: control.ImminentPeril, Group: fire, User: alice, By: bob},
			{Time: at, Type: control.Cancelled, Kind: control.ImminentPeril, Group: fire, User: bob, By: bob},
			{Time: at, Type: control.Commanded, By: alice, Error: "no", Order: &control.Order{Command: control.Move{Incident: private.Identify(), Location: here}}},
		}, nil)
		require.Equal(s, `{"time":"an earlier release was cut o
{"number":2,"time":"2030-01-01T00:00:00Z","event":"state cancelled","by":"sip:bob@mcx.example","group":"sip:fire@mcx.example","state":"imminent peril"}
{"number":4,"time":"2030-01-01T00:00:00Z","event":"command","by":"sip:alice@mcx.example","between":["sip:alice@mcx.example","sip:bob@mcx.example"],"alert_of":"sip:bob@mcx.example","command":"move","error":"no"}
`, s.text())
	})
}
