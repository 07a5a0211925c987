package siptransport

import (
	"cmp"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const (
	chargingHeader       = "P-Charging-Vector"
	vectorsPerGeneration = 4096
	maxChargingValue     = 256 // bytes
)

// icid is an IMS charging identity, which ties together the records of one call
// (RFC 7315 4.6).
type icid string

// charging writes P-Charging-Vector as an application server does (TS 24.229 5.7.1.2).
// A client's transport has no network, and writes none.
type charging struct {
	// network is our inter-operator identifier.
	network string
	// causes holds the identity of each request that may yet be passed on.
	causes recent[cause, causeID]
}

// cause is who has asked for something, and of whom.
type cause struct {
	caller mcptt.UserID
	group  mcptt.GroupID
}

type causeID struct {
	icid  icid
	until time.Duration
}

func chargingParam(m *wire.Message, name string) string {
	vector := m.Get(chargingHeader)
	if vector == "" {
		return ""
	}
	value, _ := wire.Param(";"+vector, name)
	if len(value) > maxChargingValue {
		return ""
	}
	return strings.Clone(value)
}

func causeOf(m mcptt.Message) (cause, bool) {
	var caller mcptt.UserID
	switch b := m.Body.(type) {
	case *mcptt.Invite:
		caller = b.Caller
	case *mcptt.Notice:
		caller = b.Caller
	case *mcptt.Receipt:
		caller = m.User
	default:
		return cause{}, false
	}
	if m.From == mcptt.Client || m.To == mcptt.Controlling {
		caller = m.User
	}
	return cause{caller, m.Group}, true
}

// received takes the identity of a request from a core or a server.
func (c *charging) received(in *incoming, until time.Duration) {
	if !in.far.to.Trunk {
		return
	}
	id := icid(chargingParam(in.sip, "icid-value"))
	if in.opens {
		in.session.icid = id
	}
	if key, passes := causeOf(in.message); passes && id != "" {
		c.causes.put(key, causeID{id, until}, vectorsPerGeneration)
	} else if passes {
		c.causes.delete(key)
	}
}

// writeRequest gives a request to a core or a server the identity of its session, or of
// the request that caused it, or else one of its own.
func (c *charging) writeRequest(w *wire.Writer, out *outgoing, now time.Duration) {
	if c.network == "" || !out.far.to.Trunk {
		return
	}
	var id icid
	if out.session != nil {
		id = out.session.icid
	}
	if key, passes := causeOf(out.message); passes && id == "" {
		if found, _ := c.causes.get(key); now < found.until {
			id = found.icid
		}
	}
	if id = cmp.Or(id, icid(wire.Unique(""))); out.session != nil {
		out.session.icid = id
	}
	w.Header(chargingHeader, "icid-value=", genValue(string(id)), ";orig-ioi=", genValue(c.network))
}

// writeResponse follows TS 24.229 5.7.1.1 and 5.7.2.
func (c *charging) writeResponse(w *wire.Writer, request *wire.Message) {
	id := chargingParam(request, "icid-value")
	if id == "" || c.network == "" {
		return
	}
	origin := chargingParam(request, "orig-ioi")
	if origin != "" {
		origin = ";orig-ioi=" + genValue(origin)
	}
	w.Header(chargingHeader, "icid-value=", genValue(id), origin, ";term-ioi=", genValue(c.network))
}

// genValue quotes what is no token (RFC 3261 25.1).
func genValue(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune("-.!%*_+`'~", r)
	}) {
		return wire.Quote(text)
	}
	return text
}
