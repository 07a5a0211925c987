package kms_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

const alice, mallory = "sip:alice@example.org", "sip:mallory@example.org"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func Example() {
	ctx := context.Background()
	site := must(group.NewSite(&group.Profile{User: "sip:alice@example.org"}))
	server := httptest.NewServer(must(kms.NewServer(ctx, kms.ServerConfig{URI: "kms.example.org", Vault: new(vault.Memory), Directory: site})))
	defer server.Close()

	client := must(kms.NewClient(kms.ClientConfig{URL: server.URL}))
	keys := must(client.KeySet(ctx, "sip:alice@example.org", time.Now()))
	fmt.Println(must(client.Certificates(ctx))[0].URI, keys.SigningKey)
	// Output: kms.example.org (secret)
}

// tokens takes a token for the MCPTT ID that it spells.
type tokens struct{}

func (tokens) Authenticate(_ context.Context, token string) (mcptt.Grant, error) {
	if token == "forged" {
		return mcptt.Grant{}, mcptt.ErrBadToken
	}
	return mcptt.Grant{User: mcptt.UserID(token)}, nil
}

func config() kms.ServerConfig {
	site := must(group.NewSite(&group.Profile{User: alice}, &group.Profile{User: mallory, Disabled: true}))
	return kms.ServerConfig{URI: "kms.example.org", Vault: new(vault.Memory), Directory: site, Domains: []string{"example.org"}}
}

func clientOf(t *testing.T, handler http.Handler, token string) *kms.Client {
	server := httptest.NewTLSServer(handler)
	t.Cleanup(server.Close)
	return must(kms.NewClient(kms.ClientConfig{URL: server.URL + "/", Transport: server.Client().Transport, Token: func(context.Context) (string, error) { return token, nil }}))
}

func TestKeysFitTheCertificateAfterARestart(t *testing.T) {
	c := config()
	c.Partners = []kms.Certificate{{URI: "kms.partner.example", KeyPeriod: 9, EncryptionKey: []byte{1}, AuthenticationKey: []byte{2}}}
	before := must(must(kms.NewServer(t.Context(), c)).Certificates(t.Context()))
	client := clientOf(t, must(kms.NewServer(t.Context(), c)), "")
	require.Equal(t, before, must(client.Certificates(t.Context())))

	own := before[0]
	domain := must(mikey.NewDomain(mikey.Calendar{KMS: own.URI, Length: own.KeyPeriod}, own.EncryptionKey, own.AuthenticationKey))
	next := domain.PeriodAt(time.Now()) + 1
	set := must(client.KeySet(t.Context(), alice, domain.Start(next)))
	_, err := mikey.NewKeySet(domain, alice, next, set.DecryptionKey.Reveal(), set.SigningKey.Reveal(), set.ValidationToken)
	require.NoError(t, err)

	c.KeyPeriod = time.Hour
	_, err = kms.NewServer(t.Context(), c)
	assert.ErrorIs(t, err, mcptt.ErrBadConfig)
}

func TestEachCallerGetsOnlyItsOwnKeys(t *testing.T) {
	c := config()
	c.Authenticator, c.Services = tokens{}, []mcptt.UserID{"sip:mcptt@example.org"}
	server, now := must(kms.NewServer(t.Context(), c)), time.Now()
	for _, test := range []struct {
		token, user string
		at          time.Time
		want        error
	}{
		{alice, alice, now, nil},
		{"sip:mcptt@example.org", "sip:mcptt@example.org", now, nil},
		{mallory, alice, now, kms.ErrRefused},
		{"forged", alice, now, kms.ErrRefused},
		{"", alice, now, kms.ErrRefused},
		{mallory, mallory, now, kms.ErrRefused},
		{"sip:nobody@example.org", "sip:nobody@example.org", now, kms.ErrRefused},
		{alice, alice, now.AddDate(0, 3, 0), kms.ErrRefused},
	} {
		_, err := clientOf(t, server, test.token).KeySet(t.Context(), mcptt.UserID(test.user), test.at)
		assert.ErrorIs(t, err, test.want, "%v", test)
	}
}

func TestKeysNeverCrossANetworkInTheClear(t *testing.T) {
	_, err := kms.NewClient(kms.ClientConfig{URL: "http://kms.example.org"})
	require.ErrorIs(t, err, mcptt.ErrBadConfig)

	// The recorder opens no socket, and its request claims to come from afar.
	response := httptest.NewRecorder()
	must(kms.NewServer(t.Context(), config())).ServeHTTP(response, httptest.NewRequest(http.MethodPost, "/keymanagement/identity/v1/keyprov/"+alice, nil))
	assert.Equal(t, http.StatusForbidden, response.Code)
}

func TestAnotherVendorsAnswersAreRead(t *testing.T) {
	answer := func(message string) *kms.Client {
		return clientOf(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, `<k:SignedKmsResponse xmlns:k="urn:3gpp:ns:mcsecKMSInterface:1.0"><k:KmsResponse><k:KmsMessage>`+
				message+`</k:KmsMessage></k:KmsResponse></k:SignedKmsResponse>`)
		}), "")
	}
	keySet := func(user, key string) string {
		return `<KmsKeySet><UserUri>` + user + `</UserUri><KeyPeriodNo> 7 </KeyPeriodNo><UserDecryptKey>` + key +
			`</UserDecryptKey><UserSigningKeySSK>02</UserSigningKeySSK><UserPubTokenPVT>03</UserPubTokenPVT></KmsKeySet>`
	}
	set, err := answer("<KmsKeyProv>"+keySet(mallory, "ff")+keySet(alice, "0a\n 0B")+"</KmsKeyProv>").KeySet(t.Context(), alice, time.Now())
	require.NoError(t, err)
	assert.Equal(t, []byte{10, 11}, set.DecryptionKey.Reveal())
	for message, want := range map[string]string{
		"<KmsKeyProv>" + keySet(alice, "<EncryptedKey/>") + "</KmsKeyProv>": "transport key",
		"<KmsKeyProv>" + keySet(alice, "xyz") + "</KmsKeyProv>":             "UserDecryptKey",
		"<KmsError><ErrorCode>17</ErrorCode></KmsError>":                    "error 17",
		"<": "not XML",
	} {
		_, err = answer(message).KeySet(t.Context(), alice, time.Now())
		assert.ErrorContains(t, err, want)
	}
}

// roundTripper answers without a socket.
type roundTripper func(*http.Request) []byte

func (r roundTripper) RoundTrip(request *http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(bytes.NewReader(r(request)))}, nil
}

func FuzzResponse(f *testing.F) {
	ask := func(ctx context.Context, answer roundTripper) (errs []error) {
		client := must(kms.NewClient(kms.ClientConfig{URL: "http://127.0.0.1", Transport: answer}))
		_, noCertificate := client.Certificates(ctx)
		_, noKeys := client.KeySet(ctx, alice, time.Unix(1_800_000_000, 0))
		return []error{noCertificate, noKeys}
	}
	lab := config()
	lab.Authenticator = nil
	server := must(kms.NewServer(f.Context(), lab))
	require.NoError(f, errors.Join(ask(f.Context(), func(request *http.Request) []byte {
		response := httptest.NewRecorder()
		request.RemoteAddr = "127.0.0.1:5000"
		server.ServeHTTP(response, request)
		f.Add(response.Body.Bytes())
		return response.Body.Bytes()
	})...))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, err := range ask(t.Context(), func(*http.Request) []byte { return data }) {
			assert.True(t, err == nil || errors.Is(err, kms.ErrBadResponse) || errors.Is(err, kms.ErrRefused), err)
		}
	})
}
