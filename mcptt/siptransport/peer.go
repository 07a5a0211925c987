package siptransport

import (
	"context"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// isServer reports whether datagrams from source are a peer's. A client hears no other.
func (t *Transport) isServer(source netip.AddrPort) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.peers {
		if s.listensAt(source) {
			return true
		}
	}
	return t.client != nil
}

// AddPeer adds a server to [Config.Peers], or replaces the one with the same URI.
// It looks up a host name, and keeps doing so in the background.
func (t *Transport) AddPeer(peer Peer) error {
	s, err := parseServer(peer.URI)
	if err != nil {
		return err
	}
	s.indicators = peer.Indicators
	s.learn(t.lookUp(t.ctx, s))
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.client != nil || t.closed {
		return configError("only an open server has peers")
	}
	for _, other := range t.peers {
		if other.address != s.address && other.name.Host == s.name.Host && other.port() == s.port() {
			return configError("the peers %q and %q cannot be told apart", other.address, s.address)
		}
	}
	if same := t.peers[s.address]; same != nil {
		same.indicators = s.indicators
		return nil
	}
	t.peers[s.address] = s
	t.keepResolving(s)
	return nil
}

// RemovePeer ends the trust in a server, and stops new requests to it.
func (t *Transport) RemovePeer(uri string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s := t.peers[mcptt.Address(uri)]; s != nil {
		s.forget()
		delete(t.peers, s.address)
	}
}

// keepResolving follows a name, and outlasts a DNS outage on the last answer.
func (t *Transport) keepResolving(s *farServer) {
	if s.name.Numeric() != nil {
		return
	}
	var ctx context.Context
	ctx, s.forget = context.WithCancel(t.ctx)
	resolved := len(s.targets) > 0
	t.resolvers.Go(func() {
		for {
			wait := time.Second
			if resolved {
				wait = 30 * time.Second
			}
			select {
			case <-ctx.Done():
				return
			case <-time.After(wait):
			}
			targets, whole := t.lookUp(ctx, s)
			t.mu.Lock()
			s.learn(targets, whole)
			resolved = len(s.targets) > 0
			t.mu.Unlock()
		}
	})
}
