package compat_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testissuer"
	"github.com/mcptt-go/sdk/internal/testpcf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/auth"
	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/n5"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/direct"
)

// To add a release, copy this package into a checkout of it, and run there
//
//	go test -run TestEveryKindOfRecordOpens -release NAME
//
// Then copy testdata/NAME back. So these tests use only what every release exports.
var release = flag.String("release", "", "write the stores into this new folder of testdata")

// scene makes one program write its records, and checks that a later one has them.
type scene struct {
	name        string
	file        string
	realTime    bool
	play, check func(*testing.T, mcptt.Store)
	// keys match the kinds of record that play must leave.
	keys []string
}

var scenes = []scene{
	{name: "server and clients", file: "site.db", play: playSite, check: checkSite, keys: []string{
		`^user\|`, `^group\|[^|]+$`, `^group\|.+\|`, `^pair\|[^|]+\|[^|]+$`, `^pair\|.+\|.+\|`, `^bearer\|`, `^client/`,
	}},
	{name: "gateway", file: "site.db", play: playGateway, check: checkGateway, keys: []string{
		`^iwf\|channel\|`, `^iwf\|group\|[^|]+$`, `^iwf\|group\|.+\|`, `^iwf\|untold\|`,
	}},
	{name: "off-network radio", file: "site.db", play: playRadio, check: checkRadio, keys: []string{`^offnet/`}},
	{name: "issuer's keys", file: "site.db", play: playKeys, check: checkKeys, keys: []string{`^auth/`}},
	{name: "N5 sessions", file: "site.db", realTime: true, play: playSession, check: checkSession, keys: []string{`^n5/`}},
	{name: "shard of a cluster", file: "shard.db", play: playShard, check: checkShard, keys: []string{`^group\|[^|]+$`, `^group\|.+\|`}},
}

func (s scene) run(t *testing.T, path string, act func(*testing.T, mcptt.Store)) {
	test := func(t *testing.T) {
		store, err := bolt.Open(path)
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, store.Close()) })
		act(t, store)
	}
	t.Run(s.name, func(t *testing.T) {
		if s.realTime {
			test(t)
		} else {
			synctest.Test(t, test)
		}
	})
}

func TestEveryKindOfRecordOpens(t *testing.T) {
	if *release != "" {
		require.NoError(t, os.Mkdir(filepath.Join("testdata", *release), 0o750))
		for _, s := range scenes {
			s.run(t, filepath.Join("testdata", *release, s.file), s.play)
		}
	}
	sites, err := filepath.Glob("testdata/*/site.db")
	require.NoError(t, err)
	require.NotEmpty(t, sites)
	for _, site := range sites {
		for _, s := range scenes {
			content, err := os.ReadFile(filepath.Join(filepath.Dir(site), s.file))
			require.NoError(t, err)
			path := filepath.Join(t.TempDir(), s.file)
			require.NoError(t, os.WriteFile(path, content, 0o600))
			s.run(t, path, func(t *testing.T, store mcptt.Store) {
				records := load(t, store, "")
				for _, pattern := range s.keys {
					kind := regexp.MustCompile(pattern)
					require.True(t, slices.ContainsFunc(records, func(r mcptt.Record) bool { return kind.MatchString(string(r.Key)) }), pattern)
				}
				s.check(t, store)
			})
		}
	}
}

func load(t *testing.T, store mcptt.Store, prefix mcptt.Key) []mcptt.Record {
	t.Helper()
	records, err := store.Load(t.Context(), prefix)
	require.NoError(t, err)
	return records
}

// sidelink keeps what a radio sends.
type sidelink struct {
	mu   sync.Mutex
	sent []offnet.Packet
}

func (*sidelink) Join(offnet.Channel, func(offnet.Datagram)) error { return nil }
func (*sidelink) Leave(offnet.Channel)                             {}

func (l *sidelink) Send(packet offnet.Packet) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sent = append(l.sent, packet)
	return nil
}

func switchOn(t *testing.T, store mcptt.Store, link offnet.Link) *direct.Radio {
	radio, err := direct.New(t.Context(), direct.Config{Store: store, Link: link, Radio: offnet.RadioConfig{
		Profile: &group.Profile{User: alice, Rights: group.AllRights},
		Groups: []*group.Group{{
			ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice, bob),
			OffNetwork: group.OffNetwork{Layer2ID: 1, Multicast: netip.MustParseAddr("239.1.1.1")},
		}},
	}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, radio.Close()) })
	return radio
}

func playRadio(t *testing.T, store mcptt.Store) {
	require.NoError(t, switchOn(t, store, &sidelink{}).Submit(offnet.RaiseAlert{Group: fire}))
}

func checkRadio(t *testing.T, store mcptt.Store) {
	link := &sidelink{}
	require.True(t, switchOn(t, store, link).Snapshot().Emergency)
	require.Len(t, link.sent, 1, "the alert goes out again")
}

// inProcess reaches a handler with no network.
type inProcess struct{ http.Handler }

func (p inProcess) RoundTrip(request *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	p.ServeHTTP(recorder, request)
	return recorder.Result(), nil
}

// tokenKey is no record of the product's: it keeps a token that the stored keys verify.
const tokenKey = "test/token"

func authenticate(t *testing.T, store mcptt.Store, issuer *testissuer.Issuer, token string) {
	verifier, err := auth.New(auth.Config{Issuer: issuer.URL, Transport: inProcess{issuer}, Store: store})
	require.NoError(t, err)
	defer verifier.Close()
	synctest.Wait()
	grant, err := verifier.Authenticate(t.Context(), token)
	require.NoError(t, err)
	require.Equal(t, mcptt.UserID(alice), grant.User)
}

func playKeys(t *testing.T, store mcptt.Store) {
	issuer := testissuer.New("https://idms.example")
	token := issuer.Token(alice)
	authenticate(t, store, issuer, token)
	require.NoError(t, store.Save(t.Context(), []mcptt.Record{{Key: tokenKey, Value: []byte(token)}}))
}

func checkKeys(t *testing.T, store mcptt.Store) {
	issuer := testissuer.New("https://idms.example")
	issuer.SetDown(true)
	authenticate(t, store, issuer, string(load(t, store, tokenKey)[0].Value))
}

var session = mcptt.Bearer{
	ID: "fire/alice", Type: mcptt.Emergency, Priority: "mcpttp.15",
	Client: mcptt.Endpoint{Audio: netip.MustParseAddrPort("192.0.2.7:4000")},
	Server: mcptt.Endpoint{Audio: netip.MustParseAddrPort("198.51.100.1:5000")},
}

func policyClient(t *testing.T, store mcptt.Store, pcf *testpcf.PCF) *n5.Client {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	client, err := n5.New(n5.Config{URL: pcf.URL, Listener: listener, Store: store, Options: bearer.Options{Timeout: time.Minute}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, client.Close()) })
	return client
}

func playSession(t *testing.T, store mcptt.Store) {
	disk := &crashing{Store: store}
	require.NoError(t, policyClient(t, disk, testpcf.StartPCF(t, testpcf.PCFConfig{})).Set(t.Context(), session))
	require.Eventually(t, func() bool {
		return slices.ContainsFunc(load(t, store, "n5/"), func(r mcptt.Record) bool { return bytes.Contains(r.Value, []byte("Sessions")) })
	}, time.Minute, time.Millisecond)
	disk.crashed.Store(true)
}

func checkSession(t *testing.T, store mcptt.Store) {
	pcf := testpcf.StartPCF(t, testpcf.PCFConfig{})
	// The record names the port of a PCF that is long gone.
	records := load(t, store, "n5/")
	records[0].Value = regexp.MustCompile(`http://127\.0\.0\.1:\d+`).ReplaceAll(bytes.Clone(records[0].Value), []byte(pcf.URL))
	require.NoError(t, store.Save(t.Context(), records))

	require.NoError(t, policyClient(t, store, pcf).Release(t.Context(), session.ID))
	require.Equal(t, []string{"delete"}, pcf.Requests())
}

// crashing is a store that takes no more writes once its program has crashed.
type crashing struct {
	mcptt.Store
	crashed atomic.Bool
}

func (c *crashing) Save(ctx context.Context, records []mcptt.Record) error {
	if c.crashed.Load() {
		return nil
	}
	return c.Store.Save(ctx, records)
}

var errDown = errors.New("down")
