package siptransport

import (
	"bytes"
	"net"
	"slices"
	"strings"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Attach returns a server's transport on the sockets of server, which must not be
// serving yet. Closing the transport leaves server running.
//
// The transport takes the MCPTT requests. For each method that MCPTT uses and
// server does not handle, it answers all others with 405. Register a handler of
// your own for such a method through [Transport.Wrap], after Attach.
func Attach(server *sipgo.Server, config Config) (*Transport, error) {
	if server == nil || config.TLSAddress != "" {
		return nil, configError("Attach needs a sipgo server, and that opens the TLS port")
	}
	taken := server.RegisteredMethods()
	for _, method := range methods {
		if method != sip.OPTIONS && method != sip.PRACK && method != sip.REFER && slices.Contains(taken, string(method)) {
			return nil, configError("the %s handler would answer MCPTT requests too: register it after Attach, through Wrap", method)
		}
	}
	t, err := newServer(config)
	if err != nil {
		return nil, err
	}
	t.use(socket.Attach(server.TransportLayer(), t.socketLimits(), t.claim))
	for _, method := range methods {
		if !slices.Contains(taken, string(method)) {
			server.OnRequest(method, t.Wrap(notAllowed))
		}
	}
	// sipgo would log each response to our requests as unhandled.
	sip.WithTransactionLayerUnhandledResponseHandler(func(response *sip.Response) {
		if config.StrayResponses != nil && !answersUs(response) {
			config.StrayResponses(response)
		}
	})(server.TransactionLayer())
	return t, nil
}

// Screen returns conn, for the ServeUDP of the server that was given to [Attach]. Under overload
// it refuses ordinary MCPTT requests before sipgo spends time on them, so that emergencies still
// get through. It refuses nothing else. Closing it closes conn, which nobody else may read.
//
// A transport with sockets of its own does this by itself, and returns conn as it is.
func (t *Transport) Screen(conn *net.UDPConn) net.PacketConn {
	attached, ok := t.network.(*socket.Attached)
	if !ok {
		return conn
	}
	return attached.Screen(conn, func(m *wire.Message, flow socket.Flow) bool {
		return t.ctx.Err() == nil && slices.Contains(methods, m.Method) && t.owns(m, flow)
	})
}

// Wrap returns a handler that passes to other the requests that are not MCPTT.
func (t *Transport) Wrap(other sipgo.RequestHandler) sipgo.RequestHandler {
	return func(request *sip.Request, tx sip.ServerTransaction) {
		if t.claim(request) == nil {
			other(request.Clone(), tx) // which it may change while we still read ours
		}
	}
}

func notAllowed(request *sip.Request, tx sip.ServerTransaction) {
	if !request.IsAck() {
		_ = tx.Respond(sip.NewResponseFromRequest(request, sip.StatusMethodNotAllowed, "Method Not Allowed", nil))
	}
}

// claim reads a message if it is ours, and returns nil if not. It is asked twice
// about a request, in no fixed order, and so depends on no state that the request
// itself changes.
func (t *Transport) claim(parsed sip.Message) *wire.Message {
	flow, usable := socket.FlowOf(parsed)
	if !usable || t.ctx.Err() != nil {
		return nil
	}
	switch parsed := parsed.(type) {
	case *sip.Response:
		if answersUs(parsed) {
			return wire.Read(parsed)
		}
	case *sip.Request:
		if !slices.Contains(methods, parsed.Method) {
			return nil
		}
		if m := wire.Read(parsed); t.owns(m, flow) {
			return m
		}
	}
	return nil
}

func answersUs(response *sip.Response) bool {
	from := response.From()
	return from != nil && strings.HasPrefix(from.Params.GetOr("tag", ""), tagPrefix)
}

func (t *Transport) owns(m *wire.Message, flow socket.Flow) bool {
	switch tag := m.To.Tag(); {
	case tag != "":
		return strings.HasPrefix(tag, tagPrefix)
	case m.Method == sip.OPTIONS:
		return false
	case m.Method == sip.REFER: // The application may have a handler for others, and not through Wrap.
		return refersToOurs(m)
	case m.Method == sip.CANCEL:
		t.mu.Lock()
		defer t.mu.Unlock()
		return t.layer.Invite(m, flow) != nil
	}
	if _, foreign := service(m); foreign && (m.Method == sip.PUBLISH || m.Method == sip.SUBSCRIBE) {
		return false
	}
	if target, _ := mcptt.ParseUserID(m.URI); string(target) == t.config.Identity {
		return true
	}
	for _, name := range []string{"Accept-Contact", "P-Asserted-Service", "P-Preferred-Service", "Content-Type"} {
		if slices.ContainsFunc(m.List(name), namesMCPTT) {
			return true
		}
	}
	if m.Method == sip.REGISTER && namesMCPTT(m.Contact().Params) {
		return true
	}
	contentType := strings.ToLower(m.Get("Content-Type"))
	nested := strings.HasPrefix(contentType, "multipart/") || strings.HasPrefix(contentType, typeSIP)
	return nested && bytes.Contains(bytes.ToLower(m.Body), []byte("3gpp.mcptt"))
}

func namesMCPTT(value string) bool {
	value = strings.ToLower(value)
	return strings.Contains(value, "3gpp.mcptt") || strings.Contains(value, "icsi.mcptt")
}
