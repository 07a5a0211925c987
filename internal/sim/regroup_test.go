package sim_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// regroupChaos is a regroup of two groups of the server and one of its partner, in which users
// press buttons at random while the network fails and servers restart.
type regroupChaos struct {
	*sim.Script
	// groups has the one group of each user.
	groups map[string]string
	users  []string
	err    error
}

func (c *regroupChaos) do(command string) {
	c.World.Logf("--- %s at %s", command, c.World.Now.Format("04:05.000"))
	if err := c.Do(strings.Fields(command)...); err != nil && c.err == nil {
		c.err = fmt.Errorf("%s: %w", command, err)
	}
}

func (c *regroupChaos) pick(choices ...string) string {
	return choices[c.World.Random.IntN(len(choices))]
}

func newRegroupChaos(seed uint64, traced bool) *regroupChaos {
	c := &regroupChaos{
		Script: sim.NewScript(seed), users: []string{"alice", "bob", "erin", "pat"},
		groups: map[string]string{"alice": "fire", "bob": "command", "erin": "mayday", "pat": "mutual@partner"},
	}
	c.World.Tracing = traced
	for _, command := range []string{
		"start alice in=fire", "start bob in=command", "start erin in=mayday", "start pat@partner in=mutual@partner", "start dispatch",
		"profile dispatch allow=regroup", "dispatch: regroup joint template=fire groups=fire,command,mayday,mutual@partner",
	} {
		c.do(command)
		c.World.Run(100 * time.Millisecond)
	}
	return c
}

func (c *regroupChaos) run() error {
	w := c.World
	w.Network.Loss, w.Network.Lateness, w.Network.Duplication = w.Random.Float64()/8, w.Random.Float64()/4, w.Random.Float64()/4
	pauses := []time.Duration{0, 0, time.Millisecond, 3 * time.Millisecond, 100 * time.Millisecond, time.Second, 8 * time.Second}
	for range 1 + w.Random.IntN(30) {
		user := c.pick(c.users...)
		group := c.groups[user]
		if w.Random.IntN(6) == 0 {
			c.do(c.pick("restart ", "cut ", "heal ", "heal ") + c.pick("server", "partner"))
		} else {
			c.do(user + ": " + c.pick(
				"alert "+group, "call "+group+" emergency "+c.pick("", "alert")+" "+c.pick("", "talk"), "call "+group+" peril", "call "+group+" talk",
				"cancel "+group+" alert", "cancel "+group+" alert="+c.pick("alice", "erin", "pat@partner"), "cancel "+group+" emergency "+c.pick("", "alert"),
				"cancel "+group+" peril", "press "+group, "release "+group, "hangup "+group, "recover -"))
		}
		w.Run(pauses[w.Random.IntN(len(pauses))])
	}
	w.Network = sim.Network{Latency: time.Millisecond}
	c.do("heal server partner")
	w.Run(4 * time.Minute)
	if c.err != nil {
		return c.err
	} else if err := c.agrees(); err != nil {
		return err
	}
	return c.isOneCall()
}

// agrees: the same stands in every group, and a user whose alert is on has it there.
func (c *regroupChaos) agrees() error {
	standing := func(group string) string {
		server := c.Servers["server"]
		if strings.HasSuffix(group, "@partner") {
			server = c.Servers["partner"]
		}
		status := server.Status(role.Subject{Group: sim.ID[mcptt.GroupID](group)})
		var alerts []string
		for _, alert := range status.Alerts {
			alerts = append(alerts, sim.Short(alert.User))
		}
		slices.Sort(alerts)
		return fmt.Sprint(status.Type, alerts)
	}
	for _, user := range c.users {
		if own, hub := standing(c.groups[user]), standing("joint"); own != hub {
			return fmt.Errorf("%s has %s, and the hub %s", c.groups[user], own, hub)
		}
	}
	return nil
}

// isOneCall: whoever calls for help is heard by all the others.
func (c *regroupChaos) isOneCall() error {
	for _, user := range c.users {
		c.do(user + ": release " + c.groups[user])
		c.do(user + ": hangup " + c.groups[user])
	}
	c.World.Run(2 * time.Minute)
	caller := c.pick(c.users...)
	c.do(caller + ": call " + c.groups[caller] + " emergency talk")
	c.World.Run(time.Second)
	heard := c.Clients[caller].Speak(mcptt.Party{Group: sim.ID[mcptt.GroupID](c.groups[caller])})
	if len(heard) != len(c.users)-1 {
		return fmt.Errorf("%s is heard by %v", caller, heard)
	}
	return nil
}

func TestChaosInARegroup(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		c := newRegroupChaos(seed, *seeds == 1)
		if err := c.run(); err != nil {
			t.Errorf("seed %d: %v\n%s", seed, err, strings.Join(c.World.Trace, "\n"))
		}
	}
}

// In each of these a raise crossed a cancel both ways, and the groups waited for each other.
func TestRegroupChaosRegressions(t *testing.T) {
	for _, seed := range []uint64{225, 241, 501, 1625} {
		require.NoError(t, newRegroupChaos(seed, false).run(), "seed %d", seed)
	}
}

func TestRegroupChaosCatchesLostNews(t *testing.T) {
	c := newRegroupChaos(1, false)
	c.do("cut partner")
	c.do("alice: alert fire")
	c.World.Run(time.Second)
	require.ErrorContains(t, c.agrees(), "mutual@partner has normal []")
	require.ErrorContains(t, c.isOneCall(), "is heard by")
}
