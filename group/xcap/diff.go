package xcap

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/internal/markup"
	"github.com/mcptt-go/sdk/group/xcap/internal/selector"
	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// maxDiff is the size at which the rest of the news waits for the next notification, and
	// maxPart that of the largest element whose content is sent (RFC 5875 4.7).
	maxDiff = 16 << 10
	maxPart = 24 << 10
)

// told is what a subscriber was last told of one resource.
type told struct {
	resource
	etag string
}

// survey compares the resources of one subscription with what its subscriber knows, and writes
// the difference (RFC 5874), with no patches.
type survey struct {
	library *library
	root    string
	who     reader
	// known is by URI. The survey brings it up to date.
	known map[string]told
	// staleKeys are the groups whose keys have changed. No others are asked for again, since
	// each message costs much, and differs from the last.
	staleKeys map[name]bool

	diff strings.Builder
	// depends are the documents whose change may be news to the subscriber.
	depends map[name]bool
	// unfinished is true if the diff was full, and failure is the last of a plug-in.
	unfinished bool
	failure    error
}

func (s *survey) run(ctx context.Context, uris []string) {
	s.depends = map[name]bool{profileName(s.who.user): true}
	seen := map[string]bool{}
	visit := func(uri string, r resource) {
		if !seen[uri] {
			seen[uri] = true
			s.compare(ctx, uri, r)
		}
	}
	for _, uri := range uris {
		switch r, ok := parseResource(relativeTo(s.root, uri)); {
		case !ok || r.part != nil && r.part.Kind() == selector.Namespaces:
			// What cannot be located is waited for, and is no error.
		case r.folder:
			documents, err := s.library.list(ctx, s.who, r)
			s.failure = cmp.Or(err, s.failure)
			for _, document := range documents {
				visit(document.path(document.file), document)
			}
		default:
			visit(uri, r)
		}
	}
	for _, uri := range slices.Sorted(maps.Keys(s.known)) {
		if !seen[uri] && s.failure == nil { // It has left its folder.
			s.report(uri, told{resource: s.known[uri].resource}, selector.Part{})
		}
	}
}

func relativeTo(root, uri string) string {
	return strings.TrimPrefix(strings.TrimPrefix(uri, root), "/")
}

func (s *survey) compare(ctx context.Context, uri string, r resource) {
	if s.depends[r.name] = true; r.kind == keysKind {
		s.depends[name{groupKind, r.id}] = true
	}
	if s.diff.Len() >= maxDiff {
		s.unfinished = true
		return
	}
	before, known := s.known[uri]
	var document version
	var err error
	if r.kind == keysKind && known && !s.staleKeys[r.name] {
		if _, err = s.library.group(ctx, s.who, mcptt.GroupID(r.id)); err == nil {
			return
		}
	} else {
		document, err = s.library.read(ctx, s.who, r)
	}
	var part selector.Part
	if err == nil && r.part != nil {
		if part, err = r.part.Find(document.data, usages[r.kind].namespace); err == nil {
			document = newVersion(part.Content)
		} else {
			document, err = version{}, group.ErrNotFound
		}
	}
	if err != nil && !errors.Is(err, errForbidden) && !errors.Is(err, group.ErrNotFound) {
		s.failure = err
		return
	}
	if delete(s.staleKeys, r.name); document.etag != before.etag {
		s.report(uri, told{r, document.etag}, part)
	}
}

// report writes one change. An empty tag means that the resource is gone, or may not be read.
func (s *survey) report(uri string, now told, part selector.Part) {
	sel, before := markup.Escape(uri), s.known[uri]
	if s.known[uri] = now; now.etag == "" {
		delete(s.known, uri)
	}
	if now.part == nil {
		fmt.Fprintf(&s.diff, `<d:document sel="%s"%s%s/>`, sel, attribute("previous-etag", before.etag), attribute("new-etag", now.etag))
		return
	}
	tag := "d:element"
	if now.part.Kind() == selector.Attribute {
		tag = "d:attribute"
	}
	if len(part.Content) > maxPart {
		part = selector.Part{}
	}
	fmt.Fprintf(&s.diff, `<%s sel="%s" exists="%t"%s>%s</%[1]s>`, tag, sel, now.etag != "", part.Scope, part.Content)
}

func attribute(name, value string) string {
	if value == "" {
		return ""
	}
	return " " + name + `="` + value + `"`
}

func (s *survey) document() []byte {
	return fmt.Appendf(nil, `%s<d:xcap-diff xmlns:d="urn:ietf:params:xml:ns:xcap-diff" xcap-root="%s/">%s</d:xcap-diff>`,
		xml.Header, markup.Escape(s.root), s.diff.String())
}

// change is one entry of a diff that was received.
type change struct {
	resource
	// etag is empty for a document that is gone.
	etag string
	// keys are the MIKEY messages in a group's key element.
	keys [][]byte
}

// parseDiff passes over patches: a document that has changed is fetched whole (RFC 5875 4.8).
func parseDiff(data []byte) (changes []change, err error) {
	root, err := xmltree.Parse(data, xmltree.Options{})
	if err != nil {
		return nil, fmt.Errorf("xcap: a notification: %w", err)
	}
	for e := range root.Children() {
		r, ok := parseResource(strings.Clone(relativeTo(root.Attr("xcap-root"), e.Attr("sel"))))
		switch {
		case !ok:
		case e.Name == "document":
			changes = append(changes, change{resource: r, etag: e.Attr("new-etag")})
		case e.Name == "element" && r.kind == keysKind:
			c := change{resource: r}
			for payload := range e.Find("GMK-GKTPs").All("GKTP") {
				if message, bad := hex.DecodeString(payload.Text()); bad != nil {
					err = errors.New("xcap: a notification has a group key that is not hexadecimal")
				} else {
					c.keys = append(c.keys, message)
				}
			}
			changes = append(changes, c)
		}
	}
	return changes, err
}
