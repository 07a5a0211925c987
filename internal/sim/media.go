package sim

import (
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// port is a call's media at one machine: a relay session, or a client's voice.
type port struct {
	process  *Process
	id       role.MediaID
	endpoint mcptt.Endpoint
	// legs holds the far ends. A client has one, numbered zero.
	legs    map[mcptt.LegID]mcptt.Endpoint
	talkers []mcptt.Talker
	// early holds what a client got before it was connected.
	early [][]byte
	onAir
}

// OpenPorts returns the number of media sessions that are open.
func (w *World) OpenPorts() int { return len(w.ports) }

func (p *Process) openPort(id role.MediaID) mcptt.Endpoint {
	if p.Host.NoPorts {
		return mcptt.Endpoint{}
	}
	n := p.Host.next()
	address := netip.AddrFrom4([4]byte{10, byte(p.Host.number), byte(n >> 8), byte(n)})
	return p.openAt(id, address)
}

func (p *Process) openAt(id role.MediaID, address netip.Addr) mcptt.Endpoint {
	opened := &port{
		process: p, id: id, legs: map[mcptt.LegID]mcptt.Endpoint{},
		endpoint: mcptt.Endpoint{Audio: netip.AddrPortFrom(address, 5000), Floor: netip.AddrPortFrom(address, 5002)},
	}
	p.ports[id], p.Host.World.ports[opened.endpoint] = opened, opened
	return opened.endpoint
}

func (p *Process) saveMedia(id role.MediaID) []byte {
	return p.ports[id].endpoint.Audio.Addr().AsSlice()
}

func (p *Process) reopen(id role.MediaID, saved []byte) error {
	address, _ := netip.AddrFromSlice(saved)
	if p.Host.NoPorts || p.Host.PortsTaken {
		return errors.New("the port is taken")
	}
	p.openAt(id, address)
	return nil
}

func (w *World) portAt(endpoint mcptt.Endpoint) *port {
	endpoint.Floor = netip.AddrPortFrom(endpoint.Audio.Addr(), 5002)
	return w.ports[endpoint]
}

// steerMedia reports whether the effect was one for the media plane.
func (p *Process) steerMedia(effect role.Effect) bool {
	switch effect := effect.(type) {
	case *role.CloseMedia:
		delete(p.Host.World.ports, p.ports[effect.Media].endpoint)
		delete(p.ports, effect.Media)
	case *role.SetLeg:
		p.ports[effect.Media].legs[effect.Leg.ID] = effect.Leg.Remote.Endpoint
	case *role.RemoveLeg:
		delete(p.ports[effect.Media].legs, effect.Leg)
	case *role.SetTalkers:
		p.ports[effect.Media].talkers = slices.Clone(effect.Talkers)
	case *role.ClientConnect:
		connected := p.ports[effect.Media]
		connected.legs[0] = effect.Remote.Endpoint
		for _, packet := range connected.early {
			p.Host.After(0, func() { p.Step(role.FloorPacket{Media: connected.id, Data: packet}) })
		}
		connected.early = nil
	case *role.SendFloor:
		to := effect.To
		if len(to) == 0 {
			to = []mcptt.LegID{0}
		}
		for _, leg := range to {
			p.ports[effect.Media].sendFloor(leg, slices.Clone(effect.Packet))
		}
	default:
		return false
	}
	return true
}

func (p *port) legAt(far mcptt.Endpoint) (mcptt.LegID, bool) {
	for id, endpoint := range p.legs {
		if endpoint.Audio == far.Audio {
			return id, true
		}
	}
	return 0, false
}

func (p *port) sendFloor(leg mcptt.LegID, data []byte) {
	h, remote := p.process.Host, p.legs[leg]
	w := h.World
	to := w.portAt(remote)
	if !remote.Floor.IsValid() || to == nil && !w.stepwise {
		return
	}
	sent := packet{from: h.Address, to: w.numbered[remote.Floor.Addr().As4()[1]].Address, floor: data, fromPort: p.endpoint, toPort: remote}
	if w.Tracing {
		w.Logf("%s", w.describe(sent))
	}
	if w.holds(sent) {
		return
	}
	for copies := 1; copies == 1 || copies == 2 && w.chance(w.Network.Duplication); copies++ {
		if h.Cut || w.chance(w.Network.Loss) {
			continue
		}
		w.After(w.delay(), func() {
			if w.portAt(remote) == to && !to.process.Host.Cut {
				to.arrive(p.endpoint, data)
			}
		})
	}
}

// arrive takes a floor packet. p is nil if the port is closed.
func (p *port) arrive(far mcptt.Endpoint, data []byte) {
	if p == nil {
		return
	}
	if from, known := p.legAt(far); known {
		p.process.Step(role.FloorPacket{Media: p.id, From: from, Data: data})
	} else if p.process.Host.Uplink != "" {
		p.early = append(p.early, data)
	}
}

// Speak sends speech into a machine's call, with or without the floor, and returns
// the hosts at which it ends: those that it reaches and that pass it on to nobody.
func (p *Process) Speak(media role.MediaID) []mcptt.Address {
	var heard []mcptt.Address
	if from := p.ports[media]; from != nil {
		heard = from.speak(slices.Sorted(maps.Keys(from.legs)))
	}
	slices.Sort(heard)
	return slices.Compact(heard)
}

func (p *port) speak(legs []mcptt.LegID) (heard []mcptt.Address) {
	for _, leg := range legs {
		to := p.process.Host.World.portAt(p.legs[leg])
		if to == nil || to.process.Host.Cut || p.process.Host.Cut {
			continue
		}
		from, known := to.legAt(p.endpoint)
		if !known {
			continue
		}
		to.process.Step(role.SpeechHeard{Media: to.id, From: from})
		if from == 0 {
			heard = append(heard, to.process.Host.Address)
		}
		for _, talker := range to.talkers {
			if talker.Leg == from {
				listeners, others := to.speakOnAir(p, slices.DeleteFunc(slices.Sorted(maps.Keys(to.legs)), func(id mcptt.LegID) bool {
					return id == from || slices.Contains(talker.Except, id)
				}))
				heard = slices.Concat(heard, listeners, to.speak(others))
			}
		}
	}
	return heard
}
