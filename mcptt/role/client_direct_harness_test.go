package role_test

import (
	"context"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/sim"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/monp"
)

var (
	directFire    = mcptt.Party{Group: sim.ID[mcptt.GroupID]("fire")}
	directCommand = mcptt.Party{Group: sim.ID[mcptt.GroupID]("command")}
	directSpeech  = mcptt.Frame{Data: make([]byte, 17)}
)

// directScene is a server, two firefighters in radio reach of each other, and a
// dispatcher who has only the network.
type directScene struct {
	testing.TB
	*sim.World
	server               *sim.Server
	alice, bob, dispatch *directRadio
	// loss is the chance that a radio misses a packet.
	loss float64
}

type directRadio struct {
	*sim.Client
	scene   *directScene
	user    mcptt.UserID
	address netip.Addr
	// far radios neither hear nor are heard directly.
	far bool

	joined   map[netip.AddrPort]bool
	events   []role.ClientEvent
	aired    map[monp.Type]int
	speech   []*role.ClientSpeech
	last     mcptt.CommandID
	outcomes map[mcptt.CommandID]error
}

// newDirectScene lets change alter each firefighter's own copy of the documents.
func newDirectScene(t *testing.T, seed uint64, change ...func(*role.ClientConfig)) *directScene {
	t.Helper()
	s := &directScene{TB: t, World: sim.NewWorld(seed)}
	s.server = s.AddServer("server", sim.NewSite(), role.Host{})
	s.alice, s.bob, s.dispatch = s.add("alice", 1, change), s.add("bob", 2, change), s.add("dispatch", 0, nil)
	s.Run(time.Second)
	return s
}

func (s *directScene) add(name string, host byte, change []func(*role.ClientConfig)) *directRadio {
	r := &directRadio{
		scene: s, user: sim.ID[mcptt.UserID](name), address: netip.AddrFrom4([4]byte{192, 0, 2, host}), far: host == 0,
		aired: map[monp.Type]int{}, outcomes: map[mcptt.CommandID]error{},
	}
	r.Client = s.AddClient(mcptt.Address(name), "server", role.ClientConfig{User: r.user, Groups: []mcptt.GroupID{directFire.Group, directCommand.Group}})
	if !r.far {
		profile, err := s.server.Site.Profile(context.Background(), r.user)
		require.NoError(s, err)
		r.Config.Direct = &offnet.RadioConfig{Profile: new(*profile), Address: r.address}
		for i, id := range r.Config.Groups {
			doc, err := s.server.Site.Group(context.Background(), id)
			require.NoError(s, err)
			doc = new(*doc)
			doc.OffNetwork = group.OffNetwork{Layer2ID: 1, Multicast: netip.AddrFrom4([4]byte{239, 0, 0, byte(i + 1)})}
			r.Config.Direct.Groups = append(r.Config.Direct.Groups, doc)
		}
	}
	for _, apply := range change {
		apply(&r.Config)
	}
	r.Other = r.carryOut
	r.restart()
	return r
}

func (r *directRadio) restart() {
	r.joined = map[netip.AddrPort]bool{}
	r.Restart()
}

func (r *directRadio) carryOut(_ *sim.Process, effect role.Effect) {
	switch e := effect.(type) {
	case *role.ClientJoin:
		r.joined[e.Channel.Address] = true
	case *role.ClientLeave:
		delete(r.joined, e.Channel.Address)
	case *role.ClientTransmit:
		r.transmit(e.Packet)
	case *role.ClientSpeech:
		r.speech = append(r.speech, e)
	case *role.ClientDone:
		require.NotContains(r.scene, r.outcomes, e.Command, "a command was done twice")
		r.outcomes[e.Command] = e.Err
	case role.ClientEvent:
		r.events = append(r.events, e)
	}
}

func (r *directRadio) transmit(packet offnet.Packet) {
	s, to := r.scene, packet.To.Address
	var m monp.Message
	if to.Port() == monp.Port {
		require.NoError(s, m.UnmarshalBinary(packet.Payload))
		r.aired[m.Type]++
	}
	s.After(time.Millisecond/2, func() {
		for _, other := range []*directRadio{s.alice, s.bob} {
			if other != nil && !r.far && !other.far && other.joined[to] && s.Random.Float64() >= s.loss {
				other.Process.Step(role.ClientDatagram{Datagram: offnet.Datagram{From: r.address, To: to, Payload: packet.Payload}})
			}
		}
	})
}

// lose takes radios off the network, and waits until they know.
func (s *directScene) lose(radios ...*directRadio) {
	for _, r := range radios {
		r.Cut = true
	}
	s.Run(70 * time.Second)
	for _, r := range radios {
		require.False(s, r.Machine.Online())
	}
}

func (s *directScene) regain(radios ...*directRadio) {
	for _, r := range radios {
		r.Cut = false
	}
	s.Run(40 * time.Second)
	for _, r := range radios {
		require.True(s, r.Machine.Online())
	}
}

// next names a command.
func (r *directRadio) next() mcptt.CommandID {
	r.last++
	return r.last
}

// try gives a command, lets a second pass, and returns its outcome, which must be there.
func (r *directRadio) try(in role.Input) error {
	r.scene.Helper()
	r.Process.Step(in)
	r.scene.Run(time.Second)
	require.Contains(r.scene, r.outcomes, r.last, "%T is not done", in)
	return r.outcomes[r.last]
}

func (r *directRadio) do(in role.Input) {
	r.scene.Helper()
	require.NoError(r.scene, r.try(in))
}

func (r *directRadio) alert(party mcptt.Party) role.Input {
	return role.ClientAlert{Command: r.next(), Group: party.Group}
}

func (r *directRadio) cancel(party mcptt.Party, of *directRadio) role.Input {
	return role.ClientCancel{Command: r.next(), Party: party, AlertOf: of.user}
}

// story lists what the user was told of alerts.
func (r *directRadio) story() (told []string) {
	for _, event := range r.events {
		switch e := event.(type) {
		case *role.ClientAlertRaised:
			told = append(told, "raised")
		case *role.ClientAlertUpdated:
			told = append(told, "updated")
		case *role.ClientAlertLapsed:
			told = append(told, "lapsed")
		case *role.ClientAlertCancelled:
			told = append(told, "cancelled by "+sim.Short(e.By))
		}
	}
	return told
}

// announces reports whether the radio sends an alert within the next two repeats.
func (r *directRadio) announces() bool {
	before := r.aired[monp.GroupEmergencyAlert]
	r.scene.Run(10 * time.Second)
	return r.aired[monp.GroupEmergencyAlert] > before
}

// reaches reports whether a frame of the user's is played by the other radio.
func (r *directRadio) reaches(party mcptt.Party, other *directRadio) bool {
	before := len(other.speech)
	direct, mayTalk := r.Machine.DirectSpeech(party)
	return direct && mayTalk && r.try(role.ClientSpeak{Command: r.next(), Party: party, Frame: directSpeech}) == nil && len(other.speech) == before+1
}

func directEvents[E role.ClientEvent](r *directRadio) (events []E) {
	for _, event := range r.events {
		if e, ok := event.(E); ok {
			events = append(events, e)
		}
	}
	return events
}
