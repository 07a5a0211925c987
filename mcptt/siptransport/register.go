package siptransport

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

func looseRoute(uri string) string {
	if _, loose := wire.Param(uri, "lr"); loose {
		return uri
	}
	return uri + ";lr"
}

// grantedExpiry reads a 2xx. One that names no time grants what was asked.
func grantedExpiry(out *outgoing, m *wire.Message) time.Duration {
	if expires, ok := m.Seconds("Expires"); ok {
		return expires
	}
	switch request := out.message.Body.(type) {
	case *mcptt.Register:
		return request.Expires
	case *mcptt.Subscribe:
		return request.Expires
	case *mcptt.DocumentSubscription:
		return request.Expires
	}
	return 0
}
