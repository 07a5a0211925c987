package auth

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// fetchGap is the least time between two fetches that tokens cause.
	fetchGap = time.Second
	// retryGap is the time from a failed fetch to the next.
	retryGap = 5 * time.Second
	// maxWaiting bounds the tokens that wait for a fetch.
	maxWaiting = 1024
)

var errSignature = fmt.Errorf("%w: no key of the issuer signed it", mcptt.ErrBadToken)

// keyCache stands in for oidc.RemoteKeySet, which fetches for every bad token
// and does not notice a withdrawn key until it gets one.
type keyCache struct {
	source  *keySource
	wanted  chan struct{}
	waiting chan struct{}
	stop    context.CancelFunc
	stopped chan struct{}

	mu      sync.Mutex
	keys    []jose.JSONWebKey
	changed chan struct{} // closed when keys is replaced
	next    *fetch        // the first fetch that has not begun
}

// fetch is one attempt to get the keys.
type fetch struct {
	done chan struct{}
	err  error
}

func startKeyCache(config Config) *keyCache {
	ctx, stop := context.WithCancel(context.Background())
	c := &keyCache{
		source:  newKeySource(config),
		wanted:  make(chan struct{}, 1),
		waiting: make(chan struct{}, maxWaiting),
		stop:    stop,
		stopped: make(chan struct{}),
		changed: make(chan struct{}),
		next:    &fetch{done: make(chan struct{})},
	}
	go c.run(ctx, config.Refresh)
	return c
}

func (c *keyCache) close() {
	c.stop()
	<-c.stopped
}

func (c *keyCache) run(ctx context.Context, refresh time.Duration) {
	defer close(c.stopped)
	defer c.source.close()
	if keys := c.source.restore(ctx); keys != nil {
		c.replace(keys)
	}
	var notBefore time.Time
	for ctx.Err() == nil {
		pause := refresh
		if c.fetch(ctx) != nil {
			pause = min(refresh, retryGap)
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		case <-c.wanted:
			select {
			case <-ctx.Done():
			case <-time.After(time.Until(notBefore)):
			}
			notBefore = time.Now().Add(fetchGap)
		}
	}
}

func (c *keyCache) fetch(ctx context.Context) error {
	c.mu.Lock()
	current := c.next
	c.next = &fetch{done: make(chan struct{})}
	select {
	case <-c.wanted: // this fetch serves whoever has asked so far
	default:
	}
	c.mu.Unlock()

	keys, err := c.source.fetch(ctx)
	if err == nil {
		c.replace(keys)
	}
	current.err = err
	close(current.done)
	if err == nil {
		c.source.save(ctx, keys)
	}
	return err
}

func (c *keyCache) replace(keys []jose.JSONWebKey) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keys = keys
	close(c.changed)
	c.changed = make(chan struct{})
}

func (c *keyCache) held() []jose.JSONWebKey {
	keys, _ := c.watch()
	return keys
}

func (c *keyCache) watch() ([]jose.JSONWebKey, <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.keys, c.changed
}

// ask returns a fetch that begins after the call. Only such a fetch can prove
// that a token's key does not exist.
func (c *keyCache) ask() *fetch {
	c.mu.Lock()
	defer c.mu.Unlock()
	select {
	case c.wanted <- struct{}{}:
	default:
	}
	return c.next
}

func (c *keyCache) verify(ctx context.Context, token string) ([]byte, error) {
	signed, err := jose.ParseSignedCompact(token, algorithms)
	if err != nil {
		return nil, errSignature
	}
	keys, changed := c.watch()
	payload, named := tryKeys(signed, keys)
	if payload != nil {
		return payload, nil
	}
	// Asked for even when the key is known, in case the issuer has reused its ID.
	fresh := c.ask()
	if named {
		return nil, errSignature
	}
	select {
	case c.waiting <- struct{}{}:
		defer func() { <-c.waiting }()
	default:
		return nil, fmt.Errorf("%w: too many tokens wait for them", ErrUnavailable)
	}
	for {
		fetched := false
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
		case <-c.stopped:
			return nil, fmt.Errorf("%w: the verifier is closed", ErrUnavailable)
		case <-changed:
		case <-fresh.done:
			fetched = true
		}
		keys, changed = c.watch()
		payload, named = tryKeys(signed, keys)
		switch {
		case payload != nil:
			return payload, nil
		case named, fetched && fresh.err == nil:
			return nil, errSignature
		case fetched:
			return nil, fresh.err
		}
	}
}

// tryKeys returns the payload if a key signed it, and whether the token names
// one of the keys.
func tryKeys(signed *jose.JSONWebSignature, keys []jose.JSONWebKey) (payload []byte, named bool) {
	header := signed.Signatures[0].Header
	for _, key := range keys {
		if header.KeyID != "" && key.KeyID != "" && key.KeyID != header.KeyID {
			continue
		}
		named = named || header.KeyID != "" && key.KeyID != ""
		if key.Algorithm != "" && key.Algorithm != header.Algorithm {
			continue
		}
		if payload, err := signed.Verify(key.Key); err == nil {
			return payload, named
		}
	}
	return nil, named
}
