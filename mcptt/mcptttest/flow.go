package mcptttest

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// pingRepeat is how often an unanswered keep-alive is sent again, as SIP's T1.
const pingRepeat = 500 * time.Millisecond

// keepAlive is a client's keep-alives. The network's lock guards it.
type keepAlive struct {
	report func(mcptt.FlowEvent)
	// until is zero unless a Ping waits for its answer.
	until time.Time
	timer *time.Timer
}

// WatchFlow implements [mcptt.KeepAliveTransport].
func (t *transport) WatchFlow(report func(mcptt.FlowEvent)) {
	t.network.mu.Lock()
	defer t.network.mu.Unlock()
	t.keepAlive.report = report
}

// Ping implements [mcptt.KeepAliveTransport].
func (t *transport) Ping(wait time.Duration) {
	t.network.mu.Lock()
	defer t.network.mu.Unlock()
	if k, until := &t.keepAlive, time.Now().Add(wait); k.until.IsZero() || until.Before(k.until) {
		k.until = until
	}
	t.ping()
}

func (t *transport) ping() {
	n, k := t.network, &t.keepAlive
	if k.stop(); t.closed || t.isServer || k.report == nil || k.until.IsZero() {
		return
	}
	event := mcptt.FlowLost
	switch joined := n.joined(t.at, t.server); {
	case joined && n.transports[t.server] != nil:
		event = mcptt.FlowAlive
	case !joined && time.Now().Before(k.until):
		k.timer = time.AfterFunc(min(pingRepeat, time.Until(k.until)), func() {
			n.mu.Lock()
			defer n.mu.Unlock()
			t.ping()
		})
		return
	}
	k.until = time.Time{}
	k.report(event)
}

func (k *keepAlive) stop() {
	if k.timer != nil {
		k.timer.Stop()
	}
}
