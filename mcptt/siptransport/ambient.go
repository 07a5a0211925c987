package siptransport

import (
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// mayRelease tells a client that it may end ambient listening (TS 24.379 D.3, RFC 6809).
const mayRelease = "*;+g.3gpp.mcptt.ambient-listening-call-release"

// writeAmbient adds the headers of an INVITE for ambient listening (TS 24.379 11.1.6.2.1.1, 11.1.6.4.1).
func writeAmbient(w *wire.Writer, m mcptt.Message, how mcptt.OneWay) {
	w.Header("Priv-Answer-Mode", "Auto")
	switch {
	case m.From == mcptt.Client || m.To == mcptt.Controlling:
	case how == mcptt.RemoteAmbient:
		w.Header("Alert-Info", "<file:///dev/null>")
	default:
		w.Header("Feature-Caps", mayRelease)
	}
}

// writeAmbientAnswer adds that of a server's 200 to the caller (TS 24.379 11.1.6.4.2).
func writeAmbientAnswer(w *wire.Writer, request mcptt.Message) {
	if invite, ok := request.Body.(*mcptt.Invite); ok && invite.OneWay.Ambient() && (request.From == mcptt.Client || request.To == mcptt.Controlling) {
		w.Header("Feature-Caps", mayRelease)
	}
}
