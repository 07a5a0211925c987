package sim_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

func broadcastsAtRandom(c *regroupChaos) error {
	w := c.World
	w.Network.Loss, w.Network.Lateness, w.Network.Duplication = w.Random.Float64()/10, w.Random.Float64()/4, w.Random.Float64()/4
	pauses := []time.Duration{0, time.Millisecond, 3 * time.Millisecond, 100 * time.Millisecond, time.Second, 5 * time.Second}
	for range 1 + w.Random.IntN(20) {
		user := c.pick(c.users...)
		c.do(user + ": " + fmt.Sprintf(c.pick("broadcast %s", "broadcast %s", "release %s", "call %s talk", "press %s", "hangup %s"), c.groups[user]))
		w.Run(pauses[w.Random.IntN(len(pauses))])
	}
	w.Network = sim.Network{Latency: time.Millisecond}
	w.Run(40 * time.Second) // What was lost has timed out.
	for _, user := range c.users {
		c.do(user + ": release " + c.groups[user])
	}
	w.Run(pauses[3+w.Random.IntN(3)])
	return cmp.Or(isHeard(c, "broadcast %s"), isHeard(c, "call %s emergency talk"))
}

func isHeard(c *regroupChaos, command string) error {
	user := c.pick(c.users...)
	c.do(user + ": " + fmt.Sprintf(command, c.groups[user]))
	party := mcptt.Party{Group: sim.ID[mcptt.GroupID](c.groups[user])}
	for range 30 { // A silent talker would lose the floor.
		c.World.Run(100 * time.Millisecond)
		if _, mayTalk := c.Clients[user].Machine.Speech(party); mayTalk {
			c.Clients[user].Speak(party)
		}
	}
	if _, mayTalk := c.Clients[user].Machine.Speech(party); !mayTalk {
		return fmt.Errorf("%s may not talk", user)
	}
	if heard := c.Clients[user].Speak(party); len(heard) != len(c.users)-1-unknownLeavers(c) {
		return fmt.Errorf("%s is heard by %v", user, heard)
	}
	return c.err
}

// unknownLeavers counts those whose hang-up was lost, so that their group takes them to be in its call.
func unknownLeavers(c *regroupChaos) (count int) {
	for _, user := range c.users {
		server := c.Servers[map[bool]string{false: "server", true: "partner"}[user == "pat"]]
		listed := server.Status(role.Subject{Group: sim.ID[mcptt.GroupID](c.groups[user])}).Participants
		if device := c.Clients[user].Machine; len(device.Calls()) == 0 && slices.Contains(listed, device.Device()) {
			count++
		}
	}
	return count
}

// Whatever broadcasts have gone before, a new order reaches all, and a user in emergency is heard over it.
func TestChaosOfBroadcastsInARegroup(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		c := newRegroupChaos(seed, *seeds == 1)
		if err := broadcastsAtRandom(c); err != nil {
			t.Errorf("seed %d: %v\n%s", seed, err, strings.Join(c.World.Trace, "\n"))
		}
	}
}
