package n5

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"path"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/mcptt/bearer"
)

const (
	maxBodySize   = 64 << 10
	maxRedirects  = 3
	maxRetryAfter = time.Hour
	// userAgent begins with the type of network function, which an SCP requires.
	userAgent = "AF-mcptt-go"
)

// resource is the URI of an application session.
type resource string

// parseResource resolves a URI that the PCF gave, of a session or of its events
// subscription. It returns "" for any other, and for one that would give up TLS.
func parseResource(base, text string) resource {
	root, err := url.Parse(base)
	if err != nil {
		return ""
	}
	location, err := root.Parse(strings.TrimSuffix(text, "/events-subscription"))
	if err != nil || !addressable(location) || root.Scheme == "https" && location.Scheme != "https" ||
		!strings.HasSuffix(path.Dir(location.Path), sessionsPath) || strings.HasSuffix(location.Path, "/") {
		return ""
	}
	return resource(location.String())
}

// is compares session IDs, since a PCF may spell its own host in several ways.
func (r resource) is(other resource) bool { return path.Base(string(r)) == path.Base(string(other)) }

// answer is what matters of a response.
type answer struct {
	status     int
	location   resource
	cause      string
	retryAfter time.Duration
}

func (a answer) succeeded() bool { return a.status/100 == 2 }

func (a answer) refusal(action string) error {
	return fmt.Errorf("%w: %s: status %d %.64q", bearer.ErrRefused, action, a.status, a.cause)
}

// exchange sends one request, following 307 and 308. Its error is
// bearer.ErrUnreachable or bearer.ErrUnanswered.
func (c *Client) exchange(ctx context.Context, method, target string, body []byte) (answer, error) {
	ctx, cancel := context.WithTimeout(ctx, c.config.Timeout)
	defer cancel()
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	request, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(body))
	if err != nil {
		return answer{}, fmt.Errorf("%w: %w", bearer.ErrUnreachable, err)
	}
	request.Header.Set("User-Agent", userAgent)
	request.Header.Set("Accept", "application/json, application/problem+json")
	if method == http.MethodPatch {
		request.Header.Set("Content-Type", "application/merge-patch+json")
	} else if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	response, err := (&http.Client{Transport: c.transport, CheckRedirect: checkRedirect}).Do(request)
	if err != nil && !connected.Load() {
		return answer{}, fmt.Errorf("%w: %w", bearer.ErrUnreachable, err)
	} else if err != nil {
		return answer{}, fmt.Errorf("%w: %w", bearer.ErrUnanswered, err)
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusBadGateway || response.StatusCode == http.StatusGatewayTimeout {
		return answer{}, fmt.Errorf("%w: a proxy answered %d", bearer.ErrUnanswered, response.StatusCode)
	}
	var problem struct{ Cause string }
	_ = json.NewDecoder(io.LimitReader(response.Body, maxBodySize)).Decode(&problem) // the status is enough
	return answer{
		status:     response.StatusCode,
		location:   parseResource(response.Request.URL.String(), response.Header.Get("Location")),
		cause:      problem.Cause,
		retryAfter: parseRetryAfter(response.Header.Get("Retry-After")),
	}, nil
}

func checkRedirect(next *http.Request, before []*http.Request) error {
	status := next.Response.StatusCode
	if status != http.StatusTemporaryRedirect && status != http.StatusPermanentRedirect ||
		len(before) > maxRedirects || before[0].URL.Scheme == "https" && next.URL.Scheme != "https" {
		return http.ErrUseLastResponse
	}
	return nil
}

func parseRetryAfter(text string) time.Duration {
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	if date, err := http.ParseTime(text); err == nil {
		return min(time.Until(date), maxRetryAfter)
	}
	return 0
}
