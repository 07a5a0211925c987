package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// fileStore is an mcptt.Store that replaces one JSON file on each save.
type fileStore struct {
	path    string
	mu      sync.Mutex
	records map[mcptt.Key][]byte
}

func openStore(path string) (*fileStore, error) {
	s := &fileStore{path: path}
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &s.records)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("store %s: %w", path, err)
	}
	return s, nil
}

func (s *fileStore) Load(ctx context.Context, prefix mcptt.Key) ([]mcptt.Record, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var found []mcptt.Record
	for _, key := range slices.Sorted(maps.Keys(s.records)) {
		if strings.HasPrefix(string(key), string(prefix)) {
			found = append(found, mcptt.Record{Key: key, Value: bytes.Clone(s.records[key])})
		}
	}
	return found, nil
}

func (s *fileStore) Save(ctx context.Context, records []mcptt.Record) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	next := map[mcptt.Key][]byte{}
	maps.Copy(next, s.records)
	for _, record := range records {
		if record.Value == nil {
			delete(next, record.Key)
		} else {
			next[record.Key] = bytes.Clone(record.Value)
		}
	}
	if err := s.write(next); err != nil {
		return err
	}
	s.records = next
	return nil
}

func (s *fileStore) write(records map[mcptt.Key][]byte) error {
	file, err := os.OpenFile(s.path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(json.NewEncoder(file).Encode(records), file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), s.path); err != nil || runtime.GOOS == "windows" { // It cannot flush a folder.
		return err
	}
	folder, err := os.Open(filepath.Dir(s.path))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
