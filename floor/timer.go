package floor

import (
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// ErrBadConfig is wrapped by every error of [NewServer] and [NewParticipant].
var ErrBadConfig = fmt.Errorf("floor: %w", mcptt.ErrBadConfig)

// maxMessages bounds how many messages of one datagram are read.
const maxMessages = 16

// A timer is the time at which it expires, and zero while it does not run.
var stopped time.Time

// orDefault gives a setting that is zero its default.
func orDefault[T int | time.Duration](name string, value *T, byDefault T) error {
	if *value < 0 {
		return fmt.Errorf("%w: %s is negative", ErrBadConfig, name)
	}
	if *value == 0 {
		*value = byDefault
	}
	return nil
}
