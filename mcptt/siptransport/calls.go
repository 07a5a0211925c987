package siptransport

import (
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const callsPerGeneration = 4096

// callDirectory remembers recent MCPTT session identities (TS 24.379 4.5): those
// of other servers, to rejoin them by the very URI, and under no peer our own.
type callDirectory struct{ uris recent[callKey, string] }

type callKey struct {
	peer mcptt.Address
	call mcptt.CallID
}

func (d *callDirectory) note(peer mcptt.Address, call mcptt.CallID, uri string) {
	d.uris.put(callKey{peer, call}, uri, callsPerGeneration)
}

func (d *callDirectory) find(peer mcptt.Address, call mcptt.CallID) string {
	uri, _ := d.uris.get(callKey{peer, call})
	return uri
}

// callOf returns the user part of a session identity, within the alphabet of
// [mcptt.CallID].
func callOf(uri string) mcptt.CallID {
	var id strings.Builder
	for _, c := range []byte(wire.User(uri)) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("-._~%", c) >= 0 {
			id.WriteByte(c)
		} else {
			const hex = "0123456789ABCDEF"
			id.Write([]byte{'%', hex[c>>4], hex[c&15]})
		}
	}
	return mcptt.CallID(id.String())
}

// focusCall returns the call that a server's isfocus Contact names.
func (d *callDirectory) focusCall(m *wire.Message, far farEnd) mcptt.CallID {
	contact := m.Contact()
	if _, focus := wire.Param(contact.Params, "isfocus"); !focus || far.server == nil {
		return ""
	}
	call := callOf(contact.URI)
	if call != "" {
		d.note(far.peer, call, contact.URI)
	}
	return call
}

// rejoinedCall returns the call that the Request-URI of an INVITE names, if any.
func (d *callDirectory) rejoinedCall(uri string) mcptt.CallID {
	call := callOf(uri)
	if _, gruu := wire.Param(uri, "gr"); gruu || d.find("", call) != "" {
		return call
	}
	return ""
}

// rejoinURI returns the Request-URI that rejoins a call (TS 24.379 10.1.1.2.4.1).
func (d *callDirectory) rejoinURI(p path, call mcptt.CallID) string {
	if uri := d.find(p.peer, call); uri != "" {
		return uri
	}
	scheme, rest, _ := strings.Cut(p.target, ":")
	return scheme + ":" + string(call) + "@" + rest[strings.IndexByte(rest, '@')+1:] + ";gr"
}
