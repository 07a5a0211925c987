package socket

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"
)

// Connector is a [Network] that can open a TCP connection before anything is sent on it.
type Connector interface {
	// Connect tries for at most patience, and then calls done, never from within
	// Connect. [Network.Connected] tells the result. It connects from the listening port if
	// it can, since many know a server by that. With fromListener it takes no other port.
	Connect(remote netip.AddrPort, fromListener bool, patience time.Duration, done func())
}

// Connect implements [Connector].
func (n *Own) Connect(remote netip.AddrPort, fromListener bool, patience time.Duration, done func()) {
	n.spawn(func() {
		defer done()
		ctx, cancel := context.WithTimeout(n.ctx, min(patience, dialTimeout))
		defer cancel()
		n.streamsMu.Lock()
		full := len(n.streams) >= n.limits.Connections
		n.streamsMu.Unlock()
		listener, listens := n.listeners[TCP].(*net.TCPListener)
		if full || !listens {
			return
		}
		conn, err := dialFrom(ctx, listener, remote)
		if errors.Is(err, errors.ErrUnsupported) && !fromListener {
			conn, err = n.dialTCP(ctx, remote)
		}
		if err == nil && !n.admit(Flow{TCP, remote}, conn) {
			_ = conn.Close()
		}
	})
}

// Connect implements [Connector].
func (n *Attached) Connect(remote netip.AddrPort, fromListener bool, patience time.Duration, done func()) {
	n.spawn(func() {
		defer done()
		if !fromListener {
			_, _ = n.connect(Destination{Flow: Flow{TCP, remote}, DialPort: remote.Port()}, min(patience, dialTimeout))
		}
	})
}
