package mcptt

import "errors"

// Errors that mean the same in every package of the SDK. A package's own error of
// the same name matches the one here, so one [errors.Is] serves for all.
var (
	// ErrBadConfig means that a constructor was given settings that cannot work.
	ErrBadConfig = errors.New("bad configuration")
	// ErrClosed means that Close has been called.
	ErrClosed = errors.New("closed")
	// ErrLimit means that a queue or a table is full.
	ErrLimit = errors.New("over a limit")
)
