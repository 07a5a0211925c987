package xcap

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/group"
)

// Access says how XCAP servers are reached. The zero Access uses the system's roots of trust,
// and sends no token.
type Access struct {
	// Token returns an access token. It is called for each request, so it should cache.
	Token func(context.Context) (string, error)
	// Transport makes the HTTP requests.
	Transport http.RoundTripper
	// AllowHTTP permits plain http beyond loopback, where whoever is on the way can take the
	// token and change the documents.
	AllowHTTP bool
}

const fetchLimit = 30 * time.Second

var errRefused = errors.New("the server refuses")

// fetcher makes conditional requests (RFC 4825 7.3).
type fetcher struct {
	Access
	// identity is asserted in a request that has no token.
	identity string
	client   *http.Client
	owned    *http.Transport
}

func newFetcher(access Access, identity string) *fetcher {
	f := &fetcher{Access: access, identity: identity}
	if access.Transport == nil {
		f.owned = &http.Transport{Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, IdleConnTimeout: time.Minute, MaxIdleConnsPerHost: directoryFetchers}
		access.Transport = f.owned
	}
	f.client = &http.Client{Transport: access.Transport, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if len(via) > 4 {
			return errors.New("too many redirections")
		}
		return f.check(next.URL.String())
	}}
	return f
}

func (f *fetcher) close() {
	if f.owned != nil {
		f.owned.CloseIdleConnections()
	}
}

// check refuses an address that is not safe to ask.
func (a Access) check(address string) error {
	location, err := url.Parse(address)
	if err != nil || location.Host == "" || location.Scheme != "http" && location.Scheme != "https" {
		return fmt.Errorf("%w: %.200q is not an http or https URL", ErrBadConfig, address)
	}
	host, _ := netip.ParseAddr(location.Hostname())
	if location.Scheme == "http" && !a.AllowHTTP && !host.IsLoopback() && location.Hostname() != "localhost" {
		return fmt.Errorf("%w: %s is reached by plain http; use https", ErrBadConfig, location.Host)
	}
	return nil
}

// get returns no data if the document still has the given tag. Its errors name no user or group.
func (f *fetcher) get(ctx context.Context, root string, n name, file, etag string) (version, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchLimit)
	defer cancel()
	document, err := f.ask(ctx, root, n, file, etag)
	if addressed, ok := errors.AsType[*url.Error](err); ok {
		err = addressed.Err
	}
	if err != nil {
		return version{}, fmt.Errorf("xcap: fetching %s/%s: %w", strings.TrimRight(root, "/"), usages[n.kind].auid, err)
	}
	return document, nil
}

func (f *fetcher) ask(ctx context.Context, root string, n name, file, etag string) (version, error) {
	if err := f.check(root); err != nil {
		return version{}, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimRight(root, "/")+"/"+n.path(file), nil)
	if err != nil {
		return version{}, err
	}
	if etag != "" {
		request.Header.Set("If-None-Match", etag)
	}
	if f.Token != nil {
		token, err := f.Token(ctx)
		if err != nil {
			return version{}, fmt.Errorf("the access token: %w", err)
		}
		request.Header.Set("Authorization", "Bearer "+token)
	} else if f.identity != "" {
		request.Header.Set(assertedIdentity, `"`+f.identity+`"`)
	}
	response, err := f.client.Do(request)
	if err != nil {
		return version{}, err
	}
	defer response.Body.Close()
	switch status := response.StatusCode; {
	case status == http.StatusNotModified && etag != "":
		return version{etag: etag}, nil
	case status == http.StatusNotFound || status == http.StatusGone:
		return version{}, group.ErrNotFound
	case status == http.StatusForbidden:
		return version{}, fmt.Errorf("%w it (403)", errRefused)
	case status != http.StatusOK:
		return version{}, fmt.Errorf("the answer is %d %s", status, http.StatusText(status))
	}
	// The readers refuse what is past the limit.
	data, err := io.ReadAll(io.LimitReader(response.Body, group.MaxDocumentSize+1))
	return version{data, response.Header.Get("ETag")}, err
}

// sameTag compares the tag of a response with that of a notification, which has no quotes.
func sameTag(a, b string) bool {
	bare := func(tag string) string { return strings.Trim(strings.TrimPrefix(tag, "W/"), `"`) }
	return a != "" && bare(a) == bare(b)
}
