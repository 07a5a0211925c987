package wire

import (
	"slices"
	"strconv"
	"strings"
)

// Has reports whether m has a field of that name, even an empty one.
func (m *Message) Has(name string) bool {
	return slices.ContainsFunc(m.fields, func(f field) bool { return f.is(name) })
}

// Accepts reports whether the Accept of a request allows a media type (RFC 3261 20.1).
// The most specific range decides. With no such header it allows all, since TS 24.379
// has XML in the answers to requests that carry none.
func (m *Message) Accepts(mediaType string) bool {
	if !m.Has("Accept") {
		return true
	}
	family, _, _ := strings.Cut(mediaType, "/")
	values := m.List("Accept")
	for _, wanted := range [...]string{mediaType, family + "/*", "*/*"} {
		for _, value := range values {
			if strings.EqualFold(strings.ReplaceAll(Token(value), " ", ""), wanted) {
				text, _ := Param(value, "q")
				quality, err := strconv.ParseFloat(text, 64)
				return err != nil || quality > 0
			}
		}
	}
	return false
}
