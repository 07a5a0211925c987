package bolt

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// lockWait covers a process that is just exiting.
const lockWait = 500 * time.Millisecond

func openChecked(path string) (*bbolt.DB, error) {
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		if err := create(path); err != nil {
			return nil, err
		}
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%w: it is a folder or a device", ErrForeign)
	case info.Size() == 0:
		return nil, fmt.Errorf("%w: it is empty; remove it to start afresh", ErrDamaged)
	}
	if err := guarded(func() error { return check(path) }); err != nil {
		return nil, err
	}
	return openBolt(path, false)
}

func openBolt(path string, readOnly bool) (*bbolt.DB, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{ReadOnly: readOnly, Timeout: lockWait})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, ErrLocked
	case errors.Is(err, bolterrors.ErrVersionMismatch):
		return nil, ErrNewerFormat
	case errors.Is(err, bolterrors.ErrInvalid):
		return nil, fmt.Errorf("%w, or its start is damaged", ErrForeign)
	case err != nil && readOnly && !errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return db, err
}

// check reads the whole file, under a lock that keeps writers out.
func check(path string) (err error) {
	db, err := openBolt(path, true)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	file, err := os.Open(filepath.Clean(path))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()

	if err := checkPages(file, db.Info().PageSize); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return db.View(checkContent)
}

// create builds the file under another name, so that a crash cannot leave half of
// one, which the next start would refuse.
func create(path string) error {
	folder := filepath.Dir(path)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(folder, "."+filepath.Base(path)+"-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }()
	if err := draft.Close(); err != nil {
		return err
	}
	db, err := openBolt(draft.Name(), false)
	if err != nil {
		return err
	}
	if err := errors.Join(db.Update(initialise), db.Close()); err != nil {
		return err
	}
	// A link never replaces the file of a process that won the race, but Android
	// and FAT have none.
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(draft.Name(), path); err != nil {
			return err
		}
	}
	syncFolder(folder)
	return nil
}

// syncFolder makes a new name durable, on the systems that can.
func syncFolder(folder string) {
	if handle, err := os.Open(filepath.Clean(folder)); err == nil {
		_ = handle.Sync()
		_ = handle.Close()
	}
}
