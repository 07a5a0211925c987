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
	"github.com/mcptt-go/sdk/mcptt/bearer/internal/reserve"
)

// storeBudget bounds each of the two waits for the store that precede a create.
const storeBudget = 50 * time.Millisecond

const recordVersion = 1

// record is what the next run needs to free a bearer.
type record struct {
	Version  int
	Sessions []resource        `json:",omitempty"`
	Lost     []json.RawMessage `json:",omitempty"`
	// Live describes the last of Sessions, if the bearer is held by it.
	Live *liveSession `json:",omitempty"`
}

// liveSession lets a restarted server go on with a session.
type liveSession struct {
	NotifyURL, Secret string
	Applied           reserve.Reservation
	Unsure, HadFloor  bool
}

// key has a fixed length, so that no key is a prefix of another.
func (s *session) key() mcptt.Key {
	return mcptt.Key(fmt.Sprintf("n5/%x", sha256.Sum256([]byte(s.id))))
}

// load takes over what an earlier run, or another node, left for the bearer. The live
// session goes on, unless a new one has been asked for. All else is to be deleted.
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
		if last := len(old.Sessions) - 1; last >= 0 && old.Live != nil && s.resume(old.Sessions[last], *old.Live) {
			old.Sessions = old.Sessions[:last]
		}
		s.strays, s.lost = append(s.strays, old.Sessions...), append(s.lost, old.Lost...)
	}
	s.loaded = true
	return nil
}

func (s *session) resume(uri resource, live liveSession) bool {
	c := s.client
	if s.current != "" || len(s.lost)+len(s.strays)+len(s.deleted) > 0 {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.sessions, s.secret)
	s.secret, c.sessions[live.Secret] = live.Secret, s
	s.current, s.applied, s.unsure, s.hadFloor = uri, live.Applied, live.Unsure, live.HadFloor
	s.notifyURL = live.NotifyURL
	return true
}

// save never writes over a record that it has not read.
func (s *session) save(ctx context.Context, budget time.Duration) error {
	if !s.loaded {
		return nil
	}
	state := record{Version: recordVersion, Sessions: slices.Clone(s.strays), Lost: s.lost}
	if s.current != "" {
		state.Sessions = append(state.Sessions, s.current)
		state.Live = &liveSession{s.notifyURL, s.secret, s.applied, s.unsure || s.paused, s.hadFloor}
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
