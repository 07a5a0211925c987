// Package recording keeps the speech of a server's calls in files, for a control room that must
// replay an incident. Give a [Recorder] to the server as its Tap. It then has a [Recording] of
// each burst, which is what one talker says while she has the floor.
//
// Protected speech is stored as it was relayed, and only a holder of its key can play it.
// docs/control-room/control-room.md has the limits and the format of the files.
package recording

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// DefaultRetention is 30 days.
const DefaultRetention = 30 * 24 * time.Hour

const (
	// syncInterval bounds what a power cut loses, and sweepInterval how late a file is deleted.
	syncInterval  = time.Second
	sweepInterval = time.Minute
)

// Config configures a [Recorder].
type Config struct {
	// Dir is the folder of the recordings. It is required, and is made if need be.
	Dir string
	// Retention is how long after its start a burst is kept; [DefaultRetention] by default.
	Retention time.Duration
	// OnFailure, if set, is told when files cannot be synced or deleted. A failure to write
	// goes to the server, which reports it.
	OnFailure func(error)
}

// Recorder is an [mcptt.Tap] that writes one file for each burst. Its methods are safe for
// concurrent use.
type Recorder struct {
	config        Config
	stop, stopped chan struct{}
	close         func() error

	mu sync.Mutex
	// unsynced holds the paths that have changed. It is nil once the recorder is closed.
	unsynced map[string]bool
}

var _ mcptt.Tap = (*Recorder)(nil)

// Open checks that the folder can be written. Close the recorder after its server.
func Open(config Config) (*Recorder, error) {
	if config.Dir == "" || config.Retention < 0 {
		return nil, fmt.Errorf("recording: %w: it needs a Dir, and no negative Retention", mcptt.ErrBadConfig)
	}
	config.Retention = cmp.Or(config.Retention, DefaultRetention)
	if err := probe(config.Dir); err != nil {
		return nil, fmt.Errorf("recording: %w", err)
	}
	r := &Recorder{config: config, stop: make(chan struct{}), stopped: make(chan struct{}), unsynced: map[string]bool{}}
	r.close = sync.OnceValue(func() error {
		close(r.stop)
		<-r.stopped
		return r.sync(nil)
	})
	go r.run()
	return r, nil
}

func probe(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(dir, ".probe")
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), os.Remove(file.Name()))
}

// Close brings all that was written to the disk. What is recorded can still be listed and read.
func (r *Recorder) Close() error { return r.close() }

// run sweeps on a goroutine of its own, since deleting an hour of speech may take long.
func (r *Recorder) run() {
	defer close(r.stopped)
	var sweeper sync.WaitGroup
	defer sweeper.Wait()
	sweeper.Go(func() { r.every(sweepInterval, r.sweep) })
	r.every(syncInterval, func() error { return r.sync(map[string]bool{}) })
}

func (r *Recorder) every(interval time.Duration, do func() error) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		if err := do(); err != nil && r.config.OnFailure != nil {
			r.config.OnFailure(fmt.Errorf("recording: %w", err))
		}
		select {
		case <-r.stop:
			return
		case <-ticker.C:
		}
	}
}

func (r *Recorder) changed(paths ...string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.unsynced == nil {
		return fmt.Errorf("recording: %w", mcptt.ErrClosed)
	}
	for _, path := range paths {
		r.unsynced[path] = true
	}
	return nil
}

func (r *Recorder) sync(next map[string]bool) (first error) {
	r.mu.Lock()
	paths := r.unsynced
	r.unsynced = next
	r.mu.Unlock()
	for path := range paths {
		if err := syncPath(path); !errors.Is(err, fs.ErrNotExist) {
			first = cmp.Or(first, err)
		}
	}
	return first
}

func syncPath(path string) error {
	mode := os.O_RDONLY
	if filepath.Ext(path) == extension {
		mode = os.O_WRONLY
	} else if runtime.GOOS == "windows" { // It cannot sync a folder.
		return nil
	}
	file, err := os.OpenFile(path, mode, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

func (r *Recorder) horizon() time.Time { return time.Now().Add(-r.config.Retention) }

// sweep deletes what is past the retention, and nothing whose name is not a recording's.
func (r *Recorder) sweep() (first error) {
	horizon := r.horizon()
	hours, err := r.hours(time.Time{}, horizon)
	for _, hour := range hours {
		names, err := r.names(hour)
		first = cmp.Or(first, err)
		for _, n := range names {
			if !n.start.Before(horizon) {
				break
			}
			if err := os.Remove(r.path(n)); !errors.Is(err, fs.ErrNotExist) {
				first = cmp.Or(first, err)
			}
		}
		if hour.Add(time.Hour + mcptt.MaxBurst).Before(horizon) {
			_ = os.Remove(r.folder(hour)) // It stays if it holds somebody else's files.
		}
	}
	return cmp.Or(err, first)
}

// Begin implements [mcptt.Tap].
func (r *Recorder) Begin(burst mcptt.Burst) (mcptt.BurstWriter, error) {
	if err := r.changed(); err != nil {
		return nil, err
	}
	path := r.path(newName(burst))
	w, err := create(path, burst)
	if err != nil {
		return nil, fmt.Errorf("recording: %w", err)
	}
	w.changed = func() error { return r.changed(path) }
	_ = r.changed(filepath.Dir(path), r.config.Dir) // The first write reports a Close.
	return w, nil
}
