package role

import (
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// Router knows which groups and users are served elsewhere. It is asked about one
// group or one user. Its methods are safe for concurrent use, and do not block.
type Router interface {
	// Locate returns the server of a subject; empty if it is this one.
	Locate(Subject) mcptt.Address
	// Trusts reports whether a server may speak for a subject.
	Trusts(peer mcptt.Address, subject Subject) bool
}

// Route says where some groups and users are served.
type Route struct {
	// Match is a domain, or one identity.
	Match string
	// Peer is their server. It is trusted to speak for them, and for nothing else.
	Peer mcptt.Address
	// Gateway, if set, is the identity under which Peer affiliates once for all these
	// users, as an interworking function may for its radios (TS 23.283 10.6.4.1). It
	// must be one of them. It gets one request for all, and lends its rights to those
	// who have no profile.
	Gateway mcptt.UserID
}

// Gateways is implemented by a [Router] that knows of gateways; see [Route.Gateway].
type Gateways interface {
	// Gateway returns the identity that stands for a user; empty if none does.
	Gateway(mcptt.UserID) mcptt.UserID
}

// Routes is a [Router] with a fixed table. An identity's own route wins over its
// domain's.
type Routes struct{ routes map[string]Route }

// NewRoutes returns the table of the given routes.
func NewRoutes(routes ...Route) (*Routes, error) {
	table := &Routes{routes: map[string]Route{}}
	for _, route := range routes {
		match, err := canonicalMatch(route.Match)
		switch {
		case err != nil:
			return nil, fmt.Errorf("%w: route for %q: neither a domain nor an identity", ErrBadConfig, route.Match)
		case route.Peer == "":
			return nil, fmt.Errorf("%w: route for %q: no peer", ErrBadConfig, route.Match)
		case table.routes[match].Peer != "":
			return nil, fmt.Errorf("%w: two routes for %q", ErrBadConfig, route.Match)
		}
		table.routes[match] = route
	}
	for _, route := range routes {
		if route.Gateway != "" && table.Locate(Subject{User: route.Gateway}) != route.Peer {
			return nil, fmt.Errorf("%w: route for %q: its gateway %q is served elsewhere", ErrBadConfig, route.Match, route.Gateway)
		}
	}
	return table, nil
}

func canonicalMatch(match string) (string, error) {
	if strings.ContainsAny(match, ":@") {
		id, err := mcptt.ParseUserID(match)
		return string(id), err
	}
	id, err := mcptt.ParseUserID("sip:" + strings.TrimSpace(match))
	return id.Domain(), err
}

func (r *Routes) find(identity string) Route {
	if route, found := r.routes[identity]; found {
		return route
	}
	return r.routes[mcptt.UserID(identity).Domain()]
}

// Locate implements [Router].
func (r *Routes) Locate(subject Subject) mcptt.Address { return r.find(subject.String()).Peer }

// Gateway implements [Gateways].
func (r *Routes) Gateway(user mcptt.UserID) mcptt.UserID { return r.find(string(user)).Gateway }

// Trusts implements [Router].
func (r *Routes) Trusts(peer mcptt.Address, subject Subject) bool {
	return peer != "" && r.Locate(subject) == peer
}

func (h *Host) locate(subject Subject) mcptt.Address {
	if h.Router == nil {
		return ""
	}
	return h.Router.Locate(subject)
}

// trusts is true too for a message from a role of the same server.
func (h *Host) trusts(peer mcptt.Address, subject Subject) bool {
	return peer == "" || h.Router != nil && h.Router.Trusts(peer, subject)
}

// Gateway returns the identity that stands for a user; empty if none does.
func (h *Host) Gateway(user mcptt.UserID) mcptt.UserID {
	if gateways, ok := h.Router.(Gateways); ok {
		return gateways.Gateway(user)
	}
	return ""
}
