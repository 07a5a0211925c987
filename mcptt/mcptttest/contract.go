package mcptttest

import (
	"context"
	"reflect"
	"testing"
	"time"
)

// patience is how long a suite waits for what must happen. It is longer than SIP
// takes to give up on a request.
const patience = 45 * time.Second

// check is one promise of a contract.
type check[Subject any] struct {
	name string
	run  func(testing.TB, Subject)
}

func runChecks[Subject any](t *testing.T, checks []check[Subject], create func(*testing.T) Subject) {
	t.Helper()
	for _, c := range checks {
		t.Run(c.name, func(t *testing.T) { c.run(t, create(t)) })
	}
}

func bounded(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func must(t testing.TB, what string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
}

func same[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}
