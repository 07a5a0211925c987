// Package auth is for whoever runs a server. It proves who is at the other end:
//
//   - [Verifier] checks the access token by which a client proves its MCPTT ID
//     (TS 33.180 annex B). It implements [mcptt.Authenticator].
//   - [KeyPair] shows the server's own TLS certificate, and follows its renewals.
//
// A token is checked locally, against the public keys of its issuer. They come from
// OpenID Connect discovery, from a URL or from a file. They are read in the background
// and kept for as long as the issuer is away, so a server starts and serves without it.
package auth

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"github.com/mcptt-go/sdk/mcptt"
)

var (
	// ErrBadConfig is wrapped by every error of [New].
	ErrBadConfig = fmt.Errorf("auth: %w", mcptt.ErrBadConfig)
	// ErrUnavailable means that the issuer's keys are needed and cannot be had.
	ErrUnavailable = errors.New("auth: the issuer's keys are unavailable")
)

const (
	serviceScope   = "3gpp:mc:ptt_service" // TS 33.180 B.4.2.2
	maxLeeway      = 30 * time.Second      // TS 33.180 B.2.2.2
	maxTokenLength = 16 << 10
)

// algorithms leaves out "none", and HMAC, whose key would be public.
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
	jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// Config configures a [Verifier]. One of Issuer, KeysURL and KeysFile is required.
type Config struct {
	// Issuer is the issuer's name, exactly as tokens give it in iss. Without KeysURL or
	// KeysFile it is the URL for OpenID Connect discovery: https, or http on loopback.
	// With one of them it may be empty, and iss is then not checked.
	Issuer string
	// KeysURL is where the issuer publishes its keys, as a JWK set (RFC 7517).
	KeysURL string
	// KeysFile holds the issuer's public keys: a JWK set, one JWK, or PEM keys or
	// certificates. It is read again as often as keys would be fetched.
	KeysFile string
	// AllowMissingIssuer accepts a token that the issuer signed but that has no
	// iss, which TS 33.180 B.2.2.2 does not ask for.
	AllowMissingIssuer bool
	// Audience, if set, must be among the token's aud.
	Audience string
	// Scope must be among the token's scopes. The default is 3gpp:mc:ptt_service.
	Scope string
	// Leeway is how long after its expiry a token is accepted: at most 30 s.
	Leeway time.Duration
	// Refresh is how often the keys are fetched, and so how long a withdrawn key
	// is still trusted. The default is 5 min.
	Refresh time.Duration
	// Transport reaches the issuer. The default trusts the system's roots.
	Transport http.RoundTripper
	// Store, if set, keeps the keys under "auth/", for a restart during an outage.
	// Whoever can write to it can make tokens.
	Store mcptt.Store
	// OnFailure, if set, hears of each failure to fetch or store the keys. It must
	// not block.
	OnFailure func(error)
}

// Verifier checks access tokens. It is safe for concurrent use.
type Verifier struct {
	config Config
	rules  oidc.Config
	keys   *keyCache
}

var _ mcptt.Authenticator = (*Verifier)(nil)

// New returns at once, whether or not the issuer can be reached.
func New(config Config) (*Verifier, error) {
	if err := checkSource(config); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadConfig, err)
	}
	if config.Leeway < 0 || config.Leeway > maxLeeway {
		return nil, fmt.Errorf("%w: Leeway is not between 0 and %v", ErrBadConfig, maxLeeway)
	}
	if config.Refresh < 0 {
		return nil, fmt.Errorf("%w: Refresh is negative", ErrBadConfig)
	}
	config.Scope = cmp.Or(config.Scope, serviceScope)
	config.Refresh = cmp.Or(config.Refresh, 5*time.Minute)
	rules := oidc.Config{
		ClientID:          config.Audience,
		SkipClientIDCheck: config.Audience == "",
		SkipIssuerCheck:   true, // grant checks it, since it may be absent
		Now:               func() time.Time { return time.Now().Add(-config.Leeway) },
	}
	for _, algorithm := range algorithms {
		rules.SupportedSigningAlgs = append(rules.SupportedSigningAlgs, string(algorithm))
	}
	return &Verifier{config: config, rules: rules, keys: startKeyCache(config)}, nil
}

func checkSource(config Config) error {
	field, err := "Issuer", checkURL(config.Issuer)
	switch {
	case config.KeysURL != "" && config.KeysFile != "":
		return errors.New("give KeysURL or KeysFile, not both")
	case config.KeysURL != "":
		field, err = "KeysURL", checkURL(config.KeysURL)
	case config.KeysFile != "":
		field = "KeysFile"
		_, err = readKeyFile(config.KeysFile)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", field, err)
	}
	return nil
}

// Authenticate implements [mcptt.Authenticator]. It waits only for a token whose
// key it has not seen: until the next fetch, which starts within a second.
func (v *Verifier) Authenticate(ctx context.Context, token string) (mcptt.Grant, error) {
	if len(token) > maxTokenLength {
		return refuse("it is too long")
	}
	signature := signatureCheck{keys: v.keys}
	verified, err := oidc.NewVerifier(v.config.Issuer, &signature, &v.rules).Verify(ctx, strings.TrimSpace(token))
	// The library's own errors are not passed on, because they quote the token.
	var expired *oidc.TokenExpiredError
	switch {
	case err == nil:
		return v.grant(verified)
	case signature.err != nil:
		return mcptt.Grant{}, signature.err
	case !signature.made:
		return refuse("it is not a JWT signed with a public-key algorithm")
	case errors.As(err, &expired):
		return refuse("it has expired, or has no expiry")
	}
	return refuse("it is for another audience, is not yet valid, or has malformed claims")
}

// Ready reports whether any of the issuer's keys are held.
func (v *Verifier) Ready() bool { return len(v.keys.held()) > 0 }

// Close stops fetching keys. It always returns nil.
func (v *Verifier) Close() error {
	v.keys.close()
	return nil
}

// grant applies TS 33.180 B.2.2 to a token with a good signature.
func (v *Verifier) grant(token *oidc.IDToken) (mcptt.Grant, error) {
	if v.config.Issuer != "" && token.Issuer != v.config.Issuer && (token.Issuer != "" || !v.config.AllowMissingIssuer) {
		return refuse("it does not name the issuer")
	}
	// A map, since a struct would match claim names in any letter case.
	var claims map[string]json.RawMessage
	if token.Claims(&claims) != nil {
		return refuse("it has malformed claims")
	}
	if !slices.Contains(scopes(claims["scope"]), v.config.Scope) {
		return refuse("it lacks the scope " + v.config.Scope)
	}
	var id string
	if json.Unmarshal(claims["mcptt_id"], &id) != nil {
		return refuse("it has no mcptt_id")
	}
	user, err := mcptt.ParseUserID(id)
	if err != nil {
		return refuse("its mcptt_id is not an identity")
	}
	return mcptt.Grant{User: user, Expires: token.Expiry.Add(v.config.Leeway)}, nil
}

// scopes reads the standard's space-separated string, or an array.
func scopes(claim json.RawMessage) []string {
	var text string
	if json.Unmarshal(claim, &text) == nil {
		return strings.Fields(text)
	}
	var list []string
	if json.Unmarshal(claim, &list) != nil {
		return nil
	}
	return list
}

func refuse(reason string) (mcptt.Grant, error) {
	return mcptt.Grant{}, fmt.Errorf("%w: %s", mcptt.ErrBadToken, reason)
}

// signatureCheck is the key set of one verification. It keeps the error, which
// go-oidc flattens to text.
type signatureCheck struct {
	keys *keyCache
	made bool
	err  error
}

func (s *signatureCheck) VerifySignature(ctx context.Context, token string) ([]byte, error) {
	var payload []byte
	payload, s.err = s.keys.verify(ctx, token)
	s.made = true
	return payload, s.err
}
