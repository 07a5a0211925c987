package role

import (
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// ErrBadRecord is wrapped by the error for a stored record that is damaged, or
// was written by a newer release.
var ErrBadRecord = part.ErrBadRecord

func appendSave[T any](effects []Effect, key mcptt.Key, state T) []Effect {
	return append(effects, &Save{Record: part.Record(key, state)})
}

func readRecord[T any](record mcptt.Record) (T, error) { return part.Read[T](record) }
