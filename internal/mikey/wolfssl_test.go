package mikey

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"os/exec"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

// wolfSSL is testdata/wolfssl.c, with the keys of one identity.
type wolfSSL struct {
	program           string
	set               *KeySet
	id, rsk, ssk, pvt []byte
}

func newWolfSSL(t testing.TB) *wolfSSL {
	w := &wolfSSL{program: testenv.Compile(t, "testdata/wolfssl.c", "wolfssl/options.h", "wolfssl"), set: keySet(t, alice)}
	var err error
	w.id = w.set.uid[:]
	w.rsk, w.ssk, w.pvt, err = authority().Issue(rand.Reader, alice, w.set.Period)
	require.NoError(t, err)
	return w
}

func (w *wolfSSL) run(t testing.TB, rounds int, operation string, arguments ...[]byte) (result []byte, nanoseconds float64) {
	command := exec.CommandContext(t.Context(), w.program, operation)
	for _, argument := range arguments {
		command.Args = append(command.Args, hex.EncodeToString(argument))
	}
	var stderr bytes.Buffer
	command.Env, command.Stderr = []string{"ROUNDS=" + strconv.Itoa(rounds)}, &stderr
	out, err := command.Output()
	require.NoError(t, err, stderr.String())
	return unhex(t, string(out)), must(strconv.ParseFloat(stderr.String(), 64))
}

func TestMessagesCrossBothWaysWithWolfSSL(t *testing.T) {
	w, a := newWolfSSL(t), authority()
	ask := func(operation string, arguments ...[]byte) []byte {
		result, _ := w.run(t, 1, operation, arguments...)
		return result
	}
	key := must(GenerateKey(rand.Reader, PCK))
	m := must(Parse(must(w.set.Seal(rand.Reader, Delivery{Key: key, To: alice, Domain: w.set.Domain, Time: now}))))
	assert.Equal(t, []byte{1}, ask("verify", a.AuthenticationKey, w.id, m.signed, m.signature))
	assert.Equal(t, []byte{0}, ask("verify", a.AuthenticationKey, w.id, m.signed[1:], m.signature))
	assert.Equal(t, key.Secret(), ask("decapsulate", a.EncryptionKey, w.id, w.rsk, m.encapsulated))

	theirs := []byte("wolfSSL's secret")
	signed := bytes.Replace(m.signed, m.encapsulated, ask("encapsulate", a.EncryptionKey, w.id, theirs), 1)
	m = must(Parse(append(signed, ask("sign", a.AuthenticationKey, w.id, w.ssk, w.pvt, signed)...)))
	require.NoError(t, m.Verify(w.set.Domain))
	key, _, err := w.set.Open(m)
	require.NoError(t, err)
	assert.Equal(t, theirs, key.Secret())
}

// BenchmarkBesideWolfSSL reports wolfSSL's processor time for the same input.
func BenchmarkBesideWolfSSL(b *testing.B) {
	w, a := newWolfSSL(b), authority()
	delivery := Delivery{Key: must(GenerateKey(rand.Reader, CSK)), To: alice, Domain: w.set.Domain, Time: now}
	m := must(Parse(must(w.set.Seal(rand.Reader, delivery))))
	compare := func(operation string, ours func() error, arguments ...[]byte) {
		b.Run(operation, func(b *testing.B) {
			for b.Loop() {
				require.NoError(b, ours())
			}
			_, nanoseconds := w.run(b, 30, operation, arguments...)
			b.ReportMetric(nanoseconds, "wolfSSL-ns/op")
		})
	}
	compare("verify", func() error { return m.Verify(w.set.Domain) }, a.AuthenticationKey, w.id, m.signed, m.signature)
	compare("decapsulate", func() error { _, _, err := w.set.Open(m); return err }, a.EncryptionKey, w.id, w.rsk, m.encapsulated)
	compare("encapsulate", func() error { _, err := w.set.Seal(rand.Reader, delivery); return err }, a.EncryptionKey, w.id, delivery.Key.Secret())
}
