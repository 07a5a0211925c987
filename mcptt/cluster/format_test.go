package cluster_test

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// testdata/format1.json has the keys, but those on a lease, that two nodes of release a3a7460
// left in etcd. On crew10 Carol raised and cancelled an alert, and then Alice raised one. On
// crew0 Carol made an emergency call. All three users were affiliated to both.
func TestAClusterOfFormat1Opens(t *testing.T) {
	const alerted, inEmergency mcptt.GroupID = "sip:crew10@mcx.example", "sip:crew0@mcx.example"
	r := newRig(t)
	data, err := os.ReadFile("testdata/format1.json")
	require.NoError(t, err)
	var keys map[string]string
	require.NoError(t, json.Unmarshal(data, &keys))
	etcd := r.etcd.Client()
	for key, value := range keys {
		_, err := etcd.Put(r.ctx(), key, value)
		require.NoError(t, err)
	}

	nodes := map[mcptt.Address]node{"a": r.start("a", false), "b": r.start("b", false)}
	r.settle(nodes["a"], nodes["b"])
	alerts, emergency := nodes[nodes["a"].Owner(alerted)].Server(), nodes[nodes["a"].Owner(inEmergency)].Server()
	require.Len(t, alerts.Group(alerted).Affiliated, 3)
	require.Equal(t, mcptt.Emergency, emergency.Group(inEmergency).Type)
	require.Equal(t, carol, emergency.Group(inEmergency).Causes[0].User)
	require.Len(t, emergency.Group(inEmergency).Causes[0].Heard, 2)

	newcomer := r.radio(bob, nodes["b"], alerted, inEmergency)
	r.shows(newcomer, alice)
	require.NoError(t, newcomer.CancelEmergency(r.ctx(), client.Group(inEmergency)))
	require.Equal(t, mcptt.Normal, emergency.Group(inEmergency).Type)
}
