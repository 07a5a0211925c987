// Package markup builds and writes the XML of documents.
package markup

import (
	"bytes"
	"encoding/xml"
	"slices"
)

// Node is an element. A nil Node is an element that is left out.
type Node struct {
	name       string
	attributes []string
	text       string
	children   []*Node
}

// Element returns an element with children.
func Element(name string, children ...*Node) *Node { return (&Node{name: name}).Add(children...) }

// Optional is Element, or nil if it would be empty.
func Optional(name string, children ...*Node) *Node {
	if n := Element(name, children...); len(n.children) > 0 {
		return n
	}
	return nil
}

// Text returns an element that holds text.
func Text(name, text string) *Node { return &Node{name: name, text: text} }

// If returns n, or nil if wanted is false.
func If(wanted bool, n *Node) *Node {
	if !wanted {
		return nil
	}
	return n
}

// Add appends children.
func (n *Node) Add(children ...*Node) *Node {
	n.children = slices.DeleteFunc(append(n.children, children...), func(child *Node) bool { return child == nil })
	return n
}

// With adds an attribute.
func (n *Node) With(name, value string) *Node {
	n.attributes = append(n.attributes, name, value)
	return n
}

// Document returns the XML document whose root is n, in UTF-8.
func (n *Node) Document() []byte {
	out := bytes.NewBufferString(xml.Header)
	n.write(out, 0)
	return out.Bytes()
}

func (n *Node) write(out *bytes.Buffer, depth int) {
	indent := func() {
		for range depth {
			out.WriteByte(' ')
		}
	}
	indent()
	out.WriteString("<" + n.name)
	for pair := range slices.Chunk(n.attributes, 2) {
		out.WriteString(" " + pair[0] + `="` + Escape(pair[1]) + `"`)
	}
	switch {
	case len(n.children) > 0:
		out.WriteString(">\n")
		for _, child := range n.children {
			child.write(out, depth+1)
		}
		indent()
	case n.text != "":
		out.WriteString(">" + Escape(n.text))
	default:
		out.WriteString("/>\n")
		return
	}
	out.WriteString("</" + n.name + ">\n")
}

// Escape makes text fit for content or a quoted attribute.
func Escape(text string) string {
	var out bytes.Buffer
	_ = xml.EscapeText(&out, []byte(text)) // A buffer takes everything.
	return out.String()
}
