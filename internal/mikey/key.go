// Package mikey is MIKEY-SAKKE (RFC 6509) as TS 33.180 annexes E to G profile it: the
// keys, what is derived from them, and the message that carries one to an identity.
package mikey

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"github.com/mcptt-go/sdk/internal/secret"
)

// KeySize is the length in bytes of every key, and of the RAND that we write (E.1.1).
const KeySize = 16

// Purpose is what a key is for (annex G).
type Purpose uint8

// The purposes that we use.
const (
	GMK   Purpose = 0 // a group's
	PCK   Purpose = 1 // a private call's
	CSK   Purpose = 2 // between a client and its server
	SPK   Purpose = 3 // between two servers
	MuSiK Purpose = 6 // for floor control on multicast
)

// KeyID names a key. Its top four bits are the purpose.
type KeyID uint32

const (
	purposeShift = 28
	numberMask   = 1<<purposeShift - 1
)

// Purpose returns the purpose tag.
func (id KeyID) Purpose() Purpose { return Purpose(id >> purposeShift) }

// Bytes returns the four bytes of an MKI or a KeyName.
func (id KeyID) Bytes() []byte { return binary.BigEndian.AppendUint32(nil, uint32(id)) }

// Key is a traffic generating key, with the two public values that go with it.
type Key struct {
	ID    KeyID
	Rand  []byte
	value secret.Box[[]byte]
}

// NewKey copies its arguments.
func NewKey(id KeyID, value, random []byte) Key {
	return Key{ID: id, Rand: bytes.Clone(random), value: secret.Keep(bytes.Clone(value))}
}

// GenerateKey makes a key, its ID and its RAND (5.2.2).
func GenerateKey(random io.Reader, purpose Purpose) (Key, error) {
	data := make([]byte, 4+2*KeySize)
	if _, err := io.ReadFull(random, data); err != nil {
		return Key{}, fmt.Errorf("mikey: %w", err)
	}
	id := KeyID(purpose)<<purposeShift | KeyID(binary.BigEndian.Uint32(data))&numberMask
	return NewKey(id, data[4:4+KeySize], data[4+KeySize:]), nil
}

// Valid is false for the zero Key.
func (k Key) Valid() bool { return !k.value.Empty() }

// Secret returns the key itself, which the caller must not change or print.
func (k Key) Secret() []byte { return *k.value.Open() }

// Equal reports whether two keys yield the same traffic keys.
func (k Key) Equal(other Key) bool {
	return k.ID == other.ID && bytes.Equal(k.Rand, other.Rand) && hmac.Equal(k.Secret(), other.Secret())
}

func mac(key []byte, parts ...[]byte) []byte {
	h := hmac.New(sha256.New, key)
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// kdfInput is the string S of TS 33.220 B.2: each parameter is followed by its length.
func kdfInput(function byte, parameters ...[]byte) []byte {
	s := []byte{function}
	for _, p := range parameters {
		s = binary.BigEndian.AppendUint16(append(s, p...), uint16(len(p)))
	}
	return s
}

// derive returns the least significant KeySize bytes of the KDF's output.
func (k Key) derive(function byte, parameters ...[]byte) []byte {
	return mac(k.Secret(), kdfInput(function, parameters...))[sha256.Size-KeySize:]
}

// userSalt turns a GMK-ID into a user's GUK-ID, and back (F.1.3).
func (k Key) userSalt(user string) KeyID {
	return KeyID(binary.BigEndian.Uint32(k.derive(0x50, []byte(user))[KeySize-4:])) & numberMask
}

// UserKeyID returns a user's GUK-ID (5.2.3).
func (k Key) UserKeyID(user string) KeyID { return k.ID ^ k.userSalt(user) }

// XMLKeys returns the keys for confidentiality and integrity of F.1.4.
func (k Key) XMLKeys(user string) (confidentiality, integrity []byte) {
	return k.derive(0x51, []byte(user), k.ID.Bytes()), k.derive(0x52, []byte(user), k.ID.Bytes())
}

// CryptoSession is a CS-ID (E.1.3).
type CryptoSession uint8

// The crypto sessions of MCPTT.
const (
	Caller         CryptoSession = 0
	Callee         CryptoSession = 1
	GroupCall      CryptoSession = 4
	UnicastFloor   CryptoSession = 6
	MulticastFloor CryptoSession = 7
)

const saltSize = 12

// Master returns an SRTP master key and salt (RFC 3830 4.1.3, with the function of
// RFC 6043 6.1). bundle is the CSB ID: the key's ID, or in a group the talker's GUK-ID.
func (k Key) Master(session CryptoSession, bundle KeyID) (key, salt []byte) {
	// Key and output each fit one block, so the P function has a single term.
	prf := func(constant uint32) []byte {
		label := slices.Concat(binary.BigEndian.AppendUint32(nil, constant), []byte{byte(session)}, bundle.Bytes(), k.Rand)
		return mac(k.Secret(), mac(k.Secret(), label), label)
	}
	return prf(0x2AD01C64)[:KeySize], prf(0x39A2C14B)[:saltSize]
}
