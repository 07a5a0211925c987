package body

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// fieldSeparator is in no line that declines a stream, which holds only tokens.
const fieldSeparator = ','

// MarshalText returns what a call leg must keep across a restart: the origin of our
// description, and the order of the streams. An exchange that is under way is left out.
func (n Negotiation) MarshalText() ([]byte, error) {
	text, err := n.origin.AppendText(nil)
	text = strconv.AppendUint(append(text, fieldSeparator), n.version, 10)
	for _, s := range n.slots {
		text = append(append(text, fieldSeparator), s...)
	}
	return text, err
}

// UnmarshalText reads what [Negotiation.MarshalText] wrote.
func (n *Negotiation) UnmarshalText(text []byte) error {
	fields := strings.Split(string(text), string(fieldSeparator))
	var origin netip.AddrPort
	if len(fields) < 2 || origin.UnmarshalText([]byte(fields[0])) != nil {
		return fmt.Errorf("%w: a saved negotiation has no origin", ErrMalformed)
	}
	version, err := strconv.ParseUint(fields[1], 10, 63)
	if err != nil {
		return fmt.Errorf("%w: a saved negotiation has no version", ErrMalformed)
	}
	*n = Negotiation{origin: origin, version: version}
	for _, s := range fields[2:] {
		n.slots = append(n.slots, slot(s))
	}
	return nil
}

// Skip passes over versions of our description that may have been sent after n was saved.
// A peer would ignore a new description under a version that it knows (RFC 3264 8).
func (n *Negotiation) Skip(versions uint64) {
	if n.version > 0 {
		n.version += versions
	}
}
