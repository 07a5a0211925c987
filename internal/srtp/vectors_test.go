package srtp

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/hex"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
)

func unhex(digits string) []byte { return must(hex.DecodeString(digits)) }

// sessionKey is a second implementation, since RFC 7714's vectors start from session keys,
// which pion does not take.
type sessionKey struct{ key, salt []byte }

// derive is RFC 3711 4.3.3, for at most one block.
func derive(master, salt []byte, label byte) []byte {
	block := make([]byte, aes.BlockSize)
	copy(block, salt)
	block[7] ^= label
	must(aes.NewCipher(master)).Encrypt(block, block)
	return block
}

func (k sessionKey) seal(nonce, plain, authenticated []byte) []byte {
	subtle.XORBytes(nonce, nonce, k.salt)
	return must(cipher.NewGCM(must(aes.NewCipher(k.key)))).Seal(nil, nonce, plain, authenticated)
}

// sealRTP is RFC 7714 8, with a rollover counter of zero.
func (k sessionKey) sealRTP(p []byte) []byte {
	return slices.Concat(p[:12], k.seal(slices.Concat([]byte{0, 0}, p[8:12], make([]byte, 4), p[2:4]), p[12:], p[:12]))
}

// sealRTCP is RFC 7714 9. word is the index, with the E flag.
func (k sessionKey) sealRTCP(p, word []byte) []byte {
	nonce := slices.Concat([]byte{0, 0}, p[4:8], []byte{0, 0, word[0] & 0x7f}, word[1:])
	return slices.Concat(p[:8], k.seal(nonce, p[8:], slices.Concat(p[:8], word)), word)
}

func TestPacketsAreThoseOfRFC7714(t *testing.T) {
	// RFC 3711 B.3
	assert.Equal(t, unhex("c61e7a93744f39ee10734afe3ff7a087"), derive(unhex("e1f97a0d3e018be0d64fa32c06de4139"), unhex("0ec675ad498afeebb6960b3aabe6"), 0))

	// RFC 7714 16.1.1 and 17.1
	printed := sessionKey{unhex("000102030405060708090a0b0c0d0e0f"), unhex("517569642070726f2071756f")}
	rtp := unhex("8040f17b8041f8d35501a0b247616c6c696120657374206f6d6e69732064697669736120696e207061727465732074726573")
	rtcp := unhex("81c8000d4d6172734e5450314e545032525450200000042a0000e9304c756e61deadbeefdeadbeefdeadbeefdeadbeefdeadbeef")
	assert.Equal(t, unhex("8040f17b8041f8d35501a0b2f24de3a3fb34de6cacba861c9d7e4bcabe633bd50d294e6f42a5f47a51c7d19b"+
		"36de3adf8833899d7f27beb16a9152cf765ee4390cce"), printed.sealRTP(rtp))
	assert.Equal(t, unhex("81c8000d4d61727363e94885dcdab67ca727d7662f6b7e997ff5c0f76c06f32dc676a5f1730d6fda4ce09b46"+
		"86303ded0bb9275bc84aa45896cf4d2fc5abf87245d9eade800005d4"), printed.sealRTCP(rtcp, unhex("800005d4")))

	// The same values, as a master key.
	session := func(keyLabel, saltLabel byte) sessionKey {
		return sessionKey{derive(printed.key, printed.salt, keyLabel), derive(printed.key, printed.salt, saltLabel)[:12]}
	}
	mki := []byte{1, 2, 3, 4}
	ours := newContext(printed.key, printed.salt, mki, false)
	assert.Equal(t, append(session(0, 2).sealRTP(rtp), mki...), must(ours.Seal(rtp)))
	sealed := must(ours.Seal(rtcp))
	assert.Equal(t, append(session(3, 5).sealRTCP(rtcp, sealed[len(sealed)-8:][:4]), mki...), sealed)
}
