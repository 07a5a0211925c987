package testetcd

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/internal/testenv"
)

const (
	smallQuota = 4 << 20
	ballastKey = "ballast"
)

// StartSmall starts one member that [Cluster.Fill] can fill.
func StartSmall(t testing.TB) *Cluster {
	t.Helper()
	c := Start(t, 1)
	c.quota = smallQuota
	c.Restart(0)
	c.Leader()
	return c
}

// Fill writes until etcd raises its NOSPACE alarm.
func (c *Cluster) Fill() {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	client, ballast := c.Client(), strings.Repeat("x", smallQuota/16)
	for {
		_, err := client.Put(ctx, ballastKey, ballast)
		if errors.Is(err, rpctypes.ErrNoSpace) {
			return
		}
		require.NoError(c.t, err)
	}
}

// Drain does what an operator does about NOSPACE.
func (c *Cluster) Drain() {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	client := c.Client()
	deleted, err := client.Delete(ctx, ballastKey)
	require.NoError(c.t, err)
	_, err = client.Compact(ctx, deleted.Header.Revision, clientv3.WithCompactPhysical())
	require.NoError(c.t, err)
	_, err = client.Defragment(ctx, c.Endpoints[0])
	require.NoError(c.t, err)
	_, err = client.AlarmDisarm(ctx, &clientv3.AlarmMember{})
	require.NoError(c.t, err)
}

// Snapshot saves etcd's data. The function that it returns stops every member, and starts it
// again on that data.
func (c *Cluster) Snapshot() (restore func()) {
	c.t.Helper()
	file := filepath.Join(c.t.TempDir(), "snapshot")
	c.etcdctl("--endpoints", c.Endpoints[0], "snapshot", "save", file)
	return func() {
		for member := range c.running {
			c.Stop(member)
			require.NoError(c.t, os.RemoveAll(c.path(member)))
			c.etcdctl("snapshot", "restore", file, "--name", name(member), "--data-dir", c.path(member),
				"--initial-cluster", c.members(), "--initial-cluster-token", c.folder, "--initial-advertise-peer-urls", c.peers[member])
		}
		for member := range c.running {
			c.Restart(member)
		}
		c.Leader()
	}
}

func (c *Cluster) etcdctl(arguments ...string) {
	c.t.Helper()
	command := exec.Command(testenv.Program(c.t, "etcdctl"), arguments...)
	command.Env = []string{"ETCDCTL_API=3"}
	output, err := command.CombinedOutput()
	require.NoError(c.t, err, "%s", output)
}
