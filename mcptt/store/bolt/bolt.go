// Package bolt is a durable [mcptt.Store] in one file, on go.etcd.io/bbolt.
//
// It is the usual store of a server or a handset that must keep its emergencies across a
// restart.
//
// Saves that arrive while one is being written are committed together, so many
// writers share one flush of the disk and a lone writer waits for nobody. [Open]
// checks the whole file first, and never writes to one that it refuses.
package bolt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"github.com/mcptt-go/sdk/mcptt"
)

// Errors of this package. Each comes with the name of the file.
var (
	ErrDamaged     = errors.New("the file is damaged")
	ErrForeign     = errors.New("the file is not an MCPTT store")
	ErrNewerFormat = errors.New("the file was written by a newer release")
	ErrLocked      = errors.New("the file is in use by another server or client")
	ErrClosed      = fmt.Errorf("the store is %w", mcptt.ErrClosed)
)

const (
	maxKeyLength = 1024
	// maxWaiting bounds the saves that are queued, and those in one transaction.
	maxWaiting = 1024
)

// Store is an open file. Its methods are safe for concurrent use.
type Store struct {
	path string
	db   *bbolt.DB
	// broken is set once bbolt has panicked, after which it may hold its locks.
	broken atomic.Bool

	waiting          chan *save
	closing, stopped chan struct{}
	close            func() error
}

// save is one call of Save. Its values are sealed copies.
type save struct {
	records []mcptt.Record
	done    chan error
}

// Open opens the store at path. If there is none it creates it, and the folders
// above it, for the owner alone.
func Open(path string) (*Store, error) {
	db, err := openChecked(path)
	if err != nil {
		return nil, named(path, err)
	}
	s := &Store{
		path: path, db: db,
		waiting: make(chan *save, maxWaiting), closing: make(chan struct{}), stopped: make(chan struct{}),
	}
	s.close = sync.OnceValue(func() error {
		close(s.closing)
		<-s.stopped
		return named(path, s.use(db.Close))
	})
	go s.write()
	return s, nil
}

// Close writes the saves that are queued, and frees the file.
func (s *Store) Close() error { return s.close() }

// Load implements [mcptt.Store].
func (s *Store) Load(ctx context.Context, prefix mcptt.Key) ([]mcptt.Record, error) {
	if err := s.usable(ctx); err != nil {
		return nil, err
	}
	var records []mcptt.Record
	err := s.use(func() error {
		return s.db.View(func(tx *bbolt.Tx) error {
			start, cursor := []byte(prefix), tx.Bucket(recordsBucket).Cursor()
			for key, sealed := cursor.Seek(start); key != nil && bytes.HasPrefix(key, start); key, sealed = cursor.Next() {
				value, err := unseal(key, sealed)
				if err != nil {
					return err
				}
				records = append(records, mcptt.Record{Key: mcptt.Key(key), Value: bytes.Clone(value)})
			}
			return nil
		})
	})
	if err != nil {
		return nil, named(s.path, err)
	}
	return records, nil
}

// Save implements [mcptt.Store]. If ctx ends first the records may still be
// written, but never after those of a later Save. A full disk fails each Save
// until there is room again.
func (s *Store) Save(ctx context.Context, records []mcptt.Record) error {
	if err := s.usable(ctx); err != nil || len(records) == 0 {
		return err
	}
	job := &save{records: make([]mcptt.Record, len(records)), done: make(chan error, 1)}
	for i, record := range records {
		if record.Key == "" || len(record.Key) > maxKeyLength {
			return named(s.path, fmt.Errorf("a key has %d bytes, and the limits are 1 and %d", len(record.Key), maxKeyLength))
		}
		job.records[i] = mcptt.Record{Key: record.Key, Value: seal(record)}
	}
	for queue := s.waiting; ; queue = nil {
		select {
		case queue <- job:
		case err := <-job.done:
			return err
		case <-ctx.Done():
			return named(s.path, ctx.Err())
		case <-s.stopped:
			if len(job.done) > 0 {
				return <-job.done
			}
			return named(s.path, ErrClosed)
		}
	}
}

func (s *Store) usable(ctx context.Context) error {
	select {
	case <-s.closing:
		return named(s.path, ErrClosed)
	default:
		return named(s.path, ctx.Err())
	}
}

// write is the only writer. bbolt's own Batch would delay a lone Save by 10 ms.
func (s *Store) write() {
	defer close(s.stopped)
	for open := true; open; {
		var batch []*save
		select {
		case job := <-s.waiting:
			batch = append(batch, job)
		case <-s.closing:
			open = false
		}
		for range len(s.waiting) {
			batch = append(batch, <-s.waiting)
		}
		if len(batch) == 0 {
			continue
		}
		err := named(s.path, s.use(func() error {
			return s.db.Update(func(tx *bbolt.Tx) error { return apply(tx, batch) })
		}))
		for _, job := range batch {
			job.done <- err
		}
	}
}

var errUnreadable = fmt.Errorf("%w: it cannot be read", ErrDamaged)

func (s *Store) use(f func() error) error {
	if s.broken.Load() {
		return errUnreadable
	}
	err := guarded(f)
	if errors.Is(err, errUnreadable) {
		s.broken.Store(true)
	}
	return err
}

// guarded turns bbolt's panics, and faults in its mapping of the file, into errors.
func guarded(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errUnreadable, cause)
		}
	}()
	return f()
}

func named(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("store %s: %w", path, err)
}
