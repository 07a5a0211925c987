package security_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

func TestAProtectedIncident(t *testing.T) {
	s := newSite(t).start()
	a, b := s.radio(alice).ready(), s.radio(bob).ready()
	a.SetLocation(scene)
	require.NoError(t, a.EmergencyCall(soon(t), toFire, client.WithAlert(), client.WithFloor()))
	assert.InDelta(t, scene.Position.Latitude, b.alerted().Location.Position.Latitude, 1e-4)
	a.talksTo(b)
	a.says(toFire, 1, b)

	late := s.radio(carol).ready()
	sees[*client.CallStarted](late)
	require.NoError(t, a.Release(soon(t), toFire))
	require.NoError(t, b.Press(soon(t), toFire))
	b.says(toFire, 2, a)
	for frame := range late.Frames() { // It may be sent the call's first speech too.
		if frame.Data[0] == 2 {
			break
		}
	}
	require.NoError(t, a.CancelEmergency(soon(t), toFire, client.WithAlert()))
	sees[*client.AlertCancelled](b)

	for _, said := range [][]security.Warning{s.all(), a.all(), b.all(), late.all()} {
		assert.Empty(t, said)
	}
	assert.Equal(t, security.Stats{Decapsulations: 3}, s.guard.Stats())
}

func TestAPrivateCallHasAKeyOfItsOwn(t *testing.T) {
	s := newSite(t).start()
	var offer mcptt.Protection
	a := s.radio(alice).ready()
	b := s.radio(bob, func(c *client.Config, _ *security.ClientConfig) {
		c.Observer = func(m mcptt.Message) {
			if invite, ok := m.Body.(*mcptt.Invite); ok {
				offer = invite.Offer.Protection
			}
		}
	}).ready()
	a.calls(client.User(bob), b)
	assert.Equal(t, mcptt.SpeechEncrypted, offer.Speech)
	a.says(client.User(bob), 1, b)
	require.NoError(t, a.EmergencyCall(soon(t), client.User(bob)))
	require.NoError(t, a.Release(soon(t), client.User(bob)))
	require.NoError(t, b.Press(soon(t), client.User(alice)))
	b.says(client.User(alice), 2, a)
	assert.Empty(t, append(a.all(), b.all()...))
}

// rtp returns a packet of speech for a cipher.
func rtp(sequence byte) []byte {
	return []byte{0x80, 97, 0, sequence, 0, 0, 0, 0, 1, 2, 3, 4, 'h', 'e', 'l', 'p'}
}

func TestAKeyIsReplacedInMidCallAndTheRemovedMemberHearsNoMore(t *testing.T) {
	for name, change := range map[string]group.Document{
		"removed": fireOf(alice, bob), "disabled": &group.Profile{User: carol, Disabled: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t).start()
			a, b, c := s.radio(alice).ready(), s.radio(bob).ready(), s.radio(carol).ready()
			a.calls(toFire, b, c)
			a.says(toFire, 0, b, c)
			// Whoever holds her radio can also record the air.
			talker, eavesdropper := security.GroupCipher(b.guard, fire), security.GroupCipher(c.guard, fire)
			must(eavesdropper.Open(must(talker.Seal(rtp(0)))))

			old := security.KeyName(a.guard, fire)
			require.NoError(t, s.documents.Put(change))
			for n, after := byte(1), 0; after < 10; n++ {
				a.says(toFire, n, b)
				if time.Sleep(mcptt.FrameDuration); security.KeyName(a.guard, fire) != old && security.KeyName(b.guard, fire) != old {
					after++
				}
			}
			_, err := eavesdropper.Open(must(talker.Seal(rtp(1))))
			require.ErrorIs(t, err, mcptt.ErrNoKey)
			assert.Empty(t, must(s.guard.GroupKeys(t.Context(), fire, carol)))
		})
	}
}

func TestKeysChangeOnScheduleWithNoSpeechLost(t *testing.T) {
	s := newSite(t)
	s.guardConfig.GroupKeyLifetime = time.Second
	s.start()
	a, b := s.radio(alice).ready(), s.radio(bob).ready()
	a.calls(toFire, b)
	used := map[string]bool{}
	for n := byte(0); len(used) < 3; n++ {
		used[security.KeyName(a.guard, fire)] = true
		a.says(toFire, n, b)
		time.Sleep(mcptt.FrameDuration)
	}
}

func TestWithoutKeysAnAlertGoesAndSpeechDoesNot(t *testing.T) {
	s := newSite(t).start()
	b := s.radio(bob).ready()
	s.kms.down.Store(true)
	a := s.radio(alice)
	require.NoError(t, a.EmergencyCall(soon(t), toFire, client.WithAlert(), client.WithFloor()))
	b.alerted()
	a.talksTo(b)
	require.ErrorIs(t, a.SendFrame(toFire, word(1)), mcptt.ErrNoKey)
	a.warns(t, security.ErrProvisioning, "no route")
	a.warns(t, security.ErrUnprotected, "went in the clear")
	a.warns(t, security.ErrUnheard, "no valid key")
	s.warns(t, security.ErrUnprotected, "alert or emergency")

	// The call that is running comes to life with the keys.
	s.kms.down.Store(false)
	a.ready()
	require.NoError(t, a.Release(soon(t), toFire))
	require.NoError(t, a.Press(soon(t), toFire))
	a.says(toFire, 2, b)
}

func TestAnAlertAtSwitchOnIsProtected(t *testing.T) {
	s, keys := newSite(t).start(), new(vault.Memory)
	kept := func(_ *client.Config, g *security.ClientConfig) { g.Vault = keys }
	s.radio(alice, kept).ready().stop()
	b := s.radio(bob).ready()
	s.kms.down.Store(true)
	a := s.radio(alice, kept)
	require.NoError(t, a.EmergencyCall(soon(t), toFire, client.WithAlert(), client.WithFloor()))
	b.alerted()
	a.talksTo(b)
	a.says(toFire, 1, b)
	for _, warning := range a.all() {
		assert.NotErrorIs(t, warning, security.ErrUnprotected)
	}
}

// silentKMS never answers.
type silentKMS struct{ kms.Source }

func (silentKMS) Certificates(ctx context.Context) ([]kms.Certificate, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestAServerWithoutKeysStillCarriesAlerts(t *testing.T) {
	s := newSite(t)
	s.guardConfig.KMS = silentKMS{}
	s.kms.down.Store(true)
	s.start().kms.down.Store(false)
	a, b := s.radio(alice).affiliated(), s.radio(bob).affiliated()
	require.NoError(t, a.Alert(soon(t), fire))
	sees[*client.AlertRaised](b)
	require.NoError(t, a.CancelAlert(soon(t), fire))
	sees[*client.AlertCancelled](b)
	a.warns(t, security.ErrUnprotected, "signalling and floor control")
	s.warns(t, security.ErrRejected, "no keys from the KMS")
}

func TestARadioWithNoGuardIsToldOfEmergenciesAndNeverHeard(t *testing.T) {
	s := newSite(t).start()
	a, b, old := s.radio(alice).ready(), s.radio(bob).ready(), s.radio(carol, unguarded).affiliated()
	assert.ErrorContains(t, old.Call(soon(t), toFire), "488")

	require.NoError(t, old.EmergencyCall(soon(t), toFire, client.WithFloor()))
	old.talksTo(b)
	assert.Equal(t, mcptt.Emergency, b.Status(toFire).State)
	old.says(toFire, 1)
	s.warns(t, security.ErrUnheard, "in the clear")
	require.NoError(t, old.Release(soon(t), toFire))
	require.NoError(t, a.Alert(soon(t), fire))
	sees[*client.AlertRaised](old)
	require.NoError(t, a.Press(soon(t), toFire))
	a.says(toFire, 2, b)
	assert.Empty(t, old.Frames())
}

func TestFromClearToProtectedWithNoOutage(t *testing.T) {
	s, open := newSite(t), fireOf(alice, bob, carol)
	open.ProtectMedia, open.ProtectFloorControl = false, false
	discreet := profileOf(alice)
	discreet.ClearPrivateCalls = true
	require.NoError(t, s.documents.Put(open, discreet, &group.Service{Domain: "mcx.example"}))
	s.start()
	a, b, old := s.radio(alice).ready(), s.radio(bob).ready(), s.radio(carol, unguarded).affiliated()
	a.calls(toFire, b, old)
	a.says(toFire, 1, b, old)
	for _, r := range []*radio{old, b, a} {
		_ = r.Hangup(soon(t), toFire) // The call may have ended.
	}
	a.calls(client.User(carol), old)
	a.says(client.User(carol), 2, old)
	old.stop()
	assert.Empty(t, s.all())

	require.NoError(t, s.documents.Put(fireOf(alice, bob, carol), &group.Service{Domain: "mcx.example", ProtectSignalling: true}))
	eventually(t, "both know", func() bool { return security.Protects(a.guard, fire) && security.Protects(b.guard, fire) })
	a.calls(toFire, b)
	a.says(toFire, 3, b)
	require.NoError(t, a.Alert(soon(t), fire))
	require.NoError(t, a.CancelAlert(soon(t), fire))
	sees[*client.AlertCancelled](b)
}

func TestARestartedServerUnwrapsNothingAgain(t *testing.T) {
	s := newSite(t).start()
	a, b := s.radio(alice).ready(), s.radio(bob).ready()
	require.NoError(t, a.Alert(soon(t), fire))
	s.stop()
	s.kms.down.Store(true)
	s.start()
	require.NoError(t, a.CancelAlert(soon(t), fire))
	sees[*client.AlertCancelled](b)
	a.calls(toFire, b)
	a.says(toFire, 1, b)
	assert.Equal(t, security.Stats{}, s.guard.Stats())
}

func TestAServerThatHasLostItsVaultHearsAnAlertAndRecovers(t *testing.T) {
	s := newSite(t).start()
	a, b := s.radio(alice).ready(), s.radio(bob).ready()
	s.stop()
	s.guardConfig.Vault = new(vault.Memory)
	s.start()
	require.NoError(t, a.Alert(soon(t), fire))
	sees[*client.AlertRaised](b)
	a.warns(t, security.ErrUnprotected, "went in the clear")
	require.NoError(t, a.CancelAlert(soon(t), fire))
	sees[*client.AlertCancelled](b)
	assert.EqualValues(t, 2, s.guard.Stats().Decapsulations)
}

// These stand for a vendor's plug-ins, which know nothing of keys.
type (
	plainVoice struct{ mcptt.Voice }
	plainRelay struct{ mcptt.Relay }
)

func TestAMediaPlaneThatCannotProtectGetsNoProtectedCall(t *testing.T) {
	for _, side := range []string{"relay", "voice"} {
		t.Run(side, func(t *testing.T) {
			s := newSite(t)
			if side == "relay" {
				s.serverConfig.Relay = plainRelay{s.serverConfig.Relay}
			}
			b := s.start().radio(bob).ready()
			a := s.radio(alice, func(c *client.Config, _ *security.ClientConfig) {
				if side == "voice" {
					c.Voice = plainVoice{c.Voice}
				}
			}).ready()
			assert.ErrorContains(t, a.Call(soon(t), toFire), "media plane cannot give")
			assert.ErrorContains(t, a.Call(soon(t), client.User(bob)), "media plane cannot give")
			go func() { _ = a.EmergencyCall(t.Context(), toFire, client.WithFloor()) }()
			assert.Equal(t, mcptt.Emergency, sees[*client.GroupState](b).State)
			assert.Error(t, a.SendFrame(toFire, word(1)))
		})
	}
}

func TestATransportThatIsNotSIPCarriesTheKeys(t *testing.T) {
	s, network := newSite(t), mcptttest.NewNetwork()
	s.listen = func() mcptt.Transport { return network.Server("server") }
	s.start()
	over := func(c *client.Config, _ *security.ClientConfig) {
		c.Transport = network.Client(mcptt.Address(c.User), "server")
	}
	a, b := s.radio(alice, over).ready(), s.radio(bob, over).ready()
	a.calls(toFire, b)
	a.says(toFire, 1, b)
	assert.Empty(t, s.all())
}

func TestGroupKeysComeAsDocumentsToo(t *testing.T) {
	s := newSite(t).start()
	changed := make(chan mcptt.GroupID, 16)
	s.guard.WatchGroupKeys(func(id mcptt.GroupID) { changed <- id })
	messages := must(s.guard.GroupKeys(t.Context(), fire, alice))
	assert.Equal(t, messages, must(s.guard.GroupKeys(t.Context(), fire, alice)), "an ETag can depend on them")
	for user, want := range map[mcptt.UserID]bool{alice: true, bob: false} {
		guard := closing(t, must(security.NewClient(t.Context(), security.ClientConfig{Config: security.Config{Identity: user, KMS: s.kms}})))
		guard.AddGroupKey(fire, messages[0])
		assert.Equal(t, want, guard.HasGroupKey(fire))
	}
	require.NoError(t, s.documents.Put(fireOf(alice, bob)))
	assert.EqualValues(t, fire, <-changed)
}

// notebook keeps what several goroutines write.
type notebook struct {
	mu    sync.Mutex
	pages []byte
}

func (n *notebook) Write(p []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.pages = append(n.pages, p...)
	return len(p), nil
}

func TestNoKeyIsLoggedPrintedOrStored(t *testing.T) {
	s, out := newSite(t), new(notebook)
	logger := slog.New(slog.NewTextHandler(out, &slog.HandlerOptions{Level: slog.LevelDebug}))
	s.guardConfig.Logger, s.serverConfig.Logger = logger, logger
	s.start()
	a := s.radio(alice, func(c *client.Config, g *security.ClientConfig) { c.Logger, g.Logger = logger, logger }).ready()
	require.NoError(t, a.EmergencyCall(soon(t), toFire, client.WithAlert()))
	a.stop()
	s.stop()
	for _, record := range must(s.serverConfig.Store.Load(t.Context(), "")) {
		_, _ = out.Write(record.Value)
	}
	for _, verb := range []string{"%v", "%+v", "%#v"} {
		fmt.Fprintf(out, verb+verb+verb, a.guard, s.guard, security.GroupCipher(a.guard, fire))
	}
	for _, form := range security.Secrets(a.guard) {
		assert.False(t, bytes.Contains(out.pages, form))
	}
}
