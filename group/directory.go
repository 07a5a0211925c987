package group

import (
	"context"
	"errors"

	"github.com/mcptt-go/sdk/mcptt"
)

// ErrNotFound is a [Directory]'s word that a document does not exist.
var ErrNotFound = errors.New("group: no such document")

// Directory serves documents. Its methods are safe for concurrent use, and
// neither side changes a document that has been returned.
//
// An error that matches [ErrNotFound] is an answer. Any other is a failure: the
// server goes on with the last copy that it has, and without one grants nothing.
type Directory interface {
	Group(ctx context.Context, id mcptt.GroupID) (*Group, error)
	Profile(ctx context.Context, id mcptt.UserID) (*Profile, error)
	Service(ctx context.Context) (*Service, error)
}

// Watcher is implemented by a [Directory] that knows when its documents change.
type Watcher interface {
	// Watch calls changed after each change, one call at a time, when the
	// directory already serves the new documents. changed may read the directory,
	// but must not block, change it or call stop. Once stop returns, changed is
	// not called again.
	Watch(changed func(Change)) (stop func())
}

// Change names the documents that were added, replaced or removed.
type Change struct {
	Groups  []mcptt.GroupID
	Users   []mcptt.UserID
	Service bool
}
