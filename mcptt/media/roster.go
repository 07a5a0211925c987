package media

import (
	"net/netip"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// rebindTime is how long a NAT's port must be silent before a leg may leave it for
// another. It is longer than a Voice's keep-alive interval.
const rebindTime = 20 * time.Second

type stream int

const (
	audioStream stream = iota
	floorStream
	streams
)

// claim is how well a packet shows that it is a leg's, from worst to best. Saved
// sessions hold these numbers.
type claim int

const (
	noClaim claim = iota
	// The first three are guesses, for a leg behind a NAT that has agreed no SSRC.
	claimByHost    // from the leg's NAT
	claimByPort    // and from the port that it signalled
	claimBySibling // or with the SSRC that it uses on its other stream
	claimBySSRC    // from the leg's NAT, with an SSRC that was agreed
	claimByAddress // from the address that it signalled
	claimByBoth    // from its address, with its SSRC
)

// path is one stream of one leg.
type path struct {
	signalled netip.AddrPort
	// address is where the leg is sent to and heard from.
	address netip.AddrPort
	// basis is why address is believed; noClaim until a packet has come.
	basis claim
	// shared says that another leg has the same address.
	shared  bool
	heardAt time.Duration
	ssrc    mcptt.SSRC // of the latest packet
	// reports is where the RTCP reports about the stream last came from.
	reports netip.AddrPort
}

func (p *path) guessed() bool { return p.basis > noClaim && p.basis < claimBySSRC }

type leg struct {
	mcptt.Leg
	paths  [streams]path
	hosts  []netip.Addr
	talker *talker
	// usual is what talker points to while everybody may hear the leg.
	usual      talker
	listening  bool
	protection protection
	// held is the speech that it sent while it was not a talker.
	held backlog
	// lastFloor is the latest floor message sent before its address was known.
	lastFloor []byte
	// The handler is told of speech at reportAt, or when the talkers have changed.
	reportAt        time.Duration
	reportedTalkers uint64
	// For RTCP.
	sent  transmission
	heard reception
}

func (l *leg) owns(ssrc mcptt.SSRC) bool {
	return ssrc != 0 && (ssrc == l.FloorSSRC || ssrc == l.AudioSSRC || ssrc == l.Remote.SSRC ||
		l.talker != nil && ssrc == l.talker.ssrc)
}

// agreedSSRC reports whether the leg has said which SSRC a stream will carry. One
// that gave an mc_floor_ssrc uses the one that it was given (TS 24.380 14.3.8).
func (l *leg) agreedSSRC(s stream) bool {
	if s == audioStream {
		return l.Remote.SSRC != 0
	}
	return l.FloorSSRC != 0 && l.Remote.Floor.SSRC != 0
}

func (l *leg) claim(s stream, from netip.AddrPort, ssrc mcptt.SSRC, now time.Duration) claim {
	p, owned := &l.paths[s], l.owns(ssrc)
	// Other members learn the SSRC of a leg's speech, but not its mc_floor_ssrc.
	secret := owned && ssrc == l.FloorSSRC
	sameHost := from.Addr() == p.signalled.Addr()
	switch {
	case !p.signalled.IsValid():
		return noClaim
	case owned && (from == p.address || from == p.signalled):
		return claimByBoth
	case from == p.signalled:
		return claimByAddress
	case p.basis != noClaim && p.address == p.signalled, sameHost && !secret, !sameHost && from.Addr() != l.Remote.Origin:
		return noClaim
	case owned && p.basis < claimBySSRC:
		return claimBySSRC
	case p.basis != noClaim:
		same := owned || ssrc == p.ssrc
		if same && now-p.heardAt >= rebindTime && (secret || s == floorStream || l.talker != nil) {
			return claimBySSRC
		}
		return noClaim
	case l.agreedSSRC(s):
		return noClaim
	case ssrc != 0 && ssrc == l.paths[streams-1-s].ssrc:
		return claimBySibling
	case from.Port() == p.signalled.Port():
		return claimByPort
	}
	return claimByHost
}

// roster is the legs of a call, and decides whose a packet is.
type roster struct {
	legs     []*leg
	byID     map[mcptt.LegID]*leg
	byHost   map[netip.Addr][]*leg
	bySource [streams]map[netip.AddrPort]*leg
	// latest repeats the entry of bySource that was last used. A call's memory has left the
	// processor's cache by its next packet, and a map is then slow.
	latest [streams]*leg
	// remembered is what was found before a restart, until its legs are set again.
	remembered map[pathID]finding
	// moved says that a leg has been found elsewhere since the roster was saved.
	moved bool
}

func newRoster() roster {
	return roster{
		byID: map[mcptt.LegID]*leg{}, byHost: map[netip.Addr][]*leg{},
		bySource: [streams]map[netip.AddrPort]*leg{{}, {}},
	}
}

// set adds or changes a leg. A stream keeps its latch unless its address or origin
// has changed.
func (r *roster) set(given mcptt.Leg) (l *leg, added bool) {
	given.Remote.Origin = plainHost(given.Remote.Origin)
	if given.Speech.PayloadType == 0 {
		given.Speech = given.Remote.Speech
	}
	l, known := r.byID[given.ID]
	if !known {
		l = &leg{}
		r.byID[given.ID], r.legs = l, append(r.legs, l)
	}
	origin := given.Remote.Origin
	moved := origin != l.Remote.Origin
	l.Leg = given
	for s, address := range [streams]netip.AddrPort{given.Remote.Endpoint.Audio, given.Remote.Endpoint.Floor} {
		if address = unicast(address); moved || address != l.paths[s].signalled {
			r.reset(l, stream(s), address)
			r.recall(l, stream(s))
		}
	}
	r.index(l, origin, l.paths[audioStream].signalled.Addr(), l.paths[floorStream].signalled.Addr())
	return l, !known
}

func (r *roster) remove(id mcptt.LegID) {
	l := r.byID[id]
	if l == nil {
		return
	}
	for s := range streams {
		r.reset(l, s, netip.AddrPort{})
	}
	r.index(l)
	delete(r.byID, id)
	r.legs = without(r.legs, l)
}

func without(legs []*leg, l *leg) []*leg {
	i := slices.Index(legs, l)
	return slices.Delete(legs, i, i+1)
}

// index records the hosts from which a leg may be heard.
func (r *roster) index(l *leg, hosts ...netip.Addr) {
	for _, host := range l.hosts {
		if r.byHost[host] = without(r.byHost[host], l); len(r.byHost[host]) == 0 {
			delete(r.byHost, host)
		}
	}
	l.hosts = l.hosts[:0]
	for _, host := range hosts {
		if host.IsValid() && !slices.Contains(l.hosts, host) {
			l.hosts, r.byHost[host] = append(l.hosts, host), append(r.byHost[host], l)
		}
	}
}

// reset returns a stream to a signalled address.
func (r *roster) reset(l *leg, s stream, signalled netip.AddrPort) {
	r.vacate(l, s)
	l.paths[s] = path{signalled: signalled, address: signalled}
	if signalled.IsValid() {
		r.occupy(l, s)
	}
}

func (r *roster) vacate(l *leg, s stream) {
	if address := l.paths[s].address; r.bySource[s][address] == l {
		delete(r.bySource[s], address)
		r.latest[s] = nil
	}
}

// occupy leaves an address with the leg that had it first, so that nobody takes a
// member's packets by signalling its address.
func (r *roster) occupy(l *leg, s stream) {
	p := &l.paths[s]
	if holder := r.bySource[s][p.address]; holder != nil {
		holder.paths[s].shared, p.shared = true, true
		return
	}
	r.bySource[s][p.address] = l
}

// identify returns the leg that sent a packet, or nil for a stranger. found says
// that the leg has just turned out to be elsewhere than it signalled.
func (r *roster) identify(s stream, from netip.AddrPort, packet []byte, now time.Duration) (l *leg, found bool) {
	ssrc, wellFormed := sourceOf(packet)
	holder := r.latest[s]
	if holder == nil || holder.paths[s].address != from {
		holder = r.bySource[s][from]
		r.latest[s] = holder
	}
	l, basis := holder, claimByAddress
	if holder != nil && from != holder.paths[s].signalled {
		basis = holder.paths[s].basis
	}
	if holder != nil && holder.owns(ssrc) {
		basis = claimByBoth
	} else if holder == nil || holder.paths[s].shared || holder.paths[s].guessed() {
		rival, strength := r.bestClaim(s, from, ssrc, now)
		if strength > basis && strength >= claimBySSRC || holder == nil && (wellFormed || strength >= claimByAddress) {
			l, basis = rival, strength
		}
	}
	if l == nil {
		return nil, false
	}
	p := &l.paths[s]
	if l != holder {
		if holder != nil && holder.paths[s].guessed() {
			r.reset(holder, s, holder.paths[s].signalled)
		}
		r.moved = r.moved || from != p.address
		found = from != p.address && (p.basis == noClaim || p.guessed())
		r.vacate(l, s)
		p.address = from
		r.occupy(l, s)
	}
	p.basis, p.heardAt = basis, now
	if wellFormed {
		p.ssrc = ssrc
	}
	return l, found
}

// bestClaim returns no leg when the best that can be done is to choose between two.
func (r *roster) bestClaim(s stream, from netip.AddrPort, ssrc mcptt.SSRC, now time.Duration) (*leg, claim) {
	var best *leg
	strength, tied := noClaim, false
	for _, l := range r.byHost[from.Addr()] {
		switch c := l.claim(s, from, ssrc, now); {
		case c > strength:
			best, strength, tied = l, c, false
		case c == strength:
			tied = true
		}
	}
	if tied && strength < claimByAddress {
		return nil, noClaim
	}
	return best, strength
}
