// Package testetcd runs a real etcd cluster on loopback for the length of a test.
package testetcd

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/mcptt-go/sdk/internal/testenv"
)

const patience = time.Minute

// Cluster is a running etcd. Use it from the test's own goroutine.
type Cluster struct {
	// Endpoints holds the client URL of each member.
	Endpoints []string

	t       testing.TB
	program string
	folder  string
	peers   []string
	quota   int         // in bytes; zero for etcd's own
	running []*exec.Cmd // nil for a stopped member
}

// Start returns once a cluster of that many members has a leader.
func Start(t testing.TB, members int) *Cluster {
	t.Helper()
	urls := freeURLs(t, 2*members)
	c := &Cluster{
		Endpoints: urls[:members:members], peers: urls[members:],
		t: t, program: testenv.Program(t, "etcd"), folder: t.TempDir(), running: make([]*exec.Cmd, members),
	}
	t.Cleanup(func() {
		for member := range members {
			c.Stop(member)
			if t.Failed() {
				log, _ := os.ReadFile(c.path(member) + ".log")
				t.Logf("etcd member %d:\n%s", member, log[max(0, len(log)-2000):])
			}
		}
	})
	for member := range members {
		c.Restart(member)
	}
	c.Leader()
	return c
}

// Client returns a client that lasts until the test ends. It uses the given
// endpoints, or else every member.
func (c *Cluster) Client(endpoints ...string) *clientv3.Client {
	c.t.Helper()
	if len(endpoints) == 0 {
		endpoints = c.Endpoints
	}
	client, err := clientv3.New(clientv3.Config{Endpoints: endpoints, Logger: zap.NewNop()})
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = client.Close() })
	return client
}

// Leader waits until a running member leads, and returns its index.
func (c *Cluster) Leader() int {
	c.t.Helper()
	client := c.Client()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		for member, endpoint := range c.Endpoints {
			if c.running[member] != nil && leads(client, endpoint) {
				return member
			}
		}
	}
	c.t.Fatal("etcd has no leader")
	return 0
}

func leads(client *clientv3.Client, endpoint string) bool {
	probe, err := net.DialTimeout("tcp", strings.TrimPrefix(endpoint, "http://"), time.Second)
	if err != nil {
		return false // gRPC would wait a second before it dialled again
	}
	_ = probe.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	status, err := client.Status(ctx, endpoint)
	return err == nil && status.Leader == status.Header.MemberId
}

// StopLeader kills the leader and returns its index, without waiting for the next.
func (c *Cluster) StopLeader() int {
	c.t.Helper()
	leader := c.Leader()
	c.Stop(leader)
	return leader
}

// Stop kills a member, as a power cut would.
func (c *Cluster) Stop(member int) {
	if process := c.running[member]; process != nil {
		_ = process.Process.Kill()
		_ = process.Wait()
		c.running[member] = nil
	}
}

// Restart starts a member on its old data and ports, without waiting for it.
func (c *Cluster) Restart(member int) {
	c.t.Helper()
	c.Stop(member)
	log, err := os.Create(c.path(member) + ".log")
	require.NoError(c.t, err)
	defer log.Close()
	process := exec.Command(c.program,
		"--name", name(member), "--data-dir", c.path(member),
		"--listen-client-urls", c.Endpoints[member], "--advertise-client-urls", c.Endpoints[member],
		"--listen-peer-urls", c.peers[member], "--initial-advertise-peer-urls", c.peers[member],
		"--initial-cluster", c.members(), "--initial-cluster-token", c.folder,
		"--quota-backend-bytes", strconv.Itoa(cmp.Or(c.quota, 2<<30)),
		"--heartbeat-interval", "50", "--election-timeout", "500", "--logger", "zap", "--log-level", "warn")
	process.Env = []string{} // ETCD_ variables would add to the flags
	process.Stdout, process.Stderr = log, log
	require.NoError(c.t, process.Start())
	c.running[member] = process
}

func (c *Cluster) members() string {
	var members []string
	for i, peer := range c.peers {
		members = append(members, name(i)+"="+peer)
	}
	return strings.Join(members, ",")
}

func name(member int) string { return fmt.Sprint("member", member) }

func (c *Cluster) path(member int) string { return filepath.Join(c.folder, name(member)) }

func freeURLs(t testing.TB, count int) []string {
	var urls []string
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer listener.Close() // held until all are chosen, so that they differ
		urls = append(urls, "http://"+listener.Addr().String())
	}
	return urls
}
