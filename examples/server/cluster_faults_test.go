//go:build unix

package main

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testetcd"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

func (p *process) names(cause string) {
	p.t.Helper()
	eventually(p.t, "health naming "+cause, func() bool {
		return strings.Contains(p.get("/healthz"), cause) && strings.Contains(p.get("/readyz"), cause)
	})
}

func alertsCross(t *testing.T, one, other radio) {
	for _, pair := range [][2]radio{{one, other}, {other, one}} {
		began := time.Now()
		pair[0].alert()
		pair[1].showsAlerts(pair[0].Device().User)
		t.Log("an alert crosses after", time.Since(began))
		require.NoError(t, pair[0].CancelAlert(patiently(t), fire))
		pair[1].showsAlerts()
	}
}

func TestAFullAndThenRestoredEtcd(t *testing.T) {
	c := startNodesOn(t, testetcd.StartSmall(t))
	restore := c.etcd.Snapshot()
	owner, second, third := c.settled()
	dispatcher := member(t, dispatch, second.sip)
	c.etcd.Fill()
	owner.kill()
	owner.process = owner.again()
	raiser := member(t, alice, owner.sip)
	alertsCross(t, raiser, dispatcher)
	for _, n := range c.nodes {
		n.names("NOSPACE")
	}
	c.etcd.Drain()
	c.settled()

	restore()
	for _, n := range c.nodes {
		n.names("restored from a snapshot")
	}
	alertsCross(t, raiser, dispatcher)
	member(t, bob, third.sip)
	eventually(t, "a private call to one who came after the restore", func() bool { return dispatcher.Call(patiently(t), client.User(bob)) == nil })
}

func TestAPartnerReachesAGroupThroughAnotherNode(t *testing.T) {
	const visitor mcptt.UserID = "sip:dispatch@partner.example"
	address := freePort(t, "127.0.0.1")
	c := startNodesOn(t, testetcd.Start(t, 1),
		"-route", "partner.example=sip:mcptt@"+address+";transport=tcp", "-site", copySite(t, string(dispatch), string(visitor)))
	owner, entry, third := c.settled()
	partner := serve(t, "-sip", address, "-route", "mcx.example=sip:mcptt@"+entry.sip+";transport=tcp", "-site", copySite(t, "mcx.example", "partner.example"))
	guest, host := member(t, visitor, partner.sip), member(t, alice, third.sip)
	alertsCross(t, guest, host)
	require.NoError(t, host.EmergencyCall(patiently(t), client.Group(fire)))
	host.isHeardBy(guest)
	guest.isHeardBy(host)
	require.NoError(t, guest.CancelEmergency(patiently(t), client.Group(fire)))
	host.showsState(mcptt.Normal)

	owner.stop()
	c.awaitSuccessor(owner)
	alertsCross(t, host, guest)
}
