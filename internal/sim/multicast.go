package sim

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// air is what a host has to do with multicast.
type air struct {
	// Deaf hosts lose all multicast, and do not know it.
	Deaf bool

	// control is where a client listens; zero when it does not.
	control  netip.AddrPort
	listener *Process
}

// onAir is a port's subchannel, and the legs that take it.
type onAir struct {
	subchannel mcptt.Subchannel
	listening  map[mcptt.LegID]bool
}

const simBearer mcptt.TMGI = "000001"

var bearers = []mcptt.MulticastBearer{{
	TMGI: simBearer, ServiceAreas: []uint16{1}, Control: netip.MustParseAddrPort("239.0.0.1:5000"),
	Subchannels: []mcptt.Subchannel{{Audio: netip.MustParseAddrPort("239.0.0.2:5000"), Speech: mcptt.Speech{PayloadType: 97}}},
}}

// Multicast restarts the server with one bearer of one subchannel. Without signalling
// it carries only media and floor control, as beside SIP.
func (s *Server) Multicast(signalling bool) {
	s.core.Multicast, s.core.MulticastSignalling = true, signalling
	s.Restart()
}

// radiate reaches the server's clients that listen, in the order of sending.
func (h *Host) radiate(what string, arrive func(*Host)) {
	w := h.World
	w.Logf("%s>* %s", h.Address, what)
	for _, address := range slices.Sorted(maps.Keys(w.hosts)) {
		if to := w.hosts[address]; to.Uplink == h.Address && !h.Cut && !w.chance(w.Network.Loss) {
			to.After(w.Network.Latency, func() {
				if to.control.IsValid() && !to.Cut && !to.Deaf {
					arrive(to)
				}
			})
		}
	}
}

func (p *Process) steerMulticast(effect role.Effect) bool {
	switch effect := effect.(type) {
	case *role.ClientListen:
		p.Host.control, p.Host.listener = effect.Control, p
	case *role.SetSubchannel:
		p.ports[effect.Media].subchannel = effect.Subchannel
		if p == p.Host.listener && !effect.Subchannel.Audio.IsValid() {
			p.Host.World.Logf("%s: leaves the subchannel", p.Host.Address)
		}
	case *role.SetListening:
		port := p.ports[effect.Media]
		if port.listening == nil {
			port.listening = map[mcptt.LegID]bool{}
		}
		port.listening[effect.Leg] = effect.Listening
	case *role.SendMulticast:
		var m floor.BearerMessage
		if err := m.Unmarshal(effect.Packet); err != nil {
			panic(fmt.Sprint("sim: not a bearer message: ", err))
		}
		p.Host.multicastPacket([]string{"Map ", "Unmap "}[m.Type]+Short(m.Group), effect.To, effect.Packet)
	case *role.SendFloor:
		if !effect.Multicast {
			return false
		}
		p.Host.multicastPacket(describeFloor(effect.Packet), p.ports[effect.Media].subchannel.Audio, slices.Clone(effect.Packet))
	default:
		return false
	}
	return true
}

func (h *Host) multicastPacket(what string, address netip.AddrPort, packet []byte) {
	h.radiate(what, func(to *Host) {
		if to.control == address {
			to.listener.Step(role.ClientBearerPacket{Bearer: simBearer, Data: packet})
		} else if port := to.joined(address); port != nil {
			to.listener.Step(role.FloorPacket{Media: port.id, Data: packet})
		}
	})
}

func (h *Host) joined(address netip.AddrPort) *port {
	if h.listener != nil && address.IsValid() {
		for _, id := range slices.Sorted(maps.Keys(h.listener.ports)) {
			if port := h.listener.ports[id]; port.subchannel.Audio == address {
				return port
			}
		}
	}
	return nil
}

// speakOnAir returns the hosts that hear a talker on the subchannel, and the legs that
// need unicast.
func (p *port) speakOnAir(talker *port, legs []mcptt.LegID) (heard []mcptt.Address, unicast []mcptt.LegID) {
	unicast = slices.DeleteFunc(slices.Clone(legs), func(id mcptt.LegID) bool { return p.listening[id] })
	if len(unicast) == len(legs) {
		return nil, unicast
	}
	w := p.process.Host.World
	w.Logf("%s>* speech", p.process.Host.Address)
	for _, address := range slices.Sorted(maps.Keys(w.hosts)) {
		to := w.hosts[address]
		if port := to.joined(p.subchannel.Audio); port != nil && port != talker && !to.Cut && !to.Deaf {
			port.process.Step(role.SpeechHeard{Media: port.id})
			heard = append(heard, address)
		}
	}
	return heard, unicast
}
