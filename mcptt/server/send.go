package server

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func (a *actor) send(send *role.Send, b budget) {
	s, m := a.server, send.Message
	if m.Bearer != "" && m.To == mcptt.Client {
		s.config.Transport.(mcptt.MulticastTransport).Multicast(m)
		return
	}
	if m.Peer == "" && m.To != mcptt.Client {
		if _, answers := m.Body.(*mcptt.Response); answers && a.shard != nil && a.store() != nil {
			b.shardStored = a.store().Flushed()
		}
		s.post(role.SubjectOf(m), envelope{message: m, budget: b})
		return
	}
	s.events.refused(m)
	next := heldSend{actor: a, message: m, urgent: b.urgent}
	if send.Durable {
		next.stored[1], next.until = b.shardStored, time.Now().Add(s.config.Budget-b.spent)
		if store := a.store(); store != nil {
			next.stored[0] = store.Flushed()
		}
	}
	if len(a.held[next.stream()]) == 0 && next.awaited() == nil {
		s.config.Transport.Send(m)
	} else {
		a.hold(next)
	}
}
