package mcptt

import (
	"bytes"
	"unicode/utf8"
)

// Urgent reports whether a request raises, cancels or confirms an alert, an emergency or
// an imminent peril. Transports and servers shed all other requests before such a one, and
// do not refuse it for its form. It grants nothing: the sender's rights are judged later.
func Urgent(request Body) bool {
	switch request := request.(type) {
	case *Notice:
		return request.HasIndicator()
	case *Invite:
		return request.HasIndicator()
	case *Update:
		return request.HasIndicator()
	case *Refer:
		return request.Invite.HasIndicator()
	case *Receipt:
		return true
	}
	return false
}

// MayBeUrgent is [Urgent] for a transport that has no time to decode. It is true for the
// text of every urgent request of TS 24.379, since each indicator's name holds "-ind"
// (F.1), and for a few others. No name would be found in UTF-16, of which a NUL is a sign,
// in a compressed body, or in a part with a transfer encoding.
func MayBeUrgent(text []byte) bool {
	for _, sign := range [...]string{"-ind", "\x00", "r-Encoding", "r-encoding", "R-ENCODING"} {
		if bytes.Contains(text, []byte(sign)) {
			return true
		}
	}
	return !utf8.Valid(text)
}
