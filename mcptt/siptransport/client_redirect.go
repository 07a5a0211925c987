package siptransport

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// This file follows the redirects of RFC 3261 8.1.3.4.

const (
	maxContacts = 8 // that one request is sent on to

	statusLastRedirect mcptt.Status = 302
	statusUseProxy     mcptt.Status = 305
)

// redirected takes a refusal of a request outside a dialog, and reports whether there is a
// Contact left to try. A 6xx ends the search.
func (c *client) redirected(out *outgoing, m *wire.Message) bool {
	course, status := out.history(), mcptt.Status(m.Status)
	if status == mcptt.StatusMultipleChoices && m.Method == sip.INVITE && len(m.Body) > 0 {
		return false // It names the holder of an alias, whom the machine calls anew (TS 24.379 11.1.1.2.1.1).
	}
	if status <= statusLastRedirect || status == statusUseProxy {
		contacts := m.List("Contact")
		slices.SortStableFunc(contacts, func(a, b string) int { return cmp.Compare(preference(b), preference(a)) })
		for _, value := range contacts {
			uri, _, _ := strings.Cut(wire.ParseAddress(value).URI, "?")
			seen := slices.ContainsFunc(course.contacts, func(other contact) bool { return wire.SplitURI(other.uri).Equal(wire.SplitURI(uri)) })
			if uri != "" && !seen && len(course.contacts) < maxContacts {
				course.contacts = append(course.contacts, contact{uri: uri, isProxy: status == statusUseProxy})
			}
		}
	}
	return status < 600 && c.nextContact(out)
}

// contact is a URI that a request was redirected to.
type contact struct {
	uri     string
	isProxy bool
}

func preference(value string) float64 {
	text, _ := wire.Param(wire.ParseAddress(value).Params, "q")
	if q, err := strconv.ParseFloat(text, 64); err == nil {
		return q
	}
	return 1
}

// nextContact sends out on to the next Contact that can be used, and reports whether there
// was one.
func (c *client) nextContact(out *outgoing) bool {
	for course := out.history(); course.followed < len(course.contacts); {
		next := course.contacts[course.followed]
		course.followed++
		s, viaHop := c.reachable(next.uri), c.beyond != nil || c.isHome(out, next.uri)
		if viaHop && next.isProxy || !viaHop && s == nil {
			continue
		}
		if course.detour = (hopTarget{}); !next.isProxy {
			course.redirectedTo = next.uri
		}
		if viaHop {
			c.t.sender.resend(out)
		} else {
			c.resolve(s, func() { c.follow(out, s) })
		}
		return true
	}
	return false
}

// isHome reports whether uri is only another name in the user's own domain, which the first
// hop serves.
func (c *client) isHome(out *outgoing, uri string) bool {
	parts := wire.SplitURI(uri)
	return parts.Port == 0 && !out.binds() && parts.Host == out.message.User.Domain()
}

// reachable returns the server at uri, or nil if it is none, or if going there would give up TLS.
func (c *client) reachable(uri string) *farServer {
	s, err := parseServer(uri)
	if err != nil || !hasScheme(uri) || c.hops.current.flow.Protocol == socket.TLS && s.name.Protocol != socket.TLS {
		return nil
	}
	return s
}

// follow sends out to s. A registration takes the whole client with it, since requests
// come to where it has registered.
func (c *client) follow(out *outgoing, s *farServer) {
	switch {
	case !c.uplink.waitsAside(out):
	case len(s.targets) == 0:
		if !c.nextContact(out) {
			c.t.sender.fail(out, errUnresolved)
		}
	case s.targets[0] == c.hops.current.flow:
		c.t.sender.resend(out)
	case out.binds():
		scheme, rest, _ := strings.Cut(s.uri, ":")
		service := wire.User(c.hops.current.server.uri)
		if service != "" {
			service += "@"
		}
		s.uri, c.hops.redirected = scheme+":"+service+rest[strings.IndexByte(rest, '@')+1:], s
		c.uplink.move(hopTarget{s, s.targets[0]})
	default:
		out.history().detour = hopTarget{s, s.targets[0]}
		c.t.sender.resend(out)
	}
}

// viaServiceProxy reports whether out has gone straight to the start of the service route.
func (c *client) viaServiceProxy(out *outgoing) bool {
	return out.outside() && !out.history().detour.known() && out.tx.To.Flow != c.hops.current.flow
}

// unreached takes a request that has had no response from a place other than the first hop,
// and reports whether it goes another way.
func (c *client) unreached(out *outgoing) bool {
	if !c.viaServiceProxy(out) {
		return c.nextContact(out)
	}
	c.registration.serviceProxy = hopTarget{} // the first hop can follow the route too
	c.t.sender.resend(out)
	return true
}
