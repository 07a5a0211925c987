// Package bearer holds the options and errors that the policy adapters share:
// mcptt/bearer/n5 for a 5G PCF and mcptt/bearer/rx for a 4G PCRF.
//
// You need it only to configure one of those two, or to match its errors.
//
// Both adapters work towards the latest state wanted for each bearer. A request
// that outlasts its caller's context goes on in the background, so that its answer
// is not lost, and what fails or is taken away by the network is asked for again.
package bearer

import (
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

var (
	// ErrBadConfig means that an adapter's configuration cannot be used.
	ErrBadConfig = fmt.Errorf("bearer: %w", mcptt.ErrBadConfig)
	// ErrInvalid means that a bearer has no ID, or a priority that policy control
	// cannot express. Nothing was changed.
	ErrInvalid = errors.New("bearer: invalid bearer")
	// ErrRefused means that the network answered with a failure.
	ErrRefused = errors.New("bearer: refused by the network")
	// ErrUnreachable means that a request could not be sent.
	ErrUnreachable = errors.New("bearer: policy control cannot be reached")
	// ErrUnanswered means that a request was sent and its outcome is unknown.
	ErrUnanswered = errors.New("bearer: no answer from policy control")
	// ErrLost means that the network ended, or could not allocate, a bearer that
	// it had accepted.
	ErrLost = errors.New("bearer: lost in the network")
	// ErrLimit means that Options.MaxBearers has been reached.
	ErrLimit = fmt.Errorf("bearer: %w: too many bearers", mcptt.ErrLimit)
	// ErrClosed means that the adapter has been closed.
	ErrClosed = fmt.Errorf("bearer: %w", mcptt.ErrClosed)
)

// BitRate is in bits per second.
type BitRate uint32

// Options are the settings of either adapter. The zero value is usable.
type Options struct {
	// Timeout is how long one request waits for its answer. The default is 5 s.
	Timeout time.Duration
	// Retry is the pause before the adapter tries again by itself. It doubles with
	// each failure, up to 32 times. The default is 1 s.
	Retry time.Duration
	// Bandwidth is asked for in each direction. The default, 64 kbit/s, holds the
	// highest mode of AMR-WB over IPv6, and floor control.
	Bandwidth BitRate
	// MaxBearers bounds the bearers held at once. The default is 200,000.
	MaxBearers int
	// OnFailure, if set, hears of each failure that no call returns: [ErrLost], and
	// those of work in the background. It may be called concurrently, and must
	// neither block nor call the adapter.
	OnFailure func(mcptt.BearerID, error)
}
