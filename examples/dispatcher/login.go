package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/auth"
)

const (
	// shiftLimit is the longest that a login lasts.
	shiftLimit   = 16 * time.Hour
	loginLimit   = 10 * time.Minute
	recheckEvery = 30 * time.Second
	issuerWait   = 10 * time.Second
	maxLogins    = 256

	loginCookie, attemptCookie = "dispatcher", "dispatcher-attempt"
)

var errNobody = errors.New("the console has no -token-file, and its -user has not logged in")

// door logs operators in, by OpenID Connect's code flow with PKCE (TS 33.180 B.4.2). Their
// tokens stay here: a browser gets only a cookie.
type door struct {
	options
	address    string
	api        *api
	verifier   *auth.Verifier
	issuerCtx  context.Context // It carries the HTTP client of a renewal, which outlasts any request.
	onOwnLogin func()

	mu     sync.Mutex
	logins map[string]*operator
}

// operator is one login.
type operator struct {
	user   mcptt.UserID
	tokens oauth2.TokenSource

	// The door's lock guards these.
	until, checked time.Time
}

func newDoor(o options, address string, api *api) (*door, error) {
	verifier, err := auth.New(auth.Config{Issuer: o.issuer})
	if err != nil {
		return nil, fmt.Errorf("-issuer: %w", err)
	}
	issuerCtx := oidc.ClientContext(context.Background(), &http.Client{Timeout: issuerWait})
	return &door{options: o, address: address, api: api, verifier: verifier, issuerCtx: issuerCtx, logins: map[string]*operator{}}, nil
}

// discover asks at each login, so that the console starts while the issuer is away.
func (d *door) discover() (*oidc.Provider, *oauth2.Config, error) {
	provider, err := oidc.NewProvider(d.issuerCtx, d.issuer)
	if err != nil {
		return nil, nil, fmt.Errorf("the issuer does not answer: %w", err)
	}
	return provider, &oauth2.Config{
		ClientID: d.clientID, ClientSecret: d.clientSecret, Endpoint: provider.Endpoint(),
		RedirectURL: d.address + "/login/done", Scopes: []string{oidc.ScopeOpenID, "3gpp:mc:ptt_service"},
	}, nil
}

// setCookie with no life removes it.
func (d *door) setCookie(w http.ResponseWriter, name, value string, life time.Duration) {
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // It is Secure wherever the page is.
		Name: d.cookieName(name), Value: value, Path: "/", Expires: time.Now().Add(life),
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: strings.HasPrefix(d.address, "https:"),
	})
}

// cookieName keeps two consoles on one host apart: cookies know no port.
func (d *door) cookieName(name string) string {
	return name + "-" + d.http[strings.LastIndexByte(d.http, ':')+1:]
}

func (d *door) cookie(r *http.Request, name string) string {
	cookie, err := r.Cookie(d.cookieName(name))
	if err != nil {
		return ""
	}
	return cookie.Value
}

// serveLogin keeps the attempt in the browser, so that strangers can fill no table.
func (d *door) serveLogin(w http.ResponseWriter, r *http.Request) {
	_, config, err := d.discover()
	if err != nil {
		http.Error(w, "Not logged in: "+err.Error(), http.StatusBadGateway)
		return
	}
	state, secret := rand.Text(), oauth2.GenerateVerifier()
	d.setCookie(w, attemptCookie, state+"."+secret, loginLimit)
	target := config.AuthCodeURL(state, oidc.Nonce(state), oauth2.S256ChallengeOption(secret), oauth2.SetAuthURLParam("acr_values", "3gpp:acr:password"))
	http.Redirect(w, r, target, http.StatusFound)
}

func (d *door) serveLoginDone(w http.ResponseWriter, r *http.Request) {
	who, err := d.finish(r)
	if err != nil {
		http.Error(w, "Not logged in: "+err.Error(), http.StatusForbidden)
		return
	}
	name := rand.Text()
	d.mu.Lock()
	maps.DeleteFunc(d.logins, func(_ string, o *operator) bool { return time.Now().After(o.until) })
	full := len(d.logins) >= maxLogins
	if !full {
		d.logins[name] = who
	}
	d.mu.Unlock()
	if full {
		http.Error(w, "Not logged in: too many are.", http.StatusServiceUnavailable)
		return
	}
	if who.user == d.user {
		d.onOwnLogin()
	}
	d.setCookie(w, attemptCookie, "", 0)
	d.setCookie(w, loginCookie, name, shiftLimit)
	http.Redirect(w, r, d.address+"/", http.StatusSeeOther)
}

func (d *door) finish(r *http.Request) (*operator, error) {
	state, secret, _ := strings.Cut(d.cookie(r, attemptCookie), ".")
	query := r.URL.Query()
	if state == "" || query.Get("state") != state {
		return nil, fmt.Errorf("this browser has not begun that login; open %s/login", d.address)
	} else if query.Has("error") {
		return nil, fmt.Errorf("the issuer says %q", query.Get("error"))
	}
	provider, config, err := d.discover()
	if err != nil {
		return nil, err
	}
	token, err := config.Exchange(d.issuerCtx, query.Get("code"), oauth2.VerifierOption(secret))
	if err != nil {
		return nil, err
	}
	identity, _ := token.Extra("id_token").(string)
	if checked, err := provider.Verifier(&oidc.Config{ClientID: d.clientID}).Verify(r.Context(), identity); err != nil {
		return nil, err
	} else if checked.Nonce != state {
		return nil, errors.New("the ID token is of another login")
	}
	grant, err := d.verifier.Authenticate(r.Context(), token.AccessToken)
	if err != nil {
		return nil, err
	}
	token.Expiry = grant.Expires
	who := &operator{user: grant.User, tokens: config.TokenSource(d.issuerCtx, token), until: time.Now().Add(shiftLimit), checked: time.Now()}
	if token.RefreshToken == "" && grant.Expires.Before(who.until) {
		who.tokens, who.until = oauth2.StaticTokenSource(token), grant.Expires
	}
	// The console's own user gets in while the API is away.
	if err := d.check(r.Context(), who); err != nil && (who.user != d.user || isRefusal(err)) {
		return nil, fmt.Errorf("%s may not use this console: %w", who.user, err)
	}
	return who, nil
}

// check renews the token if that is due, and asks whether its user may see what the console does.
func (d *door) check(ctx context.Context, who *operator) error {
	token, err := who.token()
	switch {
	case err != nil:
		return err
	case d.api != nil:
		ctx, cancel := context.WithTimeout(ctx, issuerWait)
		defer cancel()
		_, err = d.api.get(ctx, token, "/operator", new(struct{}))
		return err
	case who.user != d.user:
		return &apiError{status: http.StatusForbidden, Text: "without -api it is for " + string(d.user) + " alone"}
	}
	return nil
}

// isRefusal tells a verdict from an outage, which must not blind a control room.
func isRefusal(err error) bool {
	if renewal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return renewal.ErrorCode == "invalid_grant"
	}
	answer, ok := errors.AsType[*apiError](err)
	return ok && (answer.status == http.StatusUnauthorized || answer.status == http.StatusForbidden)
}

// operatorOf returns nil for a browser that has not logged in, or whose login has ended.
func (d *door) operatorOf(r *http.Request) *operator {
	d.mu.Lock()
	defer d.mu.Unlock()
	who := d.logins[d.cookie(r, loginCookie)]
	if who == nil || time.Now().After(who.until) {
		return nil
	}
	if time.Since(who.checked) > recheckEvery {
		who.checked = time.Now()
		go func() { // No page waits for the issuer.
			if isRefusal(d.check(d.issuerCtx, who)) {
				d.mu.Lock()
				defer d.mu.Unlock()
				who.until = time.Time{}
			}
		}()
	}
	return who
}

func (d *door) serveLogout(w http.ResponseWriter, r *http.Request) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.logins, d.cookie(r, loginCookie))
	d.setCookie(w, loginCookie, "", 0)
	w.WriteHeader(http.StatusNoContent)
}

// ownToken lends the console the latest login of its own user.
func (d *door) ownToken(context.Context) (string, error) {
	d.mu.Lock()
	latest := &operator{until: time.Now()}
	for _, who := range d.logins {
		if who.user == d.user && who.until.After(latest.until) {
			latest = who
		}
	}
	d.mu.Unlock()
	if latest.tokens == nil {
		return "", errNobody
	}
	return latest.token()
}

// token is empty for the nil operator of a console with no login.
func (o *operator) token() (string, error) {
	if o == nil {
		return "", nil
	}
	token, err := o.tokens.Token()
	if err != nil {
		return "", err
	}
	return token.AccessToken, nil
}
