// Package memory is an [mcptt.Store] that lasts as long as the process. It suits
// tests and demonstrations: handing one Store to a second server plays a restart.
package memory

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// Store holds records in a map. The zero Store is empty and ready.
type Store struct {
	mu     sync.RWMutex
	values map[mcptt.Key][]byte
}

// New returns an empty store.
func New() *Store { return new(Store) }

// Load implements [mcptt.Store].
func (s *Store) Load(ctx context.Context, prefix mcptt.Key) ([]mcptt.Record, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	var records []mcptt.Record
	for key, value := range s.values {
		if strings.HasPrefix(string(key), string(prefix)) {
			records = append(records, mcptt.Record{Key: key, Value: bytes.Clone(value)})
		}
	}
	slices.SortFunc(records, func(a, b mcptt.Record) int { return cmp.Compare(a.Key, b.Key) })
	return records, nil
}

// Save implements [mcptt.Store].
func (s *Store) Save(ctx context.Context, records []mcptt.Record) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.values == nil {
		s.values = map[mcptt.Key][]byte{}
	}
	for _, record := range records {
		if record.Value == nil {
			delete(s.values, record.Key)
		} else {
			s.values[record.Key] = bytes.Clone(record.Value)
		}
	}
	return nil
}
