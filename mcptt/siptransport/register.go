package siptransport

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const maxRegisterParts = 8

// admitRegister takes a client's own REGISTER, or a core's on its behalf
// (TS 24.379 7.3.2).
func (t *Transport) admitRegister(in *incoming) *mcptt.Response {
	m, contact := in.sip, in.sip.Contact()
	expires, response := requestedExpiry(m, defaultExpires)
	if response != nil {
		return response
	}
	if text, found := wire.Param(contact.Params, "expires"); found {
		if expires, found = wire.Seconds(text); !found {
			return refusal(mcptt.StatusBadRequest, "the expires of Contact is not a number")
		}
	}
	if contact.URI == "" || contact.URI == "*" && expires != 0 {
		return refusal(mcptt.StatusBadRequest, "missing or malformed Contact")
	}
	p, own := path{farEnd: in.far, target: contact.URI, routes: m.URIs("Path")}, m
	if identity, asserted := in.far.asserted(); asserted && thirdParty(m) {
		p.target, p.routes = identity, []string{looseRoute(contact.URI)}
		if own = t.enclosedRegister(m); own == nil {
			own = &wire.Message{CallID: m.CallID}
		}
	}
	in.message.Session = mcptt.SessionID("register." + own.CallID)
	if response := t.decodeFrom(in, &mcptt.Register{Contact: p.address(), Expires: expires}, own); response != nil {
		return response
	}
	if instance, _ := wire.Param(own.Contact().Params, "+sip.instance"); in.message.Client == "" {
		if instance = strings.Trim(instance, "<>"); wire.SafeURI(instance) {
			in.message.Client = mcptt.ClientID(instance)
		}
	}
	return t.pass(in)
}

func looseRoute(uri string) string {
	if _, loose := wire.Param(uri, "lr"); loose {
		return uri
	}
	return uri + ";lr"
}

// enclosedRegister finds the client's REGISTER in the core's. Beside it may lie
// the core's response and service information (TS 24.229 5.4.1.7A).
func (t *Transport) enclosedRegister(m *wire.Message) *wire.Message {
	read := func(contentType string, data []byte) *wire.Message {
		if !strings.EqualFold(wire.Token(contentType), typeSIP) {
			return nil
		}
		// A multipart boundary takes with it the line end that closes the headers.
		data = append(bytes.Clone(data), "\r\n\r\n"...)
		if inner := wire.NewParser(len(data)).Datagram(data); inner != nil && inner.IsRequest() && inner.Err == nil {
			inner.Body = bytes.TrimSpace(inner.Body)
			return inner
		}
		return nil
	}
	contentType := m.Get("Content-Type")
	kind, params, _ := mime.ParseMediaType(contentType)
	if !strings.HasPrefix(kind, "multipart/") {
		return read(contentType, m.Body)
	}
	parts := multipart.NewReader(bytes.NewReader(m.Body), params["boundary"])
	for range maxRegisterParts {
		part, err := parts.NextRawPart()
		if err != nil {
			break
		}
		data, _ := io.ReadAll(part) // a part that is cut short does not parse
		if inner := read(part.Header.Get("Content-Type"), data); inner != nil {
			return inner
		}
	}
	return nil
}

// writeBinding completes the 2xx to a REGISTER (RFC 3261 10.3, RFC 3327 5.3).
func writeBinding(w *wire.Writer, m *wire.Message, expires time.Duration) {
	if contact := m.Contact().URI; expires > 0 && contact != "*" {
		w.Header("Contact", "<", contact, ">;expires=", wire.FormatSeconds(expires))
	}
	for _, hop := range m.List("Path") {
		w.Header("Path", hop)
	}
	w.Header("Expires", wire.FormatSeconds(expires))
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
