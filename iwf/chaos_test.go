package iwf_test

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of TestChaos")
	seeds     = flag.Uint64("seeds", 100, "how many seeds TestChaos plays")
)

// TestChaos is the simulator's chaos, under its checks, with an IWF and radios beside the
// clients and the partner server. In the end the LMR system must agree with the rest.
func TestChaos(t *testing.T) {
	traced := false
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		err := newChaos(t, seed).run()
		if err == nil {
			continue
		}
		t.Errorf("seed %d: %v", seed, err)
		if !traced {
			again := newChaos(t, seed)
			again.World.Tracing, traced = true, true
			require.EqualError(t, again.run(), err.Error(), "the seed does not repeat")
			t.Log("\n" + strings.Join(again.World.Trace, "\n"))
		}
	}
}

// In each, the answer to a repeated cancel once hid a newer alert from the LMR system.
func TestChaosRegressions(t *testing.T) {
	for _, seed := range []uint64{1452, 1836, 1860} {
		require.NoError(t, newChaos(t, seed).run(), "seed %d", seed)
	}
}

func TestChaosCatchesAnLMRSystemThatIsNotTold(t *testing.T) {
	for _, untold := range []string{"alert raised", "alert cancelled", "state emergency", "state normal"} {
		caught := false
		for seed := uint64(0); seed < 100 && !caught; seed++ {
			c := newChaos(t, seed)
			c.told = func(event iwf.Event) {
				if !strings.HasPrefix(describe(event), untold) {
					c.show(event)
				}
			}
			err := c.run()
			caught = err != nil && strings.Contains(err.Error(), "the LMR system")
		}
		require.True(t, caught, untold)
	}
}

// view is what one party shows of a group. An alert that it has seen cancelled is false.
type view struct {
	state  mcptt.CallType
	alerts map[mcptt.UserID]bool
}

type chaos struct {
	*world
	checks *sim.Chaos
	lmr    map[iwf.Talkgroup]*view
	// lost holds the hosts that a restart has cost their store, or a write of a group.
	lost map[mcptt.Address]bool
}

func newChaos(t *testing.T, seed uint64) *chaos {
	t.Helper()
	c := &chaos{world: newWorld(t, seed, []string{"once", "each"}[seed%2]), lost: map[mcptt.Address]bool{}}
	c.lmr = map[iwf.Talkgroup]*view{101: {alerts: map[mcptt.UserID]bool{}}, 202: {alerts: map[mcptt.UserID]bool{}}}
	c.checks = sim.NewChaos(c.Script)
	c.checks.Actions, c.Commands["stir"], c.told = []string{"stir"}, c.stir, c.show
	c.watchLosses(c.Servers["server"].Host, mcptt.Key("group|"+fire))
	c.watchLosses(c.host, iwf.KeyPrefix+mcptt.Key("group|"+tac))
	c.World.After(0, func() {
		c.do("lmr: 4711 affiliate fire")
		c.do("alice: affiliate tac@lmr")
		c.do("bob: affiliate tac@lmr")
	})
	return c
}

func (c *chaos) watchLosses(host *sim.Host, key mcptt.Key) {
	boot, watch, stored, unsaved := host.Boot, host.Watch, host.Stored, false
	host.Watch = func(p *sim.Process, in role.Input, effects []role.Effect) []role.Effect {
		unsaved = unsaved || slices.ContainsFunc(only[*role.Save](effects), func(save *role.Save) bool { return save.Record.Key == key })
		return watch(p, in, effects)
	}
	host.Stored = func(record mcptt.Record) {
		if unsaved = false; stored != nil {
			stored(record)
		}
	}
	host.Boot = func() {
		c.lost[host.Address] = c.lost[host.Address] || unsaved || len(host.Store) == 0
		boot()
	}
}

func (c *chaos) show(event iwf.Event) {
	shown := c.lmr[event.About().Talkgroup]
	if shown == nil {
		return
	}
	switch e := event.(type) {
	case *iwf.AlertRaised:
		shown.alerts[e.By.User] = true
	case *iwf.AlertCancelled:
		shown.alerts[e.Of.User] = false
	case *iwf.StateChanged:
		shown.state = e.Type
	}
}

func (c *chaos) do(format string, args ...any) {
	command := fmt.Sprintf(format, args...)
	c.World.Logf("--- %s at %s", command, c.World.Now.Format("04:05.000"))
	require.NoError(c.t, c.Do(strings.Fields(command)...))
}

// stir is a burst of what involves the IWF. Each pause is long enough for a write, for
// which the gateway makes the LMR system wait.
func (c *chaos) stir([]string) error {
	random := c.World.Random
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	for range 1 + random.IntN(12) {
		radio, name := pick("4711", "1001"), pick("fire", "tac@lmr")
		user := map[string]mcptt.UserID{"4711": "sip:engine7@lmr.example", "1001": "sip:radio-1001@lmr.example"}[radio]
		switch kind := random.IntN(13); kind {
		case 0, 1:
			c.lmr[talkgroups[name]].alerts[user] = kind == 0
			c.do("lmr: %s %s %s", radio, []string{"alert", "cancel-alert"}[kind], name)
		case 2, 3:
			c.do("lmr: %s %s %s %s", radio, pick("call", "cancel"), name, pick("emergency", "peril", "normal"))
		case 4:
			c.do("lmr: %s %s %s alice", radio, pick("press", "release", "hangup", "speak", "grant", "deny"), name)
		case 5:
			c.do("lmr: %s %s 9001", radio, pick("call", "answer", "hangup", "press"))
		case 6:
			c.do("alice: %s %s %s", pick("call", "cancel"), name, pick("emergency", "peril"))
		case 7:
			c.do("alice: %s %s alert", pick("alert", "cancel"), name)
		case 8:
			c.do("alice: %s %s", pick("press", "release", "hangup", "call"), pick(name, "engine7@lmr"))
		case 9:
			c.do(pick("lmr: 0 cancel-alert %s of=9001", "alice: cancel %s alert=engine7@lmr"), name)
		case 10:
			c.do("lmr: 0 %s %s", pick("busy", "free"), name)
		case 11: // A burst that is named late.
			c.do("lmr: 0 press %s", name)
			for range random.IntN(8) {
				c.do("lmr: 0 speak %s", name)
			}
			c.do("lmr: %s identify %s %s", radio, name, pick("emergency", "normal"))
			c.do("lmr: 0 %s %s", pick("release", "release", "speak"), name)
		default:
			c.do("%s", pick("restart iwf", "restart iwf", "iwf: crash-on-news", "restart server", "cut iwf", "heal iwf", "iwf: ports "+pick("none", "free")))
		}
		c.World.Run(time.Duration(1+random.IntN(1<<random.IntN(15))) * time.Millisecond)
	}
	return nil
}

func (c *chaos) run() error {
	if err := c.checks.Run(); err != nil {
		return err
	}
	c.crash = nil
	c.do("lmr: 0 free fire")
	c.do("lmr: 0 free tac@lmr")
	c.World.Run(3 * time.Minute) // A refresh, and the answers to it.
	return cmp.Or(c.checks.Violation, c.compare(fire, "server"), c.compare(tac, "iwf"))
}

// standing returns what holds at a group's controlling function.
func (c *chaos) standing(id mcptt.GroupID) view {
	subject := role.Subject{Group: id}
	status := c.Servers["server"].Status(subject)
	if id == tac {
		config := role.ServerConfig{Host: &role.Host{Epoch: "check"}, Subject: subject, Serial: 1}
		for _, record := range c.host.Records() {
			if key, _ := strings.CutPrefix(string(record.Key), string(iwf.KeyPrefix)); strings.HasPrefix(key, "group|") {
				config.State = append(config.State, mcptt.Record{Key: mcptt.Key(key), Value: record.Value})
			}
		}
		controlling, err := role.NewControlling(config)
		require.NoError(c.t, err)
		status = controlling.Status()
	}
	stands := view{state: status.Type, alerts: map[mcptt.UserID]bool{}}
	for _, alert := range status.Alerts {
		stands.alerts[alert.User] = true
	}
	return stands
}

// compare holds the LMR system and bob against the group's controlling function. Where
// that has lost news they may show more, and lack an alert whose cancel they have seen.
// The radios' own alerts must stand whatever was lost.
func (c *chaos) compare(id mcptt.GroupID, controller mcptt.Address) error {
	stands, lmr, lost := c.standing(id), c.lmr[talkgroups[sim.Short(id)]], c.lost[controller]
	if lmr.state < stands.state || lmr.state > stands.state && !lost {
		return fmt.Errorf("%s: the LMR system shows %v, and %v stands", sim.Short(id), lmr.state, stands.state)
	}
	for _, user := range slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(lmr.alerts)), maps.Keys(stands.alerts)))) {
		shown, known := lmr.alerts[user]
		excused := lost && known && (!shown || user.Domain() != "lmr.example")
		if shown != stands.alerts[user] && !excused {
			return fmt.Errorf("%s: the alert of %s: the LMR system shows it %t, it stands %t", sim.Short(id), sim.Short(user), shown, !shown)
		}
	}
	if id == fire {
		return nil // The simulator's checks compare the clients in the servers' groups.
	}
	bob := c.Clients["bob"].Machine
	lost = lost || c.lost["server"]
	if !slices.Contains(bob.Groups(), id) {
		return nil
	}
	if state := bob.Status(mcptt.Party{Group: id}).State; state < stands.state || state > stands.state && !lost {
		return fmt.Errorf("%s: bob shows %v, and %v stands", sim.Short(id), state, stands.state)
	}
	for _, user := range []mcptt.UserID{"sip:alice@mcx.example", "sip:engine7@lmr.example", "sip:radio-1001@lmr.example"} {
		shown := slices.ContainsFunc(bob.Alerts(), func(a emergency.ClientAlert) bool { return a.Group == id && a.User == user })
		if shown != stands.alerts[user] && !c.lost[controller] && (!shown || !lost) {
			return fmt.Errorf("%s: the alert of %s: bob shows it %t, it stands %t", sim.Short(id), sim.Short(user), shown, !shown)
		}
	}
	return nil
}
