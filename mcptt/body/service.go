package body

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
)

// This file tells our publications and subscriptions from others of the same event
// packages: presence, MCVideo and MCData. Read as ours, they would
// say that the user wants no group.

var errNotAffiliation = fmt.Errorf("%w: the presence document is not one of MCPTT affiliation", ErrUnsupported)

// ownService fails for a body that has the info of another service, and not ours.
func (d *decoder) ownService() error {
	if _, ours := d.parts.find(typeInfo); ours {
		return nil
	}
	for _, p := range d.parts {
		if strings.HasPrefix(p.mediaType, "application/vnd.3gpp.mc") && !strings.Contains(p.mediaType, "mcptt") {
			return fmt.Errorf("%w: the content type %.60q", ErrUnsupported, p.mediaType)
		}
	}
	return nil
}

// isAffiliation reports whether root is a document of TS 24.379 9.3.1.
// Peers leave out the namespace, so its absence alone does not decide.
func (d *decoder) isAffiliation(root *xmltree.Element) bool {
	p, _ := d.parts.find(typePIDF)
	text := bytes.ToLower(bytes.ReplaceAll(p.data, []byte{0}, nil)) // UTF-16 too
	declares := func(namespace string) bool { return bytes.Contains(text, []byte("urn:3gpp:ns:"+namespace)) }
	_, hasInfo := d.parts.find(typeInfo)
	declared := declares("mcpttpresinfo:")
	switch {
	case (!declared || !hasInfo) && (declares("mcvideopresinfo") || declares("mcdatapresinfo")):
	case root.Find("affiliation") != nil:
		return true
	case root.Find("functionalAlias") != nil || root.Find("p-id-fa") != nil:
	case declared && root.Find("p-id") != nil:
		return true
	case root.Find("basic") != nil || root.Find("person") != nil || root.Find("note") != nil:
	case declared || hasInfo && !declares("mcpttpresinfofa"):
		return true
	}
	return false
}
