package cluster_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/internal/testetcd"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/cluster"
)

// crosses raises and cancels an alert in each group, and waits until the listener shows both.
func (r *rig) crosses(raiser, listener *client.Client, groups ...mcptt.GroupID) {
	r.t.Helper()
	for _, crew := range groups {
		require.NoError(r.t, raiser.Alert(r.ctx(), crew))
		r.shows(listener, raiser.Device().User)
		require.NoError(r.t, raiser.CancelAlert(r.ctx(), crew))
		r.shows(listener)
	}
}

func (r *rig) report(cause error, nodes ...node) {
	r.t.Helper()
	for _, n := range nodes {
		r.eventually(string(n.address)+" reporting its health", func() bool { return errors.Is(n.health.get(), cause) })
	}
}

func (r *rig) restart(n node, cutOff bool) node {
	_ = n.Close()
	return r.start(n.address, cutOff)
}

func TestAlertsCrossWhileEtcdIsOutOfSpace(t *testing.T) {
	r := rigOn(t, testetcd.StartSmall)
	a, b, c := r.start("a", false), r.start("b", false), r.start("c", false)
	r.settle(a, b, c)
	groups, stored := r.site.Groups()[:8], r.site.Groups()[8:]
	standing := stored[slices.IndexFunc(stored, func(g mcptt.GroupID) bool { return a.Owner(g) == "a" })]
	early := r.radio(carol, c, standing)
	require.NoError(t, early.Alert(r.ctx(), standing))
	require.NoError(t, early.Close())
	r.etcd.Fill()
	r.report(cluster.ErrNoSpace, a, b, c)

	atB := r.radio(bob, b, groups...)
	a = r.restart(a, false)
	atA := r.radio(alice, a, groups...)
	r.crosses(atA, atB, groups...)
	r.crosses(atB, atA, groups...)
	r.eventually("a private call to one whom etcd cannot list", func() bool { return atA.Call(r.ctx(), client.User(bob)) == nil })
	require.NoError(t, atA.Hangup(r.ctx(), client.User(bob)))
	r.shows(r.radio(carol, c, standing), carol)

	// Now no node has a lease.
	b, c = r.restart(b, false), r.restart(c, false)
	atC := r.radio(carol, c, groups...)
	r.crosses(atC, atA, groups...)
	r.report(cluster.ErrNoSpace, a, b, c)

	require.NoError(t, atC.Alert(r.ctx(), groups[0]))
	r.shows(atA, carol)
	require.NoError(t, atC.Close())
	r.etcd.Drain()
	r.settle(a, b, c)
	r.report(nil, a, b, c)
	r.shows(r.radio(bob, b, groups[0]), carol)
}

func TestTheClusterOutlivesARestoreOfEtcd(t *testing.T) {
	r := newRig(t)
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	groups := r.site.Groups()[:8]
	cancelled, raised := groups[0], groups[1]
	first := r.radio(alice, a, groups...)
	require.NoError(t, first.Alert(r.ctx(), cancelled))
	restore := r.etcd.Snapshot()

	// All this is lost: a node, a cancel, an alert, and every affiliation but alice's.
	c := r.start("c", false)
	r.settle(a, b, c)
	require.NoError(t, first.CancelAlert(r.ctx(), cancelled))
	atB, gone := r.radio(bob, b, groups[2:]...), r.radio(carol, c, raised)
	require.NoError(t, gone.Alert(r.ctx(), raised))
	r.shows(first, carol)
	require.NoError(t, errors.Join(gone.Close(), first.Close()))
	keys := r.etcd.Client()
	for range 1500 { // so that the revision does not soon catch up
		_, err := keys.Put(r.ctx(), "elsewhere", "")
		require.NoError(t, err)
	}
	for _, n := range []node{a, b} {
		_, err := n.Server().Incidents(r.ctx())
		require.NoError(t, err)
	}
	restore()
	r.report(cluster.ErrRestored, a, b, c)
	r.settle(a, b, c)

	atC := r.radio(alice, c, groups[2:]...)
	r.crosses(atC, atB, groups[2:]...)
	for caller, callee := range map[*client.Client]mcptt.UserID{atC: bob, atB: alice} {
		r.eventually("a private call across nodes", func() bool { return caller.Call(r.ctx(), client.User(callee)) == nil })
		require.NoError(t, caller.Hangup(r.ctx(), client.User(callee)))
		r.eventually("its end", func() bool { return len(atB.Calls())+len(atC.Calls()) == 0 })
	}
	r.shows(r.radio(bob, a, cancelled, raised), carol)
	for _, n := range []node{a, b, c} {
		incidents, err := n.Server().Incidents(r.ctx())
		require.NoError(t, err, "each node hears the others' questions again")
		require.Len(t, incidents, 1)
	}
	r.report(nil, a, b, c)
}

func TestANodeThatRestartsWithoutEtcdFindsTheOthers(t *testing.T) {
	r := newRig(t)
	a, b := r.start("a", false), r.start("b", false)
	r.settle(a, b)
	groups := []mcptt.GroupID{r.groupOf(a), r.groupOf(b)}
	atB := r.radio(bob, b, groups...)
	b.link.SetCut(true)
	a.link.SetCut(true)
	a = r.restart(a, true)
	atA := r.radio(alice, a, groups...)
	r.crosses(atA, atB, groups...)
	r.crosses(atB, atA, groups...)
	a.link.SetCut(false)
	b.link.SetCut(false)
}

func TestOnlyANodeThatIsGoneStopsBeingTrusted(t *testing.T) {
	r := newRig(t)
	a, cutOff, gone := r.start("a", false), r.start("cut off", false), r.start("gone", false)
	r.settle(a, cutOff, gone)
	cutOff.link.SetCut(true)
	r.eventually("the end of its lease", func() bool { return a.Status().Nodes == 2 })
	gone.link.SetCut(true)
	r.network.Partition("a", "gone")
	require.EqualValues(t, "gone", <-a.distrusted)
	known, err := r.etcd.Client().Get(r.ctx(), "mcptt/cluster/known/", clientv3.WithPrefix(), clientv3.WithKeysOnly())
	require.NoError(t, err)
	require.Len(t, known.Kvs, 2)
	require.Empty(t, a.distrusted)

	r.network.Heal()
	cutOff.link.SetCut(false)
	gone.link.SetCut(false)
	r.settle(a, cutOff, gone)
}
