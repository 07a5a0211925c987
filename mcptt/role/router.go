package role

import (
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// Router knows which groups and users are served elsewhere. Its methods are safe
// for concurrent use, and do not block.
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
}

// Routes is a [Router] with a fixed table. An identity's own route wins over its
// domain's.
type Routes struct{ peers map[string]mcptt.Address }

// NewRoutes returns the table of the given routes.
func NewRoutes(routes ...Route) (*Routes, error) {
	table := &Routes{peers: map[string]mcptt.Address{}}
	for _, route := range routes {
		match, err := canonicalMatch(route.Match)
		switch {
		case err != nil:
			return nil, fmt.Errorf("%w: route for %q: neither a domain nor an identity", ErrBadConfig, route.Match)
		case route.Peer == "":
			return nil, fmt.Errorf("%w: route for %q: no peer", ErrBadConfig, route.Match)
		case table.peers[match] != "":
			return nil, fmt.Errorf("%w: two routes for %q", ErrBadConfig, route.Match)
		}
		table.peers[match] = route.Peer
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

// Locate implements [Router].
func (r *Routes) Locate(subject Subject) mcptt.Address {
	if peer, found := r.peers[subject.String()]; found {
		return peer
	}
	return r.peers[mcptt.UserID(subject.String()).Domain()]
}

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
