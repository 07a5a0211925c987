//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/cluster"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// joinCluster makes a server a node, as examples/server does.
func joinCluster(s setup, config server.Config, transport *siptransport.Transport) *cluster.Node {
	return must(cluster.New(context.Background(), cluster.Config{
		Etcd:       must(clientv3.New(clientv3.Config{Endpoints: []string{s.Etcd}, Logger: zap.NewNop()})),
		Address:    mcptt.Address(fmt.Sprintf("sip:mcptt@%s;transport=tcp", transport.Addr())),
		AddPeer:    func(peer mcptt.Address) error { return transport.AddPeer(siptransport.Peer{URI: string(peer)}) },
		RemovePeer: func(peer mcptt.Address) { transport.RemovePeer(string(peer)) },
		Server:     config,
	}))
}

// startEtcd returns the URL of a cluster of one member.
func (b *bench) startEtcd(program string) (process, string) {
	var urls [2]string
	b.scope(func() {
		for i := range urls {
			listener := must(net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(anyPort)))
			b.atEnd(func() { _ = listener.Close() })
			urls[i] = "http://" + listener.Addr().String()
		}
	})
	clients, peers := urls[0], urls[1]
	command := exec.Command(program, "--name", "only", "--data-dir", filepath.Join(b.folder, "etcd"),
		"--listen-client-urls", clients, "--advertise-client-urls", clients, "--listen-peer-urls", peers,
		"--initial-advertise-peer-urls", peers, "--initial-cluster", "only="+peers, "--logger", "zap", "--log-level", "error")
	command.Env = []string{} // ETCD_ variables would add to the flags.
	etcd := b.launch(command)
	client := must(clientv3.New(clientv3.Config{Endpoints: []string{clients}, Logger: zap.NewNop()}))
	defer client.Close()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	must(client.Get(ctx, "ready"))
	return etcd, clients
}

// startCluster returns a system whose users are dealt out among the nodes. Its child is the first.
func (b *bench) startCluster(l layout, size int, etcd string) (*system, []*child) {
	const shards = 64
	var nodes []*child
	for range size {
		folder := must(os.MkdirTemp(b.folder, ""))
		l.write(filepath.Join(folder, "site"))
		nodes = append(nodes, b.spawn(serverChild, setup{Folder: folder, Etcd: etcd}))
	}
	await("the nodes to share out the groups", func() bool {
		time.Sleep(50 * time.Millisecond)
		owned := 0
		for _, node := range nodes {
			status := node.ask(order{}).Cluster
			if owned += status.Owned; status.Nodes != size || status.Owned < shards/size-1 {
				return false
			}
		}
		return owned == shards
	})
	s := &system{child: nodes[0], fleet: b.newFleet(l, netip.AddrPort{})}
	for i, u := range s.users {
		u.node = nodes[i%size].address
	}
	s.signOn(s.users)
	return s, nodes
}

func clusterRow(b *bench) {
	const size = 3
	members := sized(b, 1000, 6)
	l := layout{users: members, groupSize: members}
	alone := b.startSystem(l)
	program, err := exec.LookPath("etcd")
	if err != nil {
		waits := alternate(1, alone)[0].waits
		b.note("%d members on one node: %.1f ms; no cluster, since etcd is not installed", members, millis(percentile(waits, 50)))
		return
	}
	etcd, url := b.startEtcd(program)
	spread, nodes := b.startCluster(l, size, url)
	for _, node := range nodes {
		(&system{child: node}).settle()
	}

	var done []*alerter
	rounds, costs := sized(b, 20, 1), ""
	measure := func() { done = alternate(rounds, alone, spread) }
	watch := func(name string, p process) {
		inner := measure
		measure = func() {
			cpu := p.cpuOf(inner) // alternate warms up with one more round.
			costs += fmt.Sprintf(", %s %.0f", name, millis(cpu)/float64(2*(rounds+1)))
		}
	}
	for i, node := range nodes {
		name, inner := fmt.Sprint("node", i+1), measure
		measure = func() { b.profiled(node, name, inner) }
		watch(name, node.process)
	}
	watch("etcd", etcd)
	measure()

	one, three := millis(percentile(done[0].waits, 50)), millis(percentile(done[1].waits, 50))
	b.judgeAtMost(three/one, 1.5, "%d members on %d nodes: the last is told after %.1f ms (median), on one node after %.1f ms", members, size, three, one)
	b.note("milliseconds of CPU for each alert: the one node %.0f%s", millis(done[0].cpu)/float64(2*rounds), costs)
}
