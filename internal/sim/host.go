package sim

import (
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// budget is how long a durable message waits for the store.
const budget = 100 * time.Millisecond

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
	// Overran is true from when a message stops waiting for the store until the store
	// catches up.
	Overran bool
	// NoPorts makes every OpenMedia fail.
	NoPorts bool
	Bearers map[mcptt.BearerID]mcptt.Bearer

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

	air

	// life counts the restarts; what was scheduled in an earlier one is void.
	life    int
	unsaved []mcptt.Record
	writing bool
	held    []heldMessage
	awaited map[mcptt.TransactionID]*transaction
	// arrivals keeps each session's messages in order, as CSeq does.
	arrivals map[mcptt.SessionID]time.Time
}

type heldMessage struct {
	message mcptt.Message
	// until is zero for a message that only keeps its place in line.
	until time.Time
}

// AddHost adds a host, which does nothing until it has a Boot and is restarted.
func (w *World) AddHost(address mcptt.Address) *Host {
	h := &Host{World: w, Address: address, Store: map[mcptt.Key][]byte{}, StoreDelay: time.Millisecond / 2, arrivals: map[mcptt.SessionID]time.Time{}}
	w.hosts[address] = h
	return h
}

// Restart is kill -9 and a start: all is lost but the store.
func (h *Host) Restart() {
	h.life++
	h.air = air{Deaf: h.Deaf}
	h.unsaved, h.writing, h.held = nil, false, nil
	h.awaited, h.Bearers = map[mcptt.TransactionID]*transaction{}, map[mcptt.BearerID]mcptt.Bearer{}
	maps.DeleteFunc(h.World.ports, func(_ mcptt.Endpoint, p *port) bool { return p.process.Host == h })
	h.Boot()
}

// Records returns the store's content in order.
func (h *Host) Records() []mcptt.Record {
	var records []mcptt.Record
	for _, key := range slices.Sorted(maps.Keys(h.Store)) {
		records = append(records, mcptt.Record{Key: key, Value: h.Store[key]})
	}
	return records
}

// After is [World.After] for something that a restart cancels.
func (h *Host) After(delay time.Duration, do func()) {
	life := h.life
	h.World.After(delay, func() {
		if h.life == life {
			do()
		}
	})
}

func (h *Host) save(record mcptt.Record) {
	h.unsaved = append(h.unsaved, record)
	if !h.writing {
		h.writing = true
		h.After(h.StoreDelay, h.commit)
	}
}

func (h *Host) commit() {
	if h.StoreFails {
		h.After(time.Second, h.commit)
		return
	}
	for _, record := range h.unsaved {
		if h.Store[record.Key] = record.Value; record.Value == nil {
			delete(h.Store, record.Key)
		}
		if h.Stored != nil {
			h.Stored(record)
		}
	}
	h.unsaved, h.writing, h.Overran = nil, false, false
	h.release()
}

func (h *Host) send(send *role.Send) {
	m := send.Message
	if m.Bearer != "" && m.To == mcptt.Client {
		h.multicast(m)
		return
	}
	if h.Uplink == "" && m.Peer == "" {
		h.After(0, func() { h.Receive(m) })
		return
	}
	next := heldMessage{message: m}
	if send.Durable && h.writing {
		next.until = h.World.Now.Add(budget)
		h.After(budget, h.release)
	}
	h.held = append(h.held, next)
	h.release()
}

// release sends what need wait no longer, and keeps the order of each user's messages.
func (h *Host) release() {
	var blocked []mcptt.UserID
	waiting := h.held
	h.held = nil
	for _, held := range waiting {
		early := h.writing && !held.until.IsZero() && !deadline.Due(held.until, h.World.Now)
		if early || slices.Contains(blocked, held.message.User) {
			blocked, h.held = append(blocked, held.message.User), append(h.held, held)
			continue
		}
		h.Overran = h.Overran || h.writing && !held.until.IsZero()
		h.Transmit(held.message)
	}
}

// Process is one machine on a host.
type Process struct {
	Host    *Host
	Machine Machine
	armed   time.Time
	ports   map[role.MediaID]*port
}

// Spawn starts to run a machine.
func (h *Host) Spawn(machine Machine) *Process {
	p := &Process{Host: h, Machine: machine, ports: map[role.MediaID]*port{}}
	if h.use.Pool != nil {
		p.Step(h.use)
	}
	p.arm()
	return p
}

// Step gives the machine an input, and carries out the effects.
func (p *Process) Step(in role.Input) { p.carryOut(in, p.Machine.Step(p.Host.World.Now, in)) }

func (p *Process) arm() {
	next, w := p.Machine.Deadline(), p.Host.World
	if next.IsZero() || !p.armed.IsZero() && !next.Before(p.armed) {
		return
	}
	p.armed = next
	p.Host.After(next.Sub(w.Now), func() {
		if !p.armed.Equal(next) {
			return
		}
		p.armed = time.Time{}
		if deadline.Due(p.Machine.Deadline(), w.Now) {
			p.carryOut(nil, p.Machine.Expire(w.Now))
			if deadline.Due(p.Machine.Deadline(), w.Now) {
				p.armed = w.Now // A machine that stays due must not stop the clock.
				p.Host.After(time.Millisecond, func() { p.armed = time.Time{}; p.arm() })
			}
		}
		p.arm()
	})
}

func (p *Process) carryOut(in role.Input, effects []role.Effect) {
	h := p.Host
	if h.Watch != nil {
		effects = h.Watch(p, in, effects)
	}
	for _, effect := range effects {
		if save, ok := effect.(*role.Save); ok {
			h.save(save.Record)
		}
	}
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *role.Save:
		case *role.Send:
			h.send(effect)
		case *role.SetBearer:
			h.setBearer(effect.Bearer)
		case *role.ReleaseBearer:
			h.releaseBearer(effect.ID)
		case *role.OpenMedia:
			p.Step(role.MediaOpened{Media: effect.Media, Endpoint: p.openPort(effect.Media)})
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
	h.World.Logf("%s: bearer %s released", h.Address, Short(h.Bearers[id].Device.User))
	delete(h.Bearers, id)
}
