package cluster_test

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testetcd"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/cluster"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

const (
	alice mcptt.UserID = "sip:alice@mcx.example"
	bob   mcptt.UserID = "sip:bob@mcx.example"
	carol mcptt.UserID = "sip:carol@mcx.example"

	patience = 45 * time.Second
)

// rig is nodes in one process, on a real etcd. examples/server has the tests with
// processes that are killed and paused.
type rig struct {
	t        *testing.T
	etcd     *testetcd.Cluster
	network  *mcptttest.Network
	site     group.Site
	radios   int
	partners role.Router
	stores   map[mcptt.Address]mcptt.Store

	escalation func(control.Incident) control.Plan
}

type node struct {
	*cluster.Node
	address    mcptt.Address
	link       *testetcd.Link
	health     *health
	distrusted chan mcptt.Address
}

// health is what OnStatus heard last.
type health struct{ last atomic.Pointer[error] }

func (h *health) set(err error) { h.last.Store(&err) }
func (h *health) get() error    { return *cmp.Or(h.last.Load(), new(error)) }

func newRig(t *testing.T) *rig {
	return rigOn(t, func(t testing.TB) *testetcd.Cluster { return testetcd.Start(t, 1) })
}

func rigOn(t *testing.T, start func(testing.TB) *testetcd.Cluster) *rig {
	t.Parallel()
	r := &rig{t: t, etcd: start(t), network: &mcptttest.Network{Timeout: 2 * time.Second}, stores: map[mcptt.Address]mcptt.Store{}}
	members := map[mcptt.UserID]group.Member{}
	for _, user := range []mcptt.UserID{alice, bob, carol, visitor} {
		members[user] = group.Member{Rights: group.AllMemberRights}
		require.NoError(t, r.site.Put(&group.Profile{User: user, Rights: group.AllRights}))
	}
	for i := range 30 {
		require.NoError(t, r.site.Put(&group.Group{ID: mcptt.GroupID(fmt.Sprintf("sip:crew%d@mcx.example", i)), Members: members}))
	}
	return r
}

func (r *rig) start(address mcptt.Address, cutOff bool) node {
	links, endpoints := r.etcd.Links()
	links[0].SetCut(cutOff)
	if r.stores[address] == nil {
		r.stores[address] = memory.New()
	}
	n := node{address: address, link: links[0], health: new(health), distrusted: make(chan mcptt.Address, 64)}
	var err error
	n.Node, err = cluster.New(r.ctx(), cluster.Config{
		Etcd: r.etcd.Client(endpoints...), Address: address, Lease: 3 * time.Second,
		OnStatus: n.health.set, RemovePeer: func(peer mcptt.Address) { n.distrusted <- peer },
		Server: server.Config{
			Directory: &r.site, Router: r.partners, Store: r.stores[address], Transport: r.network.Server(address), Relay: r.network.Relay(address),
			Escalation: r.escalation,
		},
	})
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = n.Close() })
	return n
}

func (r *rig) ctx() context.Context {
	ctx, cancel := context.WithTimeout(r.t.Context(), patience)
	r.t.Cleanup(cancel)
	return ctx
}

func (r *rig) eventually(what string, holds func() bool) {
	r.t.Helper()
	require.Eventually(r.t, holds, patience, 20*time.Millisecond, what)
}

func (r *rig) settle(nodes ...node) {
	r.t.Helper()
	r.eventually("an even spread", func() bool {
		total := 0
		for _, n := range nodes {
			status := n.Status()
			differs := slices.ContainsFunc(r.site.Groups(), func(g mcptt.GroupID) bool { return n.Owner(g) != nodes[0].Owner(g) })
			if total += status.Owned; status.Owned < 64/len(nodes) || status.CutOff || differs {
				return false
			}
		}
		return total == 64
	})
}

func (r *rig) groupOf(n node) mcptt.GroupID {
	groups := r.site.Groups()
	at := slices.IndexFunc(groups, func(g mcptt.GroupID) bool { return n.Owner(g) == n.address })
	require.GreaterOrEqual(r.t, at, 0)
	return groups[at]
}

func (r *rig) radio(user mcptt.UserID, at node, groups ...mcptt.GroupID) *client.Client {
	r.radios++
	address := mcptt.Address(fmt.Sprint("radio ", r.radios))
	c, err := client.New(client.Config{User: user, Transport: r.network.Client(address, at.address), Voice: r.network.Voice(address)})
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = c.Close() })
	require.NoError(r.t, c.Affiliate(r.ctx(), groups...))
	return c
}

func (r *rig) shows(c *client.Client, alerts ...mcptt.UserID) {
	r.t.Helper()
	r.eventually(fmt.Sprint(c.Device().User, " showing the alerts of ", alerts), func() bool {
		return slices.EqualFunc(c.Alerts(), alerts, func(a client.Alert, user mcptt.UserID) bool { return a.User == user })
	})
}

func TestNewRefusesWhatCannotWork(t *testing.T) {
	for name, spoil := range map[string]func(*cluster.Config){
		"no etcd":    func(c *cluster.Config) { c.Etcd = nil },
		"no address": func(c *cluster.Config) { c.Address = "" },
		"prefix":     func(c *cluster.Config) { c.Prefix = "mcptt" },
		"lease":      func(c *cluster.Config) { c.Lease = 2500 * time.Millisecond },
	} {
		config := cluster.Config{Etcd: &clientv3.Client{}, Address: "a", Server: server.Config{Transport: mcptttest.NewNetwork().Server("a")}}
		spoil(&config)
		_, err := cluster.New(t.Context(), config)
		require.ErrorIs(t, err, cluster.ErrBadConfig, name)
		require.Error(t, config.Server.Transport.Start(nil), "it is closed")
	}
}

func TestAUserIsReachedWhereverSheRegistered(t *testing.T) {
	r := newRig(t)
	a, b, c := r.start("a", false), r.start("b", false), r.start("c", false)
	r.settle(a, b, c)
	crew := r.groupOf(a)
	raiser, handset, desk := r.radio(alice, b, crew), r.radio(bob, b, crew), r.radio(bob, c, crew)
	require.NoError(t, raiser.Alert(r.ctx(), crew))
	r.shows(handset, alice)
	r.shows(desk, alice)
	require.Len(t, a.Server().Group(crew).Alerts, 1)

	callee := r.radio(carol, a, crew)
	r.eventually("a private call across nodes", func() bool { return desk.Call(r.ctx(), client.User(carol)) == nil })
	require.NoError(t, callee.Hangup(r.ctx(), client.User(bob)))
	r.eventually("its end", func() bool { return len(desk.Calls()) == 0 })
}

func TestANewNodeEndsNoEmergencyCall(t *testing.T) {
	r := newRig(t)
	a := r.start("a", false)
	groups := r.site.Groups()[:4]
	raiser, _ := r.radio(alice, a, groups...), r.radio(bob, a, groups...)
	var calls []mcptt.CallID
	for _, crew := range groups {
		require.NoError(t, raiser.EmergencyCall(r.ctx(), client.Group(crew)))
		calls = append(calls, a.Server().Group(crew).Call)
	}
	r.settle(a, r.start("b", false), r.start("c", false))
	for i, crew := range groups {
		require.Equal(t, calls[i], a.Server().Group(crew).Call)
	}
}

func TestAnIsolatedNodeStandsInAndMerges(t *testing.T) {
	r := newRig(t)
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	theirs := r.groupOf(b)
	raiser, beside, far := r.radio(alice, a, theirs), r.radio(bob, a, theirs), r.radio(carol, b, theirs)
	a.link.SetCut(true)
	r.network.Partition("a", "b")

	require.NoError(t, raiser.Alert(r.ctx(), theirs))
	r.shows(beside, alice)
	require.True(t, a.Status().CutOff)
	require.NoError(t, raiser.Close())
	require.NoError(t, far.Alert(r.ctx(), theirs))
	require.Empty(t, far.Alerts())

	r.network.Heal()
	a.link.SetCut(false)
	r.shows(far, alice)
	r.shows(beside, alice, carol)
	r.settle(a, b)
	require.Zero(t, a.Status().StandIns)
}

func TestAStandInYieldsToAnOwnerThatAnswersAgain(t *testing.T) {
	r := newRig(t)
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	theirs := r.groupOf(b)
	raiser, far := r.radio(alice, a, theirs), r.radio(carol, b, theirs)
	a.link.SetCut(true)
	r.network.Partition("a", "b")
	require.NoError(t, raiser.Alert(r.ctx(), theirs))

	r.network.Heal()
	r.shows(far, alice)
	require.True(t, a.Status().CutOff)
	a.link.SetCut(false)
}

func TestAFormerOwnerIsFencedOffAndItsCancelsAreMerged(t *testing.T) {
	r := newRig(t)
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	crew := r.groupOf(a)
	raiser, dispatcher, far := r.radio(alice, a, crew), r.radio(bob, a, crew), r.radio(carol, b, crew)
	require.NoError(t, raiser.EmergencyCall(r.ctx(), client.Group(crew), client.WithAlert()))
	r.shows(far, alice)
	keys := r.etcd.Client()
	stored := func(part string) bool {
		found, err := keys.Get(r.ctx(), "mcptt/shards/", clientv3.WithPrefix())
		return err == nil && strings.Contains(fmt.Sprint(found.Kvs), part)
	}
	r.eventually("the alert being stored", func() bool { return stored("Alerts") })
	require.NoError(t, raiser.Close())

	a.link.SetCut(true)
	r.network.Partition("a", "b")
	r.eventually("b taking over", func() bool { return len(b.Server().Group(crew).Alerts) == 1 })
	require.NoError(t, dispatcher.CancelEmergency(r.ctx(), client.Group(crew), client.WithAlertOf(alice)))
	require.NoError(t, far.Alert(r.ctx(), crew))
	require.NoError(t, far.Close())
	witness := r.radio(visitor, b, crew)
	r.shows(witness, alice, carol)

	// The write that a made while cut off now reaches etcd. It lacks carol's alert.
	r.network.Heal()
	a.link.SetCut(false)
	r.eventually("the cancels being merged", func() bool {
		status := b.Server().Group(crew)
		if b.Owner(crew) == "a" {
			status = a.Server().Group(crew)
		}
		return status.Type == mcptt.Normal && len(status.Alerts) == 1 && status.Alerts[0].User == carol
	})
	var names []string
	for waiting := r.ctx(); len(names) < 2; {
		select {
		case event := <-witness.Events():
			if cancelled, ok := event.(*client.AlertCancelled); ok {
				names = append(names, string(cancelled.By))
			} else if state, ok := event.(*client.GroupState); ok && state.State == mcptt.Normal {
				names = append(names, string(state.By))
			}
		case <-waiting.Done():
			require.FailNow(t, "the witness has not heard of both cancels", names)
		}
	}
	require.Equal(t, []string{string(bob), string(bob)}, names, "who has cancelled")
	require.NoError(t, b.Close())
	r.settle(a)
	r.shows(r.radio(alice, a, crew), carol)
}

func TestANodeThatStartsWithoutEtcdServesAlone(t *testing.T) {
	r := newRig(t)
	a, b := r.start("a", true), r.start("b", false)
	require.Equal(t, cluster.Status{StandIns: 64, CutOff: true}, a.Status())
	crew := r.site.Groups()[0]
	raiser, beside, far := r.radio(alice, a, crew), r.radio(bob, a, crew), r.radio(carol, b, crew)
	require.NoError(t, raiser.Alert(r.ctx(), crew))
	r.shows(beside, alice)
	require.NoError(t, raiser.Close())

	a.link.SetCut(false)
	r.shows(far, alice)
	r.settle(a, b)
}
