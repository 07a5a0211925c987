package siptransport

import (
	"cmp"
	"errors"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Stores keep addresses, so these forms must stay readable:
//
//	192.0.2.7:5060               a client on UDP or TCP
//	tls/192.0.2.7:40112          a client on TLS, whom no datagram can imitate
//	core/sip:alice@ims.example   whom a trusted core asserts
//	PEER PROTOCOL SOURCE DIALPORT TARGET ROUTE... [;device=TEXT] [;instance=URN] [;name=HOST]
//	                             the Contact of a registration
//	192.0.2.7 10.0.0.5:5060      an Origin: who sent it, unless that is the host claimed,
//	                             and the address that it claims
const (
	tlsPrefix  = "tls/"
	corePrefix = "core/"

	deviceField   = ";device="
	instanceField = ";instance="
	nameField     = ";name="
)

// farEnd is who is at the other end, and how to get there.
type farEnd struct {
	peer   mcptt.Address
	to     socket.Destination
	server *farServer // nil for a client
	// instance chooses one of the devices that share an identity behind a core.
	instance string
}

// asserted returns the identity of a client behind a trusted core.
func (f farEnd) asserted() (string, bool) { return strings.CutPrefix(string(f.peer), corePrefix) }

// path is a far end, with the Request-URI and Route of a request outside a dialog.
type path struct {
	farEnd
	target string
	routes []string
	// device tells apart the registrations that a core has reported for one identity.
	device string
}

var (
	errStranger    = errors.New("not from this client's server")
	errNotAsserted = errors.New("the core asserted no identity")
	errBadAddress  = errors.New("the address is neither a client nor a configured peer")
)

// claimedAddress returns where the sender of a request says that it is. A MESSAGE has no
// Contact (RFC 3428 4), and then it is in Via (RFC 3261 18.1.1).
func claimedAddress(m *wire.Message) (host string, port uint16) {
	if contact := m.Contact().URI; contact != "" {
		uri := wire.SplitURI(contact)
		return uri.Host, uri.Port
	}
	return m.FirstSender()
}

// setOrigin completes the envelope of a client's request.
func (in *incoming) setOrigin(origin mcptt.Address) {
	if in.message.Origin = origin; origin == in.far.peer {
		in.message.Origin = ""
	}
}

func sourceAddress(flow socket.Flow) mcptt.Address {
	if flow.Protocol == socket.TLS {
		return mcptt.Address(tlsPrefix + flow.Remote.String())
	}
	return mcptt.Address(flow.Remote.String())
}

// assertedIdentity prefers the SIP form of RFC 3325 9.1. A third-party REGISTER
// is the core's own request, and asserts its To (TS 24.229 5.4.1.7).
func assertedIdentity(m *wire.Message) mcptt.UserID {
	uris := m.URIs("P-Asserted-Identity")
	if thirdParty(m) {
		uris = []string{m.To.URI}
	}
	var identity mcptt.UserID
	for _, uri := range uris {
		if id, err := mcptt.ParseUserID(uri); err == nil && (identity == "" || identity.Domain() == "") {
			identity = id
		}
	}
	return identity
}

// thirdParty reports whether the first hop registers someone other than itself.
func thirdParty(m *wire.Message) bool {
	if m.Method != sip.REGISTER || len(m.Via) > 1 {
		return false
	}
	from, _ := mcptt.ParseUserID(m.From.URI)
	to, _ := mcptt.ParseUserID(m.To.URI)
	return from != to
}

// dialPort returns the port of a TCP client's Contact, if that is on the host which sent it,
// and else zero: no client can make us connect to a third party.
func dialPort(source socket.Flow, contact string) uint16 {
	uri := wire.SplitURI(contact)
	if source.Protocol != socket.TCP || uri.Host != source.Remote.Addr().String() {
		return 0
	}
	return cmp.Or(uri.Port, defaultPort(socket.TCP))
}

func (p path) address() mcptt.Address {
	fields := []string{string(p.peer), string(p.to.Protocol), p.to.Remote.String(), strconv.Itoa(int(p.to.DialPort)), p.target}
	if fields = append(fields, p.routes...); p.device != "" {
		fields = append(fields, deviceField+p.device)
	}
	if p.instance != "" {
		fields = append(fields, instanceField+p.instance)
	}
	if isHostName(p.to.ServerName) {
		fields = append(fields, nameField+p.to.ServerName)
	}
	return mcptt.Address(strings.Join(fields, " "))
}

// escapeField makes any text fit between the spaces of an address.
func escapeField(text string) string { return url.QueryEscape(text) }

func parseContact(address mcptt.Address) (path, error) {
	fields := strings.Split(string(address), " ")
	if len(fields) < 5 {
		return path{}, errBadAddress
	}
	remote, remoteErr := netip.ParseAddrPort(fields[2])
	port, portErr := strconv.ParseUint(fields[3], 10, 16)
	if remoteErr != nil || portErr != nil {
		return path{}, errBadAddress
	}
	p := path{farEnd: farEnd{peer: mcptt.Address(fields[0])}, target: fields[4]}
	serverName := remote.Addr().String()
	for _, field := range fields[5:] {
		if device, found := strings.CutPrefix(field, deviceField); found {
			p.device = device
		} else if instance, found := strings.CutPrefix(field, instanceField); found {
			p.instance = instance
		} else if name, found := strings.CutPrefix(field, nameField); found {
			serverName = name
		} else {
			p.routes = append(p.routes, field)
		}
	}
	p.to = socket.Destination{Flow: socket.Flow{Protocol: socket.Protocol(fields[1]), Remote: remote}, DialPort: uint16(port)}
	if _, p.to.Trunk = p.asserted(); p.to.Trunk {
		p.to.ServerName = serverName
	}
	return p, nil
}

func looseRoute(uri string) string {
	if _, loose := wire.Param(uri, "lr"); loose {
		return uri
	}
	return uri + ";lr"
}
