package e2e

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// Users of the partner's server who are members of fire.
const (
	guest       = "sip:alice@partner.example"
	secondGuest = "sip:dispatch@partner.example"
)

// twoServers starts the host of fire and a partner, each with a route to the other.
func twoServers(t *testing.T, over protocol) (host, partner *server) {
	hostAddress, partnerAddress := freeAddress(t), freeAddress(t)
	hostSite := copySite(t)
	hostSite.admit(guest, secondGuest)
	host = startServer(t, hostSite.folder, hostAddress, "-route", "partner.example="+over.uri(partnerAddress))
	partnerSite := copySite(t, "mcx.example", "partner.example")
	partner = startServer(t, partnerSite.folder, partnerAddress, "-route", "mcx.example="+over.uri(hostAddress))
	return host, partner
}

func TestTwoServersShareAGroup(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		host, partner := twoServers(t, over)
		local, far, farToo := host.radio(dispatch, over, fire), partner.radio(guest, over), partner.radio(secondGuest, over, fire)
		assert.ErrorIs(t, far.Affiliate(soon(t), command), client.ErrNotAffiliated, "she is no member")

		far.SetLocation(southWest)
		require.NoError(t, far.Alert(soon(t), fire))
		for _, r := range []*radio{local, farToo} {
			r.sees("alert of alice@partner.example at -45.000,-90.000")
		}
		require.NoError(t, far.EmergencyCall(soon(t), toFire))
		for _, r := range []*radio{local, farToo} {
			r.sees("emergency call from alice@partner.example", "state emergency")
		}

		require.NoError(t, local.Press(soon(t), toFire))
		far.sees("dispatch talks")
		local.says(toFire, speech(18), far, farToo)
		require.NoError(t, far.Press(soon(t), toFire))
		local.sees("revoked: pre-empted", "alice@partner.example talks")
		require.NoError(t, local.Release(soon(t), toFire))
		far.says(toFire, speech(19), local, farToo)
		local.forget()
		require.NoError(t, far.Release(soon(t), toFire))
		local.sees("floor idle")

		require.NoError(t, local.CancelEmergency(soon(t), toFire, client.WithAlertOf(guest)))
		for _, r := range []*radio{local, far, farToo} {
			r.sees("state normal", "alert of alice@partner.example cancelled")
			r.forget()
		}
		assert.Equal(t, mcptt.Normal, far.Priority())

		all := []*radio{local, far, farToo}
		for _, change := range []struct {
			do    func() error
			shows string
		}{
			{func() error { return farToo.ImminentPerilCall(soon(t), toFire) }, "state imminent peril"},
			{func() error { return far.EmergencyCall(soon(t), toFire) }, "state emergency"},
			{func() error { return farToo.CancelEmergency(soon(t), toFire) }, "state normal"},
		} {
			require.NoError(t, change.do(), change.shows)
			for _, r := range all {
				r.sees(change.shows)
			}
		}
		require.NoError(t, local.Alert(soon(t), fire))
		far.sees("alert of dispatch")
		farToo.sees("alert of dispatch")

		for _, r := range all {
			require.NoError(t, r.Hangup(soon(t), toFire))
		}
		host.freesItsMedia()
		partner.freesItsMedia()
		partner.changedOnly()
	})
}

func TestPrivateCallsAcrossServers(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		host, partner := twoServers(t, over)
		pair{t, host.radio(alice, over), partner.radio(secondGuest, over), []*server{host, partner}}.playAll()
	})
}

// The caller learns of the failure long before SIP's 32 s, stays in emergency, and
// gets through by herself once the route is back.
func TestDeadRoute(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		host, partner := twoServers(t, over)
		local, far, farToo := host.radio(dispatch, udp, fire), partner.radio(guest, udp, fire), partner.radio(secondGuest, udp, fire)
		host.catchesUp()
		partner.catchesUp()
		host.crash()

		raised := inBackground(func() error { return far.Alert(t.Context(), fire) })
		assert.ErrorIs(t, farToo.Call(soon(t), toFire), mcptt.ErrUnreachable)
		far.sees("request failed")
		assert.Equal(t, mcptt.Emergency, far.Priority())
		partner.freesItsMedia()

		host.start()
		local.sees("alert of alice@partner.example")
		farToo.sees("alert of alice@partner.example")
		assert.NoError(t, <-raised)
	})
}
