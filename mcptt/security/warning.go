package security

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/mcptt"
)

// ErrBadConfig is wrapped by the error for settings that cannot work.
var ErrBadConfig = fmt.Errorf("security: %w", mcptt.ErrBadConfig)

// The kinds of [Warning].
var (
	// ErrProvisioning means that the KMS, the vault or the directory has failed. The keys
	// at hand stay in use, and the guard tries again.
	ErrProvisioning = errors.New("keys are not up to date")
	// ErrUnprotected means that something went in the clear, so that it would not be lost.
	ErrUnprotected = errors.New("not protected")
	// ErrUnheard means that speech, a position or a whole call was held back or dropped,
	// because it could not be protected or opened.
	ErrUnheard = errors.New("cannot be heard")
	// ErrRejected means that a message or a key was forged, replayed or downgraded.
	ErrRejected = errors.New("rejected")
)

// Warning tells a user or an operator what is not as the documents ask. The same one comes
// at most once in ten seconds. It is an error that matches its Kind.
type Warning struct {
	// Kind is [ErrProvisioning], [ErrUnprotected], [ErrUnheard] or [ErrRejected].
	Kind error
	// Reason is a sentence for people.
	Reason string
	// User and Party say whose device and which call, where that is known.
	User  mcptt.UserID
	Party mcptt.Party
}

func (w Warning) Error() string {
	text := "security: " + w.Kind.Error() + ": " + w.Reason
	for _, about := range []string{string(w.User), w.Party.String()} {
		if about != "" {
			text += " [" + about + "]"
		}
	}
	return text
}

func (w Warning) Unwrap() error { return w.Kind }

// Stats are a guard's counters.
type Stats struct {
	// Forged, Replayed and Downgraded count the packets and bodies that were dropped or
	// refused. The network's duplicates count as Replayed.
	Forged, Replayed, Downgraded uint64
	// Decapsulations counts the keys unwrapped with SAKKE, and Shed those that were turned
	// away for a sender's limit or a full queue.
	Decapsulations, Shed uint64
}

const (
	warningInterval = 10 * time.Second
	maxWarnings     = 1024
)

// reporter counts, and passes warnings on from a goroutine of its own.
type reporter struct {
	forged, replayed, downgraded, decapsulations, shed atomic.Uint64

	observer func(Warning)
	logger   *slog.Logger
	driver   atomic.Pointer[func(error)]
	queue    chan Warning

	warnedMu sync.Mutex
	warned   recent[Warning, time.Time]
}

// Stats returns the counters.
func (r *reporter) Stats() Stats {
	return Stats{r.forged.Load(), r.replayed.Load(), r.downgraded.Load(), r.decapsulations.Load(), r.shed.Load()}
}

// count takes the error of opening a packet.
func (r *reporter) count(err error) error {
	switch {
	case errors.Is(err, srtp.ErrForged):
		r.forged.Add(1)
	case errors.Is(err, srtp.ErrReplayed):
		r.replayed.Add(1)
	}
	return err
}

func (r *reporter) warn(w Warning) {
	r.warnedMu.Lock()
	defer r.warnedMu.Unlock()
	if last, _ := r.warned.get(w); time.Since(last) < warningInterval {
		return
	}
	select {
	case r.queue <- w:
		r.warned.put(w, time.Now())
	default:
	}
}

func (r *reporter) warnOf(m *mcptt.Message, kind error, reason string) {
	r.warn(Warning{Kind: kind, Reason: reason, User: m.User, Party: partyOf(m)})
}

// failed reports a plug-in's error, if there is one.
func (r *reporter) failed(what string, err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		r.warn(Warning{Kind: ErrProvisioning, Reason: what + ": " + err.Error()})
	}
}

func (r *reporter) report(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case w := <-r.queue:
			if r.logger != nil {
				reason := w.Reason
				if errors.Is(w.Kind, ErrProvisioning) {
					reason = "" // A plug-in's error can hold anything.
				}
				r.logger.Warn("security: "+w.Kind.Error(), "reason", reason)
			}
			if warn := r.driver.Load(); warn != nil {
				(*warn)(w)
			}
			if r.observer != nil {
				r.observer(w)
			}
		}
	}
}
