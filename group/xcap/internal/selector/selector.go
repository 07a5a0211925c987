// Package selector finds the part of a document that an XCAP node selector names (RFC 4825 6.3).
package selector

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/group/internal/markup"
)

var (
	// ErrNoMatch means that a step selects no element, or several, or is of an unknown kind.
	ErrNoMatch = errors.New("the node selector matches nothing")
	// ErrUnbound means that the query does not declare a prefix (RFC 4825 8).
	ErrUnbound = errors.New("the node selector has a prefix that its query does not declare")
)

// Kind is what a selector selects.
type Kind uint8

// The kinds.
const (
	Element Kind = iota
	Attribute
	Namespaces
)

// MediaType is the type of a GET's answer (RFC 4825 8.3).
func (k Kind) MediaType() string {
	return [...]string{"application/xcap-el+xml", "application/xcap-att+xml", "application/xcap-ns+xml"}[k]
}

// Selector is a node selector and its query, both without percent-encoding.
type Selector struct{ Path, Query string }

// Kind returns what s selects.
func (s Selector) Kind() Kind {
	switch {
	case strings.HasSuffix(s.Path, "/namespace::*"):
		return Namespaces
	case attributeForm.MatchString(s.Path):
		return Attribute
	}
	return Element
}

// Part is what was selected.
type Part struct {
	// Content is the XML of an element as it stands in the document, an attribute's
	// escaped value, or an empty element that declares the namespaces.
	Content []byte
	// Scope declares the namespaces that an element's ancestors give it, as attributes.
	Scope string
}

const qualified = `[^/\[\]@=:\s'"]+(?::[^/\[\]@=:\s'"]+)?`

var (
	stepForm      = regexp.MustCompile(`^(` + qualified + `)(?:\[(\d{1,9})\])?(?:\[@(` + qualified + `)=("[^"]*"|'[^']*')\])?(?:/|$)`)
	attributeForm = regexp.MustCompile(`/@(` + qualified + `)$`)
	bindingForm   = regexp.MustCompile(`xmlns\(\s*([^=\s()]+)\s*=\s*((?:\^.|[^)^])*)\)`)
	circumflex    = regexp.MustCompile(`\^(.)`)
)

// Find applies s to a document, in whose default namespace the names without a prefix are.
func (s Selector) Find(document []byte, defaultNamespace string) (Part, error) {
	names := bindings{"": defaultNamespace, "xml": xmlNamespace}
	for _, binding := range bindingForm.FindAllStringSubmatch(s.Query, -1) { // RFC 4825 6.4
		names[binding[1]] = circumflex.ReplaceAllString(binding[2], "$1")
	}
	path, attribute := strings.TrimSuffix(s.Path, "/namespace::*"), ""
	if match := attributeForm.FindStringSubmatch(path); match != nil {
		path, attribute = strings.TrimSuffix(path, match[0]), match[1]
	}
	at, err := parse(document)
	for first := true; err == nil && (first || path != ""); first = false {
		step := stepForm.FindStringSubmatch(path)
		if step == nil {
			return Part{}, ErrNoMatch
		}
		path = path[len(step[0]):]
		at, err = at.child(names, step[1], step[2], step[3], step[4])
	}
	if err != nil {
		return Part{}, err
	}
	switch s.Kind() {
	case Namespaces:
		return Part{Content: fmt.Appendf(nil, "<%s%s/>", at.tag, at.scope.declarations())}, nil
	case Attribute:
		name, err := names.expand(attribute, false)
		if value, found := at.attributes[name]; found || err != nil {
			return Part{Content: []byte(markup.Escape(value))}, err
		}
		return Part{}, ErrNoMatch
	default:
		return Part{Content: at.text, Scope: at.parent.scope.declarations()}, nil
	}
}

const xmlNamespace = "http://www.w3.org/XML/1998/namespace"

// bindings maps prefixes to namespaces.
type bindings map[string]string

// expand puts an element without a prefix in the default namespace, and an attribute in none.
func (b bindings) expand(name string, element bool) (xml.Name, error) {
	prefix, local, prefixed := strings.Cut(name, ":")
	switch namespace, bound := b[prefix]; {
	case !prefixed && element:
		return xml.Name{Space: b[""], Local: name}, nil
	case !prefixed:
		return xml.Name{Local: name}, nil
	case bound:
		return xml.Name{Space: namespace, Local: local}, nil
	}
	return xml.Name{}, ErrUnbound
}

func (b bindings) declarations() string {
	var out strings.Builder
	for _, prefix := range slices.Sorted(maps.Keys(b)) {
		if prefix != "xml" {
			fmt.Fprintf(&out, ` %s="%s"`, strings.TrimSuffix("xmlns:"+prefix, ":"), markup.Escape(b[prefix]))
		}
	}
	return out.String()
}

// node is an element, with the bytes and the prefixes that it was written with.
type node struct {
	name       xml.Name
	tag        string
	attributes map[xml.Name]string
	scope      bindings
	start      int64
	text       []byte
	parent     *node
	children   []*node
}

// parse returns the document's root node, whose only child is the root element.
func parse(document []byte) (*node, error) {
	root := &node{scope: bindings{"xml": xmlNamespace}}
	decoder := xml.NewDecoder(bytes.NewReader(document))
	for at := root; at != root || len(root.children) == 0; {
		start := decoder.InputOffset()
		token, err := decoder.RawToken()
		if err != nil {
			return nil, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			at = at.open(token, start)
		case xml.EndElement:
			if at == root {
				return nil, errors.New("an end tag has no start")
			}
			at.text, at = document[at.start:decoder.InputOffset()], at.parent
		}
	}
	return root, nil
}

func spell(name xml.Name) string { return strings.TrimPrefix(name.Space+":"+name.Local, ":") }

func (n *node) open(tag xml.StartElement, start int64) *node {
	child := &node{tag: spell(tag.Name), attributes: map[xml.Name]string{}, scope: n.scope, start: start, parent: n}
	tag.Attr = slices.DeleteFunc(tag.Attr, func(a xml.Attr) bool {
		word, prefix, _ := strings.Cut(spell(a.Name), ":")
		if word == "xmlns" {
			child.scope = maps.Clone(child.scope)
			child.scope[prefix] = a.Value
		}
		return word == "xmlns"
	})
	// The documents are the server's own, and declare every prefix.
	child.name, _ = child.scope.expand(child.tag, true)
	for _, a := range tag.Attr {
		name, _ := child.scope.expand(spell(a.Name), false)
		child.attributes[name] = a.Value
	}
	n.children = append(n.children, child)
	return child
}

// child takes one step. Each of position, attribute and quoted may be empty.
func (n *node) child(names bindings, element, position, attribute, quoted string) (*node, error) {
	name, err := names.expand(element, true)
	tested, testErr := names.expand(attribute, false)
	if err = errors.Join(err, testErr); err != nil {
		return nil, err
	}
	found := slices.DeleteFunc(slices.Clone(n.children), func(c *node) bool { return element != "*" && c.name != name })
	if place, err := strconv.Atoi(position); err == nil {
		if place < 1 || place > len(found) {
			return nil, ErrNoMatch
		}
		found = found[place-1 : place]
	}
	if attribute != "" {
		want := html.UnescapeString(quoted[1 : len(quoted)-1])
		found = slices.DeleteFunc(found, func(c *node) bool {
			value, has := c.attributes[tested]
			return !has || value != want
		})
	}
	if len(found) != 1 {
		return nil, ErrNoMatch
	}
	return found[0], nil
}
