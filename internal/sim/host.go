package sim

import (
	"maps"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// Host is a machine room: an address, a store, and the processes that run there.
type Host struct {
	World   *World
	Address mcptt.Address
	// Uplink is where a client's messages go. It is empty for a server.
	Uplink mcptt.Address
	// Cut hosts neither send nor receive. Mute ones send no responses.
	Cut, Mute bool
	// Store is what survives a restart. A write takes StoreDelay, and never ends
	// while StoreFails.
	Store      map[mcptt.Key][]byte
	StoreDelay time.Duration
	StoreFails bool
	// NoPorts makes every OpenMedia fail. Forgetful is for a transport that can save no leg,
	// and PortsTaken for a restart that finds other programs on its ports.
	NoPorts, Forgetful, PortsTaken bool
	Bearers                        map[mcptt.BearerID]mcptt.Bearer

	// Boot makes the host's processes from Store, and Receive takes a message.
	Boot    func()
	Receive func(mcptt.Message)
	// Watch sees each step before its effects are carried out, and may change them.
	// The input is nil for a timer.
	Watch func(p *Process, in role.Input, effects []role.Effect) []role.Effect
	// Other gets the effects that a host does not know.
	Other func(p *Process, effect role.Effect)
	// Sent sees each message as it leaves, and Stored each record as it is written.
	Sent   func(mcptt.Message)
	Stored func(mcptt.Record)

	// leaving sees each message before it is sent.
	leaving func(mcptt.Message)

	air
	habits habits

	number int
	serial uint64
	// savesNoSubscription is for a transport that gives no [mcptt.SavedDialog].
	savesNoSubscription bool
	// storeWaits keeps the writes back until a command commits them.
	storeWaits bool
	// lostRecords is true once a restart has cost the host a write, or its store.
	lostRecords bool
	// overran is when a message last stopped waiting for the store.
	overran time.Time
	// life counts the restarts; what was scheduled in an earlier one is void.
	life int
	// moves counts the addresses that a device has left behind.
	moves   int
	queue   *queue
	awaited map[mcptt.TransactionID]*transaction
	legs    map[mcptt.SessionID]*leg
	// arrivals keeps each session's messages in order, as CSeq does.
	arrivals map[mcptt.SessionID]time.Time
}

// AddHost adds a host, which does nothing until it has a Boot and is restarted.
func (w *World) AddHost(address mcptt.Address) *Host {
	h := &Host{World: w, Address: address, Store: map[mcptt.Key][]byte{}, StoreDelay: time.Millisecond / 2, arrivals: map[mcptt.SessionID]time.Time{}}
	h.Bearers, w.hosts[address] = map[mcptt.BearerID]mcptt.Bearer{}, h
	h.legs, h.number, w.numbered = map[mcptt.SessionID]*leg{}, len(w.numbered), append(w.numbered, h)
	return h
}

// Restart is kill -9 and a start: all is lost but the store.
func (h *Host) Restart() {
	h.life++
	h.lostRecords = h.lostRecords || h.queue != nil && len(h.queue.unsaved) > 0
	h.air = air{Deaf: h.Deaf}
	h.queue = &queue{host: h, store: h.Store}
	h.awaited = map[mcptt.TransactionID]*transaction{}
	maps.DeleteFunc(h.World.ports, func(_ mcptt.Endpoint, p *port) bool { return p.process.Host == h })
	h.Boot()
}

// Records returns the store's content in order.
func (h *Host) Records() []mcptt.Record { return recordsOf(h.Store) }

// After is [World.After] for something that a restart cancels.
func (h *Host) After(delay time.Duration, do func()) {
	w := h.World
	w.agenda.push(appointment{at: w.age() + max(0, delay), order: w.next(), host: h, life: h.life, do: do})
}

// next counts for one host alone, so that its names do not depend on what the others have done.
func (h *Host) next() uint64 {
	h.serial++
	return h.serial
}

// Process is one machine on a host.
type Process struct {
	Host    *Host
	Machine Machine
	// hold is nil for a [core.Cell], which has its own.
	hold  *core.Hold
	armed time.Time
	// armedAs orders the timers that are due at one time.
	armedAs uint64
	ports   map[role.MediaID]*port
	ping    func(wait time.Duration)
}

// Spawn starts to run a machine.
func (h *Host) Spawn(machine Machine) *Process {
	p := &Process{Host: h, Machine: machine, hold: &core.Hold{OneLine: true}, ports: map[role.MediaID]*port{}}
	p.arm()
	return p
}

// Step gives the machine an input, and carries out the effects.
func (p *Process) Step(in role.Input) {
	if flush, ok := in.(*core.Flush); ok && p.hold != nil {
		p.carryOut(p.hold.Flushed(flush))
	} else {
		p.carryOut(p.filter(in, p.Machine.Step(p.Host.World.Now, in)))
	}
}

func (p *Process) watch(in role.Input, effects []role.Effect) []role.Effect {
	if p == nil || p.Host.Watch == nil {
		return effects
	}
	return p.Host.Watch(p, in, effects)
}

func (p *Process) filter(in role.Input, effects []role.Effect) []role.Effect {
	if p.hold == nil {
		return effects
	}
	return p.hold.Filter(p.watch(in, effects), core.Terms{Store: p.Host.queue, Until: p.Host.World.Now.Add(core.DefaultBudget)})
}

func (p *Process) arm() {
	next, w := p.Machine.Deadline(), p.Host.World
	if p.hold != nil {
		next = deadline.Earliest(next, p.hold.Deadline())
	}
	if next.IsZero() || !p.armed.IsZero() && !next.Before(p.armed) {
		return
	}
	p.armed, p.armedAs = next, w.next()
	armedAs := p.armedAs
	p.Host.After(next.Sub(w.Now), func() {
		if p.armedAs != armedAs {
			return
		}
		if p.armed = (time.Time{}); p.hold != nil {
			p.carryOut(p.hold.Expire(w.Now))
		}
		if deadline.Due(p.Machine.Deadline(), w.Now) {
			p.carryOut(p.filter(nil, p.Machine.Expire(w.Now)))
		}
		p.arm()
	})
}

func (p *Process) carryOut(effects []role.Effect) {
	h := p.Host
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *core.Write:
			if effect.Store.Put(effect.Records...); len(effect.Events) > 0 {
				h.Other(p, effect)
			}
		case *core.Keep:
			effect.Store.Put(effect.Record(h.saveLeg, p.saveMedia))
		case *core.Flush:
			effect.Store.(*queue).flush(p, effect)
		case *core.StoreStatus:
			if effect.Err != nil {
				h.overran = h.World.Now
			}
		case *role.Send:
			if m := effect.Message; m.Bearer != "" && m.To == mcptt.Client {
				h.radiate(describeMessage(m, nil), func(to *Host) { to.Receive(m) })
			} else {
				h.Transmit(m)
			}
		case *role.ClientPing:
			p.ping(effect.Wait)
		case *role.SetBearer:
			h.setBearer(effect.Bearer)
		case *role.ReleaseBearer:
			h.releaseBearer(effect.ID)
		case *role.OpenMedia:
			defer p.Step(role.MediaOpened{Media: effect.Media, Endpoint: p.openPort(effect.Media)})
		default:
			if !p.steerMulticast(effect) && !p.steerMedia(effect) && h.Other != nil {
				h.Other(p, effect)
			}
		}
	}
	p.arm()
}

func (h *Host) setBearer(bearer mcptt.Bearer) {
	if old, known := h.Bearers[bearer.ID]; h.World.Tracing && (!known || old.Type != bearer.Type) {
		h.World.Logf("%s: bearer %s %s %s", h.Address, Short(bearer.Device.User), typeName(bearer.Type), bearer.Priority)
	}
	h.Bearers[bearer.ID] = bearer
}

func (h *Host) releaseBearer(id mcptt.BearerID) {
	if h.World.Tracing {
		h.World.Logf("%s: bearer %s released", h.Address, Short(h.Bearers[id].Device.User))
	}
	delete(h.Bearers, id)
}
