package floor

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// ServerState is a snapshot of a [Server]. It can be stored as JSON; what is in
// it is the server's own business.
type ServerState struct {
	Members []member
	Floor   floorState
}

// floorState holds the states of 6.3.4 to 6.3.6. They follow from its lists:
//
//	G: Floor Idle                     no grant
//	G: Floor Taken, U: permitted      a grant
//	G and U: pending Floor Revoke     a grant with a cause
//	D: Floor Taken                    a grant that is dual
//	U: not permitted but sends media  a revocation with no grant
type floorState struct {
	CallType    mcptt.CallType
	OneWay      mcptt.OneWay `json:",omitzero"`
	Initiator   mcptt.LegID
	Grants      []grant
	Queue       []waiting
	Revocations []revocation
	// Stopped are the legs that want no unicast speech.
	Stopped  []mcptt.LegID
	Sequence uint16
	// Busy is set from a grant until Floor Idle is sent.
	Busy     bool
	T4, T7   time.Time
	C7       int
	Upstream upstream `json:",omitzero"`
}

// claim is a request, with what its packet brought.
type claim struct {
	Request
	// Asked is the priority, and Claimed the rank, that the packet may give.
	Asked    mcptt.FloorPriority
	Claimed  mcptt.CallType
	Track    Optional[TrackInfo] `json:",omitzero"`
	Alias    FunctionalAlias     `json:",omitzero"`
	Location Location            `json:",omitzero"`
	// Broadcast is true when nobody else of normal rank may talk.
	Broadcast bool `json:",omitzero"`
	// Ref names the request to a controlling function.
	Ref ParticipantRef `json:",omitzero"`
}

// waiting is a request in the queue. Every request passes through it.
type waiting struct {
	claim
	// Queueing is false when the request may stay only while Preempting.
	Queueing   bool
	Preempting bool
	// Joining marks the implicit request of a Join (6.3.5.2.2).
	Joining bool
	// Told is the position that the requester last heard.
	Told    QueuePosition
	Expires time.Time `json:",omitzero"`

	// fresh and inAnswer last for the step in which the request arrives.
	fresh, inAnswer bool
}

// grant is a burst. In a dual one, T1 and T2 are T11 and T12.
type grant struct {
	claim
	Dual            bool
	Cause           RevokeCause
	T1, T2, T3, T20 time.Time
	C20             int

	// promised is set, within one round, once a request is to have its place.
	promised bool
}

func (g *grant) revoked() bool { return g.Cause != 0 }

// revocation is a Floor Revoke that is repeated until its Floor Release.
type revocation struct {
	claim
	Cause     RevokeCause
	Indicator Indicator
	T8        time.Time
	C8        int
}

// Snapshot returns the server's state, which shares nothing that changes.
func (s *Server) Snapshot() ServerState {
	state := ServerState{Floor: s.state.clone()}
	for _, a := range s.audiences {
		for _, leg := range a.legs {
			m := *s.members[leg]
			m.audience, m.index = nil, 0
			state.Members = append(state.Members, m)
		}
	}
	if m := s.members[s.Upstream()]; m != nil {
		state.Members = append(state.Members, *m)
	}
	return state
}

// Brief is a Snapshot whose size does not grow with the call. Its only members are those who
// hold, await or are losing the floor, on unicast. The others must [Join] the restored server.
func (s *Server) Brief() ServerState {
	state := ServerState{Floor: s.state.clone()}
	legs := slices.Clone(s.state.Stopped)
	for _, g := range s.state.Grants {
		legs = append(legs, g.Leg)
	}
	if s.Upstream() != 0 {
		legs = append(legs, s.Upstream())
	}
	for _, w := range slices.Concat(s.state.Queue, s.state.Upstream.Passed) {
		legs = append(legs, w.Leg)
	}
	for _, r := range s.state.Revocations {
		legs = append(legs, r.Leg)
	}
	slices.Sort(legs)
	for _, leg := range slices.Compact(legs) {
		state.Members = append(state.Members, member{Join: s.members[leg].Join, Talked: s.members[leg].Talked})
	}
	return state
}

// unstoredMessages is more than a server numbers between two snapshots. Participants drop a
// message whose number goes back.
const unstoredMessages = 1 << 13

func (s *Server) restarted() {
	f := &s.state
	f.Sequence += unstoredMessages
	for i := range f.Grants {
		if g := &f.Grants[i]; !g.revoked() {
			silence, _ := s.limits(g)
			g.T1 = s.now.Add(silence)
		}
	}
	if s.talkersChanged = len(f.Grants) > 0; !f.Busy {
		f.T4 = s.now.Add(s.config.Timers.T4)
	}
}

func (f floorState) clone() floorState {
	f.Grants, f.Queue = slices.Clone(f.Grants), slices.Clone(f.Queue)
	f.Revocations, f.Stopped = slices.Clone(f.Revocations), slices.Clone(f.Stopped)
	f.Upstream.Passed = slices.Clone(f.Upstream.Passed)
	return f
}

func (s *Server) restore(state *ServerState) error {
	for _, m := range state.Members {
		if m.Leg == 0 || s.members[m.Leg] != nil {
			return fmt.Errorf("%w: State has leg %d, which is zero or repeated", ErrBadConfig, m.Leg)
		}
		s.members[m.Leg], s.sources[m.AudioSSRC] = &m, true
		s.seat(&m)
	}
	s.state = state.Floor.clone()
	f := &s.state
	if slices.ContainsFunc(f.Grants, func(g grant) bool { return s.members[g.Leg] == nil }) ||
		f.Upstream.Leg != 0 && s.members[f.Upstream.Leg] == nil ||
		slices.ContainsFunc(slices.Concat(f.Queue, f.Upstream.Passed), func(w waiting) bool { return s.members[w.Leg] == nil }) ||
		slices.ContainsFunc(f.Revocations, func(r revocation) bool { return s.members[r.Leg] == nil }) {
		return fmt.Errorf("%w: State names a leg that is no member", ErrBadConfig)
	}
	if i := slices.IndexFunc(f.Grants, func(g grant) bool { return g.Dual }); i >= 0 && (i != 1 || len(f.Grants) != 2) {
		return fmt.Errorf("%w: State has a dual floor without two talkers", ErrBadConfig)
	}
	return nil
}
