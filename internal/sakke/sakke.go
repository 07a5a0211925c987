// Package sakke is the identity-based key encapsulation of RFC 6508, with parameter
// set 1 of RFC 6509. Whatever touches a secret runs in constant time.
package sakke

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/big"
	"slices"
	"sync"
	"sync/atomic"

	"filippo.io/bigmod"

	"github.com/mcptt-go/sdk/internal/secret"
)

// The sizes of RFC 6508 4, in bytes.
const (
	SecretSize       = 16
	ScalarSize       = elementSize
	PointSize        = 1 + 2*elementSize
	EncapsulatedSize = PointSize + SecretSize
)

// ErrEncapsulation is data that was not made for this receiver, or was changed.
var ErrEncapsulation = errors.New("sakke: the encapsulated data does not open")

var (
	errPoint  = errors.New("sakke: not a point of order q")
	errRange  = errors.New("sakke: value out of range")
	errForged = errors.New("sakke: the receiver's key is not of this identity and KMS")
)

var (
	order, _      = bigmod.NewModulus(subgroupOrder.Bytes()) // Both are above 1.
	aboveHash, _  = bigmod.NewModulus(new(big.Int).Add(powerOfTwo(8*ScalarSize), big.NewInt(1)).Bytes())
	orderMinusTwo = new(big.Int).Sub(subgroupOrder, big.NewInt(2)).Bytes()

	generator = sync.OnceValue(func() *comb { return newComb(&affine{constant(generatorX), constant(generatorY)}) })
)

func constant(n *big.Int) element {
	z, _ := parseElement(n.FillBytes(make([]byte, elementSize)))
	return z
}

// expand is steps 1 to 5 of HashToIntegerRange (5.1).
func expand(s []byte, blocks int) (v []byte) {
	a := sha256.Sum256(s)
	var h [sha256.Size]byte
	for range blocks {
		h = sha256.Sum256(h[:])
		block := sha256.Sum256(slices.Concat(h[:], a[:]))
		v = append(v, block[:]...)
	}
	return v
}

// modOrder reduces ScalarSize bytes.
func modOrder(data []byte) *bigmod.Nat {
	n, _ := bigmod.NewNat().SetBytes(data, aboveHash) // They are below it.
	return bigmod.NewNat().Mod(n, order)
}

// mask hides or recovers a secret with w = g^r.
func mask(value []byte, w *extension) []byte {
	masked := make([]byte, SecretSize)
	subtle.XORBytes(masked, value, expand(w.bytes(), 1)[sha256.Size-SecretSize:])
	return masked
}

// parseScalar reads an identifier or a master secret, which are from 2 to q-1 (2.2).
func parseScalar(data []byte) (*bigmod.Nat, error) {
	n, err := bigmod.NewNat().SetBytes(data, order)
	if err != nil || n.IsZero()|n.IsOne() == 1 {
		return nil, errRange
	}
	return n, nil
}

// PublicKey is the KMS Public Key, Z.
type PublicKey struct {
	multiples *comb
	encoded   []byte
}

// ParsePublicKey checks that Z is on the curve and has order q.
func ParsePublicKey(data []byte) (*PublicKey, error) {
	z, ok := parseAffine(data)
	if !ok {
		return nil, errPoint
	}
	multiples := newComb(&z)
	if !multiples.inSubgroup() {
		return nil, errPoint
	}
	return &PublicKey{multiples, bytes.Clone(data)}, nil
}

// commit returns r and R = [r]([b]P + Z). It computes [rb]P + [r]Z, whose bases are
// the same for every receiver.
func (k *PublicKey) commit(ssv, id []byte, b *bigmod.Nat) ([]byte, *point) {
	n := modOrder(expand(slices.Concat(ssv, id), ScalarSize/sha256.Size))
	r := n.Bytes(order)
	return r, sum(term{n.Mul(b, order).Bytes(order), generator()}, term{r, k.multiples})
}

// Encapsulate encrypts a Shared Secret Value to id (6.2.1).
func (k *PublicKey) Encapsulate(id, ssv []byte) ([]byte, error) {
	b, err := parseScalar(id)
	if err != nil || len(ssv) != SecretSize {
		return nil, errRange
	}
	r, commitment := k.commit(ssv, id, b)
	public := commitment.affine()
	g := extension{one, constant(pairedGenerator)}
	return append(public.bytes(), mask(ssv, g.power(r))...), nil
}

// Master is the KMS Master Secret, z.
type Master struct{ z secret.Box[*bigmod.Nat] }

// GenerateMaster returns a z for [ParseMaster].
func GenerateMaster(random io.Reader) ([]byte, error) {
	data := make([]byte, ScalarSize)
	for range 128 { // Three tries in five succeed.
		if _, err := io.ReadFull(random, data); err != nil {
			return nil, fmt.Errorf("sakke: %w", err)
		}
		data[0] >>= 8*ScalarSize - subgroupOrder.BitLen()
		if _, err := parseScalar(data); err == nil {
			return data, nil
		}
	}
	return nil, errRange
}

// ParseMaster reads z.
func ParseMaster(data []byte) (*Master, error) {
	z, err := parseScalar(data)
	if err != nil {
		return nil, err
	}
	return &Master{secret.Keep(z)}, nil
}

func timesP(n *bigmod.Nat) []byte {
	product := sum(term{n.Bytes(order), generator()}).affine()
	return product.bytes()
}

// PublicKey returns Z (6.1).
func (m *Master) PublicKey() []byte { return timesP(*m.z.Open()) }

// Issue returns the Receiver Secret Key of id (6.1.1).
func (m *Master) Issue(id []byte) ([]byte, error) {
	a, err := parseScalar(id)
	if err != nil || a.Add(*m.z.Open(), order).IsZero() == 1 {
		return nil, errRange
	}
	return timesP(bigmod.NewNat().Exp(a, orderMinusTwo, order)), nil
}

// Receiver opens what was encapsulated to one identity.
type Receiver struct {
	kms *PublicKey
	id  []byte
	b   *bigmod.Nat
	rsk secret.Box[affine]
	// kept holds the lines of rsk, once they have been worked out keepAfter times.
	kept secret.Box[func() []line]
	uses atomic.Uint64
}

// keepAfter tells a server from a handset. Keeping the lines halves the time of a
// decapsulation, and takes half a megabyte.
const keepAfter = 16

func (r *Receiver) lines() iter.Seq[line] {
	if r.uses.Add(1) <= keepAfter {
		return linesOf(r.rsk.Open())
	}
	return slices.Values((*r.kept.Open())())
}

// NewReceiver validates a Receiver Secret Key (6.1.2).
func NewReceiver(kms *PublicKey, id, rsk []byte) (*Receiver, error) {
	b, err := parseScalar(id)
	if err != nil {
		return nil, err
	}
	key, ok := parseAffine(rsk)
	if !ok || !newComb(&key).inSubgroup() {
		return nil, errPoint
	}
	public := sum(term{id, generator()}, term{[]byte{1}, kms.multiples}).affine()
	if g := constant(pairedGenerator); subtle.ConstantTimeCompare(pair(linesOf(&key), &public).bytes(), g.bytes()) != 1 {
		return nil, errForged
	}
	kept := sync.OnceValue(func() []line { return slices.Collect(linesOf(&key)) })
	return &Receiver{kms: kms, id: bytes.Clone(id), b: b, rsk: secret.Keep(key), kept: secret.Keep(kept)}, nil
}

// Decapsulate returns the Shared Secret Value (6.2.2).
//
// R is checked to be on the curve first. Its order needs no check of its own: it must
// equal a multiple of P at the end, and every R takes the same steps until then.
func (r *Receiver) Decapsulate(data []byte) ([]byte, error) {
	if len(data) != EncapsulatedSize {
		return nil, ErrEncapsulation
	}
	commitment, ok := parseAffine(data[:PointSize])
	if !ok {
		return nil, ErrEncapsulation
	}
	ssv := mask(data[PointSize:], pair(r.lines(), &commitment))
	if _, test := r.kms.commit(ssv, r.id, r.b); test.equal(&commitment) != 1 {
		return nil, ErrEncapsulation
	}
	return ssv, nil
}
