package body

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// This file is the REFER that starts a call over a pre-established session. Its list names whom
// to call, and each URI there holds the headers and the body of the INVITE that the server is
// to make (TS 24.379 10.1.2.2.2.1, 11.1.1.2.2.1; RFC 3261 19.1.1).

var referredContacts = [...]string{
	"*;+g.3gpp.mcptt;require;explicit",
	`*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`,
}

func (e *encoder) refer(refer *mcptt.Refer) error {
	m := e.Message
	m.Group, m.Partner, m.Body = refer.Party.Group, refer.Party.Partner, &refer.Invite
	contentType, data, err := Codec{Indicators: e.Indicators}.Append(nil, m)
	if err != nil {
		return err
	}
	onDemand, err := parts{}.split(contentType, data, 0)
	if err != nil {
		return err
	}
	targets := []string{cmp.Or(e.SessionURI, string(refer.Invite.Regroup), refer.Party.String())}
	var inner assembly
	for _, p := range onDemand {
		if p.mediaType != typeResourceLists {
			inner.begin(p.contentType)
			inner.writer = append(inner.writer, p.data...)
		} else if targets, err = listedURIs(p); err != nil {
			return err
		}
	}
	headers := "?Accept-Contact=" + escapeHeader(referredContacts[0]) + "&Accept-Contact=" + escapeHeader(referredContacts[1])
	if refer.Invite.AnswerMode == mcptt.AnswerManual {
		headers += "&Answer-Mode=Manual"
	} else if refer.Party.Private() {
		headers += "&Answer-Mode=Auto"
	}
	contentType, data = inner.finish()
	headers += "&Content-Type=" + escapeHeader(contentType) + "&body=" + escapeHeader(string(data))
	e.writer = appendURIs(e.part(typeResourceLists), targets, headers)
	return nil
}

// escapeHeader makes text a header's value in a URI, where a plus sign is no space.
func escapeHeader(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

func appendURIs(w writer, uris []string, headers string) writer {
	w = w.raw(prolog + `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`)
	for _, uri := range uris {
		w = w.raw(`<entry uri="`).text(uri + headers).raw(`"/>`)
	}
	return w.raw(`</list></resource-lists>`)
}

func listedURIs(p part) ([]string, error) {
	root, err := parseXML(p, "resource-lists")
	if err != nil {
		return nil, err
	}
	return appendEntries(nil, root), nil
}

// refer puts what the first URI holds beside the REFER's own parts, and reads all as an INVITE.
func (d *decoder) refer(refer mcptt.Refer) (mcptt.Body, error) {
	targets, headers, err := d.referred()
	if err == nil {
		err = d.readURIHeaders(headers, &refer.Invite)
	}
	if err != nil {
		return nil, err
	}
	ofGroup := slices.Contains([]mcptt.CallKind{mcptt.AnyKind, mcptt.Prearranged, mcptt.Chat}, d.info.kind)
	switch {
	case len(targets) == 1 && d.info.kind != mcptt.Private && callIn(targets[0]) != "": // TS 24.379 10.1.1.2.4.2
		refer.Invite.Call = callIn(targets[0])
	case len(targets) == 1 && ofGroup:
		d.info.requestURI = targets[0]
	case !ofGroup:
		d.parts = append(d.parts, part{mediaType: typeResourceLists, contentType: typeResourceLists, data: appendURIs(nil, targets, "")})
	}
	invite, err := d.invite(refer.Invite)
	if err != nil {
		return nil, err
	}
	refer.Invite, refer.Party = *invite.(*mcptt.Invite), d.takeParty()
	return &refer, nil
}

// takeParty moves the party out of the message, since a pre-established session has none.
func (d *decoder) takeParty() (party mcptt.Party) {
	party.Group, party.Partner, d.Group, d.Partner = d.Group, d.Partner, "", ""
	return party
}

// referred returns the URIs that a REFER refers to, and the headers of the first that has any.
// It takes the list out of the parts.
func (d *decoder) referred() (targets []string, headers string, err error) {
	list, listed := d.parts.find(typeResourceLists)
	if scheme, _, _ := strings.Cut(d.ReferTo, ":"); d.ReferTo != "" && !strings.EqualFold(scheme, "cid") {
		targets = []string{d.ReferTo}
	} else if listed {
		targets, err = listedURIs(list)
	}
	d.parts = slices.DeleteFunc(d.parts, func(p part) bool { return p.mediaType == typeResourceLists })
	for i, uri := range targets {
		if uri = strings.TrimSpace(uri); strings.HasPrefix(uri, "<") {
			uri = strings.TrimSuffix(uri[1:], ">")
		}
		target, own, _ := strings.Cut(uri, "?")
		targets[i], headers = target, cmp.Or(headers, own)
	}
	return targets, headers, err
}

func (d *decoder) readURIHeaders(headers string, invite *mcptt.Invite) error {
	var contentType string
	var contents [][]byte
	for header := range strings.SplitSeq(headers, "&") {
		name, value, _ := strings.Cut(header, "=")
		switch data := unescapeHeader(value); strings.ToLower(strings.TrimSpace(name)) {
		case "content-type", "c":
			contentType = string(data)
		case "body":
			contents = append(contents, data)
		case "answer-mode", "priv-answer-mode":
			if bytes.HasPrefix(bytes.ToLower(data), []byte("manual")) {
				invite.AnswerMode = mcptt.AnswerManual
			}
		case "resource-priority":
			if len(invite.Priority) == 0 {
				invite.Priority = []mcptt.ResourcePriority{mcptt.ResourcePriority(bytes.ToLower(data))}
			}
		}
	}
	for _, content := range contents {
		outer := d.parts
		err := d.read(guessType(contentType, content), content)
		if d.parts = append(d.parts, outer...); err != nil {
			return err
		}
		if len(d.parts) > maxParts {
			return fmt.Errorf("%w: more than %d parts", ErrTooLarge, maxParts)
		}
	}
	return nil
}

// unescapeHeader keeps a percent sign that escapes nothing, where url.PathUnescape would fail.
func unescapeHeader(value string) []byte {
	pieces := strings.Split(value, "%")
	data := append(make([]byte, 0, len(value)), pieces[0]...)
	for _, piece := range pieces[1:] {
		var octet [1]byte
		if n, _ := hex.Decode(octet[:], []byte(piece[:min(2, len(piece))])); n == 1 {
			data = append(append(data, octet[0]), piece[2:]...)
		} else {
			data = append(append(data, '%'), piece...)
		}
	}
	return data
}

// guessType goes by how a body begins, since the text asks for no Content-Type in the URI.
func guessType(given string, content []byte) string {
	first, _, _ := bytes.Cut(bytes.TrimSpace(content), []byte("\n"))
	switch boundary, multipart := bytes.CutPrefix(bytes.TrimSpace(first), []byte("--")); {
	case multipart:
		return typeMultipart + `;boundary="` + string(boundary) + `"`
	case bytes.HasPrefix(first, []byte("v=0")):
		return typeSDP
	case bytes.HasPrefix(first, []byte("<")) && bytes.Contains(content, []byte("mcptt-Params")):
		return typeInfo
	}
	return given
}

const callAlphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~%"

// callIn returns the call that an MCPTT session identity names (TS 24.379 4.5), which is a GRUU.
// For any other URI it returns nothing.
func callIn(uri string) mcptt.CallID {
	_, rest, _ := strings.Cut(uri, ":")
	user, host, _ := strings.Cut(rest, "@")
	isGRUU := slices.ContainsFunc(strings.Split(strings.ToLower(host), ";")[1:], func(p string) bool { return p == "gr" || strings.HasPrefix(p, "gr=") })
	if !isGRUU || strings.Trim(user, callAlphabet) != "" {
		return ""
	}
	return mcptt.CallID(user)
}

// updateOver writes an Update of a pre-established session, which names its call's party itself.
func (e *encoder) updateOver(update *mcptt.Update) {
	if update.Party != (mcptt.Party{}) {
		e.Group, e.Partner = update.Party.Group, update.Party.Partner
	}
}

// partyOver reads that party. One that cannot be read is no reason to refuse an upgrade.
func (d *decoder) partyOver() mcptt.Party {
	if !d.Negotiation.isPreestablished() {
		return mcptt.Party{}
	}
	d.skip(d.address(false))
	return d.takeParty()
}

func (n *Negotiation) isPreestablished() bool { return n != nil && n.preestablished }

// noteOpening takes the Invite that opens a dialog.
func (n *Negotiation) noteOpening(m mcptt.Message, invite *mcptt.Invite) {
	if n != nil {
		m.Body = invite
		n.preestablished = m.Preestablishes()
	}
}
