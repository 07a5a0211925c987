package n5

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// storeBudget bounds each of the two waits for the store that precede a create.
const storeBudget = 50 * time.Millisecond

const recordVersion = 1

// record is what the next run needs to free a bearer.
type record struct {
	Version  int
	Sessions []resource        `json:",omitempty"`
	Lost     []json.RawMessage `json:",omitempty"`
}

// key has a fixed length, so that no key is a prefix of another.
func (s *session) key() mcptt.Key {
	return mcptt.Key(fmt.Sprintf("n5/%x", sha256.Sum256([]byte(s.id))))
}

// load takes over what an earlier run, or another node, left for the bearer. It is
// all to be deleted, since its notifications go elsewhere.
func (s *session) load(ctx context.Context, budget time.Duration) error {
	store := s.client.config.Store
	if store == nil || s.loaded {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, budget)
	defer cancel()
	records, err := store.Load(ctx, s.key())
	if err != nil {
		return fmt.Errorf("n5: loading a bearer: %w", err)
	}
	if len(records) > 0 {
		var old record
		if json.Unmarshal(records[0].Value, &old) != nil || old.Version != recordVersion {
			return fmt.Errorf("n5: the record %s is not of version %d", s.key(), recordVersion)
		}
		s.saved = records[0].Value
		s.strays, s.lost = append(s.strays, old.Sessions...), append(s.lost, old.Lost...)
	}
	s.loaded = true
	return nil
}

// save never writes over a record that it has not read.
func (s *session) save(ctx context.Context, budget time.Duration) error {
	if !s.loaded {
		return nil
	}
	state := record{Version: recordVersion, Sessions: slices.Clone(s.strays), Lost: s.lost}
	if s.current != "" {
		state.Sessions = append(state.Sessions, s.current)
	}
	value, err := json.Marshal(state)
	if err != nil {
		return err
	}
	if len(state.Sessions)+len(state.Lost) == 0 {
		value = nil
	}
	if bytes.Equal(value, s.saved) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, budget)
	defer cancel()
	if err := s.client.config.Store.Save(ctx, []mcptt.Record{{Key: s.key(), Value: value}}); err != nil {
		s.saved = []byte("unknown") // the write may have happened
		return fmt.Errorf("n5: saving a bearer: %w", err)
	}
	s.saved = value
	return nil
}
