package body

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

const typeDiff = "application/xcap-diff+xml"

// documentSubscription is TS 24.481 6.3.13.2.1.
func (e *encoder) documentSubscription(s *mcptt.DocumentSubscription) {
	if s.Token != "" {
		e.info(info{token: s.Token})
	}
	if len(s.Resources) == 0 {
		return
	}
	w := e.part(typeResourceLists).raw(prolog + `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`)
	for _, uri := range s.Resources {
		w = w.raw(`<entry uri="`).text(uri).raw(`"/>`)
	}
	e.writer = w.raw(`</list></resource-lists>`)
}

func (e *encoder) documentNotification(n *mcptt.DocumentNotification) {
	if len(n.Diff) > 0 {
		e.writer = append(e.part(typeDiff), n.Diff...)
	}
}

func (d *decoder) documentSubscription(s mcptt.DocumentSubscription) (mcptt.Body, error) {
	s.Token = cmp.Or(d.info.token, s.Token)
	p, found := d.parts.find(typeResourceLists)
	if !found {
		return &s, d.onlyKnownParts()
	}
	root, err := parseXML(p, "resource-lists")
	if err != nil {
		return nil, err
	}
	s.Resources = appendEntries(nil, root)
	for i, uri := range s.Resources {
		s.Resources[i] = strings.Clone(uri)
	}
	return &s, nil
}

// documentNotification leaves a body of another type out: the subscriber can still fetch.
func (d *decoder) documentNotification(n mcptt.DocumentNotification) mcptt.Body {
	if p, found := d.parts.find(typeDiff); found {
		n.Diff = bytes.Clone(p.data)
	}
	return &n
}
