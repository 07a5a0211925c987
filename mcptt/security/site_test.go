package security_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

const (
	service = "sip:mcptt@mcx.example"
	fire    = "sip:fire@mcx.example"
	alice   = "sip:alice@mcx.example"
	bob     = "sip:bob@mcx.example"
	carol   = "sip:carol@mcx.example"

	patience = 30 * time.Second
)

var (
	toFire = client.Group(fire)
	scene  = mcptt.Location{Position: &mcptt.Position{Latitude: 48.137, Longitude: 11.575}}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func soon(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	require.Eventually(t, holds, patience, 2*time.Millisecond, what)
}

func fireOf(members ...mcptt.UserID) *group.Group {
	return &group.Group{
		ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, members...),
		ProtectMedia: true, ProtectFloorControl: true,
		OffNetwork: group.OffNetwork{Multicast: netip.MustParseAddr("239.1.1.9"), Layer2ID: 9},
	}
}

func profileOf(user mcptt.UserID) *group.Profile {
	return &group.Profile{User: user, Rights: group.AllRights, OffNetworkGroups: []mcptt.GroupID{fire}}
}

// faultyKMS can be switched off.
type faultyKMS struct {
	kms.Source
	down atomic.Bool
}

func (k *faultyKMS) Certificates(ctx context.Context) ([]kms.Certificate, error) {
	if k.down.Load() {
		return nil, errors.New("no route to the KMS")
	}
	return k.Source.Certificates(ctx)
}

// warnings collects what a guard says.
type warnings struct {
	mu   sync.Mutex
	seen []security.Warning
}

func (w *warnings) add(warning security.Warning) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.seen = append(w.seen, warning)
}

func (w *warnings) all() []security.Warning {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.seen
}

func (w *warnings) warns(t *testing.T, kind error, reason string) {
	t.Helper()
	eventually(t, fmt.Sprintf("a warning %q: %s", kind, reason), func() bool {
		for _, warning := range w.all() {
			if errors.Is(warning, kind) && strings.Contains(warning.Reason, reason) {
				return true
			}
		}
		return false
	})
}

// site is a protected server on loopback, with its KMS. Set its fields, and call start.
type site struct {
	t         *testing.T
	documents *group.Site
	kms       *faultyKMS
	warnings

	guardConfig  security.ServerConfig
	serverConfig server.Config
	listen       func() mcptt.Transport

	address string
	guard   *security.Server
	server  *server.Server
	stop    func()
}

func newSite(t *testing.T) *site {
	s := &site{t: t, address: "127.0.0.1:0", documents: must(group.NewSite(fireOf(alice, bob, carol),
		&group.Service{Domain: "mcx.example", ProtectSignalling: true}, profileOf(alice), profileOf(bob), profileOf(carol)))}
	s.kms = &faultyKMS{Source: must(kms.NewServer(t.Context(), kms.ServerConfig{
		URI: "kms.mcx.example", Vault: new(vault.Memory), Directory: s.documents, Services: []mcptt.UserID{service, lmr},
	}))}
	s.guardConfig = security.ServerConfig{
		Config: security.Config{Identity: service, KMS: s.kms, Vault: new(vault.Memory), Observer: s.add}, Directory: s.documents,
	}
	s.serverConfig = server.Config{Directory: s.documents, Relay: closing(t, must(media.NewRelay(media.Config{}))), Store: memory.New()}
	s.listen = func() mcptt.Transport {
		sip := must(siptransport.Listen(s.address, siptransport.Config{Identity: service}))
		s.address = sip.Addr().String()
		return sip
	}
	return s
}

func closing[T interface{ Close() error }](t *testing.T, part T) T {
	t.Cleanup(func() { _ = part.Close() })
	return part
}

func (s *site) start() *site {
	guard, config := must(security.NewServer(s.t.Context(), s.guardConfig)), s.serverConfig
	config.Guard, config.Transport = guard, s.listen()
	running := must(server.New(s.t.Context(), config))
	s.guard, s.server = guard, running
	s.stop = sync.OnceFunc(func() { require.NoError(s.t, errors.Join(running.Close(), guard.Close())) })
	s.t.Cleanup(s.stop)
	if !s.kms.down.Load() && s.guardConfig.Identity == service {
		eventually(s.t, "the server has its keys", func() bool { return len(must(guard.GroupKeys(s.t.Context(), fire, alice))) == 2 })
	}
	return s
}

type radio struct {
	*client.Client
	t     *testing.T
	guard *security.Client
	warnings
	stop func()

	events chan client.Event
}

type option func(*client.Config, *security.ClientConfig)

// unguarded makes a radio like those of a release without keys.
func unguarded(_ *client.Config, guard *security.ClientConfig) { guard.KMS = nil }

func (s *site) radio(user mcptt.UserID, options ...option) *radio {
	r := &radio{t: s.t, events: make(chan client.Event, 1024)}
	guard := security.ClientConfig{Config: security.Config{Identity: user, KMS: s.kms, Observer: r.add}}
	config := client.Config{User: user, Voice: closing(s.t, must(media.NewVoice(media.Config{}))), Groups: []mcptt.GroupID{fire}}
	for _, apply := range options {
		apply(&config, &guard)
	}
	if config.Transport == nil {
		config.Transport = must(siptransport.NewClient(siptransport.ClientConfig{Server: s.address}))
	}
	if guard.KMS != nil {
		r.guard = must(security.NewClient(s.t.Context(), guard))
		config.Guard = r.guard
	}
	r.Client = must(client.New(config))
	r.stop = sync.OnceFunc(func() {
		if _ = r.Close(); r.guard != nil {
			require.NoError(s.t, r.guard.Close())
		}
	})
	s.t.Cleanup(r.stop)
	go func() {
		for event := range r.Events() {
			r.events <- event
		}
	}()
	return r
}

func (r *radio) affiliated() *radio {
	r.t.Helper()
	require.NoError(r.t, r.Affiliate(soon(r.t), fire))
	return r
}

// ready also waits for the group's key.
func (r *radio) ready() *radio {
	r.t.Helper()
	eventually(r.t, "the group's key", func() bool { return r.guard.HasGroupKey(fire) })
	return r.affiliated()
}

// sees skips to the next event of a type.
func sees[E client.Event](r *radio) E {
	r.t.Helper()
	for limit := time.After(patience); ; {
		select {
		case event := <-r.events:
			if wanted, ok := event.(E); ok {
				return wanted
			}
		case <-limit:
			require.FailNow(r.t, fmt.Sprintf("%s never saw %T", r.Device().User, *new(E)), "warnings: %v", r.all())
		}
	}
}

// alerted waits for an alert, and skips no event.
func (r *radio) alerted() client.Alert {
	r.t.Helper()
	eventually(r.t, "an alert", func() bool { return len(r.Alerts()) > 0 })
	return r.Alerts()[0]
}

// word returns a frame that a capture would show, in either payload format.
func word(n byte) mcptt.Frame {
	return mcptt.Frame{Type: 2, Data: append(append([]byte{n}, bytes.Repeat([]byte{0xA5}, 30)...), 0)}
}

// says sends one frame, which each listener must hear next.
func (r *radio) says(to mcptt.Party, n byte, listeners ...*radio) {
	r.t.Helper()
	require.NoError(r.t, r.SendFrame(to, word(n)))
	for _, listener := range listeners {
		listener.hears(n)
	}
}

func (r *radio) hears(n byte) {
	r.t.Helper()
	select {
	case frame := <-r.Frames():
		require.Equal(r.t, word(n), frame.Frame)
	case <-time.After(patience):
		require.FailNow(r.t, string(r.Device().User)+" heard nothing", "warnings: %v", r.all())
	}
}

// calls opens a call with the floor, and waits for the listeners to know who talks.
func (r *radio) calls(to mcptt.Party, listeners ...*radio) {
	r.t.Helper()
	require.NoError(r.t, r.Call(soon(r.t), to, client.WithFloor()))
	r.talksTo(listeners...)
}

func (r *radio) talksTo(listeners ...*radio) {
	r.t.Helper()
	sees[*client.FloorGranted](r)
	for _, listener := range listeners {
		sees[*client.FloorTaken](listener)
	}
}
