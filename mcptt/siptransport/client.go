package siptransport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// client is what only a client's transport has.
type client struct {
	t *Transport
	// address is the Peer of what is delivered, whichever server it came from.
	address mcptt.Address
	// beyond is the server behind the proxies, or nil if there are none.
	beyond  *farServer
	network Network
	public  mcptt.UserID
	user    mcptt.UserID // of the last request

	hops         hopList
	uplink       uplink
	watchdog     watchdog
	keepAlive    keepAlive
	registration registration
	digest       authenticator

	settingsTag, presenceTag, aliasTag string
}

var (
	_ mcptt.KeepAliveTransport = (*Transport)(nil)
	_ mcptt.RoamingTransport   = (*Transport)(nil)
)

// NewClient returns a client's transport. It connects on the first Send, so it
// needs no network yet. When its connection is lost, its address changes or its
// server falls silent, it finds a new way, and repeats its registration and its
// unanswered requests there.
func NewClient(config ClientConfig) (*Transport, error) {
	t, err := newClient(config)
	if err != nil {
		return nil, err
	}
	c := t.client
	network, err := socket.NewRoaming(config.Local, c.hops.current.flow, config.TLS, c.network.Control, t.socketLimits())
	if err != nil {
		return nil, errors.Join(fmt.Errorf("siptransport: %w", err), t.Close())
	}
	t.use(network)
	return t, nil
}

func newClient(config ClientConfig) (*Transport, error) {
	c := &client{address: mcptt.Address(config.Server), network: *cmp.Or(config.Network, new(Network))}
	servers, err := parseServers(config.Server)
	if err != nil {
		return nil, err
	}
	if config.Proxy != "" {
		if c.beyond = servers[0]; len(servers) > 1 {
			return nil, configError("with a Proxy, Server is one URI and the proxies are the list")
		}
		if servers, err = parseServers(config.Proxy); err != nil {
			return nil, err
		}
	}
	for _, s := range servers {
		if s.indicators = config.Indicators; config.TLS != nil && s.name.Protocol != socket.TLS {
			return nil, configError("TLS is set, but %q has neither sips: nor transport=tls", s.address)
		}
	}
	if config.PublicIdentity != "" {
		if c.public, err = mcptt.ParseUserID(config.PublicIdentity); err != nil {
			return nil, configError("PublicIdentity: %w", err)
		}
	}
	if c.t, err = newTransport(config.Limits, config.Timers, config.Logger); err != nil {
		return nil, err
	}
	c.t.client = c
	c.hops, c.uplink, c.watchdog, c.keepAlive = newHopList(c, servers), uplink{client: c}, watchdog{client: c}, keepAlive{client: c}
	c.registration = registration{client: c, salt: wire.Unique("")}
	c.digest = authenticator{client: c, credentials: *cmp.Or(config.Credentials, new(Credentials))}
	return c.t, nil
}

func (c *client) sockets() socket.Roamer { return c.t.network.(socket.Roamer) }

func (c *client) identity(user mcptt.UserID) string { return string(cmp.Or(c.public, user)) }

// userOf returns the user that a received request is for.
func (c *client) userOf(m *wire.Message) mcptt.UserID {
	if c.user != "" {
		return c.user
	}
	user, _ := mcptt.ParseUserID(m.To.URI) // if it is none, the body may tell
	return user
}

func (c *client) farEnd(to hopTarget) farEnd {
	far := farEnd{peer: c.address, to: to.server.at(to.flow), server: to.server}
	far.to.Trunk = false
	return far
}

// path finds the way of a request outside a dialog.
func (c *client) path(out *outgoing) path {
	hop, course := c.hops.current, out.history()
	p := path{farEnd: c.farEnd(hop), target: cmp.Or(c.beyond, hop.server).uri}
	if domain := out.message.User.Domain(); wire.User(p.target) == "" && domain != "" {
		p.target = "sip:mcptt@" + domain
	}
	if c.beyond != nil {
		p.routes = []string{looseRoute(hop.server.uri)}
	}
	switch _, registers := out.message.Body.(*mcptt.Register); {
	case course.detour.known():
		p.farEnd = c.farEnd(course.detour)
	case !registers:
		p.routes = append(p.routes, c.registration.serviceRoute...) // RFC 3608 6.1
		if proxy := c.registration.serviceProxy; proxy.known() {
			p.farEnd = c.farEnd(proxy)
		}
	}
	return p
}

// identify takes a datagram from any port of a host that we were told of, or sent to.
func (c *client) identify(source socket.Source) (farEnd, error) {
	known := []farEnd{c.farEnd(c.hops.current)}
	for _, to := range append(c.hops.all(), c.registration.serviceProxy) {
		if to.known() {
			known = append(known, c.farEnd(to))
		}
	}
	for _, s := range c.t.sessions.byID {
		known = append(known, s.far)
	}
	i := slices.IndexFunc(known, func(far farEnd) bool { return far.to.Flow == source.Flow })
	if i < 0 {
		i = slices.IndexFunc(known, func(far farEnd) bool {
			return far.to.Remote.Addr() == source.Remote.Addr() && (far.to.Protocol != socket.TLS || source.Protocol == socket.TLS)
		})
	}
	if i < 0 || source.Scout {
		return farEnd{}, errStranger
	}
	return known[i], nil
}

// responseFlow returns where the responses to a request go. A server that sends from one
// port and listens at another gets them at the port in its Via (RFC 3261 18.2.2).
func (c *client) responseFlow(m *wire.Message, source socket.Source) socket.Flow {
	if far, err := c.identify(source); err != nil || far.to.Flow == source.Flow {
		return source.Flow
	}
	host := source.Remote.Addr().WithZone("")
	return cores{netip.PrefixFrom(host, host.BitLen())}.responseFlow(m, source.Flow)
}

func (c *client) receive(m *wire.Message, source socket.Source) {
	if c.hops.isCurrent(source) {
		c.uplink.heard()
		defer c.watchdog.rest()
	}
	if m.IsRequest() {
		c.t.receiver.receiveRequest(m, source)
	} else if m.Err == nil {
		c.receiveResponse(m, source)
	}
}

// receiveResponse lets a refusal that came of a changed NAT mapping be mended, not delivered.
func (c *client) receiveResponse(m *wire.Message, source socket.Source) {
	remapped := c.hops.isCurrent(source) && c.keepAlive.remapped(byVia, m.Mapped())
	if remapped && m.Status >= 300 && !isRegister(m.Method) {
		c.uplink.remapped()
		remapped = false
	}
	c.t.layer.Response(m, source)
	if remapped && isRegister(m.Method) { // which has told the server
		c.keepAlive.report(mcptt.FlowMoved)
	} else if remapped {
		c.uplink.remapped()
	}
}

func (c *client) beforeSending(m mcptt.Message) {
	c.user = cmp.Or(m.User, c.user)
	c.registration.note(m)
}

// aside runs work, which may block, outside the lock, and then under it what work returns.
func (c *client) aside(work func(context.Context) func()) {
	c.t.resolvers.Go(func() { c.t.locked(work(c.t.ctx)) })
}

// resolve calls then with s, once its name has been looked up.
func (c *client) resolve(s *farServer, then func()) {
	if s.indicators = c.hops.current.server.indicators; s.name.Numeric() != nil {
		then()
		return
	}
	c.aside(func(ctx context.Context) func() {
		targets, whole := c.t.directory.lookUp(ctx, s)
		return func() {
			s.learn(targets, whole)
			then()
		}
	})
}

// entityTag returns the tag to publish under. A tag is good for one request, however often
// that is sent: the answer brings the next.
func (c *client) entityTag(out *outgoing) string {
	slot, course := c.tagSlot(out.message), out.history()
	course.entityTag, *slot = cmp.Or(*slot, course.entityTag), ""
	return course.entityTag
}

// tagSlot returns where the entity tag of a publication is kept. Those about
// another user are not kept.
func (c *client) tagSlot(m mcptt.Message) *string {
	if _, settings := m.Body.(*mcptt.Settings); settings {
		return &c.settingsTag
	}
	if m.Partner != "" {
		return new(string)
	}
	if aboutAliases(m.Body) {
		return &c.aliasTag
	}
	return &c.presenceTag
}

func (c *client) published(request mcptt.Message, m *wire.Message) {
	slot := c.tagSlot(request)
	if expires, named := m.Seconds("Expires"); named && expires == 0 {
		*slot = ""
	} else {
		*slot = m.Get("SIP-ETag")
	}
}
