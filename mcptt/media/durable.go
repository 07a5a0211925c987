package media

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

var (
	_ mcptt.DurableRelay        = (*Relay)(nil)
	_ mcptt.DurableRelaySession = (*relaySession)(nil)
)

const savedVersion = 1

// savedSession is stored by servers, as JSON. The relay does not renumber packets, so
// it has no sequence numbers or timestamps to keep.
type savedSession struct {
	Version  int
	Endpoint mcptt.Endpoint
	SSRC     mcptt.SSRC
	Found    []finding `json:",omitzero"`
}

type pathID struct {
	Leg    mcptt.LegID
	Stream stream
}

// finding is where one stream of a leg behind a NAT was heard from. It holds only for
// as long as the leg signals the same.
type finding struct {
	pathID
	Signalled netip.AddrPort
	Origin    netip.Addr
	Address   netip.AddrPort
	Basis     claim
	SSRC      mcptt.SSRC
}

// Reopen implements [mcptt.DurableRelay]. If a port is taken, the error is [ErrNoPorts].
func (r *Relay) Reopen(saved []byte, handler mcptt.RelayHandler) (mcptt.RelaySession, error) {
	var state savedSession
	switch err := json.Unmarshal(saved, &state); {
	case handler == nil:
		return nil, fmt.Errorf("%w: no handler", ErrBadConfig)
	case err != nil:
		return nil, fmt.Errorf("media: reading a saved session: %w", err)
	case state.Version != savedVersion:
		return nil, fmt.Errorf("media: a saved session has version %d, not %d", state.Version, savedVersion)
	}
	ports, err := r.plane.retakePorts(state.Endpoint)
	if err != nil {
		return nil, err
	}
	s := r.newSession(ports, handler)
	s.opening.over, s.ssrc = true, cmp.Or(state.SSRC, s.ssrc)
	s.remembered = make(map[pathID]finding, len(state.Found))
	for _, f := range state.Found {
		s.remembered[f.pathID] = f
	}
	return s.start()
}

func (s *relaySession) Save() []byte {
	state := savedSession{Version: savedVersion, Endpoint: s.endpoint, SSRC: s.ssrc}
	s.mu.Lock()
	state.Found = s.findings()
	s.moved, s.movedTold = false, false
	s.mu.Unlock()
	slices.SortFunc(state.Found, func(a, b finding) int {
		return cmp.Or(cmp.Compare(a.Leg, b.Leg), cmp.Compare(a.Stream, b.Stream))
	})
	saved, _ := json.Marshal(state) // none of its types can fail
	return saved
}

// tellMoved has a goroutine of its own, since a caller of SetLeg may hold a lock that
// the handler needs.
func (s *relaySession) tellMoved() {
	s.movedTold = true
	if handler, saves := s.handler.(mcptt.DurableRelayHandler); saves {
		s.relay.plane.start(func() {
			s.turn.Lock()
			defer s.turn.Unlock()
			if !s.closed.Load() {
				handler.LegMoved()
			}
		})
	}
}

func (r *roster) findings() []finding {
	found := slices.Collect(maps.Values(r.remembered))
	for _, l := range r.legs {
		for s := range streams {
			// One that was heard where it signalled is kept if another host could claim it.
			if p, origin := &l.paths[s], l.Remote.Origin; p.basis != noClaim && (p.address != p.signalled || origin != p.signalled.Addr()) {
				found = append(found, finding{pathID{l.ID, s}, p.signalled, origin, p.address, p.basis, p.ssrc})
			}
		}
	}
	return found
}

// recall puts a stream that has just been signalled where it was before the restart.
func (r *roster) recall(l *leg, s stream) {
	p := &l.paths[s]
	f, found := r.remembered[pathID{l.ID, s}]
	if !found || f.Signalled != p.signalled && l.Remote.Names != (mcptt.HostNames{}) {
		return // A host name may still be being looked up.
	}
	delete(r.remembered, f.pathID)
	if f.Signalled != p.signalled || f.Origin != l.Remote.Origin || !unicast(f.Address).IsValid() {
		return
	}
	r.vacate(l, s)
	// Its NAT may have moved it since it was saved, so it need not wait to be followed.
	*p = path{signalled: p.signalled, address: plain(f.Address), basis: f.Basis, ssrc: f.SSRC, heardAt: -rebindTime}
	r.occupy(l, s)
}
