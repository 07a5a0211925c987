package xcap_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/xcap"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
)

const (
	alice, bob, carol mcptt.UserID  = "sip:alice@mcx.example", "sip:bob@mcx.example", "sip:carol@mcx.example"
	fire, police      mcptt.GroupID = "sip:fire@mcx.example", "sip:police@mcx.example"
	mcpttServer                     = "sip:mcptt@mcx.example"

	// No name is looked up: web stands in for the network.
	root = "https://cms.example/xcap"

	// The paths of TS 24.481 7.2.10.2 and TS 24.484 7.2.1.1, 8.3.1A and 8.4.2.9.
	firePath    = "org.openmobilealliance.groups/global/byGroupID/sip:fire@mcx.example"
	policePath  = "org.openmobilealliance.groups/global/byGroupID/sip:police@mcx.example"
	alicePath   = "org.3gpp.mcptt.user-profile/users/sip:alice@mcx.example/mcptt-user-profile-0.xml"
	bobPath     = "org.3gpp.mcptt.user-profile/users/sip:bob@mcx.example/mcptt-user-profile-0.xml"
	servicePath = "org.3gpp.mcptt.service-config/global/service-config.xml"
	initialPath = "org.3gpp.mcptt.ue-init-config/users/sip:default/default"
	keysPath    = "org.3gpp.MCPTT-GKTP/global/byGroupID/sip:fire@mcx.example"
)

var errDown = errors.New("down")

func crew(id mcptt.GroupID, name string, users ...mcptt.UserID) *group.Group {
	return &group.Group{ID: id, Name: name, Kind: mcptt.Prearranged, Members: group.Members(group.Member{Rights: group.AllMemberRights}, users...)}
}

func profile(user mcptt.UserID, groups ...mcptt.GroupID) *group.Profile {
	return &group.Profile{User: user, Rights: group.AllRights, Groups: groups}
}

// web takes HTTP requests to a handler with no network, as if from 192.0.2.1.
type web struct {
	mu       sync.Mutex
	handler  http.Handler
	down     bool
	statuses []int
}

func (w *web) RoundTrip(request *http.Request) (*http.Response, error) {
	w.mu.Lock()
	handler, down := w.handler, w.down
	w.mu.Unlock()
	if down {
		return nil, errDown
	}
	request = request.Clone(request.Context())
	request.RemoteAddr = "192.0.2.1:1234"
	recorder := httptest.NewRecorder()
	handler.ServeHTTP(recorder, request)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.statuses = append(w.statuses, recorder.Code)
	return recorder.Result(), nil
}

func (w *web) setDown(down bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.down = down
}

// answers returns the statuses since the last call.
func (w *web) answers() (statuses []int) {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	statuses, w.statuses = w.statuses, nil
	return statuses
}

// tokens takes "token of USER" for that user.
type tokens struct{}

func (tokens) Authenticate(_ context.Context, token string) (mcptt.Grant, error) {
	if user, good := strings.CutPrefix(token, "token of "); good {
		return mcptt.Grant{User: mcptt.UserID(user)}, nil
	} else if token == "unverifiable" {
		return mcptt.Grant{}, errDown
	}
	return mcptt.Grant{}, mcptt.ErrBadToken
}

// system is a server on virtual time.
type system struct {
	t         *testing.T
	site      *group.Site
	network   *mcptttest.Network
	web       *web
	config    xcap.ServerConfig
	server    *xcap.Server
	directory mcptttest.Fault
}

func withSystem(t *testing.T, configure func(*system), test func(*testing.T, *system)) {
	synctest.Test(t, func(t *testing.T) {
		site, err := group.NewSite(&group.Service{Domain: "mcx.example"}, crew(fire, "Fire", alice, bob), crew(police, "Police", bob),
			profile(alice, fire), profile(bob, fire, police), profile(carol))
		require.NoError(t, err)
		s := &system{t: t, site: site, network: mcptttest.NewNetwork(), web: &web{}}
		s.config = xcap.ServerConfig{
			Directory: s.directory.Directory(site), Root: root, Authenticator: tokens{}, Initial: xcap.Initial{Server: mcpttServer},
			Servers: []xcap.AuthorisedServer{{Identity: mcpttServer, Peer: "mcptt"}},
		}
		if configure != nil {
			configure(s)
		}
		s.start()
		t.Cleanup(s.stop)
		test(t, s)
	})
}

func trustWeb(s *system) { s.config.Trusted = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")} }

func (s *system) start() {
	// It answers registrations as a server of this run would.
	transport, epoch := s.network.Server("server"), mcptt.Epoch(time.Now().String())
	require.NoError(s.t, transport.Start(func(m mcptt.Message) {
		transport.Send(m.Reply(&mcptt.Response{Status: mcptt.StatusOK, Epoch: epoch}))
	}))
	s.config.Transport = transport
	var err error
	s.server, err = xcap.NewServer(s.config)
	require.NoError(s.t, err)
	s.web.mu.Lock()
	defer s.web.mu.Unlock()
	s.web.handler = s.server
}

func (s *system) stop() {
	require.NoError(s.t, s.server.Close())
	require.NoError(s.t, s.config.Transport.Close())
}

func (s *system) put(documents ...group.Document) { require.NoError(s.t, s.site.Put(documents...)) }

func (s *system) started(transport mcptt.Transport) mcptt.Transport {
	require.NoError(s.t, transport.Start(func(mcptt.Message) {}))
	s.t.Cleanup(func() { require.NoError(s.t, transport.Close()) })
	return transport
}

func pass(length time.Duration) {
	time.Sleep(length)
	synctest.Wait()
}

// groupKeys has one key for each group, whose message names its version and its member.
type groupKeys struct {
	mu      sync.Mutex
	version byte
	made    int
	changed func(mcptt.GroupID)
}

func (k *groupKeys) GroupKeys(_ context.Context, _ mcptt.GroupID, user mcptt.UserID) ([][]byte, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.made++
	return [][]byte{append([]byte{'0' + k.version}, user...)}, nil
}

func (k *groupKeys) WatchGroupKeys(changed func(mcptt.GroupID)) { k.changed = changed }

func (k *groupKeys) replace(id mcptt.GroupID) {
	k.mu.Lock()
	k.version++
	k.mu.Unlock()
	k.changed(id)
}
