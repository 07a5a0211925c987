package server

import (
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func (s *Server) startTransport() error {
	deliver := func(m mcptt.Message) { s.step(role.Received{Message: m}) }
	if s.config.Guard == nil {
		return s.config.Transport.Start(deliver)
	}
	_, protects := s.config.Relay.(mcptt.ProtectingMedia)
	return s.config.Guard.Start(mcptt.Guarded{Transport: s.config.Transport, Deliver: deliver, ProtectsMedia: protects})
}

func (s *Server) transmit(m mcptt.Message) {
	if s.config.Guard != nil {
		s.config.Guard.Send(m)
	} else {
		s.config.Transport.Send(m)
	}
}

// Ciphers makes the handler an [mcptt.Keyring].
func (h relayHandler) Ciphers(protection mcptt.Protection) mcptt.Ciphers {
	if guard := h.actor.server.config.Guard; guard != nil {
		return guard.Ciphers(protection)
	}
	return mcptt.Ciphers{}
}
