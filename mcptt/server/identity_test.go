package server_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// issuer takes "anything:" and an MCPTT ID for that user's token.
type issuer struct{ expired, dead atomic.Bool }

func (i *issuer) Authenticate(ctx context.Context, token string) (mcptt.Grant, error) {
	_, user, wellFormed := strings.Cut(token, ":")
	switch {
	case i.dead.Load():
		<-ctx.Done()
		return mcptt.Grant{}, ctx.Err()
	case !wellFormed || i.expired.Load():
		return mcptt.Grant{}, mcptt.ErrBadToken
	}
	return mcptt.Grant{User: mcptt.UserID(user)}, nil
}

func tokenOf(user mcptt.UserID) string { return "token:" + string(user) }

func withToken(token string) func(*client.Config) {
	return func(c *client.Config) { c.Token = func(context.Context) (string, error) { return token, nil } }
}

func withIssuer(t *testing.T, test func(*testing.T, *bench, *issuer)) {
	i := &issuer{}
	onBench(t, func(b *bench) { b.config.Authenticator = i }, func(t *testing.T, b *bench) { test(t, b, i) })
}

func requireRefusal(t *testing.T, response *mcptt.Response, status mcptt.Status, warning mcptt.Warning) {
	t.Helper()
	require.Equal(t, status, response.Status)
	require.Equal(t, []mcptt.Warning{warning}, response.Warnings)
}

func requireUnbound(t *testing.T, w *wire) {
	t.Helper()
	requireRefusal(t, w.alert(), 404, 141)
}

// handset is a public user identity that is nobody's MCPTT ID.
const handset mcptt.UserID = "sip:+4915112345@ims.example"

// TS 24.379 7.3.2 and 7.3.3.
var waysIn = map[string]func(w *wire, token string) *mcptt.Response{
	"REGISTER": (*wire).register,
	"PUBLISH": func(w *wire, token string) *mcptt.Response {
		if response := w.register(""); !response.Status.OK() {
			return response
		}
		return w.ask(&mcptt.Settings{Token: token})
	},
	"PUBLISH whose REGISTER is forgotten": func(w *wire, token string) *mcptt.Response { return w.ask(&mcptt.Settings{Token: token}) },
}

func TestTheTokenNamesTheUser(t *testing.T) {
	for name, authorise := range waysIn {
		for _, identity := range []mcptt.UserID{alice, handset, carol} {
			t.Run(name+" as "+string(identity), func(t *testing.T) {
				withIssuer(t, func(t *testing.T, b *bench, _ *issuer) {
					device, member := b.wire("device", identity), b.radio(bob, withToken(tokenOf(bob)))
					requireRefusal(t, authorise(device, "forged"), 403, 101)
					requireRefusal(t, authorise(device, tokenOf("sip:nobody@mcx.example")), 403, 101)
					requireUnbound(t, device)
					require.Equal(t, mcptt.StatusOK, authorise(device, tokenOf(alice)).Status)

					b.crash()
					b.start()
					for range 20 {
						pass(5 * time.Minute)
						require.Equal(t, mcptt.StatusOK, device.register("").Status, "a refresh needs no token")
					}
					require.Equal(t, mcptt.StatusOK, device.alert().Status)
					require.Equal(t, []mcptt.UserID{alice}, b.alerting())
					b.took(alertBy(member))
					require.Equal(t, 1, device.alertsOf(bob))

					require.Equal(t, mcptt.StatusOK, device.ask(&mcptt.Settings{LogOff: true}).Status)
					device.register("")
					requireUnbound(t, device)
				})
			})
		}
	}
}

func TestAnUnauthorisedRegistrationGainsNothing(t *testing.T) {
	withIssuer(t, func(t *testing.T, b *bench, _ *issuer) {
		limited := profile(alice)
		limited.MaxDevices = 2
		require.NoError(t, b.site.Put(limited))
		owner, member := b.wire("owner", alice), b.radio(bob, withToken(tokenOf(bob)))
		owner.register(tokenOf(alice))
		owner.ask(&mcptt.Affiliate{Groups: []mcptt.GroupID{fire}})
		synctest.Wait()
		before, err := b.store.Load(t.Context(), "")
		require.NoError(t, err)

		stranger := b.wire("stranger", alice)
		for _, stranger.client = range []mcptt.ClientID{owner.client, "", "urn:device:2", "urn:device:3"} {
			stranger.register("")
			requireRefusal(t, stranger.ask(&mcptt.Settings{}), 404, 141)
			requireRefusal(t, stranger.register("forged"), 403, 101)
			stranger.ask(&mcptt.Register{})
			stranger.ask(&mcptt.Settings{LogOff: true})
			requireUnbound(t, stranger)
		}
		after, err := b.store.Load(t.Context(), "")
		require.NoError(t, err)
		require.Equal(t, before, after)

		b.took(alertBy(member))
		require.Equal(t, []int{1, 0}, []int{owner.alertsOf(bob), stranger.alertsOf(bob)})
		second, third := b.wire("second", alice), b.wire("third", alice)
		second.client, third.client = "urn:device:4", "urn:device:5"
		require.Equal(t, mcptt.StatusOK, second.register(tokenOf(alice)).Status)
		requireRefusal(t, waysIn["PUBLISH"](third, tokenOf(alice)), 486, 164)
	})
}

func TestALapsedBindingNeedsATokenAgain(t *testing.T) {
	withIssuer(t, func(t *testing.T, b *bench, _ *issuer) {
		device := b.wire("device", alice)
		device.register(tokenOf(alice))
		pass(11 * time.Minute)
		device.register("")
		requireUnbound(t, device)
	})
}

func TestTheNextUserOfAHandsetDisplacesTheLast(t *testing.T) {
	withIssuer(t, func(t *testing.T, b *bench, _ *issuer) {
		device, member := b.wire("device", handset), b.radio(bob, withToken(tokenOf(bob)))
		device.register(tokenOf(alice))
		device.ask(&mcptt.Affiliate{Groups: []mcptt.GroupID{fire}})
		require.Equal(t, mcptt.StatusOK, device.register(tokenOf(carol)).Status)
		b.took(alertBy(member))
		require.Zero(t, device.alertsOf(bob), "carol is not affiliated")
		device.alert()
		require.Equal(t, []mcptt.UserID{bob, carol}, b.alerting())
	})
}

func TestADeadIssuerHoldsUpNobodyWhoIsBound(t *testing.T) {
	withIssuer(t, func(t *testing.T, b *bench, i *issuer) {
		device, newcomer := b.wire("device", alice), b.wire("newcomer", alice)
		newcomer.client = "urn:device:2"
		device.register(tokenOf(alice))
		i.dead.Store(true)
		refresh := device.send(&mcptt.Register{Expires: time.Hour, Token: tokenOf(alice)})
		var attempts []<-chan *mcptt.Response
		for range 9 {
			attempts = append(attempts, newcomer.send(&mcptt.Register{Expires: time.Hour, Token: tokenOf(alice)}))
		}
		start := time.Now()
		require.Equal(t, mcptt.StatusOK, device.alert().Status)
		require.Contains(t, (<-attempts[8]).Reason, "limit of 8")
		require.Zero(t, time.Since(start))

		require.Equal(t, mcptt.StatusOK, (<-refresh).Status)
		require.True(t, b.reported(server.PlugInAuthenticator, context.DeadlineExceeded))
	})
}

func TestATokenThatCannotBeJudgedBindsNobody(t *testing.T) {
	withIssuer(t, func(t *testing.T, b *bench, i *issuer) {
		device := b.wire("device", alice)
		i.dead.Store(true)
		require.Equal(t, mcptt.StatusOverloaded, device.register(tokenOf(alice)).Status)
		requireUnbound(t, device)
	})
}

func TestAnExpiredTokenEndsNoEmergency(t *testing.T) {
	withIssuer(t, func(t *testing.T, b *bench, i *issuer) {
		raiser, idle := b.radio(alice, withToken(tokenOf(alice))), b.wire("idle", bob)
		idle.register(tokenOf(bob))
		require.NoError(t, raiser.EmergencyCall(t.Context(), client.Group(fire), client.WithAlert()))
		i.expired.Store(true)
		requireRefusal(t, idle.register(tokenOf(bob)), 403, 101)
		pass(15 * time.Minute)
		b.crash()
		b.start()
		pass(15 * time.Minute)
		require.True(t, raiser.Online())
		require.Equal(t, []mcptt.UserID{alice}, b.alerting())

		require.NoError(t, raiser.CancelEmergency(t.Context(), client.Group(fire), client.WithAlert()))
		pass(2 * time.Minute)
		require.False(t, raiser.Online(), "the grace ends with the emergency")
	})
}

func TestInAnEmergencyOnlyTheOldTokenMovesABinding(t *testing.T) {
	withIssuer(t, func(t *testing.T, b *bench, i *issuer) {
		device, moved := b.wire("wifi", handset), b.wire("cellular", handset)
		device.register(tokenOf(alice))
		device.alert()
		i.expired.Store(true)
		requireRefusal(t, moved.register("another:"+string(alice)), 403, 101)
		requireRefusal(t, b.wire("stranger", alice).register("forged"), 403, 101)
		require.Equal(t, mcptt.StatusOK, moved.register(tokenOf(alice)).Status)
		require.Equal(t, mcptt.StatusOK, moved.alert().Status)
		requireUnbound(t, device)
	})
}
