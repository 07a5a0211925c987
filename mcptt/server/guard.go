package server

import (
	"context"
	"fmt"
	"runtime/debug"

	"github.com/mcptt-go/sdk/mcptt"
)

// guarded turns a plug-in's panic into its failure. The goroutine is the server's, so
// the vendor has no way to catch it.
func guarded(call func() error) error {
	_, err := guardedValue(func() (struct{}, error) { return struct{}{}, call() })
	return err
}

func guardedValue[T any](call func() (T, error)) (_ T, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = panicError(cause)
		}
	}()
	return call()
}

func panicError(cause any) error { return fmt.Errorf("panic: %v\n%s", cause, debug.Stack()) }

type guardedStore struct{ mcptt.Store }

func (s guardedStore) Load(ctx context.Context, prefix mcptt.Key) ([]mcptt.Record, error) {
	return guardedValue(func() ([]mcptt.Record, error) { return s.Store.Load(ctx, prefix) })
}

func (s guardedStore) Save(ctx context.Context, records []mcptt.Record) error {
	return guarded(func() error { return s.Store.Save(ctx, records) })
}
