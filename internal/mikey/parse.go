package mikey

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/internal/eccsi"
)

// MaxSize bounds a message. Ours have about 700 bytes.
const MaxSize = 8 << 10

var (
	// ErrMalformed is data that is no I_MESSAGE of TS 33.180 E.1.2.
	ErrMalformed = errors.New("mikey: malformed message")
	// ErrUnsupported is a message that asks for other algorithms than annex E's.
	ErrUnsupported = errors.New("mikey: unsupported")
)

// The payload types of RFC 3830 6.1, RFC 6043 6.1 and RFC 6509 4.1.
const (
	payloadLast      = 0
	payloadSign      = 4
	payloadTime      = 5
	payloadPolicy    = 10
	payloadRand      = 11
	payloadIdentity  = 14
	payloadExtension = 21
	payloadSAKKE     = 26
)

const (
	version       = 1
	typeSAKKE     = 26
	prfSHA256     = 1
	mapSRTP       = 0
	mapEmpty      = 1
	mapGeneric    = 2
	timeNTPUTC    = 0
	parameterSet1 = 1
	schemeURI     = 1
	schemeHashed  = 2
	signECCSI     = 2

	roleInitiator       = 1
	roleResponder       = 2
	roleInitiatorKMS    = 6
	roleResponderKMS    = 7
	roleHiddenInitiator = 8
	roleHiddenResponder = 9
	identityURI         = 1
	identityBytes       = 2

	extensionParameters = 7
)

// Party is one end of a message. It has a URI, or else is hidden behind its UID (E.7).
type Party struct {
	URI    string
	KMS    string
	hidden UID
}

func (p Party) named() bool { return p.URI != "" || p.hidden != UID{} }

// Message is an I_MESSAGE whose form is right. Nothing in it is believed until Verify.
type Message struct {
	// Bundle is the CSB ID: the key's ID, or for a GMK the responder's GUK-ID.
	Bundle               KeyID
	Time                 time.Time
	Initiator, Responder Party

	random, encapsulated, parameters, signed, signature []byte
}

// cursor reads fields. Past the end it gives zeros, and short is set.
type cursor struct {
	data  []byte
	short bool
}

func (c *cursor) take(n int) []byte {
	if n > len(c.data) {
		c.data, c.short = nil, true
		return nil
	}
	field := c.data[:n:n]
	c.data = c.data[n:]
	return field
}

func (c *cursor) number(size int) (n uint64) {
	for _, b := range c.take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

// counted reads a field that follows its length.
func (c *cursor) counted(lengthSize int) []byte { return c.take(int(c.number(lengthSize))) }

// Parse reads a message. The result does not alias data.
func Parse(data []byte) (*Message, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%w: more than %d bytes", ErrMalformed, MaxSize)
	}
	data = bytes.Clone(data)
	c, m := &cursor{data: data}, &Message{}
	next, err := m.readHeader(c)
	for err == nil && !c.short && next != payloadSign {
		payload := next
		next = c.number(1)
		err = m.readPayload(c, payload)
	}
	if c.short {
		return nil, fmt.Errorf("%w: it is cut short", ErrMalformed)
	} else if err != nil {
		return nil, err
	}
	// E.1.2 has the length say 32, and products say 129.
	kind := c.number(2)
	m.signed, m.signature = data[:len(data)-len(c.data)], c.data
	switch length := kind & 0xfff; {
	case kind>>12 != signECCSI || len(m.signature) != eccsi.SignatureSize || length != eccsi.SignatureSize && length != eccsi.ScalarSize:
		return nil, fmt.Errorf("%w: it does not end with an ECCSI signature", ErrMalformed)
	case m.Time.IsZero() || len(m.random) < KeySize || m.encapsulated == nil || !m.Initiator.named() || !m.Responder.named():
		return nil, fmt.Errorf("%w: a required payload is missing", ErrMalformed)
	}
	return m, nil
}

func (m *Message) readHeader(c *cursor) (next uint64, err error) {
	if c.number(1) != version || c.number(1) != typeSAKKE {
		return 0, fmt.Errorf("%w: not MIKEY-SAKKE", ErrMalformed)
	}
	next = c.number(1)
	if c.number(1)&0x7f != prfSHA256 {
		return 0, fmt.Errorf("%w: the PRF is not HMAC-SHA-256", ErrUnsupported)
	}
	m.Bundle = KeyID(c.number(4))
	// Table E.1.3-1 fixes the crypto sessions, so the map tells nothing new.
	switch sessions, kind := int(c.number(1)), c.number(1); kind {
	case mapEmpty:
	case mapSRTP:
		c.take(9 * sessions)
	case mapGeneric:
		for range sessions {
			c.take(2)
			c.take(int(c.number(1) & 0x7f))
			c.counted(2)
			c.counted(1)
		}
	default:
		return 0, fmt.Errorf("%w: CS ID map type %d", ErrUnsupported, kind)
	}
	return next, nil
}

func (m *Message) readPayload(c *cursor, payload uint64) error {
	switch payload {
	case payloadTime:
		if c.number(1) != timeNTPUTC {
			return fmt.Errorf("%w: the timestamp is not NTP-UTC", ErrUnsupported)
		}
		m.Time = TimeOf(c.number(8))
	case payloadRand:
		m.random = c.counted(1)
	case payloadIdentity:
		role, _ := c.number(1), c.number(1)
		return m.setIdentity(role, c.counted(2))
	case payloadPolicy:
		c.take(2)
		return checkPolicy(&cursor{data: c.counted(2)})
	case payloadSAKKE:
		// E.3.1 names the URI scheme for what E.1.2 calls the hashed one.
		if set, scheme := c.number(1), c.number(1); set != parameterSet1 || scheme != schemeHashed && scheme != schemeURI {
			return fmt.Errorf("%w: SAKKE parameter set %d with ID scheme %d", ErrUnsupported, set, scheme)
		}
		m.encapsulated = c.counted(2)
	case payloadExtension:
		if kind, data := c.number(1), c.counted(2); kind == extensionParameters {
			m.parameters = data
		}
	case payloadLast:
		return fmt.Errorf("%w: it is not signed", ErrMalformed)
	default:
		return fmt.Errorf("%w: payload type %d", ErrUnsupported, payload)
	}
	return nil
}

func (m *Message) setIdentity(role uint64, data []byte) error {
	party := &m.Initiator
	if role == roleResponder || role == roleResponderKMS || role == roleHiddenResponder {
		party = &m.Responder
	}
	switch role {
	case roleInitiator, roleResponder:
		party.URI = string(data)
	case roleInitiatorKMS, roleResponderKMS:
		party.KMS = string(data)
	case roleHiddenInitiator, roleHiddenResponder:
		if len(data) != len(party.hidden) {
			return fmt.Errorf("%w: a UID of %d bytes", ErrMalformed, len(data))
		}
		party.hidden = UID(data)
	}
	return nil
}

// profile holds the SRTP parameters that every table of annex E agrees on.
var profile = map[uint64]uint64{0: 6, 1: KeySize, 4: saltSize, 5: 0, 6: 0, 20: 16}

func checkPolicy(c *cursor) error {
	for len(c.data) > 0 {
		kind, value := c.number(1), c.number(int(c.number(1)))
		if c.short {
			return fmt.Errorf("%w: a security policy is cut short", ErrMalformed)
		}
		if want, fixed := profile[kind]; fixed && value != want {
			return fmt.Errorf("%w: SRTP parameter %d is %d", ErrUnsupported, kind, value)
		}
	}
	return nil
}
