package server

import (
	"errors"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// restoreCalls gives the transport and the relay what they held of the priority calls of the
// run before, and returns the bearers that go on.
func (s *Server) restoreCalls() []mcptt.BearerID {
	return s.table.Restore(func(saved []byte) error {
		transport, durable := s.config.Transport.(mcptt.DurableTransport)
		if !durable {
			return errors.ErrUnsupported
		}
		return guarded(func() error { return transport.RestoreLeg(saved) })
	}, func(cell *core.Cell, id role.MediaID, saved []byte) error {
		relay, durable := s.config.Relay.(mcptt.DurableRelay)
		if !durable {
			return errors.ErrUnsupported
		}
		a := s.actorOf(cell)
		a.mu.Lock() // The relay may hear a packet at once.
		defer a.mu.Unlock()
		return a.holdMedia(id, func(handler mcptt.RelayHandler) (mcptt.RelaySession, error) { return relay.Reopen(saved, handler) })
	})
}

func (s *Server) saveLeg(session mcptt.SessionID) []byte {
	if transport, durable := s.config.Transport.(mcptt.DurableTransport); durable {
		return transport.SaveLeg(session)
	}
	return nil
}

func (a *actor) saveMedia(id role.MediaID) []byte {
	if session, durable := a.media[id].(mcptt.DurableRelaySession); durable {
		return session.Save()
	}
	return nil
}

func (h relayHandler) LegMoved() { h.actor.stepNow(role.MediaMoved{Media: h.media}) }
