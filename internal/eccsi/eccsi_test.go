package eccsi

import (
	"bytes"
	"crypto/elliptic"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var rfcMessage = []byte("message\x00")

func TestTheVectorsOfRFC6507(t *testing.T) {
	master, err := ParseMaster(rfcKSAK)
	require.NoError(t, err)
	assert.Equal(t, rfcKPAK, master.Public.Bytes())

	ssk, pvt, err := master.Issue(bytes.NewReader(rfcV), rfcID)
	require.NoError(t, err)
	assert.Equal(t, rfcSSK, ssk)
	assert.Equal(t, rfcPVT, pvt)

	signer, err := NewSigner(master.Public, rfcID, rfcSSK, rfcPVT)
	require.NoError(t, err)
	signature, err := signer.Sign(bytes.NewReader(rfcJ), rfcMessage)
	require.NoError(t, err)
	assert.Equal(t, rfcSignature, signature)
	assert.NoError(t, master.Public.Verify(rfcID, rfcMessage, rfcSignature))

	_, err = signer.Sign(bytes.NewReader(make([]byte, 4096)), rfcMessage)
	assert.ErrorIs(t, err, errUnlucky)
}

func TestAnyChangeSpoilsASignature(t *testing.T) {
	kms, err := ParsePublicKey(rfcKPAK)
	require.NoError(t, err)
	for i := range rfcSignature {
		changed := bytes.Clone(rfcSignature)
		changed[i] ^= 1
		assert.ErrorIs(t, kms.Verify(rfcID, rfcMessage, changed), ErrSignature, "byte %d", i)
		assert.ErrorIs(t, kms.Verify(rfcID, rfcMessage, rfcSignature[:i]), ErrSignature, "%d bytes", i)
	}
	assert.ErrorIs(t, kms.Verify(rfcID[1:], rfcMessage, rfcSignature), ErrSignature)
	assert.ErrorIs(t, kms.Verify(rfcID, rfcMessage[1:], rfcSignature), ErrSignature)
	edges := [][]byte{make([]byte, ScalarSize), elliptic.P256().Params().N.Bytes(), bytes.Repeat([]byte{255}, ScalarSize)}
	for _, r := range edges {
		for _, s := range edges {
			assert.ErrorIs(t, kms.Verify(rfcID, rfcMessage, slices.Concat(r, s, rfcPVT)), ErrSignature)
		}
	}
}

func TestKeysFromOutsideAreChecked(t *testing.T) {
	kms, err := ParsePublicKey(rfcKPAK)
	require.NoError(t, err)
	offCurve, compressed := slices.Concat(rfcPVT[:64], []byte{0}), slices.Concat([]byte{3}, rfcPVT[1:33])
	for _, point := range [][]byte{nil, {0}, offCurve, compressed} {
		_, err = ParsePublicKey(point)
		assert.ErrorIs(t, err, errPoint)
		_, err = NewSigner(kms, rfcID, rfcSSK, point)
		assert.ErrorIs(t, err, errPoint)
	}
	_, err = NewSigner(kms, []byte("another"), rfcSSK, rfcPVT)
	assert.ErrorIs(t, err, errPair)
	_, err = NewSigner(kms, rfcID, make([]byte, ScalarSize), rfcPVT)
	assert.ErrorIs(t, err, errScalar)
}
