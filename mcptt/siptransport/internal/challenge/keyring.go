package challenge

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const maxRealms = 4

// Request is what a digest covers.
type Request struct {
	Method, URI string
	Body        []byte
}

// Keyring keeps the last challenges, so that a request carries its answer unasked.
// The zero value is empty.
//
// A registrar and a proxy challenge separately, but an IMS lets both use one nonce
// (TS 24.229 5.4.3.6). Other requests therefore borrow the nonce of REGISTER, which
// each refresh keeps fresh, until that has been seen to fail.
type Keyring struct {
	// register answers for REGISTER, and other for the rest.
	register, other []entry
	// separate lists the realms in which a borrowed nonce was refused.
	separate []string
}

type entry struct {
	header    Header
	challenge *Challenge
	// guessed is set until a request other than REGISTER has been asked for this header.
	borrowed, guessed bool
}

func (e entry) realm() string { return e.challenge.given.Realm }

func (k *Keyring) entries(method string) *[]entry {
	if method == "REGISTER" {
		return &k.register
	}
	return &k.other
}

// Keep takes a challenge to a request of that method.
func (k *Keyring) Keep(method string, c *Challenge) {
	realm, entries := c.given.Realm, k.entries(method)
	*entries = slices.DeleteFunc(*entries, func(e entry) bool {
		if e.realm() != realm || e.header != c.Header && !e.guessed {
			return false
		}
		if e.challenge.given.Nonce == c.given.Nonce {
			c.count = e.challenge.count // a count is never used twice
		} else if e.borrowed && e.header == c.Header && !c.Stale() {
			k.separate = last(append(k.separate, realm))
		}
		return true
	})
	*entries = last(append(*entries, entry{header: c.Header, challenge: c}))
	if entries == &k.register && !c.wantsAKA() && !slices.Contains(k.separate, realm) {
		k.lend(c)
	}
}

func last[T any](list []T) []T { return list[max(0, len(list)-2*maxRealms):] }

func (k *Keyring) lend(c *Challenge) {
	known := false
	for i, e := range k.other {
		if e.realm() == c.given.Realm {
			k.other[i].challenge, k.other[i].borrowed, known = c, true, true
		}
	}
	if !known {
		k.other = last(append(k.other, entry{Authorization, c, true, true}, entry{ProxyAuthorization, c, true, true}))
	}
}

// Forget drops what has proved wrong for a request of that method, so that it is not sent again.
func (k *Keyring) Forget(method string, c *Challenge) {
	entries := k.entries(method)
	*entries = slices.DeleteFunc(*entries, func(e entry) bool { return e.realm() == c.given.Realm })
}

// Advance takes the nextnonce of a success (RFC 7616 3.5). The response names no realm,
// so the latest challenge is meant.
func (k *Keyring) Advance(m *wire.Message) {
	next := wire.Directives(m.Get("Authentication-Info"))["nextnonce"]
	if entries := *k.entries(string(m.Method)); next != "" && len(entries) > 0 {
		if c := entries[len(entries)-1].challenge; !c.wantsAKA() && c.given.Nonce != next {
			c.given.Nonce, c.count = next, 0
		}
	}
}

// Answer returns the header fields that authenticate a request.
func (k *Keyring) Answer(username string, r Request) []wire.Field {
	var fields []wire.Field
	var counted []*Challenge
	entries := k.entries(r.Method)
	for _, e := range *entries {
		if !slices.Contains(counted, e.challenge) {
			e.challenge.count++
			counted = append(counted, e.challenge)
		}
		fields = append(fields, wire.Field{Name: string(e.header), Value: e.challenge.answer(username, r)})
	}
	*entries = slices.DeleteFunc(*entries, func(e entry) bool { return e.challenge.AUTS != nil })
	return fields
}

// Introduction is the field by which a first REGISTER tells an IMS whom to challenge
// (TS 24.229 5.1.1.2.2, 5.1.1.2.3).
func Introduction(username, domain string) wire.Field {
	return wire.Field{Name: string(Authorization), Value: "Digest username=" + wire.Quote(username) + ", realm=" + wire.Quote(domain) +
		", uri=" + wire.Quote("sip:"+domain) + `, nonce="", response=""`}
}
