package siptransport

import (
	"github.com/mcptt-go/sdk/mcptt"
)

// AddPeer adds a server to [Config.Peers], or replaces the one with the same URI.
// It looks up a host name, and keeps doing so in the background.
func (t *Transport) AddPeer(peer Peer) error {
	s, err := parseServer(peer.URI)
	if err != nil {
		return err
	}
	s.indicators = peer.Indicators
	s.learn(t.directory.lookUp(t.ctx, s))
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.client != nil || t.closed {
		return configError("only an open server has peers")
	}
	for _, other := range t.directory.peers {
		if other.address != s.address && other.name.Host == s.name.Host && other.port() == s.port() {
			return configError("the peers %q and %q cannot be told apart", other.address, s.address)
		}
	}
	if same := t.directory.peers[s.address]; same != nil {
		same.indicators = s.indicators
		return nil
	}
	t.directory.peers[s.address] = s
	t.directory.keepResolving(s)
	return nil
}

// RemovePeer ends the trust in a server, and stops new requests to it.
func (t *Transport) RemovePeer(uri string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s := t.directory.peers[mcptt.Address(uri)]; s != nil {
		s.forget()
		delete(t.directory.peers, s.address)
	}
}
