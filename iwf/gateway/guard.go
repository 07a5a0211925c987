package gateway

import "github.com/mcptt-go/sdk/mcptt"

func (g *Gateway) startTransport() error {
	if g.config.Guard == nil {
		return g.config.Transport.Start(g.deliver)
	}
	_, voice := g.config.Voice.(mcptt.ProtectingMedia)
	_, relay := g.config.Relay.(mcptt.ProtectingMedia)
	return g.config.Guard.Start(mcptt.Guarded{
		Transport: g.config.Transport, Deliver: g.deliver, ProtectsMedia: voice && (relay || g.config.Relay == nil),
	})
}

func (g *Gateway) send(m mcptt.Message) {
	if g.config.Guard != nil {
		g.config.Guard.Send(m)
	} else {
		g.config.Transport.Send(m)
	}
}

// Ciphers makes the handlers [mcptt.Keyring]s.
func (h voiceHandler) Ciphers(protection mcptt.Protection) mcptt.Ciphers {
	if guard := h.gateway.config.Guard; guard != nil {
		return guard.Ciphers(protection)
	}
	return mcptt.Ciphers{}
}

func (h relayHandler) Ciphers(protection mcptt.Protection) mcptt.Ciphers {
	ciphers := voiceHandler(h).Ciphers(protection)
	return mcptt.Ciphers{Control: ciphers.Control}
}
