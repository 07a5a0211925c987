package sakke

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func rfcReceiver(t testing.TB) *Receiver {
	kms, err := ParsePublicKey(rfcPublic)
	require.NoError(t, err)
	receiver, err := NewReceiver(kms, rfcID, rfcRSK)
	require.NoError(t, err)
	return receiver
}

func TestTheVectorsOfRFC6508(t *testing.T) {
	master, err := ParseMaster(rfcMaster)
	require.NoError(t, err)
	assert.Equal(t, rfcPublic, master.PublicKey())
	rsk, err := master.Issue(rfcID)
	require.NoError(t, err)
	assert.Equal(t, rfcRSK, rsk)

	receiver := rfcReceiver(t)
	data, err := receiver.kms.Encapsulate(rfcID, rfcSSV)
	require.NoError(t, err)
	assert.Equal(t, rfcEncapsulated, data)
	ssv, err := receiver.Decapsulate(rfcEncapsulated)
	require.NoError(t, err)
	assert.Equal(t, rfcSSV, ssv)
}

func TestKeptLinesGiveTheSecretOfRFC6508(t *testing.T) {
	receiver := rfcReceiver(t)
	receiver.uses.Store(keepAfter)
	for range 2 {
		ssv, err := receiver.Decapsulate(rfcEncapsulated)
		require.NoError(t, err)
		assert.Equal(t, rfcSSV, ssv)
	}
}

func TestTheFieldAgreesWithMathBig(t *testing.T) {
	var values []*big.Int
	for _, n := range []*big.Int{big.NewInt(0), big.NewInt(1), powerOfTwo(64), powerOfTwo(1023)} {
		// These are the edges both as values and in Montgomery form.
		for _, edge := range []*big.Int{n, new(big.Int).Mul(n, new(big.Int).ModInverse(powerOfTwo(1024), prime))} {
			values = append(values, edge, new(big.Int).Neg(edge))
		}
	}
	random := rand.NewChaCha8([32]byte{})
	for range 30 {
		data := make([]byte, elementSize)
		_, _ = random.Read(data)
		values = append(values, new(big.Int).SetBytes(data))
	}
	check := func(want *big.Int, got *element) {
		require.Equal(t, want.Mod(want, prime).FillBytes(make([]byte, elementSize)), got.bytes())
	}
	for _, a := range values {
		x := constant(new(big.Int).Mod(a, prime))
		if a.Sign() != 0 {
			check(new(big.Int).ModInverse(a, prime), new(element).invert(&x))
		}
		for _, b := range values {
			y := constant(new(big.Int).Mod(b, prime))
			check(new(big.Int).Add(a, b), new(element).add(&x, &y))
			check(new(big.Int).Sub(a, b), new(element).sub(&x, &y))
			check(new(big.Int).Mul(a, b), new(element).mul(&x, &y))
		}
	}
}

// spoiled returns what a sender could put in the place of a point of order q.
func spoiled(t *testing.T, good []byte) map[string][]byte {
	p, ok := parseAffine(good)
	require.True(t, ok)
	var shifted point
	shifted.add(&point{p.x, p.y, one}, &point{z: one})
	orderTwoQ := shifted.affine()
	_, ok = parseAffine(orderTwoQ.bytes())
	require.True(t, ok)
	offCurve := bytes.Clone(good)
	offCurve[PointSize-1] ^= 1
	y := new(big.Int).SetBytes(good[1+elementSize:])
	return map[string][]byte{
		"empty":         nil,
		"short":         good[:PointSize-1],
		"compressed":    slices.Concat([]byte{2}, good[1:]),
		"off the curve": offCurve,
		"order 2":       new(affine).bytes(),
		"order 2q":      orderTwoQ.bytes(),
		"y above p":     slices.Concat(good[:1+elementSize], y.Add(y, prime).FillBytes(make([]byte, elementSize))),
	}
}

func TestPointsFromOutsideAreChecked(t *testing.T) {
	receiver := rfcReceiver(t)
	for name, point := range spoiled(t, rfcPublic) {
		_, err := ParsePublicKey(point)
		assert.ErrorIs(t, err, errPoint, name)
	}
	for name, point := range spoiled(t, rfcRSK) {
		_, err := NewReceiver(receiver.kms, rfcID, point)
		assert.ErrorIs(t, err, errPoint, name)
	}
	for name, point := range spoiled(t, rfcEncapsulated[:PointSize]) {
		_, err := receiver.Decapsulate(slices.Concat(point, rfcEncapsulated[PointSize:]))
		assert.ErrorIs(t, err, ErrEncapsulation, name)
	}
	_, err := NewReceiver(receiver.kms, []byte("another"), rfcRSK)
	assert.ErrorIs(t, err, errForged)
	_, err = receiver.Decapsulate(slices.Concat(rfcEncapsulated[:PointSize], rfcSSV))
	assert.ErrorIs(t, err, ErrEncapsulation, "another hint")
}
