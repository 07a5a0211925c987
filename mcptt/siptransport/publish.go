package siptransport

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// publisher is PUBLISH, in both directions (RFC 3903).
type publisher struct {
	*hub
	receiver  *receiver
	responder *responder

	tags entityTags
}

// admitPublish takes service settings (TS 24.379 7.3.3 to 7.3.5), affiliations (9.2.2.2.3,
// 9.2.2.3.3) and aliases (9A.2.2). A body gives the whole state, so it needs no entity tag.
func (pb *publisher) admitPublish(in *incoming) *mcptt.Response {
	m := in.sip
	expires, response := requestedExpiry(m, mcptt.Forever)
	if response != nil {
		return response
	}
	var kind mcptt.Body
	switch event := publishedEvent(m); {
	case event == eventSettings && in.far.server == nil:
		kind = &mcptt.Settings{LogOff: expires == 0}
	case event == eventPresence:
		kind = new(mcptt.Affiliate)
	default:
		return mcptt.Respond(statusBadEvent)
	}
	switch _, foreign := service(m); {
	case foreign:
		return refuseService()
	case len(m.List("SIP-If-Match")) > 1: // RFC 3903 6, step 3
		return refusal(mcptt.StatusBadRequest, "SIP-If-Match has more than one entity tag")
	case len(bytes.TrimSpace(m.Body)) == 0:
		return pb.admitBodiless(in, kind, expires == 0)
	}
	if response := pb.receiver.decode(in, kind); response != nil {
		return response
	}
	if _, settings := kind.(*mcptt.Settings); !settings && expires != 0 && !hasPresence(m) {
		return refusal(statusUnsupportedMediaType, "PUBLISH of presence has no "+typePIDF)
	}
	switch b := in.message.Body.(type) {
	case *mcptt.Affiliate:
		if expires == 0 {
			b.Groups = nil
		}
	case *mcptt.GroupAffiliation:
		if expires == 0 {
			b.Clients = nil
		}
	case *mcptt.ActivateAliases:
		if expires == 0 {
			b.Aliases = nil
		}
	case *mcptt.AliasClaim:
		b.Hold = expires != 0
	}
	return pb.responder.pass(in)
}

func aboutAliases(b mcptt.Body) bool {
	switch b.(type) {
	case *mcptt.ActivateAliases, *mcptt.AliasClaim:
		return true
	}
	return false
}

// aliasTagPrefix begins the entity tag of a publication of aliases, which has the event of
// affiliations. No other tag has a tilde.
const aliasTagPrefix = "fa~"

func hasPresence(m *wire.Message) bool {
	return strings.EqualFold(wire.Token(m.Get("Content-Type")), typePIDF) || bytes.Contains(bytes.ToLower(m.Body), []byte(typePIDF))
}

func publishedEvent(m *wire.Message) string { return strings.ToLower(wire.Token(m.Get("Event"))) }

// admitBodiless takes a refresh or a removal (RFC 3903 4.3, 4.5).
func (pb *publisher) admitBodiless(in *incoming, kind mcptt.Body, removal bool) *mcptt.Response {
	ours, _ := service(in.sip)
	switch tag := in.sip.Get("SIP-If-Match"); {
	case tag != "" && !pb.tags.read(in, tag):
		return mcptt.Respond(statusStaleTag)
	case tag == "" && (!removal || !ours || in.far.server != nil):
		return refusal(mcptt.StatusBadRequest, "PUBLISH has neither a body nor SIP-If-Match")
	case !removal:
		expires, _ := requestedExpiry(in.sip, mcptt.Forever)
		return &mcptt.Response{Status: mcptt.StatusOK, Expires: expires}
	case strings.HasPrefix(tag, aliasTagPrefix) && in.far.server != nil:
		kind = new(mcptt.AliasClaim)
	case strings.HasPrefix(tag, aliasTagPrefix):
		kind = new(mcptt.ActivateAliases)
	case in.far.server != nil:
		kind = new(mcptt.GroupAffiliation)
	}
	in.message.Body = kind
	return pb.responder.pass(in)
}

// entityTags makes the entity tags of RFC 3903. A tag holds what the publication is about,
// signed for its sender, so that no table of tags is kept.
type entityTags struct{ secret []byte }

func newEntityTags() entityTags { return entityTags{secret: []byte(wire.Unique(wire.Unique("")))} }

func (e entityTags) issue(in *incoming) string {
	m := in.message
	subject := strings.Join([]string{string(m.User), string(m.Group), string(m.Partner), string(m.Client)}, " ")
	payload := base64.RawURLEncoding.EncodeToString([]byte(subject)) + "." + wire.Unique("")[:8]
	if aboutAliases(m.Body) {
		payload = aliasTagPrefix + payload
	}
	return payload + "." + e.sign(in, payload)
}

// sign knows a client by its host, since it may refresh by another transport.
func (e entityTags) sign(in *incoming, payload string) string {
	sender := string(in.far.peer)
	if !in.far.to.Trunk {
		sender = in.source.Remote.Addr().String()
	}
	mac := hmac.New(sha256.New, e.secret)
	mac.Write([]byte(sender + " " + publishedEvent(in.sip) + " " + payload))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil)[:12])
}

func (e entityTags) read(in *incoming, tag string) bool {
	dot := strings.LastIndexByte(tag, '.')
	if dot < 0 || !hmac.Equal([]byte(tag[dot+1:]), []byte(e.sign(in, tag[:dot]))) {
		return false
	}
	encoded, _, _ := strings.Cut(strings.TrimPrefix(tag, aliasTagPrefix), ".")
	subject, _ := base64.RawURLEncoding.DecodeString(encoded) // we wrote it
	fields, m := strings.SplitN(string(subject), " ", 4), &in.message
	if m.User != "" && m.User != mcptt.UserID(fields[0]) {
		return false
	}
	m.User, m.Group = mcptt.UserID(fields[0]), mcptt.GroupID(fields[1])
	m.Partner, m.Client = mcptt.UserID(fields[2]), mcptt.ClientID(fields[3])
	return true
}

func (pb *publisher) writePublish(w *wire.Writer, out *outgoing, event string, stands bool) {
	w.Header("Event", event)
	if stands {
		w.Header("Expires", wire.FormatSeconds(mcptt.Forever))
	} else {
		w.Header("Expires", "0")
	}
	if pb.client != nil {
		if tag := pb.client.entityTag(out); tag != "" {
			w.Header("SIP-If-Match", tag)
		}
	}
}
