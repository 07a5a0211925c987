package core_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

const fire = "sip:fire@mcx.example"

var noon = time.Unix(1e9, 0)

func newTable(t *testing.T, config core.Config) *core.Table {
	config.Host = &role.Host{Epoch: "run", KeepCalls: true}
	table, err := core.NewTable(noon, config)
	require.NoError(t, err)
	return table
}

func register(table *core.Table, user mcptt.UserID) {
	table.Step(noon, role.Received{Message: mcptt.Message{
		From: mcptt.Client, To: mcptt.Participating, Peer: "radio", User: user, Transaction: "1",
		Body: &mcptt.Register{Contact: "radio", Expires: time.Hour},
	}})
}

// takeTurns does all the work that waits, in which every user has a profile.
func takeTurns(table *core.Table) {
	for cell, jobs := table.Next(); cell != nil; cell, jobs = table.Next() {
		cell.Step(noon, role.Documents{Profile: &group.Profile{User: cell.Subject().User}})
		for _, job := range jobs {
			cell.Step(noon, job)
		}
		table.Done(cell, jobs)
	}
}

// anotherNodesArea is the news of an area that is in force, in shard 1.
func anotherNodesArea(latitude float64) *core.Request {
	area := mcptt.AlertArea{Name: "quay", Group: fire, Shape: mcptt.Area{Center: mcptt.Position{Latitude: latitude}, Radius: 500}}
	return &core.Request{Command: core.NodeAreas{Shards: []core.Shard{1}, Areas: []location.AlertAreaState{{AlertArea: area, InForce: true}}, Complete: true}}
}

func TestAServerInNoClusterTakesNoAreaOfAnotherNode(t *testing.T) {
	table := newTable(t, core.Config{})
	table.Step(noon, anotherNodesArea(51))
	require.Empty(t, table.AlertAreas())
}

func TestEveryUserIsShownTheLatestAreasThoughOneSignsOnMeanwhile(t *testing.T) {
	shown := map[mcptt.UserID]*location.Map{}
	table := newTable(t, core.Config{
		Address: "node", ShardOf: func(mcptt.GroupID) core.Shard { return 1 },
		Watch: func(c *core.Cell, in role.Input, effects []role.Effect) []role.Effect {
			if areas, ok := in.(role.Areas); ok {
				shown[c.Subject().User] = areas.Map
			}
			return effects
		},
	})
	for i := range 100 { // More than one share of a sweep.
		register(table, mcptt.UserID(fmt.Sprintf("sip:u%d@mcx.example", i)))
	}
	takeTurns(table)

	const newcomer = "sip:alice@mcx.example"
	table.Step(noon, anotherNodesArea(51))
	table.Step(noon, anotherNodesArea(52))
	register(table, newcomer)
	takeTurns(table)
	require.Len(t, shown, 101)
	for user, areas := range shown {
		require.Same(t, shown[newcomer], areas, user)
	}
}

func TestOnlyACommandThatIsDecidedByDocumentsWaitsForThem(t *testing.T) {
	subjects := []role.Subject{{Group: fire}}
	table := newTable(t, core.Config{})
	for _, command := range []core.Command{
		core.Survey{Subjects: subjects, Whole: true}, core.Refresh{Subject: subjects[0]},
		core.Survey{Subjects: subjects, Incidents: true}, core.Inspect{Group: fire}, core.Stop{},
	} {
		table.Step(noon, &core.Request{Command: command})
	}
	cell, jobs := table.Next()
	var needed []bool
	for _, job := range jobs {
		needed = append(needed, cell.NeedsDocuments(job))
	}
	require.Equal(t, []bool{true, true, false, false, false}, needed)
}

func TestAStartWritesNothingForAGroupThatHadNoCall(t *testing.T) {
	former, err := role.NewControlling(role.ServerConfig{Host: &role.Host{Epoch: "former"}, Subject: role.Subject{Group: fire}})
	require.NoError(t, err)
	cell, jobs := newTable(t, core.Config{Store: printingStore{}, State: former.Snapshot()}).Next()
	require.Len(t, jobs, 1)
	require.Empty(t, cell.Step(noon, jobs[0]))
}
