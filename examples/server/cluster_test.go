//go:build unix

package main

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/internal/testetcd"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// standingAlert is in the record of a group that has one.
const standingAlert = `"Alerts":[{`

type node struct {
	*process
	links []*testetcd.Link
}

func (n *node) setCutOff(cut bool) {
	for _, link := range n.links {
		link.SetCut(cut)
	}
}

// threeNodes is three servers on one etcd.
type threeNodes struct {
	t     *testing.T
	etcd  *testetcd.Cluster
	keys  *clientv3.Client
	nodes []*node
	// shard is that of fire, as its records show.
	shard string
}

func startNodesOn(t *testing.T, etcd *testetcd.Cluster, flags ...string) *threeNodes {
	c := &threeNodes{t: t, etcd: etcd}
	c.keys = c.etcd.Client()
	for range 3 {
		links, endpoints := c.etcd.Links()
		c.nodes = append(c.nodes, &node{process: serve(t, append([]string{"-etcd", strings.Join(endpoints, ",")}, flags...)...), links: links})
	}
	require.NoError(t, member(t, bob, c.nodes[0].sip).Close())
	eventually(t, "fire being stored", func() bool {
		for key := range c.read("mcptt/shards/") {
			if shard, _, found := strings.Cut(strings.TrimPrefix(key, "mcptt/shards/"), "/data/group|"+string(fire)); found {
				c.shard = shard
			}
		}
		return c.shard != ""
	})
	return c
}

func (c *threeNodes) read(prefix string) map[string]string {
	values := map[string]string{}
	eventually(c.t, "etcd answering", func() bool {
		found, err := c.keys.Get(patiently(c.t), prefix, clientv3.WithPrefix())
		if err == nil {
			for _, pair := range found.Kvs {
				values[string(pair.Key)] = string(pair.Value)
			}
		}
		return err == nil
	})
	return values
}

// owner is nil while fire has none.
func (c *threeNodes) owner() *node {
	key := "mcptt/cluster/shards/" + c.shard
	address := c.read(key)[key]
	for _, n := range c.nodes {
		if strings.Contains(address, "@"+n.sip+";") {
			return n
		}
	}
	return nil
}

// settled waits until the shards are spread evenly, and returns fire's owner first.
func (c *threeNodes) settled() (owner, second, third *node) {
	for _, n := range c.nodes {
		n.shows("/metrics", "mcptt_cluster_shards 21", "mcptt_cluster_shards 22")
	}
	eventually(c.t, "an even spread", func() bool {
		load := map[string]int{}
		for _, address := range c.read("mcptt/cluster/shards/") {
			load[address]++
		}
		var loads []int
		for _, count := range load {
			loads = append(loads, count)
		}
		slices.Sort(loads)
		return slices.Equal(loads, []int{21, 21, 22}) && len(c.read("mcptt/cluster/merge/")) == 0
	})
	at := slices.Index(c.nodes, c.owner())
	return c.nodes[at], c.nodes[(at+1)%3], c.nodes[(at+2)%3]
}

func (c *threeNodes) awaitSuccessor(of *node) {
	eventually(c.t, "another owner", func() bool { return !slices.Contains([]*node{nil, of}, c.owner()) })
}

// standing returns fire's stored state.
func (c *threeNodes) standing() string {
	key := "mcptt/shards/" + c.shard + "/data/group|" + string(fire)
	return c.read(key)[key]
}

func (c *threeNodes) awaitStored(part string) {
	eventually(c.t, part+" being stored", func() bool { return strings.Contains(c.standing(), part) })
}

// endIncident leaves fire as it was before.
func endIncident(t *testing.T, dispatcher radio) {
	if dispatcher.Status(client.Group(fire)).State == mcptt.Emergency {
		require.NoError(t, dispatcher.CancelEmergency(patiently(t), client.Group(fire)))
	}
	require.NoError(t, dispatcher.CancelAlertOf(patiently(t), fire, alice))
	dispatcher.showsAlerts()
}

func (r radio) isHeardBy(listener radio) {
	for len(listener.Frames()) > 0 {
		<-listener.Frames()
	}
	frame := mcptt.Frame{Type: 2, Data: append(bytes.Repeat([]byte{7}, 31), 0)}
	eventually(r.t, "speech arriving", func() bool {
		if r.SendFrame(client.Group(fire), frame) != nil {
			ctx, cancel := context.WithTimeout(r.t.Context(), time.Second)
			defer cancel()
			_ = r.Press(ctx, client.Group(fire))
		}
		return len(listener.Frames()) > 0
	})
	// No emergency can be cancelled while its user has the floor (TS 24.379 10.1.1.4.7 step 7a).
	talker := func(user mcptt.UserID) func() bool {
		return func() bool {
			return slices.ContainsFunc(listener.Calls(), func(call client.Call) bool { return call.Talker == user })
		}
	}
	eventually(r.t, "the talker being shown", talker(r.Device().User))
	require.NoError(r.t, r.Release(patiently(r.t), client.Group(fire)))
	eventually(r.t, "the floor being idle", talker(""))
}

// The steps share one cluster, and each leaves it whole. The times that they log are
// in docs/reliability.md.
func TestThreeNodesOnEtcd(t *testing.T) {
	c := startNodesOn(t, testetcd.Start(t, 3))
	for _, step := range []struct {
		name string
		play func(*testing.T) (gone *node)
	}{
		{"killed owner", c.killedOwner},
		{"paused owner", c.pausedOwner},
		{"owner cut off from etcd", c.cutOffOwner},
		{"owner that dies while cut off", c.ownerThatDiesCutOff},
		{"lost etcd leader", c.lostLeader},
		{"owner told to stop", c.stoppedOwner},
	} {
		var gone *node
		if !t.Run(step.name, func(t *testing.T) {
			c.t = t
			gone = step.play(t)
		}) {
			return
		}
		if c.t = t; gone != nil {
			gone.process = gone.again()
		}
	}
}

func (c *threeNodes) killedOwner(t *testing.T) *node {
	owner, second, third := c.settled()
	raiser, dispatcher := member(t, alice, second.sip), member(t, dispatch, third.sip)
	require.NoError(t, raiser.EmergencyCall(patiently(t), client.Group(fire), client.WithAlert()))
	dispatcher.showsAlerts(alice)
	c.awaitStored(standingAlert)
	require.NoError(t, raiser.Close()) // Only etcd can bring her emergency back now.

	owner.kill()
	killed := time.Now()
	c.awaitSuccessor(owner)
	latecomer := member(t, bob, second.sip)
	latecomer.showsAlerts(alice)
	latecomer.showsState(mcptt.Emergency)
	t.Log("a latecomer hears of the emergency after", time.Since(killed))
	endIncident(t, dispatcher)
	latecomer.showsAlerts()
	return owner
}

func (c *threeNodes) pausedOwner(t *testing.T) *node {
	owner, second, third := c.settled()
	raiser, dispatcher := member(t, alice, second.sip), member(t, dispatch, third.sip)
	require.NoError(t, raiser.EmergencyCall(patiently(t), client.Group(fire), client.WithAlert()))
	raiser.isHeardBy(dispatcher)

	require.NoError(t, owner.command.Process.Signal(syscall.SIGSTOP))
	paused := time.Now()
	c.awaitSuccessor(owner)
	t.Log("another node has the group after", time.Since(paused))
	raiser.isHeardBy(dispatcher)
	t.Log("the emergency call is back after", time.Since(paused))
	endIncident(t, dispatcher)

	// It wakes up believing that the emergency stands.
	require.NoError(t, owner.command.Process.Signal(syscall.SIGCONT))
	c.settled()
	latecomer := member(t, bob, owner.sip)
	dispatcher.alert()
	latecomer.showsAlerts(dispatch)
	require.Equal(t, mcptt.Normal, latecomer.Status(client.Group(fire)).State)
	require.NoError(t, dispatcher.CancelAlert(patiently(t), fire))
	owner.shows("/healthz", "ok")
	return nil
}

func (c *threeNodes) cutOffOwner(t *testing.T) *node {
	owner, second, _ := c.settled()
	raiser, beside := member(t, alice, owner.sip), member(t, bob, owner.sip)
	owner.setCutOff(true)
	c.awaitSuccessor(owner)
	dispatcher := member(t, dispatch, second.sip)
	require.NoError(t, raiser.EmergencyCall(patiently(t), client.Group(fire), client.WithAlert()))
	beside.showsAlerts(alice)
	raiser.isHeardBy(beside)
	require.Contains(t, owner.get("/healthz"), "degraded")
	owner.shows("/readyz", "ready")
	require.NoError(t, raiser.Close()) // Only the merge can bring her emergency to the others now.
	require.NotContains(t, c.standing(), standingAlert)

	owner.setCutOff(false)
	healed := time.Now()
	dispatcher.showsAlerts(alice)
	dispatcher.showsState(mcptt.Emergency)
	t.Log("merged after", time.Since(healed))
	c.settled()
	endIncident(t, dispatcher)
	beside.showsAlerts()
	owner.shows("/healthz", "ok")
	return nil
}

func (c *threeNodes) ownerThatDiesCutOff(t *testing.T) *node {
	owner, second, third := c.settled()
	balancer := testetcd.NewLink(t, owner.sip)
	raiser := member(t, alice, "sip:"+balancer.Address+";transport=tcp")
	owner.setCutOff(true)
	raiser.alert()
	dispatcher := newRadio(t, siptransport.ClientConfig{Server: third.sip}, client.Config{User: dispatch})
	owner.kill()
	killed := time.Now()
	balancer.SetTarget(second.sip)

	dispatcher.affiliated().showsAlerts(alice)
	t.Log("raised again after", time.Since(killed))
	owner.setCutOff(false)
	endIncident(t, dispatcher)
	return owner
}

func (c *threeNodes) lostLeader(t *testing.T) *node {
	owner, second, third := c.settled()
	raiser, dispatcher := member(t, alice, second.sip), member(t, dispatch, third.sip)
	c.etcd.StopLeader()
	lost := time.Now()
	raiser.alert()
	dispatcher.showsAlerts(alice)
	t.Log("an alert arrives after", time.Since(lost))
	c.awaitStored(standingAlert)
	t.Log("it is stored after", time.Since(lost), "; the same owner:", owner == c.owner())
	endIncident(t, dispatcher)
	return nil
}

func (c *threeNodes) stoppedOwner(t *testing.T) *node {
	owner, second, third := c.settled()
	raiser, dispatcher := member(t, alice, second.sip), member(t, dispatch, third.sip)
	raiser.alert()
	stopped := time.Now()
	owner.stop()
	require.NotContains(t, c.read("mcptt/cluster/nodes/"), "mcptt/cluster/nodes/sip:mcptt@"+owner.sip+";transport=tcp", "nobody waits for its lease")
	member(t, bob, third.sip).showsAlerts(alice)
	t.Log("a latecomer hears of the alert after", time.Since(stopped))
	endIncident(t, dispatcher)
	return nil
}
