// Package sim runs the real roles, as servers and clients, in one goroutine on
// virtual time. A [Script] plays a transcript in such a world, and [Chaos] plays a
// seed.
package sim

import (
	"container/heap"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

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

	// overran is when a message last stopped waiting for a store.
	overran time.Time

	hosts   map[mcptt.Address]*Host
	servers map[mcptt.Address]*Server
	agenda  agenda
	serial  uint64
	legs    map[mcptt.SessionID]*leg
	ports   map[mcptt.Endpoint]*port
}

// NewWorld returns an empty world whose network loses nothing.
func NewWorld(seed uint64) *World {
	return &World{
		Now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), Random: rand.New(rand.NewPCG(seed, 0)), //nolint:gosec // Runs must repeat.
		Network: Network{Latency: time.Millisecond},
		hosts:   map[mcptt.Address]*Host{}, servers: map[mcptt.Address]*Server{},
		legs: map[mcptt.SessionID]*leg{}, ports: map[mcptt.Endpoint]*port{},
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
	heap.Push(&w.agenda, appointment{at: w.Now.Add(max(0, delay)), order: w.next(), do: do})
}

// Run lets time pass.
func (w *World) Run(length time.Duration) {
	until := w.Now.Add(length)
	for len(w.agenda) > 0 && !w.agenda[0].at.After(until) {
		next := heap.Pop(&w.agenda).(appointment)
		w.Now = next.at
		next.do()
	}
	w.Now = until
}

func (w *World) next() uint64 {
	w.serial++
	return w.serial
}

func (w *World) chance(p float64) bool { return p > 0 && w.Random.Float64() < p }

type appointment struct {
	at    time.Time
	order uint64
	do    func()
}

type agenda []appointment

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(x any)   { *a = append(*a, x.(appointment)) }

func (a agenda) Less(i, j int) bool {
	return a[i].at.Before(a[j].at) || a[i].at.Equal(a[j].at) && a[i].order < a[j].order
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}
