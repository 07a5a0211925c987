// Package xmltree reads a small XML document into a tree, within limits.
//
// Peers put elements in any namespace or in none, so names are local names. It
// reads the encodings that editors and peers write, and refuses a DTD, so that no
// entity is ever expanded. It stands in for encoding/xml, whose tokenizer costs
// several times as much, because every SIP body passes through it.
package xmltree

import (
	"iter"
	"strings"
)

// Element is one element. Its methods accept a nil receiver, as an element with
// nothing in it. Its strings share the memory of the whole document: clone one
// that is kept for long.
type Element struct {
	// Name is the local name.
	Name string
	// Space is the namespace; empty if there is none, or its prefix is not declared.
	Space string
	// Line is where the start tag begins, from 1.
	Line int

	text        string
	attributes  []attribute
	first, next *Element
}

type attribute struct{ qualified, space, value string }

// Attribute is an attribute that is not a namespace declaration.
type Attribute struct{ Name, Space, Value string }

// Attributes yields the attributes in order.
func (e *Element) Attributes() iter.Seq[Attribute] {
	return func(yield func(Attribute) bool) {
		if e == nil {
			return
		}
		for _, a := range e.attributes {
			if !yield(Attribute{local(a.qualified), a.space, a.value}) {
				return
			}
		}
	}
}

// Text returns the element's own character data, without the white space around
// it.
func (e *Element) Text() string {
	if e == nil {
		return ""
	}
	return e.text
}

// Attr returns the trimmed value of the attribute with a local name, or "".
func (e *Element) Attr(name string) string {
	if e == nil {
		return ""
	}
	value := ""
	for _, a := range e.attributes {
		if a.qualified == name {
			return a.value
		}
		if value == "" && local(a.qualified) == name {
			value = a.value
		}
	}
	return value
}

// Children yields the child elements in order.
func (e *Element) Children() iter.Seq[*Element] {
	return func(yield func(*Element) bool) {
		if e == nil {
			return
		}
		for child := e.first; child != nil && yield(child); {
			child = child.next
		}
	}
}

// All yields the children that have a name.
func (e *Element) All(name string) iter.Seq[*Element] {
	return func(yield func(*Element) bool) {
		for child := range e.Children() {
			if child.Name == name && !yield(child) {
				return
			}
		}
	}
}

// Child follows a path of names, taking the first child of each name. It returns
// nil if there is none.
func (e *Element) Child(path ...string) *Element {
	for _, name := range path {
		if e == nil {
			return nil
		}
		for e = e.first; e != nil && e.Name != name; {
			e = e.next
		}
	}
	return e
}

// Find returns the first descendant that has a name, in document order, or nil.
func (e *Element) Find(name string) *Element {
	if e == nil {
		return nil
	}
	for child := e.first; child != nil; child = child.next {
		if child.Name == name {
			return child
		}
		if found := child.Find(name); found != nil {
			return found
		}
	}
	return nil
}

// Bool reads an xs:boolean in any letter case. ok is false for any other text.
func Bool(text string) (value, ok bool) {
	value = text == "1" || strings.EqualFold(text, "true")
	return value, value || text == "0" || strings.EqualFold(text, "false")
}

func local(qualified string) string { return qualified[strings.IndexByte(qualified, ':')+1:] }
