package sim_test

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of TestChaos")
	seeds     = flag.Uint64("seeds", 200, "how many seeds TestChaos plays")
	features  = flag.String("features", "", "the features of every seed, with commas, or none; by default each seed chooses")
)

// newChaos gives every second seed a sign-on gate, and every third a cluster.
func newChaos(seed uint64) *sim.Chaos {
	script := sim.NewScript(seed)
	if seed%2 == 0 {
		_ = script.Do("need", "tokens")
	}
	if seed%3 == 0 {
		_ = script.Do("need", "cluster")
	}
	return sim.NewChaos(script)
}

func withFeatures(seed uint64) *sim.Chaos {
	chaos := newChaos(seed)
	if chaos.Features = sim.FeaturesOf(seed); *features == "none" {
		chaos.Features = nil
	} else if *features != "" {
		chaos.Features = strings.Split(*features, ",")
	}
	return chaos
}

func TestChaos(t *testing.T) { playSeeds(t, *seeds, withFeatures) }

// Keep-alives make these runs longer, so there are fewer.
func TestChaosWithMoves(t *testing.T) {
	playSeeds(t, (*seeds+2)/3, func(seed uint64) *sim.Chaos {
		chaos := withFeatures(seed)
		chaos.Mobile = true
		return chaos
	})
}

// Runs leave much garbage and little else, so the collector's default pace would take a fifth of the time.
func TestMain(m *testing.M) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(1000)
	}
	m.Run()
}

// playSeeds uses every core, and goes on after a failure. It shows the trace only of a single seed.
func playSeeds(t *testing.T, count uint64, newChaos func(uint64) *sim.Chaos) {
	t.Helper()
	var taken atomic.Uint64
	var players sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		players.Go(func() {
			for n := taken.Add(1); n <= count; n = taken.Add(1) {
				seed := *firstSeed + n - 1
				chaos := newChaos(seed)
				if err := play(chaos); err != nil {
					t.Errorf("seed %d %v: %v", seed, chaos.Features, err)
				}
				if n%10_000 == 0 {
					t.Logf("%d seeds played", n)
				}
			}
		})
	}
	if players.Wait(); t.Failed() && count == 1 {
		again := newChaos(*firstSeed)
		again.World.Tracing = true
		err := play(again)
		t.Log("\n" + strings.Join(again.World.Trace, "\n"))
		require.Error(t, err, "the seed does not repeat")
	}
}

func play(chaos *sim.Chaos) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return chaos.Run()
}

// Each of these once left a client and its server in disagreement. They are played without features, as they were found.
func TestChaosRegressions(t *testing.T) {
	for _, seed := range []uint64{4606, 4668, 10366, 17303, 24662, 36299, 38938, 42926, 59758} {
		require.NoError(t, newChaos(seed).Run(), "seed %d", seed)
	}
}

// The checker is proven by faults that it must catch.
func TestChaosCatchesPlantedFaults(t *testing.T) {
	without := func(lost func(role.Effect) bool) func(*sim.Server) {
		return func(server *sim.Server) {
			watch := server.Watch
			server.Watch = func(p *sim.Process, in role.Input, effects []role.Effect) []role.Effect {
				return slices.DeleteFunc(watch(p, in, effects), lost)
			}
		}
	}
	altering := func(alter func(*sim.Server, *mcptt.Message)) func(*sim.Server) {
		return func(server *sim.Server) {
			receive := server.Receive
			server.Receive = func(m mcptt.Message) {
				alter(server, &m)
				receive(m)
			}
		}
	}
	faults := map[string]struct {
		plant func(*sim.Server)
		cause string
	}{
		"answers do not wait for the store": {without(func(effect role.Effect) bool {
			if send, ok := effect.(*role.Send); ok {
				send.Durable = false
			}
			return false
		}), "before it was stored"},
		"groups are not stored": {without(func(effect role.Effect) bool {
			save, ok := effect.(*role.Save)
			return ok && strings.Count(string(save.Record.Key), "|") == 1 && strings.HasPrefix(string(save.Record.Key), "group")
		}), "c[ao]me back"},
		"bearers are not released": {without(func(effect role.Effect) bool {
			_, ok := effect.(*role.ReleaseBearer)
			return ok
		}), "its bearers"},
		"cancels do not reach the members": {without(func(effect role.Effect) bool {
			send, ok := effect.(*role.Send)
			return ok && send.Message.To == mcptt.Client && role.IndicationOf(send.Message.Body).Alert == mcptt.False
		}), "after healing"},
		"a refusal is stored": {func(server *sim.Server) {
			watch := server.Watch
			server.Watch = func(p *sim.Process, in role.Input, effects []role.Effect) []role.Effect {
				return watch(p, in, append(effects, &role.Save{Record: mcptt.Record{Key: "note"}}))
			}
		}, "refused request"},
		"anybody may cancel": {func(server *sim.Server) {
			server.Config.CancelPolicy = func(emergency.CancelRequest) bool { return true }
			server.Restart()
		}, "vanished"},
		"everybody has every right": {altering(func(server *sim.Server, m *mcptt.Message) {
			server.Forged = &group.Profile{User: m.User, Rights: group.AllRights}
		}), "without the right|vanished"},
		"cancelled presses are forgotten": {func(server *sim.Server) {
			boot := server.Boot
			server.Boot = func() {
				for key, value := range server.Store {
					server.Store[key] = []byte(strings.Replace(string(value), `"Ended"`, `"Lost"`, 1))
				}
				boot()
			}
		}, "returned"},
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cause := regexp.MustCompile(fault.cause)
			for seed := range uint64(3000) {
				chaos := newChaos(seed)
				chaos.Actions = []string{"alice: send MESSAGE fire alert=true press=5", "dispatch: cancel fire alert=alice", "restart server"}
				fault.plant(chaos.Servers["server"])
				if err := chaos.Run(); err != nil && cause.MatchString(err.Error()) {
					t.Logf("seed %d: %v", seed, err)
					return
				}
			}
			t.Fatal("no seed caught it")
		})
	}
}
