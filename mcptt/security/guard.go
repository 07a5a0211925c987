package security

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

const (
	// plugInWait bounds one call of the KMS, the vault or the directory.
	plugInWait = 10 * time.Second
	// saveInterval gathers changes into one write. With many devices the pause is longer:
	// saveShare times what the write took, up to maxSaveInterval.
	saveInterval    = time.Second
	saveShare       = 20
	maxSaveInterval = 15 * time.Second
	firstRetry      = time.Second
	lastRetry       = time.Minute
	recordFormat    = 1
)

// Config is what a [Client] and a [Server] both need. Identity and KMS are required.
type Config struct {
	// Identity is whose keys these are: a user's MCPTT ID, a gateway's, or a server's
	// public service identity.
	Identity mcptt.UserID
	KMS      kms.Source
	// Vault keeps the keys across a restart, so that the KMS and the server need not be in
	// reach then. Nil keeps nothing.
	Vault vault.Vault
	// Observer is told of each [Warning], in order, on a goroutine of its own.
	Observer func(Warning)
	// Logger gets a line for each warning, with no identity. Nil logs nothing.
	Logger *slog.Logger
}

// guard is what a Client and a Server share.
type guard struct {
	*reporter
	vault    vault.Vault
	identity *identity
	unwrap   *unwrapper
	// sakke has a place for each processor but one.
	sakke chan struct{}

	ctx     context.Context //nolint:containedctx // It is the guard's lifetime.
	stop    context.CancelFunc
	running sync.WaitGroup
	changed chan struct{}

	// Start sets these.
	driver mcptt.Guarded
	seals  bool

	requestsMu sync.Mutex
	requests   map[mcptt.TransactionID]func(*mcptt.Response)
}

func newGuard(ctx context.Context, config Config) (*guard, error) {
	uri, err := mcptt.ParseUserID(string(config.Identity))
	if err != nil || config.KMS == nil {
		return nil, fmt.Errorf("%w: a valid Identity and a KMS are required", ErrBadConfig)
	}
	g := &guard{
		reporter: &reporter{observer: config.Observer, logger: config.Logger, queue: make(chan Warning, maxWarnings)},
		vault:    config.Vault, changed: make(chan struct{}, 1), requests: map[mcptt.TransactionID]func(*mcptt.Response){},
	}
	g.identity = &identity{guard: g, uri: uri, source: config.KMS, tried: make(chan struct{})}
	g.unwrap = &unwrapper{guard: g, jobs: make(chan unwrapJob, maxUnwrapping)}
	g.sakke = make(chan struct{}, max(1, runtime.GOMAXPROCS(0)-1))
	g.ctx, g.stop = context.WithCancel(context.Background())
	g.identity.restore(ctx)
	return g, nil
}

// run starts the goroutines. keysChanged is called after each visit to the KMS, and state
// returns what to keep in the vault.
func (g *guard) run(keysChanged func(), state func() any) {
	g.running.Go(func() { g.report(g.ctx) })
	g.running.Go(func() { g.identity.keepFresh(keysChanged) })
	g.running.Go(g.unwrap.run)
	g.running.Go(func() {
		for g.await(g.changed, 0) {
			began := time.Now()
			if err := g.save(g.ctx, "state", state()); err != nil {
				g.failed("saving to the vault", err)
				signal(g.changed)
			}
			g.await(nil, min(max(saveInterval, saveShare*time.Since(began)), maxSaveInterval))
		}
	})
}

func (g *guard) close(state func() any) error {
	g.stop()
	g.running.Wait()
	select {
	case <-g.changed:
		return g.save(context.Background(), "state", state())
	default:
		return nil
	}
}

// await waits for a signal, or for a time unless that is zero. It is false once closed.
func (g *guard) await(wake <-chan struct{}, limit time.Duration) bool {
	var passed <-chan time.Time
	if limit != 0 {
		passed = time.After(limit)
	}
	if g.ctx.Err() != nil {
		return false
	}
	select {
	case <-g.ctx.Done():
		return false
	case <-wake:
	case <-passed:
	}
	return true
}

func signal(wake chan struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

func backOff(last time.Duration) time.Duration { return min(max(firstRetry, 2*last), lastRetry) }

func (g *guard) start(driver mcptt.Guarded, sealer mcptt.Sealer, receive func(mcptt.Message)) error {
	if g.driver.Transport != nil {
		return fmt.Errorf("%w: a guard serves one driver, once", ErrBadConfig)
	}
	if g.driver = driver; driver.Warn != nil {
		g.reporter.driver.Store(&driver.Warn)
	}
	transport, seals := driver.Transport.(mcptt.SealingTransport)
	if g.seals = seals; seals {
		transport.UseSealer(sealer)
	}
	return driver.Transport.Start(func(m mcptt.Message) {
		if !g.answered(m) {
			receive(m)
		}
	})
}

// ask sends a request of the guard's own, whose answer the driver never sees.
func (g *guard) ask(m mcptt.Message, done func(*mcptt.Response)) {
	m.Transaction = mcptt.TransactionID("key." + rand.Text())
	g.requestsMu.Lock()
	g.requests[m.Transaction] = done
	g.requestsMu.Unlock()
	g.driver.Transport.Send(m)
}

func (g *guard) answered(m mcptt.Message) bool {
	response, ok := m.Body.(*mcptt.Response)
	if !ok {
		return false
	}
	g.requestsMu.Lock()
	done := g.requests[m.Transaction]
	if response.Status.Final() {
		delete(g.requests, m.Transaction)
	}
	g.requestsMu.Unlock()
	if done != nil && response.Status.Final() {
		done(response)
	}
	return done != nil
}

func (g *guard) reply(m mcptt.Message, response *mcptt.Response) {
	if m.Seal = (mcptt.Seal{}); m.WantsResponse() {
		g.driver.Transport.Send(m.Reply(response))
	}
}

type record struct {
	Format  int
	Content json.RawMessage
}

func (g *guard) save(ctx context.Context, name string, content any) error {
	if g.vault == nil {
		return nil
	}
	data, err := json.Marshal(content)
	if err == nil {
		data, err = json.Marshal(record{recordFormat, data})
	}
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, plugInWait)
	defer cancel()
	return g.vault.Save(ctx, string(g.identity.uri)+" "+name, vault.NewSecret(data))
}

// load only warns of a failure: a device must start, and everything here can be had again.
func (g *guard) load(ctx context.Context, name string, content any) {
	if g.vault == nil {
		return
	}
	stored, err := g.vault.Load(ctx, string(g.identity.uri)+" "+name)
	var r record
	if data := stored.Reveal(); len(data) > 0 &&
		(json.Unmarshal(data, &r) != nil || r.Format != recordFormat || json.Unmarshal(r.Content, content) != nil) {
		err = errors.New("a record is damaged, or from a newer release")
	}
	g.failed("reading the vault", err)
}

// storedKey is a key in a record of the vault.
type storedKey struct {
	ID          mikey.KeyID
	Value, Rand []byte
}

func store(key mikey.Key) storedKey { return storedKey{key.ID, key.Secret(), key.Rand} }
func (s storedKey) key() mikey.Key  { return mikey.NewKey(s.ID, s.Value, s.Rand) }
