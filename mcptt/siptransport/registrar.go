package siptransport

import (
	"bytes"
	"cmp"
	"io"
	"mime"
	"mime/multipart"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// registrar is the wire side of RFC 3261 10.3. The bindings themselves are the participating
// function's.
type registrar struct {
	directory *directory
	receiver  *receiver
	responder *responder
}

const (
	maxRegisterParts = 8
	maxBindings      = 16
	// registerPrefix starts the Session of a registration.
	registerPrefix = "register."
)

// registeredContact is one Contact of a REGISTER.
type registeredContact struct {
	wire.Address
	expires time.Duration
}

// admitRegister takes a client's own REGISTER, or a core's on its behalf
// (TS 24.379 7.3.2).
func (rg *registrar) admitRegister(in *incoming) *mcptt.Response {
	m := in.sip
	if !m.Has("Contact") {
		in.message.Body = new(mcptt.BindingQuery)
		return rg.responder.pass(in)
	}
	contacts, all, response := readContacts(m)
	if response != nil {
		return response
	}
	_, viaCore := in.far.asserted()
	details := &mcptt.Registration{Sequence: m.Seq, EndsAll: all, ViaCore: viaCore, ThirdParty: viaCore && thirdParty(m)}
	request, own := &mcptt.Register{Details: details}, m
	if details.ThirdParty {
		own, contacts = rg.readThirdParty(in, request, contacts)
	} else {
		rg.readOwn(in, request, contacts)
	}
	in.message.Session = mcptt.SessionID(registerPrefix + own.CallID)
	if len(details.Bindings) > 0 {
		in.setOrigin(details.Bindings[0].Origin)
	}
	if response := rg.receiver.decodeFrom(in, request, own); response != nil {
		return response
	}
	if len(contacts) > 0 {
		in.message.Client = cmp.Or(in.message.Client, mcptt.ClientID(instanceOf(contacts[0].Address)))
	}
	return rg.responder.pass(in)
}

// readContacts is steps 6 and 7, up to the bindings. all is for "Contact: *".
func readContacts(m *wire.Message) (contacts []registeredContact, all bool, _ *mcptt.Response) {
	fallback, response := requestedExpiry(m, defaultExpires)
	values := m.List("Contact")
	switch {
	case response != nil:
		return nil, false, response
	case len(values) > maxBindings:
		return nil, false, refusal(mcptt.StatusBadRequest, "over the limit of "+strconv.Itoa(maxBindings)+" contacts")
	case len(values) == 1 && values[0] == "*" && fallback == 0:
		return nil, true, nil
	}
	for _, value := range values {
		c := registeredContact{wire.ParseAddress(value), fallback}
		if c.URI == "" || c.URI == "*" {
			return nil, false, refusal(mcptt.StatusBadRequest, "malformed Contact")
		}
		if text, found := wire.Param(c.Params, "expires"); found {
			if c.expires, found = wire.Seconds(text); !found {
				return nil, false, refusal(mcptt.StatusBadRequest, "the expires of Contact is not a number")
			}
		}
		contacts = append(contacts, c)
	}
	if len(contacts) == 0 {
		return nil, false, refusal(mcptt.StatusBadRequest, "malformed Contact")
	}
	slices.SortStableFunc(contacts, func(a, b registeredContact) int { return b.rank(m) - a.rank(m) })
	return contacts, false, nil
}

// rank is highest for the contact at which the sender of m is to be reached: one that stands,
// is where its Via says that it is, and is for MCPTT.
func (c registeredContact) rank(m *wire.Message) (rank int) {
	uri := wire.SplitURI(c.URI)
	host, port := m.FirstSender()
	for _, holds := range [...]bool{c.expires > 0, uri.Host == host, uri.Port == port, namesMCPTT(c.Params)} {
		if rank *= 2; holds {
			rank++
		}
	}
	return rank
}

func (rg *registrar) binding(in *incoming, c registeredContact, p path) mcptt.Binding {
	uri := wire.SplitURI(c.URI)
	name, variant := uri.Key()
	return mcptt.Binding{Contact: p.address(), Origin: rg.directory.origin(in, uri.Host, uri.Port), Name: name, Variant: variant, Expires: c.expires}
}

func (rg *registrar) readOwn(in *incoming, request *mcptt.Register, contacts []registeredContact) {
	p := path{farEnd: in.far, target: "*", routes: in.sip.URIs("Path")}
	request.Contact = p.address()
	for i, c := range contacts {
		if p.target = c.URI; !p.to.Trunk {
			p.to.DialPort = dialPort(in.source, c.URI)
		}
		b := rg.binding(in, c, p)
		b.Listing = "<" + c.URI + ">" + wire.Without(c.Params, "expires")
		if request.Details.Bindings = append(request.Details.Bindings, b); i == 0 {
			request.Contact, request.Expires = b.Contact, c.expires
		}
	}
}

// readThirdParty completes a request from the core's REGISTER, whose own contacts name the
// core. It returns the client's REGISTER and contacts, as far as the core has enclosed them
// (TS 24.229 5.4.1.7).
func (rg *registrar) readThirdParty(in *incoming, request *mcptt.Register, core []registeredContact) (*wire.Message, []registeredContact) {
	identity, _ := in.far.asserted()
	p, details := path{farEnd: in.far, target: identity}, request.Details
	var token string
	if len(core) > 0 {
		request.Expires, p.routes = core[0].expires, []string{looseRoute(core[0].URI)}
		token, _ = wire.Param(core[0].Params, "+g.3gpp.registration-token")
	}
	own, granted := enclosed(in.sip)
	var contacts []registeredContact
	if own == nil {
		own = &wire.Message{CallID: in.sip.CallID, Seq: in.sip.Seq}
	} else {
		contacts, details.EndsAll, _ = readContacts(own) // what is malformed names no device
	}
	details.Sequence, p.device = own.Seq, escapeField(token)
	if len(contacts) > 0 {
		p.device, p.instance = contacts[0].URI, instanceOf(contacts[0].Address)
		if gruu := publicGRUU(granted, contacts[0].URI); gruu != "" {
			p.target, p.instance = gruu, ""
		}
	}
	request.Contact = p.address()
	for _, c := range contacts {
		if c.expires > 0 {
			c.expires = request.Expires
		}
		details.Bindings = append(details.Bindings, rg.binding(in, c, p))
	}
	if token != "" && (len(contacts) == 0 || contacts[0].expires > 0 || request.Expires == 0) {
		details.Bindings = append(details.Bindings, mcptt.Binding{Contact: request.Contact, Name: "token " + token, Expires: request.Expires})
	}
	return own, contacts
}

// instanceOf returns the +sip.instance of a Contact (RFC 5626 4.1), or "".
func instanceOf(contact wire.Address) string {
	instance, _ := wire.Param(contact.Params, "+sip.instance")
	if instance = strings.Trim(instance, "<>"); wire.SafeURI(instance) {
		return instance
	}
	return ""
}

// publicGRUU returns the URI that a core's 200 gives to one contact (RFC 5627 5.2), or "".
func publicGRUU(granted *wire.Message, uri string) string {
	if granted == nil {
		return ""
	}
	for _, value := range granted.List("Contact") {
		c := wire.ParseAddress(value)
		if gruu, _ := wire.Param(c.Params, "pub-gruu"); wire.SafeURI(gruu) && wire.SplitURI(c.URI).Equal(wire.SplitURI(uri)) {
			return gruu
		}
	}
	return ""
}

// enclosed finds the client's REGISTER and the response to it in the core's. Beside them may
// lie service information (TS 24.229 5.4.1.7A).
func enclosed(m *wire.Message) (request, response *wire.Message) {
	read := func(contentType string, data []byte) {
		if !strings.EqualFold(wire.Token(contentType), typeSIP) {
			return
		}
		// A multipart boundary takes with it the line end that closes the headers.
		data = append(bytes.Clone(data), "\r\n\r\n"...)
		switch inner := wire.NewParser(len(data)).Datagram(data); {
		case inner == nil || inner.Err != nil:
		case inner.IsRequest():
			if inner.Inflate(maxEnclosedBody) != nil {
				inner.Body = nil
			}
			inner.Body = bytes.TrimSpace(inner.Body)
			request = cmp.Or(request, inner)
		default:
			response = cmp.Or(response, inner)
		}
	}
	contentType := m.Get("Content-Type")
	kind, params, _ := mime.ParseMediaType(contentType)
	if !strings.HasPrefix(kind, "multipart/") {
		read(contentType, m.Body)
		return request, response
	}
	parts := multipart.NewReader(bytes.NewReader(m.Body), params["boundary"])
	for range maxRegisterParts {
		part, err := parts.NextPart()
		if err != nil {
			break
		}
		data, _ := io.ReadAll(part) // a part that is cut short does not parse
		read(part.Header.Get("Content-Type"), data)
	}
	return request, response
}

const maxEnclosedBody = 1 << 16 // bytes

// writeBindings completes the 2xx to a REGISTER (RFC 3261 10.3 step 8, RFC 3327 5.3).
func writeBindings(w *wire.Writer, in *incoming, response *mcptt.Response) {
	request, _ := in.message.Body.(*mcptt.Register)
	bindings := response.Bindings
	switch {
	case request != nil && request.Details.ThirdParty:
		if core := in.sip.Contact(); response.Expires > 0 {
			bindings = []mcptt.Binding{{Listing: "<" + core.URI + ">" + wire.Without(core.Params, "expires"), Expires: response.Expires}}
		} else {
			bindings = nil
		}
	case request != nil && bindings == nil: // The machine keeps no list, or has bound nothing yet.
		for _, b := range request.Details.Bindings {
			b.Expires = min(b.Expires, response.Expires)
			bindings = append(bindings, b)
		}
	}
	listed := false
	for _, b := range bindings {
		if p, err := parseContact(b.Contact); b.Listing == "" && err == nil && p.device == "" {
			b.Listing = "<" + p.target + ">"
		}
		if b.Listing != "" && b.Expires > 0 {
			w.Header("Contact", b.Listing, ";expires=", wire.FormatSeconds(b.Expires))
			listed = true
		}
	}
	for _, hop := range in.sip.List("Path") {
		w.Header("Path", hop)
	}
	if response.Expires > 0 || !listed && request != nil {
		w.Header("Expires", wire.FormatSeconds(response.Expires))
	}
}
