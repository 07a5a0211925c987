package mikey

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/eccsi"
)

var (
	// ErrNotOurs is a message for another identity, KMS or key period.
	ErrNotOurs = errors.New("mikey: the message is not for this key set")

	errPeriod = errors.New("mikey: the key set is of another period")
)

// UID returns the party's public key at an instant.
func (p Party) UID(domain *Domain, at time.Time) UID {
	if p.URI == "" {
		return p.hidden
	}
	return domain.UID(p.URI, domain.PeriodAt(at))
}

// From reports whether uri is the initiator, hidden or not. domain is the initiator's.
func (m *Message) From(domain *Domain, uri string) bool {
	return m.Initiator.UID(domain, m.Time) == Party{URI: uri}.UID(domain, m.Time)
}

// Signed returns what the signature covers, which the caller must not change.
func (m *Message) Signed() []byte { return m.signed }

// Verify checks the initiator's signature. It is cheap beside [KeySet.Open].
func (m *Message) Verify(domain *Domain) error {
	uid := m.Initiator.UID(domain, m.Time)
	return domain.authentication.Verify(uid[:], m.signed, m.signature)
}

// Open recovers the key of a verified message. It costs a pairing.
func (s *KeySet) Open(m *Message) (Key, Parameters, error) {
	if m.Responder.UID(s.Domain, m.Time) != s.uid {
		return Key{}, Parameters{}, ErrNotOurs
	}
	value, err := s.receiver.Decapsulate(m.encapsulated)
	if err != nil {
		return Key{}, Parameters{}, err
	}
	key := NewKey(m.Bundle, value, m.random)
	parameters, err := openParameters(key, m.parameters)
	if err != nil {
		return Key{}, Parameters{}, err
	}
	if key.ID.Purpose() == GMK {
		key.ID ^= key.userSalt(s.URI)
	}
	return key, parameters, nil
}

// Delivery is a key on its way to one identity.
type Delivery struct {
	Key Key
	// To is the responder, and Domain its KMS.
	To     string
	Domain *Domain
	Time   time.Time
	// Hide writes the two UIDs in place of the identities (E.7).
	Hide bool
	// Parameters, unless nil, go with the key.
	Parameters *Parameters
}

// builder links each payload to the one before it.
type builder struct {
	data   []byte
	nextAt int
}

func (b *builder) add(payload byte, fields ...[]byte) {
	b.data[b.nextAt], b.nextAt = payload, len(b.data)
	b.data = append(append(b.data, payloadLast), slices.Concat(fields...)...)
}

func counted(data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(data))), data...)
}

func (b *builder) identity(role, kind byte, data []byte) {
	b.add(payloadIdentity, []byte{role, kind}, counted(data))
}

// Seal writes and signs a message, with the default profile of its purpose (E.2 to E.4).
func (s *KeySet) Seal(random io.Reader, d Delivery) ([]byte, error) {
	if s.Domain.PeriodAt(d.Time) != s.Period {
		return nil, errPeriod
	}
	to := Party{URI: d.To}.UID(d.Domain, d.Time)
	encapsulated, err := d.Domain.encryption.Encapsulate(to[:], d.Key.Secret())
	if err != nil {
		return nil, err
	}
	key := d.Key
	if key.ID.Purpose() == GMK {
		key.ID = key.UserKeyID(d.To)
	}
	b := builder{data: slices.Concat([]byte{version, typeSAKKE, payloadLast, prfSHA256}, key.ID.Bytes(), []byte{0, mapEmpty}), nextAt: 2}
	b.add(payloadTime, binary.BigEndian.AppendUint64([]byte{timeNTPUTC}, Timestamp(d.Time)))
	b.add(payloadRand, []byte{byte(len(key.Rand))}, key.Rand)
	if d.Hide {
		b.identity(roleHiddenInitiator, identityBytes, s.uid[:])
		b.identity(roleHiddenResponder, identityBytes, to[:])
	} else {
		b.identity(roleInitiator, identityURI, []byte(s.URI))
		b.identity(roleResponder, identityURI, []byte(d.To))
	}
	b.identity(roleInitiatorKMS, identityURI, []byte(s.Domain.KMS))
	b.identity(roleResponderKMS, identityURI, []byte(d.Domain.KMS))
	b.add(payloadSAKKE, []byte{parameterSet1, schemeHashed}, counted(encapsulated))
	if d.Parameters != nil {
		sealed, err := key.SealPayload(random, d.Time, d.Parameters.encode(key.ID.Purpose()))
		if err != nil {
			return nil, err
		}
		b.add(payloadExtension, []byte{extensionParameters}, counted(sealed))
	}
	b.data[b.nextAt] = payloadSign
	signed := binary.BigEndian.AppendUint16(b.data, signECCSI<<12|eccsi.SignatureSize)
	signature, err := s.signer.Sign(random, signed)
	if err != nil {
		return nil, err
	}
	return append(signed, signature...), nil
}
