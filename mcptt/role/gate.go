package role

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

const (
	// maxInLine is how many registrations and settings of one seat may wait.
	maxInLine = 8
	// maxOffers is how many seats and origins of registrations without a token are
	// remembered, at least.
	maxOffers = 1 << 16
)

// Verify asks that an access token be judged. Answer it with one [Verified].
type Verify struct {
	effect
	Message mcptt.Message
	Token   string
}

// Verified answers [Verify] with what an [mcptt.Authenticator] has returned.
type Verified struct {
	input
	// Message is that of the Verify.
	Message mcptt.Message
	Grant   mcptt.Grant
	Err     error
}

// Pass asks that the participating function of Message.User be stepped with Vetted.
type Pass struct {
	effect
	Vetted
}

// Vetted is a client's request that has passed the [Gate]. Its User is the MCPTT ID.
// Its Body is nil when the gate has news of its own.
type Vetted struct {
	Received
	proof signon.Proof
	// offer is the registration without a token that came before these settings.
	offer *signon.Offer
}

// offerKey is where a registration came from, or what it claimed.
type offerKey struct {
	signon.Seat
	claimed bool
}

// GateConfig configures a [Gate].
type GateConfig struct{}

// Gate stands before the participating functions of a server whose [Host] wants
// tokens. It has the tokens judged, and finds the MCPTT ID that a client's public
// user identity is bound to (TS 24.379 7.3).
//
// Step it with [Received] for each request from a client, with [Verified], and with
// the [UserStatus] of each participating function that is restored or has saved a
// record. The bindings are those functions' to store, so a gate has no snapshot, and
// no timer.
type Gate struct {
	seats map[signon.Seat]mcptt.UserID
	// origins is seats for a device's other sockets: its keys have an Origin for their Peer.
	origins map[signon.Seat]mcptt.UserID
	tokens  map[signon.Digest]mcptt.UserID
	users   map[mcptt.UserID][]signon.Credential
	// lines hold the requests of a seat in order, while the first is being judged.
	lines map[signon.Seat][]mcptt.Message
	// Each time that offers is full it replaces olderOffers.
	offers, olderOffers map[offerKey]signon.Offer
	effects             []Effect
}

// NewGate returns a gate that knows no binding.
func NewGate(GateConfig) (*Gate, error) {
	return &Gate{
		seats: map[signon.Seat]mcptt.UserID{}, tokens: map[signon.Digest]mcptt.UserID{}, users: map[mcptt.UserID][]signon.Credential{},
		lines: map[signon.Seat][]mcptt.Message{}, offers: map[offerKey]signon.Offer{}, origins: map[signon.Seat]mcptt.UserID{},
	}, nil
}

// Step takes one input.
func (g *Gate) Step(now time.Time, in Input) []Effect {
	g.effects = nil
	switch in := in.(type) {
	case Received:
		g.receive(now, in.Message)
	case Verified:
		g.verified(now, in)
	case UserStatus:
		g.follow(in)
	}
	return g.effects
}

func seatOf(m mcptt.Message) signon.Seat { return signon.Seat{Peer: m.Peer, Identity: m.User} }

func originOf(m mcptt.Message) signon.Seat {
	return signon.Seat{Peer: signon.OriginOf(m), Identity: m.User}
}

// tokenOf also reports whether m can change a binding. None needs a token to end one.
func tokenOf(m mcptt.Message) (token string, binds bool) {
	switch body := m.Body.(type) {
	case *mcptt.Register:
		if body.Expires > 0 {
			return body.Token, true
		}
	case *mcptt.Settings:
		if !body.LogOff {
			return body.Token, true
		}
	default:
		return "", false
	}
	return "", true
}

// receive lets all but registrations and settings through at once, so that no alert
// waits for an issuer.
func (g *Gate) receive(now time.Time, m mcptt.Message) {
	at := seatOf(m)
	line := g.lines[at]
	switch _, binds := tokenOf(m); {
	case !binds:
		g.pass(now, m, "", signon.Proof{})
	case len(line) >= maxInLine:
		busy := part.Busy(fmt.Sprintf("over the limit of %d waiting authorisations for one client", maxInLine))
		g.effects = append(g.effects, &Send{Message: m.Reply(busy)})
	case len(line) > 0:
		g.lines[at] = append(line, m)
	default:
		g.advance(now, at, []mcptt.Message{m})
	}
}

func (g *Gate) advance(now time.Time, at signon.Seat, line []mcptt.Message) {
	for i, m := range line {
		if token, _ := tokenOf(m); token != "" {
			g.lines[at] = line[i:]
			g.effects = append(g.effects, &Verify{Message: m, Token: token})
			return
		}
		g.pass(now, m, "", signon.Proof{})
	}
	delete(g.lines, at)
}

func (g *Gate) verified(now time.Time, in Verified) {
	at := seatOf(in.Message)
	line := g.lines[at]
	if len(line) == 0 || line[0].Transaction != in.Message.Transaction {
		return
	}
	token, _ := tokenOf(line[0])
	shown := signon.Proof{Verdict: signon.UnjudgedToken, Token: signon.DigestOf(token)}
	user := g.tokens[shown.Token]
	switch {
	case in.Err == nil && in.Grant.User != "":
		shown.Verdict, user = signon.GoodToken, in.Grant.User
	case in.Err == nil || errors.Is(in.Err, mcptt.ErrBadToken):
		shown.Verdict = signon.BadToken
	}
	g.pass(now, line[0], user, shown)
	g.advance(now, at, line[1:])
}

// pass finds a request's user, unless its token has. That grants nothing: the
// participating function checks the request against its own bindings.
func (g *Gate) pass(now time.Time, m mcptt.Message, user mcptt.UserID, shown signon.Proof) {
	at, origin := seatOf(m), originOf(m)
	shown.Identity, m.User = at.Identity, cmp.Or(user, g.seats[at], g.seats[origin], g.origins[origin], at.Identity)
	pass := &Pass{Vetted: Vetted{Received: Received{Message: m}, proof: shown}}
	switch body := m.Body.(type) {
	case *mcptt.Register:
		var offer signon.Offer
		if shown.Verdict == signon.NoToken && body.Expires > 0 {
			offer = signon.Offer{Message: m, Made: now}
		}
		if g.putOffer(offerKey{Seat: at}, offer); m.Origin != "" {
			g.putOffer(offerKey{origin, true}, offer)
		}
	case *mcptt.Settings:
		pass.offer = g.findOffer(now, m, at, origin)
	}
	g.effects = append(g.effects, pass)
}

func (g *Gate) putOffer(at offerKey, offer signon.Offer) {
	delete(g.offers, at)
	delete(g.olderOffers, at)
	if offer.Made.IsZero() {
		return
	}
	if len(g.offers) >= maxOffers {
		g.offers, g.olderOffers = map[offerKey]signon.Offer{}, g.offers
	}
	g.offers[at] = offer
}

// findOffer returns the registration that settings belong to. Anybody on a device's host can
// claim its Origin, so a registration from another socket counts only if it really came from
// there or has the same client ID, and never takes a seat that is somebody else's.
func (g *Gate) findOffer(now time.Time, m mcptt.Message, at, origin signon.Seat) *signon.Offer {
	get := func(key offerKey) *signon.Offer {
		if offer := cmp.Or(g.offers[key], g.olderOffers[key]); offer.Stands(now) {
			if holder := g.seats[signon.Seat{Peer: offer.Message.Peer, Identity: at.Identity}]; offer.Message.Peer == m.Peer || holder == "" || holder == m.User {
				return &offer
			}
		}
		return nil
	}
	claimed := get(offerKey{origin, true})
	switch {
	case claimed == nil:
	case claimed.Message.Peer == m.Peer: // Behind a core, only that tells the devices apart.
		return claimed
	case m.Client == "" || claimed.Message.Client != m.Client:
		claimed = nil
	}
	return cmp.Or(get(offerKey{Seat: at}), get(offerKey{Seat: origin}), claimed)
}

// follow indexes a user's bindings. A seat has one user: whoever had it before, as at
// a change of shift, is told to leave it.
func (g *Gate) follow(status UserStatus) {
	user := status.User
	for _, old := range g.users[user] {
		if g.seats[old.Seat] == user {
			delete(g.seats, old.Seat)
		}
		if origin := old.OriginSeat(); g.origins[origin] == user {
			delete(g.origins, origin)
		}
		delete(g.tokens, old.Token)
	}
	held := g.users[user]
	if g.users[user] = status.credentials; len(status.credentials) == 0 {
		delete(g.users, user)
	}
	for _, c := range status.credentials {
		g.tokens[c.Token] = user
		// Anybody on a device's host can claim its Origin, so that turns nobody out.
		if origin := c.OriginSeat(); c.Registered && c.Origin != "" && (g.origins[origin] == "" || g.origins[origin] == g.seats[c.Seat]) {
			g.origins[origin] = user
		}
		other := g.seats[c.Seat]
		heldBefore := slices.ContainsFunc(held, func(old signon.Credential) bool { return old.Registered && old.Seat == c.Seat })
		if !c.Registered || other != "" && other != user && heldBefore {
			continue
		}
		if g.seats[c.Seat] = user; other != "" && other != user {
			news := Vetted{Received: Received{Message: mcptt.Message{Peer: c.Seat.Peer, User: other}}, proof: signon.Proof{Identity: c.Seat.Identity}}
			g.effects = append(g.effects, &Pass{Vetted: news})
		}
	}
}
