package siptransport

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/url"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/transaction"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// client is what only a client's transport has.
type client struct {
	server *farServer
	hop    *farServer // the proxy, or else the server
	public mcptt.UserID
	user   mcptt.UserID // of the last request

	salt         string // of the registration's Call-ID
	registerSeq  uint32
	contact      string
	serviceRoute []string
	registration *mcptt.Message // the last that was granted
	epoch        mcptt.Epoch

	settingsTag, presenceTag string

	disconnected bool
	backoff      time.Duration
	timer        transaction.Timer // reconnects, or on UDP keeps alive
}

// NewClient returns a client's transport. It connects on the first Send, so it
// needs no network yet. A lost connection is made again, from the same port if
// possible, and the registration repeated on it.
func NewClient(config ClientConfig) (*Transport, error) {
	t, err := newClient(config)
	if err != nil {
		return nil, err
	}
	hop := t.client.hop
	hop.hosts = t.lookUp(t.ctx, hop.host)
	local := cmp.Or(config.Local, ":0")
	if config.Local == "" && len(hop.hosts) > 0 && hop.hosts[0].IsLoopback() {
		local = "127.0.0.1:0"
		if hop.hosts[0].Is6() {
			local = "[::1]:0"
		}
	}
	network, err := socket.Client(hop.protocol, local, config.TLS, t.socketLimits())
	if err != nil {
		return nil, errors.Join(fmt.Errorf("siptransport: %w", err), t.Close())
	}
	t.use(network)
	t.keepResolving(hop)
	return t, nil
}

func newClient(config ClientConfig) (*Transport, error) {
	server, err := parseServer(config.Server)
	if err != nil {
		return nil, err
	}
	c := &client{server: server, hop: server, salt: wire.Unique("")}
	if config.Proxy != "" {
		if c.hop, err = parseServer(config.Proxy); err != nil {
			return nil, err
		}
	}
	c.hop.indicators = config.Indicators
	if config.TLS != nil && c.hop.protocol != socket.TLS {
		return nil, configError("TLS is set, but %q has neither sips: nor transport=tls", c.hop.address)
	}
	if config.PublicIdentity != "" {
		if c.public, err = mcptt.ParseUserID(config.PublicIdentity); err != nil {
			return nil, configError("PublicIdentity: %w", err)
		}
	}
	t, err := newTransport(config.Limits, config.Timers, config.Logger)
	if err != nil {
		return nil, err
	}
	t.client = c
	return t, nil
}

func (c *client) identity(user mcptt.UserID) string { return string(cmp.Or(c.public, user)) }

// userOf returns the user that a received request is for.
func (c *client) userOf(m *wire.Message) mcptt.UserID {
	if c.user != "" {
		return c.user
	}
	user, _ := mcptt.ParseUserID(m.To.URI) // if it is none, the body may tell
	return user
}

func (c *client) path(m mcptt.Message) (path, error) {
	to, err := c.hop.destination()
	to.Trunk = false
	p := path{farEnd: farEnd{peer: c.server.address, to: to, server: c.hop}, target: c.server.uri}
	if domain := m.User.Domain(); wire.User(p.target) == "" && domain != "" {
		p.target = "sip:mcptt@" + domain
	}
	if c.hop != c.server {
		p.routes = []string{looseRoute(c.hop.uri)}
	}
	if _, registers := m.Body.(*mcptt.Register); !registers {
		p.routes = append(p.routes, c.serviceRoute...) // RFC 3608 6.1
	}
	return p, err
}

// addressRegister keeps one Call-ID for each Session (RFC 3261 10.2).
func (c *client) addressRegister(head *wire.Head, m mcptt.Message, local dialog.Party) {
	c.registerSeq++
	head.URI = "sip:" + cmp.Or(mcptt.UserID(local.URI).Domain(), mcptt.UserID(wire.Token(c.server.uri)).Domain())
	head.To = dialog.Party{URI: local.URI}.Header()
	head.CallID, head.Seq = url.QueryEscape(string(m.Session))+"@"+c.salt, c.registerSeq
}

func (t *Transport) beforeSending(m mcptt.Message) {
	c := t.client
	c.user = cmp.Or(m.User, c.user)
	if register, ok := m.Body.(*mcptt.Register); ok {
		if c.disconnected = false; register.Expires == 0 {
			c.registration = nil
		}
	}
	t.rebind()
	if settings, ok := m.Body.(*mcptt.Settings); ok && settings.LogOff {
		c.registration = nil
	}
}

// registered takes the 2xx to a REGISTER.
func (t *Transport) registered(out *outgoing, m *wire.Message, response *mcptt.Response) {
	c := t.client
	for _, value := range m.List("Contact") {
		if contact := wire.ParseAddress(value); contact.URI == c.contact {
			text, _ := wire.Param(contact.Params, "expires")
			if expires, ok := wire.Seconds(text); ok {
				response.Expires = expires
			}
		}
	}
	if register, ok := out.message.Body.(*mcptt.Register); !ok || register.Expires == 0 || m.Seq != c.registerSeq {
		return
	}
	c.serviceRoute, c.backoff = m.URIs("Service-Route"), 0
	if !out.own {
		c.registration, c.epoch = new(out.message), response.Epoch
	}
	if out.tx.To.Protocol == socket.UDP {
		t.keepAlive()
	}
}

func (t *Transport) keepAlive() {
	c := t.client
	t.clock.Set(&c.timer, t.timers.KeepAlive, func() {
		if to, err := c.hop.destination(); err == nil && c.registration != nil {
			_, _ = t.network.Send(to, []byte("\r\n\r\n")) // the next one may get through
			t.keepAlive()
		}
	})
}

func (t *Transport) connectionLost() {
	c := t.client
	c.disconnected = true
	c.backoff = min(max(2*c.backoff, t.timers.T1/2), 8*t.timers.T1)
	// The clients of a restarted server must not all return at once.
	t.clock.Set(&c.timer, c.backoff/2+rand.N(c.backoff/2+1), t.rebind)
}

// rebind repeats the registration on a new connection, ahead of all else, since
// the server knows a client by its connection (RFC 5626 4.4.1).
func (t *Transport) rebind() {
	c := t.client
	if c.disconnected && c.registration != nil {
		c.disconnected = false
		t.sendOutside(&outgoing{message: *c.registration, own: true, before: slices.Collect(maps.Values(t.sessions))})
	}
}

// rebound takes the answer to that. A server that has restarted has lost its
// dialogs, and the machine hears of it through their end.
func (t *Transport) rebound(out *outgoing, response *mcptt.Response) {
	c := t.client
	if response.Status.Transient() && !c.disconnected {
		t.connectionLost()
	}
	if !response.Status.OK() || response.Epoch == c.epoch {
		return
	}
	c.epoch = response.Epoch
	for _, s := range out.before {
		if s.leg == nil && t.live(s) {
			t.emitWithin(s, s.notification(0))
		}
		t.lose(s)
	}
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
