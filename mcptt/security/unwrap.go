package security

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// maxUnwrapping keeps the wait for one key to a quarter of a second or so.
	maxUnwrapping = 16
	// A sender may have senderBurst keys unwrapped at once, and then one each senderInterval.
	senderBurst    = 4
	senderInterval = 2 * time.Second
	// Each device that is turned away for a full queue spreads the returns of the next ones
	// over unwrapTime more, up to maxSpread.
	unwrapTime = 10 * time.Millisecond
	maxSpread  = 30 * time.Second
)

// unwrapper runs the SAKKE decapsulations one at a time, on a goroutine of its own, so that
// they take at most one processor and hold up no message.
type unwrapper struct {
	guard *guard
	jobs  chan unwrapJob

	mu sync.Mutex
	// paidUntil is when each sender's allowance is whole again.
	paidUntil recent[mikey.UID, time.Time]
	// crowdedUntil is when those who were turned away could all have been served.
	crowdedUntil time.Time
}

type unwrapJob struct {
	message *mikey.Message
	done    func(mikey.Key, mikey.Parameters, error)
}

// turnAway returns a refusal if the queue is full. It is asked before a signature is
// verified, so that a whole agency that signs on at once leaves time for alerts.
func (u *unwrapper) turnAway() *mcptt.Response {
	if len(u.jobs) < cap(u.jobs) {
		return nil
	}
	u.guard.shed.Add(1)
	u.mu.Lock()
	defer u.mu.Unlock()
	now := time.Now()
	spread := min(max(0, u.crowdedUntil.Sub(now))+unwrapTime, maxSpread)
	u.crowdedUntil = now.Add(spread)
	refusal := busy()
	refusal.RetryAfter += rand.N(spread).Truncate(time.Second)
	return refusal
}

// submit queues a verified message, unless the queue is full or the sender is past its limit.
// A zero sender has no limit.
func (u *unwrapper) submit(sender signer, job unwrapJob) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	now := time.Now()
	paid, _ := u.paidUntil.get(sender.UID)
	if debt := max(0, paid.Sub(now)); debt < (senderBurst-1)*senderInterval+time.Millisecond || sender == (signer{}) {
		select {
		case u.jobs <- job:
			u.paidUntil.put(sender.UID, now.Add(debt+senderInterval))
			return true
		default:
		}
	}
	u.guard.shed.Add(1)
	return false
}

func (u *unwrapper) run() {
	for {
		select {
		case <-u.guard.ctx.Done():
			return
		case job := <-u.jobs:
			if set := u.guard.identity.keySet(job.message.Time); set.KeySet == nil {
				job.done(mikey.Key{}, mikey.Parameters{}, errNoKeySet)
			} else {
				u.guard.decapsulations.Add(1)
				leave := u.guard.enterSAKKE()
				key, parameters, err := set.Open(job.message)
				leave()
				job.done(key, parameters, err)
			}
		}
	}
}

// enterSAKKE waits until wrapping or unwrapping a key would leave a processor for everything
// else. Go lets such work run for 10 ms at a time, and an alert would wait that long at each step.
func (g *guard) enterSAKKE() (leave func()) {
	g.sakke <- struct{}{}
	return func() { <-g.sakke }
}

// busy answers a request whose key was not queued.
func busy() *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusOverloaded, Warnings: []mcptt.Warning{mcptt.WarningBadKeyMessage}, RetryAfter: senderInterval}
}
