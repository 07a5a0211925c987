package auth_test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testissuer"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/auth"
)

const (
	alice     = mcptt.UserID("sip:alice@example.org")
	issuerURL = "https://idms.example.org"
)

// direct reaches a handler without a socket, so that time can be virtual.
type direct struct{ http.Handler }

func (d direct) RoundTrip(request *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	d.ServeHTTP(recorder, request)
	return recorder.Result(), request.Context().Err()
}

func start(t *testing.T, issuer http.Handler, config auth.Config) *auth.Verifier {
	config.Issuer, config.Transport = issuerURL, direct{issuer}
	verifier, err := auth.New(config)
	require.NoError(t, err)
	t.Cleanup(func() { _ = verifier.Close() })
	synctest.Wait()
	return verifier
}

func with(issuer *testissuer.Issuer, claim string, value any) string {
	claims := issuer.Claims(alice)
	claims[claim] = value
	if value == nil {
		delete(claims, claim)
	}
	return issuer.Sign(claims)
}

func accepts(t *testing.T, verifier *auth.Verifier, token string) {
	t.Helper()
	grant, err := verifier.Authenticate(t.Context(), token)
	require.NoError(t, err)
	require.Equal(t, alice, grant.User)
}

func refuses(t *testing.T, verifier *auth.Verifier, token string) {
	t.Helper()
	grant, err := verifier.Authenticate(t.Context(), token)
	require.ErrorIs(t, err, mcptt.ErrBadToken)
	require.Zero(t, grant)
}

func cannotJudge(t *testing.T, verifier *auth.Verifier, token string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
	defer cancel()
	_, err := verifier.Authenticate(ctx, token)
	require.ErrorIs(t, err, auth.ErrUnavailable)
	require.NotErrorIs(t, err, mcptt.ErrBadToken)
}

func TestGoodTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := testissuer.New(issuerURL)
		verifier := start(t, issuer, auth.Config{})
		grant, err := verifier.Authenticate(t.Context(), issuer.Token("SIP:alice@EXAMPLE.org"))
		require.NoError(t, err)
		require.Equal(t, alice, grant.User)
		require.Equal(t, time.Hour, time.Until(grant.Expires))
		accepts(t, verifier, "\n  "+issuer.Token(alice)+"\n")
		accepts(t, verifier, with(issuer, "scope", []string{"openid", "3gpp:mc:ptt_service"}))
		accepts(t, verifier, with(issuer, "aud", "anyone"))
	})
}

func TestBadTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := testissuer.New(issuerURL)
		verifier := start(t, issuer, auth.Config{})
		good, other := strings.Split(issuer.Token(alice), "."), strings.Split(issuer.Token("sip:bob@example.org"), ".")
		hmacHeader := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"HS256"}`))
		for name, token := range map[string]string{
			"empty":          "",
			"not a JWT":      "secret",
			"forged":         issuer.Forged(alice),
			"unknown key":    issuer.UnknownKey(alice),
			"unsigned":       issuer.Unsigned(alice),
			"no signature":   good[0] + "." + good[1] + ".",
			"changed":        good[0] + "." + other[1] + "." + good[2],
			"HMAC":           hmacHeader + "." + good[1] + "." + good[2],
			"expired":        issuer.Expired(alice),
			"no expiry":      with(issuer, "exp", nil),
			"not yet valid":  with(issuer, "nbf", time.Now().Add(time.Hour).Unix()),
			"other issuer":   with(issuer, "iss", "https://secret.example.org"),
			"no issuer":      with(issuer, "iss", nil),
			"no scope":       with(issuer, "scope", nil),
			"other scope":    with(issuer, "scope", "openid 3gpp:mc:video_service"),
			"longer scope":   with(issuer, "scope", "3gpp:mc:ptt_service_x"),
			"no MCPTT ID":    with(issuer, "mcptt_id", nil),
			"empty MCPTT ID": with(issuer, "mcptt_id", ""),
			"bad MCPTT ID":   with(issuer, "mcptt_id", "sip:secret @"),
			"too long":       with(issuer, "padding", strings.Repeat("x", 16<<10)),
		} {
			grant, err := verifier.Authenticate(t.Context(), token)
			require.ErrorIs(t, err, mcptt.ErrBadToken, name)
			require.Zero(t, grant, name)
			require.NotContains(t, err.Error(), "secret", name)
		}
	})
}

func TestOptions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := testissuer.New(issuerURL)
		verifier := start(t, issuer, auth.Config{Audience: "server"})
		accepts(t, verifier, with(issuer, "aud", []string{"kms", "server"}))
		refuses(t, verifier, with(issuer, "aud", "kms"))

		verifier = start(t, issuer, auth.Config{AllowMissingIssuer: true, Leeway: 30 * time.Second})
		accepts(t, verifier, with(issuer, "iss", nil))
		refuses(t, verifier, with(issuer, "iss", "https://other.example.org"))
		accepts(t, verifier, with(issuer, "exp", time.Now().Unix()-29))
		refuses(t, verifier, with(issuer, "exp", time.Now().Unix()-31))
	})
}

func TestBadConfig(t *testing.T) {
	for _, config := range []auth.Config{
		{}, {Issuer: "idms.example.org"}, {Issuer: "http://idms.example.org"},
		{Issuer: issuerURL, Leeway: 31 * time.Second}, {Issuer: issuerURL, Refresh: -1},
	} {
		config.Transport = direct{http.NotFoundHandler()}
		_, err := auth.New(config)
		require.ErrorIs(t, err, auth.ErrBadConfig)
	}
}

func TestKeyRotation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := testissuer.New(issuerURL)
		verifier := start(t, issuer, auth.Config{})
		old := issuer.Token(alice)
		refuses(t, verifier, issuer.UnknownKey(alice)) // uses up this second's fetch
		issuer.Rotate()
		accepts(t, verifier, issuer.Token(alice))
		accepts(t, verifier, old)
		issuer.Retire()
		time.Sleep(5*time.Minute + time.Second)
		refuses(t, verifier, old)
	})
}

func TestKeysOutlastAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := testissuer.New(issuerURL)
		failures := make(chan error, 1)
		config := auth.Config{Store: &oneRecord{}, OnFailure: func(err error) {
			select {
			case failures <- err:
			default:
			}
		}}
		verifier := start(t, issuer, config)
		issuer.SetDown(true)
		time.Sleep(time.Hour)
		require.ErrorIs(t, <-failures, auth.ErrUnavailable)
		accepts(t, verifier, issuer.Token(alice))
		refuses(t, verifier, issuer.Forged(alice))
		refuses(t, verifier, issuer.Expired(alice))
		cannotJudge(t, verifier, issuer.UnknownKey(alice))

		accepts(t, start(t, issuer, config), issuer.Token(alice)) // after a restart
	})
}

func TestStartWhileTheIssuerIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := testissuer.New(issuerURL)
		issuer.SetDown(true)
		verifier := start(t, issuer, auth.Config{})
		require.False(t, verifier.Ready())
		cannotJudge(t, verifier, issuer.Token(alice))
		refuses(t, verifier, issuer.Unsigned(alice))
		issuer.SetDown(false)
		time.Sleep(6 * time.Second)
		require.True(t, verifier.Ready())
		accepts(t, verifier, issuer.Token(alice))
	})
}

func TestBrokenIssuerGrantsNothing(t *testing.T) {
	for name, keys := range map[string]http.HandlerFunc{
		"silent":  func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"no keys": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"keys":[]}`) },
		"secret":  func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"keys":[{"kty":"oct","k":"AAAA"}]}`) },
		"huge":    func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, strings.Repeat(" ", 1<<20)) },
		"to http": http.RedirectHandler("http://idms.example.org/keys", http.StatusFound).ServeHTTP,
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				issuer := testissuer.New(issuerURL)
				verifier := start(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					broken := r.URL.String() == issuerURL+"/keys"
					if broken {
						keys(w, r)
					}
					if !broken || name == "huge" {
						issuer.ServeHTTP(w, r)
					}
				}), auth.Config{})
				cannotJudge(t, verifier, issuer.Token(alice))
			})
		})
	}
}

func TestFloodDoesNotReachTheIssuer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := testissuer.New(issuerURL)
		verifier := start(t, issuer, auth.Config{})
		before := issuer.Requests()
		tokens := []string{issuer.Forged(alice), issuer.UnknownKey(alice)}
		var flood sync.WaitGroup
		for i := range 1000 { // over ten seconds
			flood.Go(func() {
				_, err := verifier.Authenticate(t.Context(), tokens[i%2])
				assert.ErrorIs(t, err, mcptt.ErrBadToken)
			})
			time.Sleep(10 * time.Millisecond)
		}
		began := time.Now()
		accepts(t, verifier, issuer.Token(alice))
		require.Zero(t, time.Since(began))
		flood.Wait()
		require.LessOrEqual(t, issuer.Requests()-before, 12)
	})
}

func TestOverLoopback(t *testing.T) {
	issuer := testissuer.Start(t)
	verifier, err := auth.New(auth.Config{Issuer: issuer.URL})
	require.NoError(t, err)
	accepts(t, verifier, issuer.Token(alice))
	require.NoError(t, verifier.Close())
	cannotJudge(t, verifier, issuer.UnknownKey(alice))
}

func FuzzAuthenticate(f *testing.F) {
	issuer := testissuer.New(issuerURL)
	verifier, err := auth.New(auth.Config{Issuer: issuerURL, Transport: direct{issuer}})
	require.NoError(f, err)
	defer verifier.Close()
	_, err = verifier.Authenticate(f.Context(), issuer.Token(alice))
	require.NoError(f, err)
	f.Add(issuer.Forged(alice))
	f.Add(issuer.Unsigned(alice))
	ended, cancel := context.WithCancel(f.Context())
	cancel()
	f.Fuzz(func(t *testing.T, token string) {
		_, err := verifier.Authenticate(ended, token)
		require.True(t, errors.Is(err, mcptt.ErrBadToken) || errors.Is(err, auth.ErrUnavailable), err)
	})
}

// oneRecord is a store that holds the last thing saved.
type oneRecord struct {
	mu      sync.Mutex
	records []mcptt.Record
}

func (s *oneRecord) Load(context.Context, mcptt.Key) ([]mcptt.Record, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.records, nil
}

func (s *oneRecord) Save(_ context.Context, records []mcptt.Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.records = records
	return nil
}
