package sim

import (
	"fmt"
	"hash/fnv"
	"maps"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// feature is what a call feature adds to transcripts and to [Chaos], from a file of its own.
// regroup.go is an example. Every field is optional.
type feature struct {
	// commands are a transcript's commands, by their first word.
	commands map[string]command
	// buttons are the verbs of "CLIENT: VERB [OPTION...]".
	buttons map[string]button
	// rights are the names for "profile USER allow=NAME" and "deny=NAME".
	rights map[string]group.Rights
	// message and event add to the trace's line for a message, and for an effect of a client.
	message func(w words, m mcptt.Message) words
	event   func(w words, effect role.Effect) words
	// chaos is called once in each run that has the feature, before the devices start. It may
	// change documents there.
	chaos func(c *Chaos) mischief
}

type command func(s *Script, o options) error

// button returns the client's input, or nil. Where no option is given, o holds "-".
type button func(s *Script, c *Client, id mcptt.CommandID, o options) role.Input

// mischief is a feature's part in one run of [Chaos]. Every field but step is optional. Promises
// that hold at every step are reported with c.fail.
type mischief struct {
	// step returns a random command. All its randomness comes from c.pick and c.World.Random.
	step func() string
	// served sees each step of a role on a server, and told each event for a user.
	served func(s *Server, p *Process, in role.Input, effects []role.Effect)
	told   func(c *Client, event role.ClientEvent)
	// healing is called once, when the faults end.
	healing func()
	// healed returns what is still wrong after the faults have ended. It is asked again until
	// all agree or the time is up, so it must change nothing.
	healed func() error
}

// features is filled by each feature's init, and only read afterwards.
var features = map[string]feature{}

// Features returns the names of those that have random steps, in order.
func Features() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(features)), func(name string) bool { return features[name].chaos == nil })
}

// FeaturesOf returns the features that a seed plays: none in a quarter of the seeds, and in the
// others each with a chance of one in three. A new feature does not change the choice of the rest.
func FeaturesOf(seed uint64) []string {
	draw := func(name string, among uint32) bool {
		hash := fnv.New32a()
		fmt.Fprint(hash, seed, " ", name)
		return hash.Sum32()>>8%among == 0
	}
	return slices.DeleteFunc(Features(), func(name string) bool { return draw("", 4) || !draw(name, 3) })
}

func (c *Chaos) addFeatures() {
	for _, name := range c.Features {
		if features[name].chaos == nil {
			c.fail("no feature %q, only %v", name, Features())
			continue
		}
		added := features[name].chaos(c)
		if c.mischief = append(c.mischief, added); added.served == nil {
			continue
		}
		for _, server := range c.Servers {
			watch := server.Watch
			server.Watch = func(p *Process, in role.Input, effects []role.Effect) []role.Effect {
				added.served(server, p, in, effects)
				return watch(p, in, effects)
			}
		}
	}
}

// tellFeatures passes the devices' events on.
func (c *Chaos) tellFeatures() {
	for _, client := range c.Clients {
		client.Told = func(event role.ClientEvent) {
			for _, m := range c.mischief {
				if m.told != nil {
					m.told(client, event)
				}
			}
		}
	}
}

func (c *Chaos) checkFeatures() error {
	for _, m := range c.mischief {
		if m.healed == nil {
			continue
		}
		if err := m.healed(); err != nil {
			return err
		}
	}
	return nil
}

// named returns what a feature has under a name, in the table that pick chooses.
func named[T any](name string, pick func(feature) map[string]T) (found T) {
	for _, f := range features {
		if value, ok := pick(f)[name]; ok {
			return value
		}
	}
	return found
}

func (w words) featureMessage(m mcptt.Message) words {
	for _, name := range slices.Sorted(maps.Keys(features)) {
		if describe := features[name].message; describe != nil {
			w = describe(w, m)
		}
	}
	return w
}

func (w words) featureEvent(effect role.Effect) words {
	for _, name := range slices.Sorted(maps.Keys(features)) {
		if describe := features[name].event; describe != nil {
			w = describe(w, effect)
		}
	}
	return w
}
