package body

import (
	"errors"

	"github.com/mcptt-go/sdk/mcptt"
)

// Every error of this package wraps one of these, and names its cause.
var (
	// ErrMalformed is a body that cannot be read, or lacks what its message needs.
	ErrMalformed = errors.New("malformed body")
	// ErrTooLarge is a body over the limit of size, depth, elements or parts.
	ErrTooLarge = errors.New("body over a limit")
	// ErrBadIndicator is an indicator that is neither true nor false.
	ErrBadIndicator = errors.New("indicator is neither true nor false")
	// ErrEncrypted is XML protected as in TS 24.379 6.6.2.
	ErrEncrypted = errors.New("encrypted XML content")
	// ErrUnsupported is a body that holds nothing which this package knows.
	ErrUnsupported = errors.New("unsupported body")
	// ErrBadSDP is a session description that cannot be used.
	ErrBadSDP = errors.New("unusable session description")
	// ErrBadLocation is a location, or a trigger, that cannot be read or written.
	ErrBadLocation = errors.New("unusable location")
)

const statusUnsupportedMediaType mcptt.Status = 415

// Refusal returns the answer to a request that [Codec.Decode] failed on.
func Refusal(err error) *mcptt.Response {
	status := mcptt.StatusBadRequest
	switch {
	case errors.Is(err, ErrEncrypted):
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningCannotDecrypt)
	case errors.Is(err, ErrTooLarge):
		status = mcptt.StatusTooLarge
	case errors.Is(err, ErrUnsupported):
		status = statusUnsupportedMediaType
	}
	return &mcptt.Response{Status: status, Reason: err.Error()}
}
