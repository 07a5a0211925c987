package mobile_test

import (
	"bytes"
	"context"
	"encoding/pem"
	"errors"
	"net/http/httptest"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/mobile"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

const (
	alice, bob, carol = "sip:alice@mcx.example", "sip:bob@mcx.example", "sip:carol@mcx.example"
	fire              = "sip:fire@mcx.example"
	patience          = 30 * time.Second
)

const service = "sip:mcptt@mcx.example"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// site has Alice and Bob in one group.
func site(protected bool) *group.Site {
	return must(group.NewSite(
		&group.Group{
			ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice, bob),
			ProtectMedia: protected, ProtectFloorControl: protected,
		},
		&group.Profile{User: alice, Organization: "Fire Brigade", Rights: group.AllRights},
		&group.Profile{User: bob, Rights: group.AllRights}, &group.Profile{User: carol}))
}

// serve starts a server on loopback.
func serve() (address string, stop func()) { return serveWith(server.Config{Directory: site(false)}) }

func serveWith(config server.Config) (address string, stop func()) {
	relay, sip := must(media.NewRelay(media.Config{})), must(siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: service}))
	config.Transport, config.Relay = sip, relay
	s := must(server.New(context.Background(), config))
	return sip.Addr().String(), func() { s.Close(); relay.Close() }
}

type app struct {
	*mobile.Client
	t       *testing.T
	events  chan *mobile.Event
	sockets atomic.Int32
	// noNetwork fails every socket, as binding to a network that is gone does.
	noNetwork atomic.Bool
}

func (a *app) OnEvent(event *mobile.Event) { a.events <- event }
func (*app) AccessToken() (string, error)  { return "", errors.New("not signed in") }

func (a *app) OnSocket(int64) error {
	if a.sockets.Add(1); a.noNetwork.Load() {
		return errors.New("no network")
	}
	return nil
}

func newApp(t *testing.T) *app { return &app{t: t, events: make(chan *mobile.Event, 1000)} }

func (a *app) launch(config mobile.Config) *app {
	handset, err := mobile.NewClient(&config, a)
	require.NoError(a.t, err)
	a.t.Cleanup(func() { assert.NoError(a.t, handset.Close()) })
	a.Client = handset
	return a
}

func crew(t *testing.T) (a, b *app, address string) {
	address, stop := serve()
	t.Cleanup(stop)
	a = newApp(t).launch(mobile.Config{User: alice, Servers: address, Groups: fire})
	b = newApp(t).launch(mobile.Config{User: bob, Servers: address, ManualAnswer: true})
	require.NoError(t, b.Affiliate(fire))
	assert.Equal(t, fire, a.next(mobile.EventGroupJoined).Group)
	assert.Equal(t, fire, b.next(mobile.EventGroupJoined).Group)
	return a, b, address
}

func (a *app) next(kind string) *mobile.Event {
	a.t.Helper()
	var seen []string
	for limit := time.After(patience); ; {
		select {
		case event := <-a.events:
			if seen = append(seen, event.Text); event.Kind == kind {
				return event
			}
		case <-limit:
			require.FailNow(a.t, "no event "+kind, "only %q", seen)
		}
	}
}

func (a *app) snapshot() (kinds []string) {
	events := a.Snapshot()
	for i := range events.Count() {
		kinds = append(kinds, events.At(i).Kind+" "+events.At(i).Priority)
	}
	assert.Nil(a.t, events.At(events.Count()))
	return kinds
}

// noise is a comfort noise frame as in a file (RFC 4867 5.3).
func noise(n byte) []byte { return []byte{9<<3 | 4, n, 0, 0, 0, 0} }

func (a *app) hears() (speech *mobile.Speech) {
	a.t.Helper()
	require.Eventually(a.t, func() bool { speech = a.NextSpeech(); return speech != nil && !speech.Gap }, patience, mcptt.FrameDuration)
	return speech
}

func TestAMayday(t *testing.T) {
	a, b, _ := crew(t)
	require.NoError(t, a.SetPosition(&mobile.Position{Latitude: 48.2, Longitude: 16.37, Altitude: 170, HasAltitude: true}))
	require.NoError(t, a.Alert(fire))
	assert.Equal(t, mobile.PriorityEmergency, a.next(mobile.EventOwnPriority).Priority)
	a.next(mobile.EventAlertDelivered)
	alert := b.next(mobile.EventAlertRaised)
	assert.Equal(t, []string{alice, fire, "Fire Brigade"}, []string{alert.User, alert.Group, alert.Organization})
	assert.InDeltaSlice(t, []float64{48.2, 16.37, 170}, []float64{alert.Position.Latitude, alert.Position.Longitude, alert.Position.Altitude}, 1e-4)

	require.NoError(t, a.EmergencyCall(fire, "", false))
	require.NoError(t, a.SetPTT(fire, "", true))
	a.next(mobile.EventFloorGranted)
	assert.Equal(t, alice, b.next(mobile.EventFloorTaken).User)
	assert.Error(t, b.SendFrames(fire, "", noise(1)), "he has not the floor")
	assert.Error(t, a.SendFrames(fire, "", noise(1)[:3]))
	assert.EqualValues(t, 8, a.SpeechMode(fire, ""))
	require.NoError(t, a.SendFrames(fire, "", append(noise(1), noise(2)...)))
	assert.Equal(t, &mobile.Speech{Frame: noise(1), First: true, Group: fire, Priority: mobile.PriorityEmergency, Talker: alice}, b.hears())
	assert.Equal(t, noise(2), b.hears().Frame)
	assert.Equal(t, []string{
		"online ", "own-priority normal", "group-joined ", "group-priority emergency", "alert-raised ", "call-started emergency", "floor-taken ",
	}, b.snapshot())

	before := a.sockets.Load()
	a.NetworkChanged()
	require.Eventually(t, func() bool {
		_ = a.SendFrames(fire, "", noise(3)) // Some are lost in the move.
		speech := b.NextSpeech()
		return a.sockets.Load() >= before+3 && speech != nil && !speech.Gap
	}, patience, mcptt.FrameDuration)

	require.NoError(t, a.SetPTT(fire, "", false))
	b.next(mobile.EventFloorIdle)
	require.NoError(t, b.CancelEmergency(fire, ""))
	for a.next(mobile.EventGroupPriority).Priority != mobile.PriorityNormal {
		continue
	}
	require.NoError(t, b.CancelAlert(fire, alice))
	assert.Equal(t, bob, a.next(mobile.EventAlertCancelled).By)
}

func TestCalls(t *testing.T) {
	a, b, _ := crew(t)
	require.NoError(t, a.Call("", bob))
	assert.Equal(t, alice, b.next(mobile.EventCallRinging).Partner)
	require.NoError(t, b.Answer("", alice))
	assert.Equal(t, mobile.PriorityNormal, a.next(mobile.EventCallStarted).Priority)
	require.NoError(t, a.Hangup("", bob))
	assert.Empty(t, b.next(mobile.EventCallEnded).Reason)

	require.NoError(t, a.Call("sip:nobody@mcx.example", ""))
	assert.EqualValues(t, 404, a.next(mobile.EventCallFailed).Status)

	require.NoError(t, a.ImminentPerilCall(fire))
	assert.Equal(t, mobile.PriorityImminentPeril, b.next(mobile.EventGroupPriority).Priority)
	require.NoError(t, a.CancelImminentPeril(fire))
	assert.Equal(t, mobile.PriorityNormal, b.next(mobile.EventGroupPriority).Priority)
	require.NoError(t, b.Deaffiliate(fire))
	b.next(mobile.EventGroupLeft)
}

func TestARefusedAlertIsReported(t *testing.T) {
	_, _, address := crew(t)
	c := newApp(t).launch(mobile.Config{User: carol, Servers: address})
	require.NoError(t, c.Alert(fire))
	failure := c.next(mobile.EventRequestFailed)
	assert.EqualValues(t, 403, failure.Status)
	assert.False(t, failure.Retrying)
}

func TestAnAlertWithNoNetworkOutlivesTheApp(t *testing.T) {
	address, stop := serve()
	t.Cleanup(stop)
	b := newApp(t).launch(mobile.Config{User: bob, Servers: address, Groups: fire})
	b.next(mobile.EventGroupJoined)
	config := mobile.Config{User: alice, Servers: address, StorePath: filepath.Join(t.TempDir(), "state")}
	launch := func() *app {
		a := newApp(t)
		a.noNetwork.Store(true)
		return a.launch(config)
	}
	a := launch()
	require.NoError(t, a.Alert(fire))
	a.next(mobile.EventOwnPriority)
	require.NoError(t, a.Close())
	require.Error(t, a.Alert(fire))

	a = launch()
	a.noNetwork.Store(false)
	a.NetworkChanged()
	assert.Equal(t, alice, b.next(mobile.EventAlertRaised).User)
	assert.GreaterOrEqual(t, a.NextWakeMillis(), int64(0))
	require.NoError(t, a.LeaveEmergency())
	b.next(mobile.EventAlertCancelled)
}

func TestBadArguments(t *testing.T) {
	a, _, address := crew(t)
	for _, config := range []*mobile.Config{
		nil, {User: alice}, {Servers: address}, {User: alice, Servers: address, Groups: "http://x"},
		{User: alice, Servers: address, DSCP: 256 + 46}, {User: alice, Servers: address, TrustedCertificates: []byte("x")},
		{User: alice, Servers: address, StorePath: t.TempDir()}, {User: alice, Servers: address, KMS: "not a URL"},
	} {
		_, err := mobile.NewClient(config, newApp(t))
		assert.Error(t, err, config)
	}
	for i, err := range []error{
		a.Call("", ""), a.Call(fire, bob), a.SetPTT("http://x", "", true), a.Affiliate("http://x"), a.SelectGroup("http://x"),
		a.SetPosition(nil), a.SetPosition(&mobile.Position{Latitude: 91}),
	} {
		assert.Error(t, err, i)
	}
}

func TestAProtectedGroup(t *testing.T) {
	documents := site(true)
	keys := must(kms.NewServer(t.Context(), kms.ServerConfig{
		URI: "kms.mcx.example", Vault: new(vault.Memory), Directory: documents, Services: []mcptt.UserID{service},
	}))
	web := httptest.NewTLSServer(keys)
	t.Cleanup(web.Close)
	guard := must(security.NewServer(t.Context(), security.ServerConfig{
		Config: security.Config{Identity: service, KMS: keys, Vault: new(vault.Memory)}, Directory: documents,
	}))
	t.Cleanup(func() { guard.Close() })
	address, stop := serveWith(server.Config{Directory: documents, Guard: guard})
	t.Cleanup(stop)
	launch := func(user string) *app {
		a := newApp(t).launch(mobile.Config{
			User: user, Servers: address, Groups: fire, KMS: web.URL, KeyFolder: filepath.Join(t.TempDir(), "keys"),
			KMSCertificates: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: web.Certificate().Raw}),
		})
		a.next(mobile.EventGroupJoined)
		return a
	}
	a, b := launch(alice), launch(bob)
	require.NoError(t, a.EmergencyCall(fire, "", true))
	require.NoError(t, a.SetPTT(fire, "", true))
	require.Eventually(t, func() bool {
		_ = a.SendFrames(fire, "", noise(7)) // until both have the group's key
		speech := b.NextSpeech()
		return speech != nil && bytes.Equal(speech.Frame, noise(7))
	}, patience, mcptt.FrameDuration)
}
