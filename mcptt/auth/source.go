package auth

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	fetchTimeout    = 10 * time.Second
	storeTimeout    = time.Second
	maxDocumentSize = 1 << 20
	maxKeys         = 64
)

// keySource gets keys from the issuer and from the store. One goroutine uses it.
type keySource struct {
	config  Config
	client  *http.Client
	owned   *http.Transport // nil if the transport is the caller's
	keysURL string          // empty until discovered
	saved   []byte
}

func newKeySource(config Config) *keySource {
	if config.KeysFile != "" {
		config.Store = nil // the file outlasts a restart by itself
	}
	s := &keySource{config: config, keysURL: config.KeysURL}
	transport := config.Transport
	if transport == nil {
		s.owned = &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute}
		transport = s.owned
	}
	s.client = &http.Client{Transport: guardedTransport{transport}}
	return s
}

func (s *keySource) close() {
	if s.owned != nil {
		s.owned.CloseIdleConnections()
	}
}

func (s *keySource) report(ctx context.Context, err error) {
	if s.config.OnFailure != nil && ctx.Err() == nil {
		s.config.OnFailure(err)
	}
}

func (s *keySource) fetch(ctx context.Context) ([]jose.JSONWebKey, error) {
	keys, err := s.download(ctx)
	if err != nil {
		s.keysURL = s.config.KeysURL // discovered keys may have moved
		err = fmt.Errorf("%w: %w", ErrUnavailable, err)
		s.report(ctx, err)
	}
	return keys, err
}

func (s *keySource) download(ctx context.Context) ([]jose.JSONWebKey, error) {
	if s.config.KeysFile != "" {
		return readKeyFile(s.config.KeysFile)
	}
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	if s.keysURL == "" {
		provider, err := oidc.NewProvider(oidc.ClientContext(ctx, s.client), s.config.Issuer)
		if err != nil {
			return nil, err
		}
		var metadata oidc.ProviderConfig
		if err := provider.Claims(&metadata); err != nil {
			return nil, err
		}
		s.keysURL = metadata.JWKSURL
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.keysURL, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Cache-Control", "no-cache")
	response, err := s.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %s", s.keysURL, response.Status)
	}
	document, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	return parseKeys(document)
}

func (s *keySource) storeKey() mcptt.Key {
	return mcptt.Key(fmt.Sprintf("auth/%x", sha256.Sum256([]byte(s.config.Issuer+s.config.KeysURL))))
}

func (s *keySource) restore(ctx context.Context) []jose.JSONWebKey {
	if s.config.Store == nil {
		return nil
	}
	limited, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	records, err := s.config.Store.Load(limited, s.storeKey())
	var keys []jose.JSONWebKey
	if err == nil && len(records) > 0 {
		s.saved = records[0].Value
		keys, err = parseKeys(s.saved)
	}
	if err != nil {
		s.report(ctx, fmt.Errorf("auth: loading the keys: %w", err))
	}
	return keys
}

func (s *keySource) save(ctx context.Context, keys []jose.JSONWebKey) {
	if s.config.Store == nil {
		return
	}
	limited, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	document, err := json.Marshal(jose.JSONWebKeySet{Keys: keys})
	if err == nil && !bytes.Equal(document, s.saved) {
		err = s.config.Store.Save(limited, []mcptt.Record{{Key: s.storeKey(), Value: document}})
	}
	if err != nil {
		s.report(ctx, fmt.Errorf("auth: saving the keys: %w", err))
		return
	}
	s.saved = document
}

// guardedTransport holds every request, redirected or not, to checkURL, and
// bounds every answer.
type guardedTransport struct{ next http.RoundTripper }

func (g guardedTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	if err := checkURL(request.URL.String()); err != nil {
		return nil, err
	}
	response, err := g.next.RoundTrip(request)
	if err == nil {
		response.Body = http.MaxBytesReader(nil, response.Body, maxDocumentSize)
	}
	return response, err
}

// checkURL refuses a URL from which keys could be changed on the way.
func checkURL(text string) error {
	location, err := url.Parse(text)
	if err != nil {
		return err
	}
	host := location.Hostname()
	address, _ := netip.ParseAddr(host)
	local := host == "localhost" || address.IsLoopback()
	if host != "" && (location.Scheme == "https" || location.Scheme == "http" && local) {
		return nil
	}
	return errors.New("the URL is neither https nor http on loopback")
}
