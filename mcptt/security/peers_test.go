package security_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/gateway"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

const lmr, tac = "sip:iwf@lmr.example", "sip:tac@lmr.example"

// peer makes s the peer of another transport. It returns that, and the two addresses.
func (s *site) peer(identity string, route role.Route) (other *siptransport.Transport, ours, theirs mcptt.Address) {
	own := s.listen().(*siptransport.Transport)
	other = must(siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: identity}))
	ours, theirs = mcptt.Address("sip:mcptt@"+s.address), mcptt.Address("sip:mcptt@"+other.Addr().String())
	require.NoError(s.t, own.AddPeer(siptransport.Peer{URI: string(theirs)}))
	require.NoError(s.t, other.AddPeer(siptransport.Peer{URI: string(ours)}))
	route.Peer = theirs
	s.listen, s.serverConfig.Router = func() mcptt.Transport { return own }, must(role.NewRoutes(route))
	return other, ours, theirs
}

// channel is the LMR system.
type channel struct {
	*gateway.Gateway
	t      *testing.T
	guard  *security.Client
	events chan iwf.Event
	warnings
}

func (c *channel) Deliver(_ context.Context, event iwf.Event) error {
	c.events <- event
	return nil
}

func gets[E iwf.Event](c *channel) E {
	c.t.Helper()
	for limit := time.After(patience); ; {
		select {
		case event := <-c.events:
			if wanted, ok := event.(E); ok {
				return wanted
			}
		case <-limit:
			require.Failf(c.t, "the LMR system got nothing", "%T; warnings: %v", *new(E), c.all())
			c.t.FailNow()
		}
	}
}

func withGateway(t *testing.T, serverKey, gatewayKey vault.Secret) (*site, *channel) {
	s := newSite(t)
	require.NoError(t, s.documents.Put(fireOf(alice, lmr), profileOf(lmr)))
	sip, ours, theirs := s.peer(lmr, role.Route{Match: "lmr.example", Gateway: lmr})
	s.guardConfig.Peers = []security.Peer{{Address: theirs, Key: serverKey, Gateway: lmr}}
	s.start()
	c := &channel{t: t, events: make(chan iwf.Event, 1024)}
	c.guard = closing(t, must(security.NewClient(t.Context(), security.ClientConfig{
		Config: security.Config{Identity: lmr, KMS: s.kms, Observer: c.add}, Server: service, ServerKey: gatewayKey,
	})))
	c.Gateway = closing(t, must(gateway.New(t.Context(), gateway.Config{
		Transport: sip, Relay: closing(t, must(media.NewRelay(media.Config{}))), Voice: closing(t, must(media.NewVoice(media.Config{}))), LMR: c, Guard: c.guard,
		Function: iwf.Config{
			Identity: lmr, Server: ours, AffiliateOnce: true, Talkgroups: []iwf.Talkgroup{7},
			Groups:  []*group.Group{{ID: tac, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice)}},
			Mapping: must(iwf.ReadCSV(strings.NewReader(fleet))),
		},
	})))
	return s, c
}

const fleet = "Kind;LMR ID;MCPTT ID\nradio;1001;sip:1001@lmr.example\nuser;9001;" + alice + "\ngroup;7;" + fire + "\ngroup;8;" + tac + "\n"

func TestTheIWFIsAnEndPoint(t *testing.T) {
	key := security.NewServerKey()
	s, c := withGateway(t, key, key)
	a := s.radio(alice, func(_ *client.Config, g *security.ClientConfig) {
		g.Gateways = map[string]mcptt.UserID{"lmr.example": lmr}
	}).ready()
	eventually(t, "the gateway has the group's key", func() bool { return c.guard.HasGroupKey(fire) })

	a.calls(toFire)
	gets[*iwf.FloorTaken](c)
	a.says(toFire, 1)
	assert.Equal(t, word(1), gets[*iwf.Speech](c).Frame)
	require.NoError(t, a.Release(soon(t), toFire))
	gets[*iwf.FloorIdle](c)
	unit := iwf.Party{Talkgroup: 7, Radio: 1001}
	require.NoError(t, c.Submit(iwf.Press{Party: unit}))
	gets[*iwf.FloorGranted](c)
	require.NoError(t, c.Submit(iwf.Speak{Party: unit, Frame: word(2)}))
	a.hears(2)
	require.NoError(t, a.Hangup(soon(t), toFire))

	called := make(chan error)
	go func() { called <- a.Call(soon(t), client.User("sip:1001@lmr.example"), client.WithFloor()) }()
	require.NoError(t, c.Submit(iwf.Answer{Party: gets[*iwf.Ringing](c).About()}))
	require.NoError(t, <-called)
	a.talksTo()
	gets[*iwf.FloorTaken](c)
	a.says(client.User("sip:1001@lmr.example"), 3)
	assert.Equal(t, word(3), gets[*iwf.Speech](c).Frame)
	assert.Empty(t, append(s.all(), a.all()...))
	assert.Zero(t, s.guard.Stats().Downgraded+c.guard.Stats().Downgraded)
}

func TestAGroupOfTheLMRSystemIsClearAndSaysSo(t *testing.T) {
	key := security.NewServerKey()
	s, c := withGateway(t, key, key)
	a := s.radio(alice).ready()
	require.NoError(t, a.Affiliate(soon(t), tac))
	require.NoError(t, a.Call(soon(t), client.Group(tac)))
	pressed := make(chan error)
	go func() { pressed <- a.Press(soon(t), client.Group(tac)) }()
	require.NoError(t, c.Submit(iwf.Decide{Talkgroup: 8, User: gets[*iwf.FloorRequested](c).By.User, Granted: true}))
	require.NoError(t, <-pressed)
	gets[*iwf.FloorTaken](c)
	a.says(client.Group(tac), 1)
	assert.Equal(t, word(1), gets[*iwf.Speech](c).Frame)
	a.warns(t, security.ErrUnprotected, "describes the call as clear")
}

func TestAWrongServerKeyStopsNoAlert(t *testing.T) {
	s, c := withGateway(t, security.NewServerKey(), security.NewServerKey())
	a := s.radio(alice).ready()
	require.NoError(t, c.Submit(iwf.Alert{Party: iwf.Party{Talkgroup: 7, Radio: 1001}}))
	sees[*client.AlertRaised](a)
	require.NoError(t, a.Alert(soon(t), fire))
	gets[*iwf.AlertRaised](c)
	s.warns(t, security.ErrUnprotected, "shared key")
}

func TestAPartnersUserWithAnotherKMSIsInTheCall(t *testing.T) {
	const partner, dave = "sip:mcptt@partner.example", "sip:dave@partner.example"
	home, away, key := newSite(t), newSite(t), security.NewServerKey()
	require.NoError(t, home.documents.Put(fireOf(alice, dave)))
	away.documents = must(group.NewSite(profileOf(dave), &group.Service{Domain: "partner.example", ProtectSignalling: true}))
	configs := []kms.ServerConfig{
		{URI: "kms.mcx.example", Vault: new(vault.Memory), Directory: home.documents, Services: []mcptt.UserID{service}, Domains: []string{"mcx.example"}},
		{URI: "kms.partner.example", Vault: new(vault.Memory), Directory: away.documents, Services: []mcptt.UserID{partner}, Domains: []string{"partner.example"}},
	}
	for i, s := range []*site{home, away} {
		config := configs[i]
		config.Partners = must(must(kms.NewServer(t.Context(), configs[1-i])).Certificates(t.Context()))
		s.kms.Source = must(kms.NewServer(t.Context(), config))
	}
	sip, ours, theirs := home.peer(partner, role.Route{Match: "partner.example"})
	home.guardConfig.Peers, away.guardConfig.NodeKey = []security.Peer{{Address: theirs, Key: key}}, key
	away.address, away.listen = sip.Addr().String(), func() mcptt.Transport { return sip }
	away.guardConfig.Identity, away.guardConfig.Directory, away.serverConfig.Directory = partner, away.documents, away.documents
	away.serverConfig.Router = must(role.NewRoutes(role.Route{Match: "mcx.example", Peer: ours}))

	a, d := home.start().radio(alice).ready(), away.start().radio(dave).ready()
	d.calls(toFire, a)
	d.says(toFire, 1, a)
	require.NoError(t, d.Release(soon(t), toFire))
	require.NoError(t, a.EmergencyCall(soon(t), toFire, client.WithAlert(), client.WithFloor()))
	d.alerted()
	a.talksTo(d)
	a.says(toFire, 2, d)
	require.NoError(t, a.CancelEmergency(soon(t), toFire, client.WithAlert()))
	sees[*client.AlertCancelled](d)
	assert.Zero(t, home.guard.Stats().Downgraded+away.guard.Stats().Downgraded)
}
