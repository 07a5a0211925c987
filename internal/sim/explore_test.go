package sim_test

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

var (
	large = flag.Bool("large", false, "TestEveryOrder walks the large worlds too")
	own   = flag.String("world", "", "TestEveryOrder walks only this world")
	limit = flag.Int("states", 20_000_000, "the most states of one world")
)

const (
	two      = "start alice bob in=fire, alice: locate at=1,8"
	apart    = "start alice pat@partner in=fire, alice: locate at=1,8"
	crashing = ", server: store waits"
)

// worlds are by the question that they ask. The first of each is small.
var worlds = map[string][]string{
	"alert against cancel": {
		two + " | alice: alert fire, alice: cancel fire alert",
		two + " | alice: alert fire, alice: cancel fire alert | repeat",
		two + " | alice: alert fire | bob: cancel fire alert=alice | lose | quick",
		two + " | alice: alert fire, alice: cancel fire alert | lose | quick",
		two + crashing + " | alice: alert fire, alice: cancel fire alert | restart server",
		two + ", standard alice unnumbered no-receipts | alice: alert fire, alice: cancel fire alert | lose",
	},
	"cancel against a new emergency": {
		two + ", alice: call fire emergency | alice: cancel fire emergency | bob: call fire emergency",
		two + ", alice: call fire emergency, alice: hangup fire | alice: cancel fire emergency | bob: call fire emergency | repeat",
		apart + ", alice: call fire emergency | alice: cancel fire emergency | pat: call fire emergency",
	},
	"two upgrades at once": {
		two + ", alice: call fire | alice: call fire emergency | bob: call fire emergency",
		"start alice bob dispatch in=fire, alice: call fire | alice: call fire emergency | bob: call fire peril",
		apart + ", alice: call fire | alice: call fire emergency | pat: call fire emergency | wait 2500ms",
	},
	"a restart in mid-call": {
		two + ", alice: call fire emergency" + crashing + " | alice: cancel fire emergency | restart server",
		two + ", alice: call fire emergency" + crashing + " | alice: cancel fire emergency | restart server | wait 2500ms | quick",
		two + ", alice: call fire peril" + crashing + " | bob: call fire emergency | restart server | quick",
		"start alice bob dispatch in=fire, alice: call fire emergency talk" + crashing + " | dispatch: cancel fire emergency | bob: hangup fire | restart server",
	},
	"leaving coverage": {
		two + " | alice: alert fire | cut bob, heal bob | wait 2500ms",
		two + ", alice: call fire emergency | alice: cancel fire emergency, alice: call fire peril | cut bob, heal bob | quick",
		two + " | alice: call fire emergency | cut alice, heal alice | wait 2500ms",
	},
}

// world reads "SETUP | ACTS | ACTS ...", with commas between commands. "lose" and "repeat" in
// the place of acts each allow one, and "quick" is QuickSignOn.
func world(text string) sim.Exploration {
	x := sim.Exploration{Limit: *limit}
	for i, part := range strings.Split(text, "|") {
		switch commands := strings.Split(strings.TrimSpace(part), ", "); {
		case i == 0:
			x.Setup = commands
		case commands[0] == "quick":
			x.QuickSignOn = true
		case commands[0] == "lose":
			x.Losses++
		case commands[0] == "repeat":
			x.Repeats++
		default:
			x.Acts = append(x.Acts, commands)
		}
	}
	return x
}

func TestEveryOrder(t *testing.T) {
	walk := func(name, text string) {
		t.Run(name, func(t *testing.T) {
			count, err := world(text).Run()
			t.Logf("%s\n%+v", text, count)
			require.NoError(t, err)
			require.Greater(t, count.Healed, 1)
		})
	}
	if *own != "" {
		walk("own", *own)
		return
	}
	for name, texts := range worlds {
		for i, text := range texts {
			if i == 0 || *large {
				walk(fmt.Sprint(name, " ", i+1), text)
			}
		}
	}
}

func TestEveryOrderFindsPlantedFaults(t *testing.T) {
	faults := map[string]struct {
		world string
		plant func(*sim.Script)
		cause string
		// moves is the least that can show it, counted by hand.
		moves int
	}{
		// The press, and the arrival of its MESSAGE.
		"an answer does not wait for the store": {two + crashing + " | alice: alert fire", func(s *sim.Script) {
			server := s.Servers["server"]
			watch := server.Watch
			server.Watch = func(p *sim.Process, in role.Input, effects []role.Effect) []role.Effect {
				for _, effect := range effects {
					if send, ok := effect.(*role.Send); ok {
						send.Durable = false
					}
				}
				return watch(p, in, effects)
			}
		}, "before it was stored", 2},
		// The cancel and its arrival, the new emergency and its arrival, and the copy.
		"cancels have no names": {
			two + ", alice: call fire emergency, alice: hangup fire, bob: hangup fire | alice: cancel fire emergency | bob: call fire emergency | repeat",
			func(s *sim.Script) {
				server := s.Servers["server"]
				receive, watch := server.Receive, server.Watch
				// The group gets each copy under a name of its own, and the checker under the right one.
				server.Receive = func(m mcptt.Message) { receive(renamed(m, strings.HasSuffix(string(m.Transaction), "again"), 1)) }
				server.Watch = func(p *sim.Process, in role.Input, effects []role.Effect) []role.Effect {
					if received, ok := in.(role.Received); ok {
						received.Message = renamed(received.Message, true, 1)
						in = received
					}
					return watch(p, in, effects)
				}
			}, "repeated cancel", 5,
		},
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			x := world(fault.world)
			x.Plant = fault.plant
			_, err := x.Run()
			var found *sim.Counterexample
			require.ErrorAs(t, err, &found)
			require.ErrorContains(t, found.Violation, fault.cause)
			t.Log("\n" + found.Transcript)
			setup, moves, _ := strings.Cut(found.Transcript, "need steps\n")
			require.Len(t, strings.Split(moves, "\n"), fault.moves)

			replay := func(plant func(*sim.Script)) error {
				s := sim.NewScript(1)
				require.NoError(t, s.Play(setup+"need steps"))
				plant(s)
				return s.Play(moves)
			}
			require.ErrorContains(t, replay(fault.plant), fault.cause)
			require.NoError(t, replay(func(*sim.Script) {}))
		})
	}
}

// renamed gives a cancel by notice another name.
func renamed(m mcptt.Message, when bool, name mcptt.CancelID) mcptt.Message {
	if notice, ok := m.Body.(*mcptt.Notice); ok && when && notice.Cancel != 0 {
		notice = new(*notice)
		notice.Cancel, m.Body = name, notice
	}
	return m
}

// This fault shows only after healing, and only if a message has been lost.
func TestEveryOrderFindsALostCancel(t *testing.T) {
	x := world(two + ", alice: alert fire | alice: cancel fire alert | lose")
	x.Plant = func(s *sim.Script) {
		server := s.Servers["server"]
		receive := server.Receive
		server.Receive = func(m mcptt.Message) {
			if response, ok := m.Body.(*mcptt.Response); ok && response.Status == mcptt.StatusTimeout {
				m.Body = mcptt.Respond(mcptt.StatusOK)
			}
			receive(m)
		}
	}
	_, err := x.Run()
	var found *sim.Counterexample
	require.ErrorAs(t, err, &found)
	require.ErrorContains(t, found.Violation, "bob in fire: the client shows an alert")
	lines := strings.Split(found.Transcript, "\n")
	require.True(t, slices.Contains(lines, "lose server>bob MESSAGE fire alert=false by=alice"), found.Transcript)
	require.Equal(t, "await agreement", lines[len(lines)-1])
}

// A plant that keeps state where no fingerprint looks makes two different states seem one.
func TestEveryOrderNoticesHiddenState(t *testing.T) {
	x := world(two + " | cut bob, heal bob | alice: alert fire")
	x.Plant = func(s *sim.Script) {
		wasCut, bob := false, s.Clients["bob"]
		s.Commands["heal"] = func([]string) error {
			wasCut, bob.Cut = true, false
			return nil
		}
		receive := bob.Receive
		bob.Receive = func(m mcptt.Message) {
			bob.Mute = wasCut
			receive(m)
		}
	}
	_, err := x.Run()
	require.ErrorContains(t, err, "a fingerprint misses something")
}
