package mikey

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const alice, bob = "sip:alice@example.org", "sip:bob@example.org"

var now = time.Date(2026, 3, 1, 12, 0, 0, 5e8, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var authority = sync.OnceValue(func() *Authority {
	return must(NewAuthority(Calendar{KMS: "kms.example.org", Length: 2592000}, must(GenerateMasters(rand.Reader))))
})

func keySet(t testing.TB, uri string) *KeySet {
	a := authority()
	rsk, ssk, pvt, err := a.Issue(rand.Reader, uri, a.PeriodAt(now))
	require.NoError(t, err)
	return must(NewKeySet(must(NewDomain(a.Calendar, a.EncryptionKey, a.AuthenticationKey)), uri, a.PeriodAt(now), rsk, ssk, pvt))
}

func TestTheUserIDOfTS33180(t *testing.T) {
	calendar := Calendar{KMS: "kms.example.org", Length: 2592000} // F.2.1.2
	period := calendar.PeriodAt(time.Date(2014, 1, 26, 10, 7, 14, 0, time.UTC))
	assert.Equal(t, Period(1388), period)
	uid := calendar.UID("sip:user@example.org", period)
	assert.Equal(t, "OoH7FMOx0P5DycV3EE1VptgXiL/S8JdDxFV3RqWgNTs=", base64.StdEncoding.EncodeToString(uid[:]))
	assert.Equal(t, period-1, calendar.PeriodAt(calendar.Start(period).Add(-1)))
}

func TestTimestamps(t *testing.T) {
	assert.Equal(t, uint64(0xD6B4323200000000), Timestamp(time.Date(2014, 2, 23, 8, 39, 14, 0, time.UTC))) // D.2.4
	afterTheWrap := time.Date(2040, 1, 1, 0, 0, 0, 7, time.UTC)
	assert.Equal(t, afterTheWrap, TimeOf(Timestamp(afterTheWrap)).UTC())
}

func TestDerivedKeys(t *testing.T) {
	key := NewKey(0x2ddd5bf0, unhex(t, "000102030405060708090a0b0c0d0e0f"), unhex(t, "101112131415161718191a1b1c1d1e1f"))
	// From "openssl kdf TLS1-PRF" with SHA-256, which is the same P function.
	master, salt := key.Master(GroupCall, 0x06a12aea)
	assert.Equal(t, unhex(t, "7c3442de1c8155482b0101e6a2f690d1"), master)
	assert.Equal(t, unhex(t, "30d469f37cc7771b8471326b"), salt)
	// From Python's hmac, on the string of F.1.4.
	confidentiality, integrity := key.XMLKeys("sip:user@example.org")
	assert.Equal(t, unhex(t, "7c1ea0b425f8f131c80a7c9f35e3def4"), confidentiality)
	assert.Equal(t, unhex(t, "e81f6758b7c5c888308bf16c804422d4"), integrity)
}

func TestEachKindOfKeyArrives(t *testing.T) {
	from, to := keySet(t, alice), keySet(t, bob)
	group := Parameters{Activation: time.Unix(1e9, 0), Expiry: time.Unix(5e9, 0), Text: "north", Groups: []string{"sip:a@x", "sip:b@x"}}
	for purpose, parameters := range map[Purpose]Parameters{GMK: group, PCK: {}, CSK: {Revoked: true}, MuSiK: group} {
		key, hide := must(GenerateKey(rand.Reader, purpose)), purpose < CSK
		data := must(from.Seal(rand.Reader, Delivery{Key: key, To: bob, Domain: to.Domain, Time: now, Hide: hide, Parameters: &parameters}))
		assert.Equal(t, !hide, bytes.Contains(data, []byte("sip:")))
		m := must(Parse(data))
		require.NoError(t, m.Verify(from.Domain))
		assert.True(t, m.From(from.Domain, alice))
		assert.Equal(t, purpose, m.Bundle.Purpose())
		got, gotParameters, err := to.Open(m)
		require.NoError(t, err)
		assert.True(t, key.Equal(got))
		assert.Equal(t, parameters, gotParameters)
	}
	_, err := from.Seal(rand.Reader, Delivery{Time: now.AddDate(1, 0, 0)})
	assert.ErrorIs(t, err, errPeriod)
}

func sample(t testing.TB) (*KeySet, []byte) {
	set := keySet(t, alice)
	key := must(GenerateKey(rand.Reader, GMK))
	return set, must(set.Seal(rand.Reader, Delivery{Key: key, To: alice, Domain: set.Domain, Time: now, Parameters: &Parameters{}}))
}

func TestNoChangedMessageIsBelieved(t *testing.T) {
	set, data := sample(t)
	for i := range data {
		_, err := Parse(data[:i])
		require.Error(t, err, "%d bytes", i)
		changed := bytes.Clone(data)
		changed[i] ^= 1
		if m, err := Parse(changed); err == nil {
			require.Error(t, m.Verify(set.Domain), "byte %d", i)
		}
	}
}

func TestTheSignatureLengthOfE12IsRead(t *testing.T) {
	set, data := sample(t)
	signed := append(bytes.Clone(data[:len(data)-130]), 32)
	m, err := Parse(append(signed, must(set.signer.Sign(rand.Reader, signed))...))
	require.NoError(t, err)
	assert.NoError(t, m.Verify(set.Domain))
}

func TestAnotherCipherIsRefused(t *testing.T) {
	assert.NoError(t, checkPolicy(&cursor{data: []byte{0, 1, 6, 13, 2, 0, 1}}))
	assert.ErrorIs(t, checkPolicy(&cursor{data: []byte{0, 1, 0}}), ErrUnsupported, "the null cipher")
}

func TestKeysAreNeverPrinted(t *testing.T) {
	key := NewKey(1, bytes.Repeat([]byte{'Z'}, KeySize), nil)
	var out bytes.Buffer
	for _, value := range []any{key, &key, struct{ hidden Key }{key}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d", "%q"} {
			fmt.Fprintf(&out, verb, value)
		}
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "key", value)
	}
	assert.NotRegexp(t, "ZZZZ|5a5a5a5a|90 90|0x5a, 0x5a|Wlpa", out.String())
}

func FuzzParse(f *testing.F) {
	set, data := sample(f)
	f.Add(data)
	f.Add((&Parameters{Text: "x", Groups: []string{"sip:a@x"}}).encode(GMK))
	key := must(GenerateKey(rand.Reader, GMK))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = openParameters(key, data)
		_, _ = openParameters(key, must(key.SealPayload(rand.Reader, now, data[:min(len(data), MaxSize)])))
		if m, err := Parse(data); err == nil {
			require.Equal(t, data, append(m.signed[:len(m.signed):len(m.signed)], m.signature...))
			_ = m.Verify(set.Domain)
		}
	})
}
