package part

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

// ErrBadRecord is role.ErrBadRecord.
var ErrBadRecord = errors.New("role: unreadable record")

const recordVersion = 2

// envelope is the stored form of every record.
type envelope[T any] struct {
	Version int `json:"v"`
	State   T   `json:"state"`
}

// Record returns the record that stores state under key.
func Record[T any](key mcptt.Key, state T) mcptt.Record {
	value, err := json.Marshal(envelope[T]{Version: recordVersion, State: state})
	if err != nil {
		// Only a NaN or a year beyond 9999 gets here, and inputs are cleared of both.
		return mcptt.Record{}
	}
	return mcptt.Record{Key: key, Value: value}
}

// Read is the inverse of [Record].
func Read[T any](record mcptt.Record) (T, error) {
	var stored envelope[T]
	err := json.Unmarshal(record.Value, &stored)
	switch {
	case stored.Version > recordVersion:
		err = fmt.Errorf("format %d is newer than this release's %d", stored.Version, recordVersion)
	case err == nil && stored.Version < 1:
		err = errors.New("no format version")
	}
	return stored.State, Unreadable(record.Key, err)
}

// Unreadable names the record that err is about. It returns nil for nil.
func Unreadable(key mcptt.Key, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w %q: %w", ErrBadRecord, key, err)
}

// Key returns the key of the subject's own record. No identity holds a bar, so one can
// divide them.
func (s Subject) Key() mcptt.Key {
	switch {
	case s.Partner != "":
		return mcptt.Key("pair|" + s.User + "|" + s.Partner)
	case s.User != "":
		return mcptt.Key("user|" + s.User)
	}
	return mcptt.Key("group|" + s.Group)
}
