package sim

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// A host's next state depends only on its state and its input. So the explorer runs the real code
// once for each such pair, and a state of the world is a short list of numbers.
type (
	hostStateID uint32
	packetID    uint32
	laneID      uint32
)

// hostState is kept as the way to it, since a host cannot be copied.
type hostState struct {
	host mcptt.Address
	// from is zero for the state after the setup.
	from  hostStateID
	by    stimulus
	print fingerprint
	// writing is true while a write waits for its commit.
	writing bool
}

// stimulus is a transcript's command, or else a packet that arrives.
type stimulus struct {
	command string
	packet  packetID
}

type hostStep struct {
	from hostStateID
	by   stimulus
}

type outcome struct {
	to     hostStateID
	sent   []packetID
	broken bool
}

// knownPacket has its lane, in which packets keep their order. Those in lane zero arrive at once.
type knownPacket struct {
	packet
	lane laneID
}

// catalogue numbers the states of hosts and the packets, and remembers the steps between them.
type catalogue struct {
	build   func() *Script
	printer *printer
	// quickSignOn is [Exploration.QuickSignOn].
	quickSignOn bool

	states    []hostState
	stateIDs  map[fingerprint]hostStateID
	packets   []knownPacket
	packetIDs map[fingerprint]packetID
	lanes     map[lane]laneID
	outcomes  map[hostStep]outcome
}

type lane struct {
	to      mcptt.Address
	session mcptt.SessionID
	alone   packetID
}

func newCatalogue(build func() *Script, quickSignOn bool) *catalogue {
	return &catalogue{
		build: build, quickSignOn: quickSignOn, printer: newPrinter(), states: make([]hostState, 1), stateIDs: map[fingerprint]hostStateID{},
		packetIDs: map[fingerprint]packetID{}, lanes: map[lane]laneID{}, outcomes: map[hostStep]outcome{},
	}
}

func (c *catalogue) fingerprintOf(s *Script, host mcptt.Address) fingerprint {
	if server := s.Servers[string(host)]; server != nil {
		return c.printer.of(s.World.Now, server, s.checks.ledgers[string(host)], timerOrder(server))
	}
	return c.printer.of(s.World.Now, s.Clients[string(host)])
}

func timerOrder(server *Server) []*Process {
	armed := slices.DeleteFunc(slices.Collect(maps.Values(server.processes)), func(p *Process) bool { return p.armed.IsZero() })
	slices.SortFunc(armed, func(a, b *Process) int { return cmp.Or(a.armed.Compare(b.armed), cmp.Compare(a.armedAs, b.armedAs)) })
	return armed
}

func (c *catalogue) stateID(s *Script, state hostState) hostStateID {
	state.print, state.writing = c.fingerprintOf(s, state.host), len(s.World.hosts[state.host].queue.unsaved) > 0
	if c.stateIDs[state.print] == 0 {
		c.stateIDs[state.print], c.states = hostStateID(len(c.states)), append(c.states, state)
	}
	return c.stateIDs[state.print]
}

func (c *catalogue) packetID(p packet) packetID {
	fingerprint := c.printer.of(p)
	id, known := c.packetIDs[fingerprint]
	if known {
		return id
	}
	id = packetID(len(c.packets))
	in := lane{alone: id}
	if inSequence(p.message) {
		in = lane{to: p.to, session: p.message.Session}
	}
	if c.lanes[in] == 0 {
		c.lanes[in] = laneID(len(c.lanes) + 1)
	}
	next := knownPacket{p, c.lanes[in]}
	if p.floor != nil || c.quickSignOn && !p.madeUp && p.message.Group == "" && p.message.Partner == "" {
		next.lane = 0
	}
	c.packetIDs[fingerprint], c.packets = id, append(c.packets, next)
	return id
}

// step returns what a stimulus does to a host. The first time, it makes a world in which only that
// host runs, and brings it to the state.
func (c *catalogue) step(from hostStateID, by stimulus) outcome {
	result, known := c.outcomes[hostStep{from, by}]
	if known {
		return result
	}
	s, host := c.build(), c.states[from].host
	for _, h := range s.World.numbered {
		if h.Address != host {
			h.life++
		}
	}
	c.reach(s, from)
	c.apply(s, by)
	result = outcome{to: c.stateID(s, hostState{host: host, from: from, by: by}), broken: s.checks.Violation != nil}
	for _, p := range s.World.held {
		result.sent = append(result.sent, c.packetID(p.packet))
	}
	c.outcomes[hostStep{from, by}] = result
	return result
}

func (c *catalogue) reach(s *Script, id hostStateID) {
	if state := c.states[id]; state.from != 0 {
		c.reach(s, state.from)
		c.apply(s, state.by)
	}
}

func (c *catalogue) apply(s *Script, by stimulus) {
	if s.World.held = s.World.held[:0]; by.command == "" {
		s.World.deliver(c.packets[by.packet].packet)
	} else if err := s.Do(strings.Fields(by.command)...); err != nil {
		panic(fmt.Sprintf("sim: %s: %v", by.command, err))
	}
	s.settle()
}
