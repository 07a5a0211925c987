package mcptt

import "context"

// Key names a [Record]. It is printable UTF-8 of at most 1024 bytes.
type Key string

// Record is one stored value. A nil Value deletes the key.
type Record struct {
	Key   Key
	Value []byte
}

// Store keeps a server's or a client's state across a restart.
// mcptttest.TestStore checks an implementation against this contract. Its
// methods are safe for concurrent use.
//
// The answer to an emergency waits for Save, so that what was acknowledged
// survives a crash; the members are told without waiting. If Save fails or
// overruns its budget, the emergency goes ahead, the failure is reported, and
// the records are saved again later.
type Store interface {
	// Load returns the records whose keys begin with prefix, ordered by key. The
	// caller owns them.
	Load(ctx context.Context, prefix Key) ([]Record, error)

	// Save applies all of the records, in order, or none, and returns nil only
	// once they would survive a crash. It keeps no reference to them.
	Save(ctx context.Context, records []Record) error
}
