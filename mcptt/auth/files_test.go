package auth_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testissuer"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/auth"
)

func keySet(issuer *testissuer.Issuer) []byte {
	recorder := httptest.NewRecorder()
	issuer.ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, "/keys", nil))
	return recorder.Body.Bytes()
}

func verifierOf(t *testing.T, config auth.Config) *auth.Verifier {
	verifier, err := auth.New(config)
	require.NoError(t, err)
	t.Cleanup(func() { _ = verifier.Close() })
	return verifier
}

func isRefused(t *testing.T, verifier *auth.Verifier, token string) {
	t.Helper()
	_, err := verifier.Authenticate(t.Context(), token)
	require.ErrorIs(t, err, mcptt.ErrBadToken)
}

func TestKeysURLNeedsNoDiscovery(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := testissuer.New("the county's identity server")
		onlyKeys := http.NewServeMux()
		onlyKeys.Handle("/keys", issuer)
		config := auth.Config{KeysURL: issuerURL + "/keys", Transport: direct{onlyKeys}}
		unnamed := verifierOf(t, config)
		config.Issuer = issuer.URL
		named := verifierOf(t, config)
		for _, verifier := range []*auth.Verifier{named, unnamed} {
			accepts(t, verifier, issuer.Token(alice))
			isRefused(t, verifier, issuer.UnknownKey(alice))
		}
		accepts(t, unnamed, with(issuer, "iss", nil))
		isRefused(t, named, with(issuer, "iss", "another"))

		issuer.SetDown(true)
		time.Sleep(time.Hour)
		issuer.SetDown(false)
		issuer.Rotate()
		accepts(t, named, issuer.Token(alice))
	})
}

func TestKeysFileIsFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer, path := testissuer.New(issuerURL), filepath.Join(t.TempDir(), "keys")
		var set struct{ Keys []json.RawMessage }
		require.NoError(t, json.Unmarshal(keySet(issuer), &set))
		require.NoError(t, os.WriteFile(path, append([]byte("\uFEFF\r\n"), set.Keys[0]...), 0o600))
		verifier, old := verifierOf(t, auth.Config{KeysFile: path}), issuer.Token(alice)
		accepts(t, verifier, old)

		require.NoError(t, os.WriteFile(path, []byte(`{"keys": [`), 0o600))
		time.Sleep(10 * time.Minute)
		accepts(t, verifier, old)

		issuer.Rotate()
		issuer.Retire()
		require.NoError(t, os.WriteFile(path, keySet(issuer), 0o600))
		accepts(t, verifier, issuer.Token(alice))
		isRefused(t, verifier, old)
	})
}

// openssl runs in a folder of the test's, and returns what it prints.
type openssl struct {
	t      *testing.T
	folder string
}

func (o openssl) run(input, arguments string) []byte {
	command := exec.Command(testenv.Program(o.t, "openssl"), strings.Fields(arguments)...)
	command.Dir, command.Stdin = o.folder, strings.NewReader(input)
	output, err := command.Output()
	require.NoError(o.t, err, arguments)
	return output
}

func (o openssl) read(name string) []byte {
	data, err := os.ReadFile(filepath.Join(o.folder, name))
	require.NoError(o.t, err)
	return data
}

func (o openssl) token(keyFile string) string {
	encode := base64.RawURLEncoding.EncodeToString
	input := encode([]byte(`{"alg":"RS256","kid":"jws-1"}`)) + "." +
		encode(fmt.Appendf(nil, `{"mcptt_id":%q,"scope":"3gpp:mc:ptt_service","exp":%d}`, alice, time.Now().Add(time.Hour).Unix()))
	return input + "." + encode(o.run(input, "dgst -sha256 -sign "+keyFile))
}

func TestKeysFileInTheFormsOfOpenSSL(t *testing.T) {
	o := openssl{t, t.TempDir()}
	o.run("", "req -x509 -newkey rsa:2048 -nodes -subj /CN=authority -keyout ca.key -out ca.pem")
	o.run("", "req -x509 -newkey rsa:2048 -nodes -subj /CN=idms -CA ca.pem -CAkey ca.key -keyout idms.key -out idms.pem")
	good, ofTheAuthority, path := o.token("idms.key"), o.token("ca.key"), filepath.Join(o.folder, "keys")
	for name, text := range map[string][]byte{
		"public key":  o.run("", "pkey -in idms.key -pubout"),
		"PKCS 1":      o.run("", "rsa -in idms.key -RSAPublicKey_out"),
		"with a dump": o.run("", "x509 -in idms.pem -text"),
		"CRLF":        bytes.ReplaceAll(o.read("idms.pem"), []byte("\n"), []byte("\r\n")),
		"chain":       slices.Concat(o.read("idms.pem"), o.read("ca.pem")),
	} {
		t.Run(name, func(t *testing.T) {
			require.NoError(t, os.WriteFile(path, text, 0o600))
			verifier := verifierOf(t, auth.Config{KeysFile: path})
			accepts(t, verifier, good)
			isRefused(t, verifier, ofTheAuthority)
		})
	}
	for _, config := range []auth.Config{
		{KeysFile: filepath.Join(o.folder, "idms.key")}, {KeysFile: filepath.Join(o.folder, "absent")}, {KeysFile: o.folder},
		{KeysFile: path, KeysURL: issuerURL}, {KeysURL: "file:///keys"},
	} {
		_, err := auth.New(config)
		require.ErrorIs(t, err, auth.ErrBadConfig)
	}
}

func TestKeyPairFollowsItsFiles(t *testing.T) {
	o := openssl{t, t.TempDir()}
	for _, name := range []string{"old", "new"} {
		o.run("", "req -x509 -newkey ed25519 -nodes -subj /CN="+name+" -keyout "+name+".key -out "+name+".pem")
	}
	synctest.Test(t, func(t *testing.T) {
		in := func(name string) string { return filepath.Join(o.folder, name) }
		failures, config := 0, new(tls.Config)
		pair, err := auth.LoadKeyPair(in("old.pem"), in("old.key"), func(error) { failures++ })
		require.NoError(t, err)
		pair.Use(config)
		shows := func(name string) {
			time.Sleep(time.Second)
			asServer, err := config.GetCertificate(nil)
			require.NoError(t, err)
			asClient, err := config.GetClientCertificate(&tls.CertificateRequestInfo{Version: tls.VersionTLS13, SignatureSchemes: []tls.SignatureScheme{tls.Ed25519}})
			require.NoError(t, err)
			for _, leaf := range []*x509.Certificate{asServer.Leaf, asClient.Leaf} {
				require.Equal(t, name, leaf.Subject.CommonName)
			}
		}
		require.NoError(t, os.Rename(in("new.pem"), in("old.pem")))
		shows("old")
		require.Equal(t, 1, failures, "the key is not the certificate's yet")
		require.NoError(t, os.Rename(in("new.key"), in("old.key")))
		shows("new")

		_, err = auth.LoadKeyPair(in("new.pem"), in("old.key"), nil)
		require.ErrorIs(t, err, os.ErrNotExist)
	})
}
