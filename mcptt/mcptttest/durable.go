package mcptttest

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

var _ mcptt.DurableTransport = (*transport)(nil)

type savedLeg struct {
	Incoming mcptt.Message
	Far      mcptt.SessionID
}

// SaveLeg implements [mcptt.DurableTransport]. The far end of a leg that was saved
// outlasts Close by the network's Timeout.
func (t *transport) SaveLeg(id mcptt.SessionID) []byte {
	t.network.mu.Lock()
	defer t.network.mu.Unlock()
	s := t.sessions[id]
	if s == nil || !s.isCall || !s.accepted {
		return nil
	}
	s.saved = true
	leg := savedLeg{Incoming: s.incoming, Far: s.farID}
	leg.Incoming.Body, leg.Incoming.Transaction = nil, ""
	saved, _ := json.Marshal(leg) // it holds only strings and numbers
	return saved
}

// RestoreLeg implements [mcptt.DurableTransport].
func (t *transport) RestoreLeg(saved []byte) error {
	var leg savedLeg
	if err := json.Unmarshal(saved, &leg); err != nil {
		return fmt.Errorf("mcptttest: not a saved leg: %w", err)
	}
	t.network.mu.Lock()
	defer t.network.mu.Unlock()
	if id := leg.Incoming.Session; t.closed || id == "" || t.sessions[id] != nil {
		return errors.New("mcptttest: the transport is closed, or the leg's Session is empty or in use")
	}
	s := &session{owner: t, incoming: leg.Incoming, isCall: true, accepted: true, saved: true, farID: leg.Far}
	if t.sessions[leg.Incoming.Session] = s; t.started {
		s.rejoin()
	}
	return nil
}

// rejoin links a restored leg with its far end, unless that has yet to be restored.
func (s *session) rejoin() {
	if host := s.owner.network.transports[s.incoming.Peer]; host != nil {
		if far := host.sessions[s.farID]; far != nil && far.incoming.Peer == s.owner.at {
			s.far, far.far = far, s
		}
	}
}
