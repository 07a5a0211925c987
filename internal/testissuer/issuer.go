// Package testissuer is an OpenID Connect issuer on loopback that makes MCPTT
// access tokens, good and bad. It signs with the standard library alone, so it
// shares no JOSE code with the verifier that it tests.
package testissuer

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Claims is the payload of a token.
type Claims map[string]any

// Issuer publishes keys and signs tokens. It is safe for concurrent use.
type Issuer struct {
	// URL is the issuer's identifier.
	URL string

	mu       sync.Mutex
	keys     []key // the last one signs
	down     bool
	requests int
	logins   logins
}

type key struct {
	id      string
	private *ecdsa.PrivateKey
}

func newKey() key {
	return key{rand.Text(), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
}

// New returns an issuer that the caller serves at url.
func New(url string) *Issuer { return &Issuer{URL: url, keys: []key{newKey()}} }

// Start serves an issuer until the test ends.
func Start(t testing.TB) *Issuer {
	server := httptest.NewUnstartedServer(nil)
	issuer := New("http://" + server.Listener.Addr().String())
	server.Config.Handler = issuer
	server.Start()
	t.Cleanup(server.Close)
	return issuer
}

func (i *Issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == "/authorize" || r.URL.Path == "/token" {
		i.serveLogin(w, r)
		return
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	i.requests++
	w.Header().Set("Content-Type", "application/json")
	switch {
	case i.down:
		w.WriteHeader(http.StatusServiceUnavailable)
	case r.URL.Path == "/.well-known/openid-configuration":
		_ = json.NewEncoder(w).Encode(map[string]any{
			"issuer": i.URL, "jwks_uri": i.URL + "/keys", "authorization_endpoint": i.URL + "/authorize", "token_endpoint": i.URL + "/token",
			"id_token_signing_alg_values_supported": []string{"ES256"},
		})
	case r.URL.Path == "/keys":
		var keys []map[string]string
		for _, k := range i.keys {
			point := must(k.private.PublicKey.Bytes())
			keys = append(keys, map[string]string{
				"kty": "EC", "crv": "P-256", "alg": "ES256", "use": "sig", "kid": k.id,
				"x": encode(point[1:33]), "y": encode(point[33:]),
			})
		}
		_ = json.NewEncoder(w).Encode(map[string][]map[string]string{"keys": keys})
	default:
		w.WriteHeader(http.StatusNotFound)
	}
}

// Claims returns the claims of a token that is good for an hour (TS 33.180 B.2.2).
func (i *Issuer) Claims(user mcptt.UserID) Claims {
	return Claims{
		"iss": i.URL, "exp": time.Now().Add(time.Hour).Unix(), "client_id": "handset",
		"scope": "openid 3gpp:mc:ptt_service", "mcptt_id": user,
	}
}

// Token returns a token that is good for an hour.
func (i *Issuer) Token(user mcptt.UserID) string { return i.Sign(i.Claims(user)) }

// Sign returns a token with any claims, signed by the current key.
func (i *Issuer) Sign(claims Claims) string { return i.current().sign(claims) }

// Expired returns a token that expired an hour ago.
func (i *Issuer) Expired(user mcptt.UserID) string {
	claims := i.Claims(user)
	claims["exp"] = time.Now().Add(-time.Hour).Unix()
	return i.Sign(claims)
}

// Forged returns a token that names the current key but is signed by another.
func (i *Issuer) Forged(user mcptt.UserID) string {
	return key{i.current().id, newKey().private}.sign(i.Claims(user))
}

// UnknownKey returns a token that names, and is signed by, an unpublished key.
func (i *Issuer) UnknownKey(user mcptt.UserID) string { return newKey().sign(i.Claims(user)) }

// Unsigned returns a token with the algorithm "none".
func (i *Issuer) Unsigned(user mcptt.UserID) string {
	return signingInput("none", i.current().id, i.Claims(user)) + "."
}

// Rotate publishes a new key and signs with it from now on.
func (i *Issuer) Rotate() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keys = append(i.keys, newKey())
}

// Retire withdraws every key but the current one.
func (i *Issuer) Retire() {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keys = i.keys[len(i.keys)-1:]
}

// SetDown starts or ends an outage, in which every request gets 503.
func (i *Issuer) SetDown(down bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.down = down
}

// Requests counts the HTTP requests so far.
func (i *Issuer) Requests() int {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.requests
}

func (i *Issuer) current() key {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.keys[len(i.keys)-1]
}

// sign makes an ES256 token (RFC 7518 3.4).
func (k key) sign(claims Claims) string {
	input := signingInput("ES256", k.id, claims)
	digest := sha256.Sum256([]byte(input))
	r, s, err := ecdsa.Sign(rand.Reader, k.private, digest[:])
	signature := append(must(r, err).FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...)
	return input + "." + encode(signature)
}

func signingInput(algorithm, keyID string, claims Claims) string {
	header := map[string]string{"alg": algorithm, "kid": keyID, "typ": "JWT"}
	return encode(must(json.Marshal(header))) + "." + encode(must(json.Marshal(claims)))
}

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
