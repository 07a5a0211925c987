package role

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

// ErrBadRecord is wrapped by the error for a stored record that is damaged, or
// was written by a newer release.
var ErrBadRecord = errors.New("role: unreadable record")

const recordVersion = 1

// envelope is the stored form of every record.
type envelope[T any] struct {
	Version int `json:"v"`
	State   T   `json:"state"`
}

// appendSave appends the effect that stores state under key.
func appendSave[T any](effects []Effect, key mcptt.Key, state T) []Effect {
	value, err := json.Marshal(envelope[T]{Version: recordVersion, State: state})
	if err != nil {
		// Only a NaN or a year beyond 9999 gets here, and inputs are cleared of both.
		return effects
	}
	return append(effects, &Save{Record: mcptt.Record{Key: key, Value: value}})
}

// appendDelete appends the effect that deletes key.
func appendDelete(effects []Effect, key mcptt.Key) []Effect {
	return append(effects, &Save{Record: mcptt.Record{Key: key}})
}

// readRecord is the inverse of appendSave.
func readRecord[T any](record mcptt.Record) (T, error) {
	var stored envelope[T]
	err := json.Unmarshal(record.Value, &stored)
	switch {
	case stored.Version > recordVersion:
		err = fmt.Errorf("format %d is newer than this release's %d", stored.Version, recordVersion)
	case err == nil && stored.Version < 1:
		err = errors.New("no format version")
	}
	if err != nil {
		return stored.State, fmt.Errorf("%w %q: %w", ErrBadRecord, record.Key, err)
	}
	return stored.State, nil
}
