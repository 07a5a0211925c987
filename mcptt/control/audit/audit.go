// Package audit writes a server's feed to a file, for those who must show afterwards who
// raised, acknowledged and cancelled what. Each incident's event and each operator's command is
// one line of JSON, with no position. So is each attempt at ambient listening, and its end.
// Other calls, and the floor, are left out.
//
// The log goes on from where it stopped, so a crash or a full disk costs no line, and repeats
// none, as long as the feed still has the events.
package audit

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const (
	retryPause = 500 * time.Millisecond
	// tailSize is more than any line.
	tailSize   = 64 << 10
	linePrefix = `{"number":`
)

// Feed is what a server of package mcptt/server has.
type Feed interface {
	Events(ctx context.Context, after control.Number) ([]control.Event, error)
	LatestEvent(ctx context.Context) (control.Number, error)
}

// Config configures a [Log]. Path is required.
type Config struct {
	// Path is the file to append to. Rotate it by copying and truncating.
	Path string
	// Bookmark is a small file that says how far the feed has been read; by default Path with
	// ".bookmark" added.
	Bookmark string
	// OnStatus, if set, hears how each attempt to write has ended. It must not block.
	OnStatus func(error)
}

// file is an [os.File].
type file interface {
	io.ReaderAt
	io.WriteCloser
	Stat() (os.FileInfo, error)
	Truncate(int64) error
	Sync() error
}

// Log is an audit log. Its methods are safe for concurrent use.
type Log struct {
	file     file
	bookmark *os.File
	onStatus func(error)
	// read is the last event that needs no more writing.
	read atomic.Uint64
	feed atomic.Pointer[Feed]

	ctx  context.Context
	stop context.CancelFunc
	work sync.WaitGroup
}

// Open opens or makes the files. Nothing is written before [Log.Follow].
func Open(config Config) (*Log, error) {
	opened, err := os.OpenFile(config.Path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("audit: %w", err)
	}
	l := &Log{file: opened, onStatus: config.OnStatus}
	l.bookmark, err = os.OpenFile(cmp.Or(config.Bookmark, config.Path+".bookmark"), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("audit: %w", err), opened.Close())
	}
	text, _ := io.ReadAll(io.LimitReader(l.bookmark, 32)) // Without it, the log's last line counts.
	read, _ := strconv.ParseUint(string(bytes.TrimSpace(text)), 10, 64)
	l.read.Store(read)
	l.ctx, l.stop = context.WithCancel(context.Background())
	return l, nil
}

// Follow starts to write a feed's events, until the log or the feed is closed. Call it once.
func (l *Log) Follow(feed Feed) {
	l.feed.Store(&feed)
	l.work.Go(func() {
		var last control.Event
		for unsure := true; l.ctx.Err() == nil; {
			err := l.copyNext(feed, &last, unsure)
			if unsure = err != nil; errors.Is(err, mcptt.ErrClosed) || l.ctx.Err() != nil {
				return
			} else if l.onStatus != nil {
				l.onStatus(err)
			}
			if err != nil {
				l.pause(l.ctx, retryPause)
			}
		}
	})
}

func (l *Log) pause(ctx context.Context, length time.Duration) {
	select {
	case <-time.After(length):
	case <-ctx.Done():
	}
}

// copyNext is unsure when the file may end in a part of a write.
func (l *Log) copyNext(feed Feed, last *control.Event, unsure bool) error {
	if unsure {
		if err := l.mend(); err != nil {
			return err
		}
	}
	events, err := feed.Events(l.ctx, control.Number(l.read.Load()))
	if behind, ok := errors.AsType[*control.BehindError](err); ok {
		events = []control.Event{{Number: behind.Resume, Time: time.Now(), Type: control.Missed}}
	} else if err != nil {
		return err
	}
	var text bytes.Buffer
	before := *last
	for _, event := range events {
		if line, logged := lineOf(event, before); logged {
			_ = json.NewEncoder(&text).Encode(line) // It holds only strings and a time.
		}
		before = event
	}
	if text.Len() > 0 {
		if _, err := l.file.Write(text.Bytes()); err != nil {
			return err
		} else if err := l.file.Sync(); err != nil && l.size() > 0 { // A pipe cannot be synced.
			return err
		}
	}
	*last = before
	l.read.Store(uint64(before.Number))
	_, err = l.bookmark.WriteAt(fmt.Appendf(nil, "%20d\n", before.Number), 0)
	return err
}

// size is zero for what is not a plain file.
func (l *Log) size() int64 {
	if info, err := l.file.Stat(); err == nil && info.Mode().IsRegular() {
		return info.Size()
	}
	return 0
}

// mend takes away a torn line, which is then written again, and notes the last whole one.
func (l *Log) mend() error {
	size := l.size()
	tail := make([]byte, min(size, tailSize))
	if _, err := l.file.ReadAt(tail, size-int64(len(tail))); err != nil && size > 0 {
		return err
	}
	whole := tail[:bytes.LastIndexByte(tail, '\n')+1]
	var last line
	if lines := bytes.TrimSuffix(whole, []byte("\n")); json.Unmarshal(lines[bytes.LastIndexByte(lines, '\n')+1:], &last) == nil {
		l.read.Store(max(l.read.Load(), uint64(last.Number)))
	}
	switch torn := tail[len(whole):]; {
	case len(torn) == 0:
		return nil
	case bytes.HasPrefix([]byte(linePrefix), torn[:min(len(torn), len(linePrefix))]):
		return l.file.Truncate(size - int64(len(torn)))
	}
	_, err := l.file.Write([]byte("\n")) // It did not come from the feed, so it is kept.
	return err
}

// CatchUp waits until the log has all that the feed has now.
func (l *Log) CatchUp(ctx context.Context) error {
	feed := l.feed.Load()
	if feed == nil {
		return nil
	}
	latest, err := (*feed).LatestEvent(ctx)
	for ; err == nil && control.Number(l.read.Load()) < latest; err = ctx.Err() {
		l.pause(ctx, 5*time.Millisecond)
	}
	return err
}

// Close stops the log. What it has not written, the next run does.
func (l *Log) Close() error {
	l.stop()
	l.work.Wait()
	return errors.Join(l.file.Close(), l.bookmark.Close())
}
