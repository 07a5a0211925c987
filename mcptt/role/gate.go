package role

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// maxInLine is how many registrations and settings of one seat may wait.
	maxInLine = 8
	// maxOffers is how many registrations without a token are remembered, at least.
	maxOffers = 1 << 15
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
	proof proof
	// offer is the registration without a token that came before these settings.
	offer *offer
}

// seat is where a client speaks from: an address, and a public user identity.
type seat struct {
	peer     mcptt.Address
	identity mcptt.UserID
}

// tokenDigest recognises a token, and cannot be used as one.
type tokenDigest string

func digestOf(token string) tokenDigest {
	sum := sha256.Sum256([]byte(token))
	return tokenDigest(base64.RawURLEncoding.EncodeToString(sum[:16]))
}

type tokenVerdict uint8

const (
	noToken tokenVerdict = iota
	goodToken
	badToken
	unjudgedToken
)

// proof is what a request has shown.
type proof struct {
	verdict  tokenVerdict
	token    tokenDigest
	identity mcptt.UserID
}

// offer is a registration that waits for service authorisation (TS 24.379 7.3.3).
type offer struct {
	client  mcptt.ClientID
	session mcptt.SessionID
	contact mcptt.Address
	expires time.Time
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
	seats  map[seat]mcptt.UserID
	tokens map[tokenDigest]mcptt.UserID
	users  map[mcptt.UserID][]credential
	// lines hold the requests of a seat in order, while the first is being judged.
	lines map[seat][]mcptt.Message
	// Each time that offers is full it replaces olderOffers.
	offers, olderOffers map[seat]offer
	effects             []Effect
}

// NewGate returns a gate that knows no binding.
func NewGate(GateConfig) (*Gate, error) {
	return &Gate{
		seats: map[seat]mcptt.UserID{}, tokens: map[tokenDigest]mcptt.UserID{}, users: map[mcptt.UserID][]credential{},
		lines: map[seat][]mcptt.Message{}, offers: map[seat]offer{},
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

func seatOf(m mcptt.Message) seat { return seat{peer: m.Peer, identity: m.User} }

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
		g.pass(now, m, "", proof{})
	case len(line) >= maxInLine:
		g.effects = append(g.effects, &Send{Message: m.Reply(&mcptt.Response{
			Status: mcptt.StatusOverloaded, RetryAfter: time.Second,
			Reason: fmt.Sprintf("over the limit of %d waiting authorisations for one client", maxInLine),
		})})
	case len(line) > 0:
		g.lines[at] = append(line, m)
	default:
		g.advance(now, at, []mcptt.Message{m})
	}
}

func (g *Gate) advance(now time.Time, at seat, line []mcptt.Message) {
	for i, m := range line {
		if token, _ := tokenOf(m); token != "" {
			g.lines[at] = line[i:]
			g.effects = append(g.effects, &Verify{Message: m, Token: token})
			return
		}
		g.pass(now, m, "", proof{})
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
	shown := proof{verdict: unjudgedToken, token: digestOf(token)}
	user := g.tokens[shown.token]
	switch {
	case in.Err == nil && in.Grant.User != "":
		shown.verdict, user = goodToken, in.Grant.User
	case in.Err == nil || errors.Is(in.Err, mcptt.ErrBadToken):
		shown.verdict = badToken
	}
	g.pass(now, line[0], user, shown)
	g.advance(now, at, line[1:])
}

// pass finds a request's user, unless its token has. That grants nothing: the
// participating function checks the request against its own bindings.
func (g *Gate) pass(now time.Time, m mcptt.Message, user mcptt.UserID, shown proof) {
	at := seatOf(m)
	shown.identity, m.User = at.identity, cmp.Or(user, g.seats[at], at.identity)
	pass := &Pass{Vetted: Vetted{Received: Received{Message: m}, proof: shown}}
	switch body := m.Body.(type) {
	case *mcptt.Register:
		delete(g.offers, at)
		delete(g.olderOffers, at)
		if shown.verdict == noToken && body.Expires > 0 {
			if len(g.offers) >= maxOffers {
				g.offers, g.olderOffers = map[seat]offer{}, g.offers
			}
			g.offers[at] = offer{client: m.Client, session: m.Session, contact: body.Contact, expires: now.Add(min(body.Expires, maxRegistration))}
		}
	case *mcptt.Settings:
		if found := cmp.Or(g.offers[at], g.olderOffers[at]); now.Before(found.expires) {
			pass.offer = &found
		}
	}
	g.effects = append(g.effects, pass)
}

// follow indexes a user's bindings. A seat has one user: whoever had it before, as at
// a change of shift, is told to leave it.
func (g *Gate) follow(status UserStatus) {
	user := status.User
	for _, old := range g.users[user] {
		if g.seats[old.seat] == user {
			delete(g.seats, old.seat)
		}
		delete(g.tokens, old.token)
	}
	held := g.users[user]
	if g.users[user] = status.credentials; len(status.credentials) == 0 {
		delete(g.users, user)
	}
	for _, c := range status.credentials {
		g.tokens[c.token] = user
		other := g.seats[c.seat]
		if !c.registered || other != "" && other != user && holdsSeat(held, c.seat) {
			continue
		}
		if g.seats[c.seat] = user; other != "" && other != user {
			news := Vetted{Received: Received{Message: mcptt.Message{Peer: c.seat.peer, User: other}}, proof: proof{identity: c.seat.identity}}
			g.effects = append(g.effects, &Pass{Vetted: news})
		}
	}
}

func holdsSeat(credentials []credential, at seat) bool {
	for _, c := range credentials {
		if c.registered && c.seat == at {
			return true
		}
	}
	return false
}
