// Package eccsi is the identity-based signature of RFC 6507, on P-256 with SHA-256
// (RFC 6509 2.1.1). Whatever touches a secret runs in constant time.
package eccsi

import (
	"bytes"
	"crypto/elliptic"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"

	"filippo.io/bigmod"
	"filippo.io/nistec"

	"github.com/mcptt-go/sdk/internal/secret"
)

// The sizes of RFC 6507 3.2 and 3.3, in bytes.
const (
	ScalarSize    = 32
	PointSize     = 1 + 2*ScalarSize
	SignatureSize = 2*ScalarSize + PointSize
)

// ErrSignature is a signature that the identity did not make over the message.
var ErrSignature = errors.New("eccsi: wrong signature")

var (
	errPoint   = errors.New("eccsi: not a point of P-256")
	errScalar  = errors.New("eccsi: secret out of range")
	errPair    = errors.New("eccsi: the signing key is not of this identity and KMS")
	errUnlucky = errors.New("eccsi: the source of randomness gives no usable value")
)

// attempts bounds the retries of steps that fail once in 2^32 or less.
const attempts = 8

var (
	order, _      = bigmod.NewModulus(elliptic.P256().Params().N.Bytes()) // It is above 1.
	orderMinusTwo = new(big.Int).Sub(elliptic.P256().Params().N, big.NewInt(2)).Bytes()
	generator     = nistec.NewP256Point().SetGenerator().Bytes()
)

// parsePoint refuses the point at infinity and the compressed form, which nistec reads.
func parsePoint(data []byte) (*nistec.P256Point, error) {
	point, err := nistec.NewP256Point().SetBytes(data)
	if err != nil || len(data) != PointSize {
		return nil, errPoint
	}
	return point, nil
}

func parseScalar(data []byte) (*bigmod.Nat, error) {
	n, err := bigmod.NewNat().SetBytes(data, order)
	if err != nil || n.IsZero() == 1 {
		return nil, errScalar
	}
	return n, nil
}

func randomScalar(random io.Reader) (*bigmod.Nat, error) {
	data := make([]byte, ScalarSize)
	for range attempts {
		if _, err := io.ReadFull(random, data); err != nil {
			return nil, fmt.Errorf("eccsi: %w", err)
		}
		if n, err := parseScalar(data); err == nil {
			return n, nil
		}
	}
	return nil, errUnlucky
}

// reduce, times and timesG take ScalarSize bytes, with which their calls cannot fail.

func reduce(scalar []byte) *bigmod.Nat {
	n, _ := bigmod.NewNat().SetOverflowingBytes(scalar, order)
	return n
}

func times(scalar []byte, point *nistec.P256Point) *nistec.P256Point {
	product, _ := nistec.NewP256Point().ScalarMult(point, scalar)
	return product
}

func timesG(scalar []byte) *nistec.P256Point {
	product, _ := nistec.NewP256Point().ScalarBaseMult(scalar)
	return product
}

func hash(parts ...[]byte) []byte {
	sum := sha256.Sum256(slices.Concat(parts...))
	return sum[:]
}

// PublicKey is the KMS Public Authentication Key, KPAK.
type PublicKey struct {
	point   *nistec.P256Point
	encoded []byte
}

// ParsePublicKey checks that a KPAK lies on the curve (4.2).
func ParsePublicKey(data []byte) (*PublicKey, error) {
	point, err := parsePoint(data)
	if err != nil {
		return nil, err
	}
	return &PublicKey{point, bytes.Clone(data)}, nil
}

// Bytes returns the uncompressed point.
func (k *PublicKey) Bytes() []byte { return bytes.Clone(k.encoded) }

// bind returns HS and Y = [HS]PVT + KPAK, the public key of one signer.
func (k *PublicKey) bind(id, pvt []byte) (hs []byte, y *nistec.P256Point, err error) {
	token, err := parsePoint(pvt)
	if err != nil {
		return nil, nil, err
	}
	hs = hash(generator, k.encoded, id, pvt)
	y = times(hs, token)
	return hs, y.Add(y, k.point), nil
}

// Verify checks that id signed the message (5.2.2).
func (k *PublicKey) Verify(id, message, signature []byte) error {
	if len(signature) != SignatureSize {
		return ErrSignature
	}
	r, s, pvt := signature[:ScalarSize], signature[ScalarSize:2*ScalarSize], signature[2*ScalarSize:]
	hs, y, err := k.bind(id, pvt)
	if err != nil {
		return ErrSignature
	}
	sum := timesG(hash(hs, r, message))
	jx, err := times(s, sum.Add(sum, times(r, y))).BytesX()
	if err != nil || !bytes.Equal(jx, r) || bytes.Equal(jx, make([]byte, ScalarSize)) {
		return ErrSignature
	}
	return nil
}

// Master is the KMS Secret Authentication Key, KSAK.
type Master struct {
	Public *PublicKey
	ksak   secret.Box[[]byte]
}

// GenerateMaster returns a KSAK for [ParseMaster].
func GenerateMaster(random io.Reader) ([]byte, error) {
	n, err := randomScalar(random)
	if err != nil {
		return nil, err
	}
	return n.Bytes(order), nil
}

// ParseMaster reads a KSAK and derives its KPAK.
func ParseMaster(data []byte) (*Master, error) {
	n, err := parseScalar(data)
	if err != nil {
		return nil, err
	}
	ksak := n.Bytes(order)
	point := timesG(ksak)
	return &Master{&PublicKey{point, point.Bytes()}, secret.Keep(ksak)}, nil
}

// Issue makes the Secret Signing Key and the Public Validation Token of id (5.1.1).
func (m *Master) Issue(random io.Reader, id []byte) (ssk, pvt []byte, err error) {
	for range attempts {
		v, err := randomScalar(random)
		if err != nil {
			return nil, nil, err
		}
		pvt = timesG(v.Bytes(order)).Bytes()
		hs := reduce(hash(generator, m.Public.encoded, id, pvt))
		key := v.Mul(hs, order).Add(reduce(*m.ksak.Open()), order)
		if key.IsZero()|hs.IsZero() == 0 {
			return key.Bytes(order), pvt, nil
		}
	}
	return nil, nil, errUnlucky
}

// Signer signs as one identity.
type Signer struct {
	ssk     secret.Box[[]byte]
	pvt, hs []byte
}

// NewSigner validates a pair that a KMS issued (5.1.2).
func NewSigner(kms *PublicKey, id, ssk, pvt []byte) (*Signer, error) {
	n, err := parseScalar(ssk)
	if err != nil {
		return nil, err
	}
	hs, y, err := kms.bind(id, pvt)
	if err != nil {
		return nil, err
	}
	ssk = n.Bytes(order)
	if !bytes.Equal(timesG(ssk).Bytes(), y.Bytes()) {
		return nil, errPair
	}
	return &Signer{secret.Keep(ssk), bytes.Clone(pvt), hs}, nil
}

// Sign returns r || s || PVT (5.2.1). Whoever can predict random learns the key.
func (s *Signer) Sign(random io.Reader, message []byte) ([]byte, error) {
	for range attempts {
		j, err := randomScalar(random)
		if err != nil {
			return nil, err
		}
		r := timesG(j.Bytes(order)).Bytes()[1 : 1+ScalarSize]
		sum := reduce(r).Mul(reduce(*s.ssk.Open()), order).Add(reduce(hash(s.hs, r, message)), order)
		if sum.IsZero() == 0 {
			inverse := bigmod.NewNat().Exp(sum, orderMinusTwo, order)
			return slices.Concat(r, inverse.Mul(j, order).Bytes(order), s.pvt), nil
		}
	}
	return nil, errUnlucky
}
