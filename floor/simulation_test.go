package floor_test

import (
	"bytes"
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

var (
	seeds     = flag.Uint64("seeds", 200, "how many floor simulations to run")
	firstSeed = flag.Uint64("seed", 0, "the first seed of the floor simulation")
)

const (
	tick       = 100 * time.Millisecond
	simMembers = 6
	talkLimit  = 3 * time.Second
	// patience lets every other member have one longest burst, twice over for loss.
	patience = 2 * simMembers * (talkLimit + 3*time.Second + 4*time.Second)
)

type flight struct {
	arrives  time.Time
	leg      mcptt.LegID
	toServer bool
	packet   []byte
}

type simUser struct {
	join        floor.Join
	participant *floor.Participant
	held        bool
	// waitingSince is when the user's emergency began, until it is heard.
	waitingSince time.Time
	// stuck users send speech, and neither hear nor say anything else.
	stuck bool
}

type simulation struct {
	t       *testing.T
	seed    uint64
	random  *rand.Rand
	now     time.Time
	loss    float64
	config  floor.ServerConfig
	allowed int
	server  *floor.Server
	users   []*simUser
	network []flight
	talkers []mcptt.LegID // as the relay was told
	heard   int           // emergencies
}

func (s *simulation) check(ok bool, what string) {
	if !ok {
		s.t.Helper()
		s.t.Fatalf("seed %d, after %v: %s", s.seed, s.now.Sub(epoch), what)
	}
}

func (s *simulation) chance(p float64) bool { return s.random.Float64() < p }

func newSimulation(t *testing.T, seed uint64) *simulation {
	s := &simulation{t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)), now: epoch, allowed: 1}
	s.loss = s.random.Float64() * 0.3
	policy := floor.DefaultPolicy{PreemptivePriority: mcptt.FloorPriority(s.random.IntN(4))}
	s.config = floor.ServerConfig{Timers: floor.Timers{T2: talkLimit, T12: talkLimit}, QueueDepth: 1 + s.random.IntN(4), RequestAcks: s.chance(0.3)}
	switch seed % 4 {
	case 1:
		policy.DualFloor, s.allowed = true, 2
	case 2:
		s.allowed = 2 + s.random.IntN(2)
		s.config.MaxTalkers = s.allowed
	case 3:
		s.config.AudioCutIn = s.chance(0.5)
	}
	s.config.Policy = policy
	s.restart(nil)
	for leg := range mcptt.LegID(simMembers) {
		join := with(leg+1, func(j *floor.Join) {
			j.Options.Queueing, j.MultiTalker = s.chance(0.7), s.chance(0.6)
			j.Priority, j.Hears = mcptt.FloorPriority(s.random.IntN(4)), floor.Hearing(s.random.IntN(3))
		})
		s.users = append(s.users, &simUser{join: join})
		s.enter(s.users[leg])
	}
	return s
}

func (s *simulation) restart(state *floor.ServerState) {
	var err error
	s.config.State = state
	s.server, err = floor.NewServer(s.config)
	require.NoError(s.t, err)
}

func (s *simulation) enter(u *simUser) {
	var err error
	u.participant, err = floor.NewParticipant(floor.ParticipantConfig{User: u.join.User, Options: u.join.Options})
	require.NoError(s.t, err)
	u.held = false
	s.serve(u.join)
}

// transmit loses, repeats, delays and so reorders.
func (s *simulation) transmit(leg mcptt.LegID, toServer bool, packet []byte) {
	for more := !s.chance(s.loss); more; more = s.chance(s.loss / 2) {
		delay := time.Duration(s.random.IntN(4)) * tick
		s.network = append(s.network, flight{s.now.Add(delay), leg, toServer, bytes.Clone(packet)})
	}
}

func (s *simulation) inEmergency(leg mcptt.LegID) bool {
	return s.users[leg-1].join.Rank == mcptt.Emergency
}

func (s *simulation) serve(in floor.Input) {
	cutOff := slices.DeleteFunc(slices.Clone(s.talkers), func(leg mcptt.LegID) bool { return !s.inEmergency(leg) })
	s.fromServer(s.server.Step(s.now, in))
	packet, isPacket := in.(floor.Packet)
	if _, leaves := in.(floor.Leave); !leaves {
		for _, leg := range cutOff {
			s.check(leg == packet.From || s.server.Talking(leg), "an emergency was cut off")
		}
	}
	if isPacket && s.inEmergency(packet.From) && decode(s.t, packet.Data).Type == floor.TypeRequest {
		s.check(s.server.Talking(packet.From) || len(cutOff) >= max(s.config.MaxTalkers, 1), "an emergency waits for a lesser talker")
	}
}

func (s *simulation) fromServer(effects []floor.Effect) {
	for _, e := range effects {
		switch e := e.(type) {
		case *floor.Send:
			for _, leg := range e.To {
				s.transmit(leg, false, e.Packet)
			}
		case *floor.Talkers:
			s.talkers = s.talkers[:0]
			for _, talker := range e.Talkers {
				s.talkers = append(s.talkers, talker.Leg)
			}
			s.check(len(s.talkers) <= s.allowed, "too many talkers")
		}
	}
	for _, u := range s.users {
		s.check(s.server.Talking(u.join.Leg) == slices.Contains(s.talkers, u.join.Leg), "the relay and the server differ")
	}
}

func (s *simulation) use(u *simUser, in floor.Input) { s.fromUser(u, u.participant.Step(s.now, in)) }

func (s *simulation) fromUser(u *simUser, effects []floor.Effect) {
	for _, e := range effects {
		if send, ok := e.(*floor.Send); ok && !u.stuck {
			s.transmit(u.join.Leg, true, send.Packet)
		}
	}
}

func (s *simulation) setRank(u *simUser, rank mcptt.CallType) {
	u.join.Rank = rank
	s.use(u, floor.SetRank{Rank: rank})
	s.serve(floor.SetRank{Leg: u.join.Leg, Rank: rank})
}

func (s *simulation) act(u *simUser) {
	switch leg := u.join.Leg; {
	case u.stuck:
		u.stuck = !s.chance(0.01)
	case !u.waitingSince.IsZero():
		// She holds the button, and presses again when told that she was refused.
		if u.held = true; u.participant.Status() != floor.StatusQueued {
			s.use(u, floor.Press{})
		}
	case u.join.Rank != mcptt.Normal && s.chance(0.02):
		s.setRank(u, mcptt.Normal)
	case s.chance(0.002):
		s.setRank(u, mcptt.Emergency)
		u.waitingSince = s.now
	case s.chance(0.003):
		s.setRank(u, mcptt.ImminentPeril)
	case s.chance(0.001):
		s.serve(floor.Leave{Leg: leg})
		s.enter(u)
	case s.chance(0.004):
		s.serve(floor.SetMulticast{Leg: leg, Listening: s.chance(0.5)})
	case u.participant.MayTalk() && s.chance(0.005):
		u.stuck = true
	case u.held && s.chance(0.04):
		u.held = false
		s.use(u, floor.Release{})
	case !u.held && s.chance(0.04):
		u.held = true
		s.use(u, floor.Press{})
	}
}

func (s *simulation) advance() {
	s.now = s.now.Add(tick)
	flights := s.network
	s.network = nil
	for _, f := range flights {
		switch u := s.users[f.leg-1]; {
		case f.arrives.After(s.now):
			s.network = append(s.network, f)
		case f.toServer:
			s.serve(floor.Packet{From: f.leg, Data: f.packet})
		case !u.stuck:
			s.use(u, floor.Packet{Data: f.packet})
		}
	}
	s.expire(s.server, s.fromServer)
	for _, u := range s.users {
		s.expire(u.participant, func(effects []floor.Effect) { s.fromUser(u, effects) })
		s.check(u.held || !u.participant.MayTalk(), "a microphone is open with no button held")
		if (u.stuck || u.participant.MayTalk()) && !s.chance(s.loss) {
			s.serve(floor.Speech{From: u.join.Leg})
			if !u.waitingSince.IsZero() && s.server.Talking(u.join.Leg) {
				u.waitingSince = time.Time{}
				s.heard++
			}
		}
		s.check(u.waitingSince.IsZero() || s.now.Sub(u.waitingSince) < patience, "an emergency is starved")
	}
}

func (s *simulation) expire(m machine, carryOut func([]floor.Effect)) {
	if deadline := m.Deadline(); !deadline.IsZero() && !deadline.After(s.now) {
		carryOut(m.Expire(s.now))
		s.check(m.Deadline().IsZero() || m.Deadline().After(s.now), "a timer is still due")
	}
}

func (s *simulation) run() {
	waiting := func(u *simUser) bool { return !u.waitingSince.IsZero() }
	for s.now.Sub(epoch) < time.Minute || slices.ContainsFunc(s.users, waiting) {
		for _, u := range s.users {
			s.act(u)
		}
		if s.chance(0.005) {
			state := s.server.Snapshot()
			s.restart(&state)
		}
		s.advance()
	}
	// Everyone lets go. The network stays as bad, and the stuck stay stuck.
	for _, u := range s.users {
		u.held = false
		s.use(u, floor.Release{})
	}
	for end := s.now.Add(patience / 2); s.now.Before(end); {
		s.advance()
	}
	s.check(len(s.talkers) == 0, "the floor does not come free")
	for _, u := range s.users {
		s.check(u.participant.Status() == floor.StatusNoPermission, "a participant does not come to rest")
	}
}

func TestSimulation(t *testing.T) {
	heard := 0
	for seed := range *seeds {
		s := newSimulation(t, *firstSeed+seed)
		s.run()
		heard += s.heard
	}
	t.Logf("%d emergencies were heard", heard)
	require.NotZero(t, heard)
}
