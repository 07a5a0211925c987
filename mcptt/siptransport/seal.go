package siptransport

import (
	"cmp"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

var _ mcptt.SealingTransport = (*Transport)(nil)

// UseSealer implements [mcptt.SealingTransport].
func (t *Transport) UseSealer(sealer mcptt.Sealer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sealer = sealer
}

// openBody returns a message's body in the clear.
func (h *hub) openBody(from mcptt.Message, m *wire.Message, again func()) mcptt.Opened {
	if h.sealer == nil {
		return mcptt.Opened{ContentType: m.Get("Content-Type"), Content: m.Body}
	}
	return h.sealer.Open(from, m.Get("Content-Type"), m.Body, again)
}

// unseal admits a request once its body is open. One that signs on may bring the key with it,
// and then waits, outside the lock, for that to be unwrapped.
func (rc *receiver) unseal(in *incoming, source socket.Source) *mcptt.Response {
	if m := in.sip; rc.sealer != nil {
		from := mcptt.Message{Peer: in.far.peer}
		from.User, _ = mcptt.ParseUserID(m.From.URI) // A bad one is refused later.
		var again func()
		if m.Method == sip.REGISTER || m.Method == sip.PUBLISH {
			again = func() { rc.locked(func() { rc.conclude(in, source, rc.unseal(in, source)) }) }
		}
		if identity, asserted := in.far.asserted(); asserted {
			if from.User = mcptt.UserID(identity); thirdParty(m) {
				request, _ := enclosed(m)
				m = cmp.Or(request, &wire.Message{})
			}
		}
		opened := rc.openBody(from, m, again)
		if opened.Pending || opened.Refusal != nil {
			return opened.Refusal
		}
		in.opened = &opened
	}
	if m := in.sip; m.To.Tag() != "" && m.Method != sip.REGISTER && m.Method != sip.PUBLISH {
		return rc.admitWithin(in)
	}
	return rc.admitOutside(in)
}

// admitMessage takes a SIP MESSAGE. One that carries a key is a key download.
func (rc *receiver) admitMessage(in *incoming) *mcptt.Response {
	if in.opened == nil || in.opened.Seal.KeyMessage == "" {
		return rc.decodeAndDeliver(in, new(mcptt.Notice))
	}
	in.message.Body, in.message.Seal = new(mcptt.KeyDownload), in.opened.Seal
	return rc.responder.pass(in)
}
