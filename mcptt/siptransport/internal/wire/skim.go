package wire

import (
	"bytes"
	"strings"
)

// Skim reads just enough of a request to refuse it, at a fraction of the parser's cost. It
// returns nil for one that it cannot read, such as one with a folded header. The Body is
// part of request.
func Skim(request []byte) *Message {
	head, body, found := bytes.Cut(request, []byte("\r\n\r\n"))
	if !found {
		return nil
	}
	start, rest, _ := strings.Cut(string(head), "\r\n")
	method, uri, _ := strings.Cut(start, " ")
	uri, _, _ = strings.Cut(uri, " ")
	m := &Message{Method: Method(method), URI: uri, Body: body, fields: make([]field, 0, 16)}
	for line := range strings.SplitSeq(rest, "\r\n") {
		name, value, found := strings.Cut(line, ":")
		if !found || line[0] <= ' ' {
			return nil
		}
		m.fields = append(m.fields, field{longName(strings.TrimSpace(name)), strings.TrimSpace(value)})
	}
	if m.readFields(); m.Err != nil || !m.IsRequest() {
		return nil
	}
	return m
}
