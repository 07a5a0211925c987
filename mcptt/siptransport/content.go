package siptransport

import (
	"errors"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// This file holds what a request's headers say of its content, and of that of its answer.

const (
	typeMCPTTInfo = "application/vnd.3gpp.mcptt-info+xml"
	typeLocation  = "application/vnd.3gpp.mcptt-location-info+xml"
	typePIDF      = "application/pidf+xml"
	typeMultipart = "multipart/mixed"
)

// inflate undoes the Content-Encoding of a request, or refuses it (RFC 3261 8.2.3).
func inflate(m *wire.Message, limit int) *mcptt.Response {
	if m.Method == sip.BYE {
		return nil // whose body is never read
	}
	switch err := m.Inflate(limit); {
	case err == nil:
		return nil
	case errors.Is(err, wire.ErrUnknownCoding):
		return refusal(statusUnsupportedMediaType, err.Error())
	case errors.Is(err, wire.ErrTooLarge):
		return refusal(mcptt.StatusTooLarge, err.Error())
	default:
		return refusal(mcptt.StatusBadRequest, err.Error())
	}
}

// answerable reports whether the sender of a request accepts what a success would bring.
func answerable(m *wire.Message) bool {
	switch m.Method {
	case sip.INVITE:
		return m.Accepts(typeSDP) || m.Accepts(typeMultipart)
	case sip.SUBSCRIBE:
		if aboutDocuments(m.Get("Event")) {
			return m.Accepts(typeDiff)
		} else if aboutConference(m.Get("Event")) {
			return m.Accepts(typeConference)
		}
		return m.Accepts(typePIDF)
	}
	return true
}

// acceptable returns a response without the parts that the request does not accept
// (RFC 3261 20.1). The SDP always stays.
func acceptable(response *mcptt.Response, request *wire.Message) *mcptt.Response {
	if !request.Has("Accept") {
		return response
	}
	fitted := *response
	joins := request.Accepts(typeMultipart)
	if !request.Accepts(typeMCPTTInfo) || fitted.Answer != nil && !joins {
		fitted.Indication = mcptt.Indication{}
	}
	if !request.Accepts(typeLocation) || !joins {
		fitted.Location = nil
	}
	return &fitted
}

var serviceHeaders = [...]string{"P-Asserted-Service", "P-Preferred-Service", "Accept-Contact"}

// service says whom the headers of a request name: MCPTT, or only other services. Many
// peers name none.
func service(m *wire.Message) (ours, foreign bool) {
	for _, name := range serviceHeaders {
		values := m.List(name)
		if slices.ContainsFunc(values, namesMCPTT) {
			return true, false
		}
		if slices.ContainsFunc(values, namesService) {
			return false, true
		}
	}
	return false, false
}

func refuseService() *mcptt.Response {
	return refusal(mcptt.StatusForbidden, "the request is for another service than MCPTT")
}

func namesService(value string) bool {
	value = strings.ToLower(value)
	return strings.HasPrefix(value, "urn:") || strings.Contains(value, "+g.3gpp.icsi-ref") || strings.Contains(value, "+g.3gpp.mc")
}
