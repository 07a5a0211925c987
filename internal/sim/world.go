// Package sim runs the real roles, as servers and clients, in one goroutine on
// virtual time. A [Script] plays a transcript in such a world, [Chaos] plays a
// seed, and an [Exploration] plays every order of a few events.
package sim

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// startSecond is the first of the year 2030.
const startSecond = 1893456000

// Machine is anything that is stepped like a role.
type Machine interface {
	Step(now time.Time, in role.Input) []role.Effect
	Deadline() time.Time
	Expire(now time.Time) []role.Effect
}

// World is a set of hosts on a network.
type World struct {
	Now    time.Time
	Random *rand.Rand
	// Trace holds a line for each thing that has happened, if Tracing.
	Trace   []string
	Tracing bool
	Network Network

	// held are the packets that match a pattern in holding, or all if stepwise.
	held     []held
	holding  [][]string
	stepwise bool

	hosts   map[mcptt.Address]*Host
	servers map[mcptt.Address]*Server
	agenda  agenda
	serial  uint64
	// numbered has the hosts in the order in which they were added.
	numbered []*Host
	ports    map[mcptt.Endpoint]*port
}

// NewWorld returns an empty world whose network loses nothing.
func NewWorld(seed uint64) *World {
	return &World{
		Now: time.Unix(startSecond, 0).UTC(), Random: rand.New(rand.NewPCG(seed, 0)), //nolint:gosec // Runs must repeat.
		Network: Network{Latency: time.Millisecond},
		hosts:   map[mcptt.Address]*Host{}, servers: map[mcptt.Address]*Server{},
		ports: map[mcptt.Endpoint]*port{},
	}
}

// Logf adds a line to the trace.
func (w *World) Logf(format string, args ...any) {
	if w.Tracing {
		w.Trace = append(w.Trace, fmt.Sprintf(format, args...))
	}
}

// Host returns the host at an address, or nil.
func (w *World) Host(address mcptt.Address) *Host { return w.hosts[address] }

// After has something done when the delay has passed.
func (w *World) After(delay time.Duration, do func()) {
	w.agenda.push(appointment{at: w.age() + max(0, delay), order: w.next(), do: do})
}

func (w *World) age() time.Duration { return time.Duration(w.Now.UnixNano()) - startSecond*time.Second }

// Run lets time pass.
func (w *World) Run(length time.Duration) {
	until, end := w.Now.Add(length), w.age()+length
	for len(w.agenda) > 0 && w.agenda[0].at <= end {
		if next := w.agenda.pop(); next.host == nil || next.host.life == next.life {
			w.Now = w.Now.Add(next.at - w.age())
			next.do()
		}
	}
	w.Now = until
}

func (w *World) next() uint64 {
	w.serial++
	return w.serial
}

func (w *World) chance(p float64) bool { return p > 0 && w.Random.Float64() < p }
