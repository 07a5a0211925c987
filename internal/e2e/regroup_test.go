package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

const (
	joint     = "sip:joint@mcx.example"
	farFire   = "sip:fire@partner.example"
	regroupOf = "application/vnd.3gpp.mcptt-regroup+xml"
)

// mayRegroup writes the profile of dispatch, with the right.
func (s site) mayRegroup(file string) {
	const right = "<allow-emergency-group-call>"
	s.add("users/"+file, "users/dispatch.xml", right, element("allow-regroup", "true")+right)
}

func TestRegroupJoinsAPartnersGroup(t *testing.T) {
	t.Parallel()
	host, partner := regroupingPartners(t)
	operator, near, far := host.checkedRadio(dispatch, udp), host.checkedRadio(bob, udp, fire), partner.radio(guest, udp, farFire)

	var refused *mcptt.RefusedError
	require.ErrorAs(t, near.RegroupGroups(soon(t), joint, command, fire, farFire), &refused)
	require.Equal(t, []mcptt.Warning{160}, refused.Warnings)
	require.NoError(t, operator.RegroupGroups(soon(t), joint, command, fire, farFire))

	require.NoError(t, far.EmergencyCall(soon(t), client.Group(farFire), client.WithAlert()))
	near.sees("alert of alice@partner.example", "emergency call from alice@partner.example")
	require.NoError(t, near.Press(soon(t), toFire))
	far.sees("bob talks")
	near.says(toFire, speech(9), far)
	require.NoError(t, far.Press(soon(t), client.Group(farFire)))
	near.sees("revoked: pre-empted", "alice@partner.example talks")
	far.says(client.Group(farFire), speech(10), near)

	require.ErrorAs(t, operator.RemoveRegroup(soon(t), joint), &refused)
	require.Equal(t, []mcptt.Warning{169}, refused.Warnings)
	require.NoError(t, far.CancelEmergency(soon(t), client.Group(farFire), client.WithAlert()))
	near.sees("state normal", "alert of alice@partner.example cancelled")
	require.NoError(t, operator.RemoveRegroup(soon(t), joint))
}

// The bodies are as TS 24.379 16.2.1.1, 10.1.1.2.1.1 and 6.3.4.1.2 give them.
func TestStandardClientsRegroup(t *testing.T) {
	t.Parallel()
	const mayday, erin = "sip:mayday@mcx.example", "sip:erin@mcx.example"
	documents := copySite(t)
	documents.mayRegroup("dispatch.xml")
	s := startServer(t, documents.folder, freeAddress(t))
	operator, caller, other := s.phone(dispatch, "127.0.0.1", udp), s.phone(alice, "127.0.0.1", udp).joins(), s.phone(erin, "127.0.0.1", udp)
	operator.asks(register(), 200)
	other.asks(register(), 200)
	other.asks(affiliate(mayday), 200)

	operator.asks(notice(info(clientID), part{regroupOf, `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>` +
		element("preconfig-group-id", element("preconfigured-group", command)) + element("mcptt-regroup-uri", element("mcptt-regroup-uri", joint)) +
		element("groups-for-regroup", element("group", fire)+element("group", mayday)) + element("regroup-action", "create") +
		`</mcpttregroup-Params></mcpttregroup>`}), 200)
	other.gets("MESSAGE", values{"mcptt-regroup-uri": joint + joint, "preconfigured-group": command, "groups-for-regroup": fire + mayday, "users-for-regroup": ""})

	caller.asks(invite("call", emergencyPriority, offer, info(prearranged, target(joint), emergency(true), alert(false), element("associated-group-id", fire), clientID)), 200)
	other.gets("INVITE", values{"mcptt-calling-group-id": joint, "associated-group-id": mayday, "emergency-ind": "true", "mcptt-calling-user-id": alice})
}

// regroupingPartners starts two servers that route to each other, each with a user who may regroup.
func regroupingPartners(t *testing.T) (host, partner *server) {
	t.Helper()
	hostAddress, partnerAddress := freeAddress(t), freeAddress(t)
	hostSite, partnerSite := copySite(t), copySite(t, "mcx.example", "partner.example")
	hostSite.mayRegroup("dispatch.xml")
	partnerSite.mayRegroup("neighbour.xml")
	host = startServer(t, hostSite.folder, hostAddress, "-route", "partner.example="+udp.uri(partnerAddress))
	partner = startServer(t, partnerSite.folder, partnerAddress, "-route", "mcx.example="+udp.uri(hostAddress))
	return host, partner
}
