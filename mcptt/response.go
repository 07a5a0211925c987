package mcptt

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Status is the outcome of a request, as a SIP status code.
type Status uint16

// The statuses that the SDK sends. A peer may send any other.
const (
	StatusRinging Status = 180
	// StatusAccepted is a controlling function's word that it has recorded and
	// authorised an [Invite] or [Update], ahead of calling the members.
	StatusAccepted Status = 183
	StatusOK       Status = 200
	// StatusMultipleChoices answers a private call to a functional alias with its Callee.
	StatusMultipleChoices   Status = 300
	StatusBadRequest        Status = 400
	StatusForbidden         Status = 403
	StatusNotFound          Status = 404
	StatusTimeout           Status = 408
	StatusTooLarge          Status = 413
	StatusUnavailable       Status = 480
	StatusNoSession         Status = 481
	StatusBusy              Status = 486
	StatusRequestTerminated Status = 487
	StatusNotAcceptable     Status = 488
	StatusRequestPending    Status = 491
	StatusServerError       Status = 500
	StatusNotImplemented    Status = 501
	StatusOverloaded        Status = 503
	StatusDeclined          Status = 603
)

// Final reports whether s ends its transaction.
func (s Status) Final() bool { return s >= 200 }

// OK reports whether s is a success.
func (s Status) OK() bool { return s >= 200 && s < 300 }

// Transient reports whether the same request may succeed when it is sent again.
func (s Status) Transient() bool {
	return s == StatusTimeout || s == StatusUnavailable || s == StatusRequestPending ||
		s >= 500 && s < 600 && s != StatusNotImplemented
}

// Epoch names one run of a server. A client that sees it change knows that the
// server has restarted. It is an extension to TS 24.379; empty means not known.
type Epoch string

// Response answers a request.
type Response struct {
	body
	Status   Status
	Warnings []Warning
	// Reason names the cause of a refusal that has no standard warning.
	Reason string
	// Indication, in a refusal, gives the state that still holds. In the answer
	// to an [Invite] or [Update] it gives the call's priority, if not normal.
	Indication

	// Answer, Call and Priority belong to the answer to an [Invite] or [Update].
	Answer   *Media
	Call     CallID
	Priority []ResourcePriority
	// Callee is who has answered a [FirstToAnswer] call, or who holds the alias that was called.
	Callee UserID `json:",omitzero"`
	// AdHocGroup is the identity that the server has given an [AdHoc] call, and Template is
	// the preconfigured group whose key protects it (TS 24.379 17.4.2.2).
	AdHocGroup, Template GroupID

	// Expires is the lifetime granted to a registration, publication or
	// subscription.
	Expires time.Duration
	// Epoch belongs to the answer to a [Register], and to a controlling function's
	// answers to another server.
	Epoch Epoch
	// Bindings lists all that stand, in the answer to a [BindingQuery], or to a [Register]
	// that has Details.
	Bindings []Binding `json:"-"`
	// Sessions, in the answer to a [Register], are the device's call legs and subscriptions.
	// They go on at the Contact of that Register.
	Sessions []SessionID `json:"-"`
	// RetryAfter says when a request that was shed may come again.
	RetryAfter time.Duration
}

// Respond returns a response that has only a status and warnings.
func Respond(status Status, warnings ...Warning) *Response {
	return &Response{Status: status, Warnings: warnings}
}

// Has reports whether the response carries the warning.
func (r *Response) Has(warning Warning) bool { return slices.Contains(r.Warnings, warning) }

// Err returns nil unless the response is a refusal, and then a [*RefusedError].
func (r *Response) Err() error {
	if r.Status < 300 {
		return nil
	}
	return &RefusedError{Status: r.Status, Warnings: r.Warnings, Reason: r.Reason}
}

// Errors that a [*RefusedError] matches, by its status.
var (
	ErrRefused     = errors.New("mcptt: refused")
	ErrForbidden   = errors.New("mcptt: not authorised")
	ErrUnreachable = errors.New("mcptt: peer not reached")
	ErrTimeout     = errors.New("mcptt: timed out")
)

// RefusedError is a request's failure as an error. It matches [ErrRefused] always,
// [ErrForbidden] for a 403, [ErrUnreachable] for a 408 or 503, and [ErrTimeout] for a 408,
// which means that no answer came in time.
type RefusedError struct {
	Status   Status
	Warnings []Warning
	Reason   string
}

func (e *RefusedError) Error() string {
	parts := []string{fmt.Sprintf("mcptt: refused with %d", e.Status)}
	if e.Timeout() {
		parts[0] = ErrTimeout.Error()
	}
	for _, warning := range e.Warnings {
		parts = append(parts, warning.String())
	}
	if e.Reason != "" {
		parts = append(parts, e.Reason)
	}
	return strings.Join(parts, ": ")
}

// Timeout reports whether no answer came in time, as a net.Error does.
func (e *RefusedError) Timeout() bool { return e.Status == StatusTimeout }

// Is implements the matching that [RefusedError] describes.
func (e *RefusedError) Is(target error) bool {
	switch target {
	case ErrForbidden:
		return e.Status == StatusForbidden
	case ErrTimeout:
		return e.Timeout()
	case ErrUnreachable:
		return e.Status == StatusTimeout || e.Status == StatusOverloaded
	}
	return target == ErrRefused
}
