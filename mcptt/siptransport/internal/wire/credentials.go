package wire

import (
	"bytes"
	"slices"
	"strings"
)

// Fields returns each field of that name whole, for the headers whose values hold
// commas of their own (RFC 3261 7.3.1).
func (m *Message) Fields(name string) []string {
	var values []string
	for _, f := range m.fields {
		if f.is(name) {
			values = append(values, f.value)
		}
	}
	return values
}

// Directives reads the name=value pairs of a challenge or of Authentication-Info.
// The names are in lower case.
func Directives(text string) map[string]string {
	directives := map[string]string{}
	for text != "" {
		var pair string
		pair, text = cut(text, ',')
		name, value, _ := strings.Cut(pair, "=")
		directives[strings.ToLower(strings.TrimSpace(name))] = Unquote(strings.TrimSpace(value))
	}
	return directives
}

// Field is a header field that is added to a finished message.
type Field struct{ Name, Value string }

// BodyOf returns the body of a message that a [Writer] has finished.
func BodyOf(message []byte) []byte {
	_, body, _ := bytes.Cut(message, []byte("\r\n\r\n"))
	return body
}

// Insert returns a finished message with further header fields.
func Insert(message []byte, fields []Field) []byte {
	if len(fields) == 0 {
		return message
	}
	var w Writer
	for _, f := range fields {
		w.Header(f.Name, f.Value)
	}
	end := len(message) - len(BodyOf(message)) - len("\r\n")
	return slices.Concat(message[:end], w.text, message[end:])
}
