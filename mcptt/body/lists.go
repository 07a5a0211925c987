package body

import (
	"fmt"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// appendCallee writes the recipient list of a private call (RFC 5366).
func appendCallee(w writer, callee mcptt.UserID, others ...mcptt.UserID) writer {
	w = w.raw(prolog + `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="`).text(string(callee))
	for _, other := range others {
		if other != callee {
			w = w.raw(`"/><entry uri="`).text(string(other))
		}
	}
	return w.raw(`"/></list></resource-lists>`)
}

// readCallee returns the one user of a recipient list (TS 24.379 11.1.1.3.1.1).
func readCallee(p part) (mcptt.UserID, error) {
	root, err := parseXML(p, "resource-lists")
	if err != nil {
		return "", err
	}
	entries := appendEntries(nil, root)
	if len(entries) != 1 {
		return "", fmt.Errorf("%w: resource-lists has %d entries, not one", ErrMalformed, len(entries))
	}
	return identity[mcptt.UserID]("the entry of resource-lists", entries[0])
}

func appendEntries(uris []string, list *xmltree.Element) []string {
	for e := range list.Children() {
		switch e.Name {
		case "entry":
			uris = append(uris, e.Attr("uri"))
		case "list":
			uris = appendEntries(uris, e)
		}
	}
	return uris
}
