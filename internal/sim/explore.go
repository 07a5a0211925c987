package sim

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// Exploration is a small world, of which every order of events is walked. The events are the
// acts, the arrival of each message, its loss or repeat, and the commit of each write if the setup
// has "SERVER: store waits". Messages of one session keep their order, and floor packets arrive at once.
//
// The promises of [Chaos] are checked at each step. Wherever nothing is on its way, the world is
// also healed, and must then agree.
type Exploration struct {
	// Setup is the transcript's commands that make the world. It can have no cluster and no tokens.
	Setup []string
	// Acts are lists of commands. Each list keeps its order, and they mix in every way. Time passes
	// only by a "wait" among them; together those must stay below a transaction's 32 s.
	Acts [][]string
	// Losses is how many messages may be lost, and Repeats how many alerts and cancels may come twice.
	Losses, Repeats uint8
	// QuickSignOn has the messages about no group or partner arrive at once too: registrations,
	// affiliations and positions. After a loss or a restart their orders far outnumber the others.
	QuickSignOn bool
	// Limit is the most states to walk. More is an error.
	Limit int
	// Plant, if set, changes each world after its setup. It must keep no state of its own.
	Plant func(*Script)
}

// Explored counts what has been walked.
type Explored struct {
	// States are those of the whole world, and Healed those among them in which nothing was on its way.
	States, Healed int
	// HostStates are those of single hosts, and Depth is the longest of the shortest ways to a state.
	HostStates, Depth int
}

// Counterexample is a shortest way to a broken promise.
type Counterexample struct {
	Violation error
	// Transcript is for [Script.Play], which fails at its last line.
	Transcript string
}

func (c *Counterexample) Error() string {
	return fmt.Sprintf("%v, after:\n%s", c.Violation, c.Transcript)
}

// state is that of the whole world.
type state struct {
	hosts           []hostStateID
	acted           []uint8
	losses, repeats uint8
	// flying is in the order of the lanes.
	flying []packetID
}

// move is an act or a commit if it has a command, and otherwise what becomes of a packet.
type move struct {
	stimulus
	fate string
}

type explorer struct {
	Exploration
	*catalogue
	hosts []mcptt.Address
	// found has the packed states in the order of the walk, and parents the index of the one before each.
	found   []string
	parents []int32
	known   map[string]struct{}
}

// Run walks the states, breadth first. The error for a broken promise is a [*Counterexample].
func (x Exploration) Run() (count Explored, err error) {
	e := &explorer{Exploration: x, known: map[string]struct{}{}}
	e.catalogue = newCatalogue(func() *Script { return e.world(false) }, x.QuickSignOn)
	e.note(e.start(), -1)
	at := 0
	for ; at < len(e.found) && err == nil; at++ {
		now := e.unpack(e.found[at])
		if len(e.found) > e.Limit {
			way, _ := e.replay(e.world(true), e.wayTo(at))
			err = fmt.Errorf("there are more than %d states; the walk has come as far as:\n%s", e.Limit, strings.Join(way, "\n"))
		} else if e.quiet(now) {
			count.Healed++
			err = e.heal(at)
		}
		for _, m := range e.moves(now) {
			if next, broken := e.after(now, m); !broken {
				e.note(next, at)
			} else if err == nil {
				err = e.counterexample(append(e.wayTo(at), m), false)
			}
		}
	}
	count.States, count.HostStates, count.Depth = len(e.found), len(e.states)-1, len(e.wayTo(at-1))
	return count, err
}

func (e *explorer) preamble() []string {
	return slices.Concat([]string{"need promises"}, e.Setup, []string{"need steps"})
}

func (e *explorer) world(tracing bool) *Script {
	s := NewScript(1)
	s.World.Tracing = tracing
	for _, command := range e.preamble() {
		if err := s.Do(strings.Fields(command)...); err != nil {
			panic(fmt.Sprintf("sim: %s: %v", command, err))
		}
		s.settle()
	}
	if e.Plant != nil {
		e.Plant(s)
	}
	return s
}

func (e *explorer) start() state {
	s, first := e.world(false), state{acted: make([]uint8, len(e.Acts))}
	for _, h := range s.World.numbered {
		e.hosts, first.hosts = append(e.hosts, h.Address), append(first.hosts, e.stateID(s, hostState{host: h.Address}))
	}
	return first
}

func (e *explorer) note(s state, parent int) {
	packed := append(slices.Concat(s.acted), s.losses, s.repeats)
	for _, id := range s.hosts {
		packed = binary.AppendUvarint(packed, uint64(id))
	}
	for _, id := range s.flying {
		packed = binary.AppendUvarint(packed, uint64(id))
	}
	if _, known := e.known[string(packed)]; !known {
		key := string(packed)
		e.known[key], e.found, e.parents = struct{}{}, append(e.found, key), append(e.parents, int32(parent))
	}
}

func (e *explorer) unpack(key string) state {
	packed, acts := []byte(key), len(e.Acts)
	s := state{acted: packed[:acts], losses: packed[acts], repeats: packed[acts+1]}
	for rest := packed[acts+2:]; len(rest) > 0; {
		id, size := binary.Uvarint(rest)
		if rest = rest[size:]; len(s.hosts) < len(e.hosts) {
			s.hosts = append(s.hosts, hostStateID(id))
		} else {
			s.flying = append(s.flying, packetID(id))
		}
	}
	return s
}

func (e *explorer) quiet(s state) bool {
	return len(s.flying) == 0 && !slices.ContainsFunc(s.hosts, func(id hostStateID) bool { return e.states[id].writing })
}

// choice is a move, with the index of its list of acts or of its packet.
type choice struct {
	move
	index int
}

func (e *explorer) moves(s state) (all []choice) {
	for i, id := range s.flying {
		p := &e.packets[id]
		if i > 0 && e.packets[s.flying[i-1]].lane == p.lane {
			continue
		}
		if all = append(all, choice{move{stimulus{packet: id}, "deliver"}, i}); p.lane == 0 {
			return all
		}
		if s.losses < e.Losses && !p.madeUp {
			all = append(all, choice{move{stimulus{packet: id}, "lose"}, i})
		}
		if _, notice := p.message.Body.(*mcptt.Notice); s.repeats < e.Repeats && notice && p.message.From == mcptt.Client {
			all = append(all, choice{move{stimulus{packet: id}, "repeat"}, i})
		}
	}
	for _, id := range s.hosts {
		if host := &e.states[id]; host.writing {
			all = append(all, choice{move{stimulus: stimulus{command: string(host.host) + ": store commits"}}, -1})
		}
	}
	for i, acts := range e.Acts {
		if int(s.acted[i]) < len(acts) {
			all = append(all, choice{move{stimulus: stimulus{command: acts[s.acted[i]]}}, i})
		}
	}
	return all
}

// concerns reports whether a move is an input of a host.
func (e *explorer) concerns(m move, host mcptt.Address) bool {
	if m.command == "" {
		return m.fate != "lose" && e.packets[m.packet].to == host
	}
	verb, rest, _ := strings.Cut(m.command, " ")
	if name, addressed := strings.CutSuffix(verb, ":"); addressed {
		return name == string(host)
	}
	return verb == "wait" || rest == string(host)
}

func (e *explorer) after(s state, c choice) (next state, broken bool) {
	next = state{hosts: slices.Clone(s.hosts), acted: slices.Clone(s.acted), losses: s.losses, repeats: s.repeats, flying: slices.Clone(s.flying)}
	if c.command == "" {
		next.flying = slices.Delete(next.flying, c.index, c.index+1)
	} else if c.index >= 0 {
		next.acted[c.index]++
	}
	switch c.fate {
	case "lose":
		next.losses++
		if timeout, due := e.packets[c.packet].lost(); due {
			next.flying = append(next.flying, e.packetID(timeout))
		}
	case "repeat":
		next.repeats++
		next.flying = append(next.flying, e.packetID(e.packets[c.packet].repeated()))
	}
	for i, host := range e.hosts {
		if e.concerns(c.move, host) {
			result := e.step(s.hosts[i], c.stimulus)
			next.hosts[i], next.flying, broken = result.to, append(next.flying, result.sent...), broken || result.broken
		}
	}
	slices.SortStableFunc(next.flying, func(a, b packetID) int { return cmp.Compare(e.packets[a].lane, e.packets[b].lane) })
	return next, broken
}

// wayTo finds the moves to a state again, which spares the memory for them.
func (e *explorer) wayTo(at int) (way []choice) {
	for ; at > 0; at = int(e.parents[at]) {
		from, to := e.unpack(e.found[e.parents[at]]), e.unpack(e.found[at])
		moves := e.moves(from)
		way = append(way, moves[slices.IndexFunc(moves, func(c choice) bool {
			next, _ := e.after(from, c)
			return slices.Equal(next.hosts, to.hosts) && slices.Equal(next.flying, to.flying) && slices.Equal(next.acted, to.acted) &&
				next.losses == to.losses && next.repeats == to.repeats
		})])
	}
	slices.Reverse(way)
	return way
}

var errUnsound = errors.New("the whole world has gone another way than its hosts did alone: a fingerprint misses something, or a machine is not deterministic")

// replay makes the moves in a whole world, and returns them as commands if that is tracing.
func (e *explorer) replay(s *Script, way []choice) (commands []string, err error) {
	w := s.World
	for _, c := range way {
		if c.command != "" {
			commands, err = append(commands, c.command), s.Do(strings.Fields(c.command)...)
		} else if at := slices.IndexFunc(w.held, func(h held) bool { return e.packetID(h.packet) == c.packet }); at < 0 {
			err = errUnsound
		} else {
			if w.Tracing {
				commands = append(commands, c.fate+" "+w.nameHeld(at))
			}
			w.dispose(c.fate, at)
		}
		if s.settle(); err != nil {
			break
		}
	}
	return commands, err
}

// heal also checks the explorer itself: played in one world, the way must end in the same state.
func (e *explorer) heal(at int) error {
	s, way := e.world(false), e.wayTo(at)
	if _, err := e.replay(s, way); err != nil {
		return err
	}
	for i, id := range e.unpack(e.found[at]).hosts {
		if e.fingerprintOf(s, e.hosts[i]) != e.states[id].print || len(s.World.held) > 0 {
			return fmt.Errorf("%s: %w", e.hosts[i], errUnsound)
		}
	}
	if s.checks.heal() != nil {
		return e.counterexample(way, true)
	}
	return nil
}

func (e *explorer) counterexample(way []choice, heals bool) error {
	s := e.world(true)
	commands, err := e.replay(s, way)
	if heals && err == nil {
		commands, _ = append(commands, "await agreement"), s.checks.heal()
	}
	if err != nil || s.checks.Violation == nil {
		return errUnsound
	}
	return &Counterexample{s.checks.Violation, strings.Join(slices.Concat(e.preamble(), commands), "\n")}
}
