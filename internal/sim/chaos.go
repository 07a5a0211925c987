package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

const (
	chaosSteps = 40
	// healLimit is how long a healed world may take to agree. It covers a ringing
	// call's timeout, a session timer and a registration refresh.
	healLimit = 10 * time.Minute
)

// Chaos is one seeded run: users press buttons at random while the network and the
// hosts fail, and then everything heals.
type Chaos struct {
	*Script
	// Actions are further commands to draw from.
	Actions []string
	// Features names those whose steps are played between the others, and whose promises are checked.
	Features []string
	// Mobile gives the devices keep-alives, and has them move.
	Mobile bool
	// Violation is the first broken promise, if any.
	Violation error

	devices  []string
	ledgers  map[string]*ledger
	mischief []mischief
}

// NewChaos adds devices and the checks to the world of a script.
func NewChaos(script *Script) *Chaos {
	c := &Chaos{Script: script, ledgers: map[string]*ledger{}}
	c.World.Tracing, script.checks = false, c
	for name, server := range c.Servers {
		if c.cluster == nil || name == "partner" {
			c.ledgers[name] = watch(c, server)
		}
	}
	if c.cluster != nil {
		c.ledgers["server"] = watchCluster(c)
		c.ledgers["standby"] = c.ledgers["server"]
	}
	return c
}

func (c *Chaos) fail(format string, args ...any) {
	if c.Violation == nil {
		c.Violation = fmt.Errorf(format, args...)
		c.World.Logf("VIOLATION: %v", c.Violation)
	}
}

func (c *Chaos) do(command string) {
	if c.World.Tracing {
		c.World.Logf("--- %s at %s", command, c.World.Now.Format("04:05.000"))
	}
	if err := c.Do(strings.Fields(command)...); err != nil {
		c.fail("%s: %w", command, err)
	}
}

func (c *Chaos) pick(choices ...string) string { return choices[c.World.Random.IntN(len(choices))] }

// Run plays the seed, and returns the first violation.
func (c *Chaos) Run() error {
	w := c.World
	if w.chance(0.3) {
		c.do("service tng2=" + c.pick("20s", "2m"))
	}
	if w.chance(0.3) {
		c.do("escalate mayday")
	}
	c.addFeatures()
	start := "start "
	if c.Mobile {
		start = "start mobile "
	}
	c.do(start + "alice bob dispatch in=fire,command,mutual@partner " + c.pick("", "profile"))
	c.do(start + "carol in=fire " + c.pick("", "manual"))
	c.do(start + "alice/2 " + c.pick("", "in=fire"))
	c.do(start + "pat@partner in=fire,mutual@partner")
	c.devices = slices.Sorted(maps.Keys(c.Clients))
	c.tellFeatures()
	w.Run(time.Duration(w.Random.IntN(50)) * time.Millisecond)
	if w.chance(0.8) {
		w.Network.Loss, w.Network.Lateness, w.Network.Duplication = w.Random.Float64()/8, w.Random.Float64()/4, w.Random.Float64()/4
	}
	for range 1 + w.Random.IntN(chaosSteps) {
		switch {
		case len(c.Actions) > 0 && w.chance(0.2):
			c.do(c.pick(c.Actions...))
		case w.chance(0.1):
			c.do(c.order())
		case c.Mobile && w.chance(0.2):
			c.do(c.pick(c.devices...) + ": " + c.pick("move told", "move", "rebind"))
		case w.chance(0.25):
			c.do(c.fault())
		default:
			c.do(c.action())
		}
		// A feature's steps come on top, so that they make no emergency rarer.
		for c.pause(); len(c.mischief) > 0 && w.chance(0.35); c.pause() {
			c.do(c.mischief[w.Random.IntN(len(c.mischief))].step())
		}
		if c.Violation != nil {
			return c.Violation
		}
	}
	return c.heal()
}

func (c *Chaos) pause() {
	pauses := []time.Duration{0, time.Millisecond, 3 * time.Millisecond, 100 * time.Millisecond, 500 * time.Millisecond, 2 * time.Second, 8 * time.Second}
	c.World.Run(pauses[c.World.Random.IntN(len(pauses))])
}

func (c *Chaos) action() string {
	group := c.pick("fire", "fire", "fire", "command", "mutual@partner")
	party := c.pick(group, group, group, group, c.pick("alice", "bob", "pat@partner"))
	return c.pick(c.devices...) + ": " + c.pick(
		"alert "+group, "alert "+group,
		"call "+party+" emergency "+c.pick("", "alert")+" "+c.pick("", "talk"),
		"call "+group+" peril", "call "+party+" "+c.pick("", "talk"),
		"cancel "+group+" alert", "cancel "+group+" alert="+c.pick("alice", "bob", "pat@partner"),
		"cancel "+party+" emergency "+c.pick("", "alert", "alert=alice"), "cancel "+group+" peril",
		c.pick("hangup ", "press ", "release ", "answer ")+party,
		c.pick("recover", "affiliate "+group, "deaffiliate "+group, fmt.Sprintf("locate at=%d,8", c.World.Random.IntN(90))),
	)
}

func (c *Chaos) order() string {
	command := c.pick("acknowledge", "raise", "cancel", "cancel", "end-call", "remove-from-call", "revoke-floor", "affiliate", "deaffiliate", "sign-off")
	return strings.Join([]string{
		"order", c.pick("dispatch", "dispatch", "dispatch", "bob", "carol"), command,
		c.pick("fire", "fire", "command"), c.pick("alice", "alice", "bob", "carol", "-"), c.pick("", "", "emergency", "peril"),
	}, " ")
}

func (c *Chaos) fault() string {
	server, device := c.pick("server", "server", "partner"), c.pick(c.devices...)
	upheaval := c.pick("wipe ", "restart ") + server
	if c.cluster != nil && server == "server" {
		server, upheaval = c.pick("server", "standby"), "move groups"
	}
	return c.pick(
		"restart "+server, "restart "+device, upheaval, upheaval,
		server+": "+c.pick("turns slow", "turns quick", "tokens expired", "tokens unjudged", "tokens good"),
		"cut "+c.pick(server, device, device), "heal "+server, "heal "+device,
		server+": store "+c.pick("fails", "slow", "works"),
		server+": "+c.pick("directory down", "directory up", "ports none", "ports taken", "ports free", "legs forgotten", "legs saved"),
	)
}

func (c *Chaos) heal() error {
	c.World.Network = Network{Latency: time.Millisecond}
	c.devices = slices.Sorted(maps.Keys(c.Clients))
	c.World.letGo()
	for _, h := range c.World.numbered {
		if h.storeWaits {
			h.storeWaits = false
			h.After(0, h.queue.commit)
		}
		h.Cut, h.StoreFails, h.StoreDelay, h.NoPorts = false, false, time.Millisecond/2, false
	}
	for _, server := range c.Servers {
		server.DirectoryDown, server.turnDelay, server.verdict = false, 0, nil
	}
	for _, m := range c.mischief {
		if m.healing != nil {
			m.healing()
		}
	}
	// What was on its way gets time to land, or to time out, before anything is judged.
	c.World.Run(transactionTimeout + 8*time.Second)
	var disagreement error
	for waited, agreed := time.Duration(0), 0; waited < healLimit && agreed < 2 && c.Violation == nil; waited += 7 * time.Second {
		c.World.Run(7 * time.Second)
		if disagreement, agreed = c.disagreement(), agreed+1; disagreement != nil {
			agreed = 0
		}
	}
	if disagreement == nil && c.Mobile {
		disagreement = c.checkSpeech()
	}
	if disagreement != nil {
		c.fail("after healing: %w", disagreement)
	}
	return c.Violation
}
