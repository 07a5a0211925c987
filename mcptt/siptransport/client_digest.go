package siptransport

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/challenge"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

// Credentials prove a client to a SIP core that answers with 401 or 407 (RFC 3261 22).
// The transport keeps the last challenge, and answers it unasked in each later request.
type Credentials struct {
	// Username is the name to answer under: in an IMS, the private user identity. The
	// default is the user part of the public identity.
	Username string
	// Password answers MD5, SHA-256 and SHA-512-256 (RFC 8760).
	Password string
	// AKA, unless nil, passes the RAND and AUTN of an AKAv1-MD5 challenge to the SIM
	// (RFC 3310). It may block until ctx ends. It returns an error when the SIM does not
	// believe the network.
	AKA func(ctx context.Context, random, autn [16]byte) (AKAResult, error)
}

// AKAResult is a SIM's answer to a challenge. One of its fields is set.
type AKAResult struct {
	// RES is the response.
	RES []byte
	// AUTS asks the network to bring its sequence number into step with the SIM's.
	AUTS []byte
}

const (
	statusUnauthorized      mcptt.Status = 401
	statusProxyUnauthorized mcptt.Status = 407
	// maxChallenges is how often one asker may challenge one request, with stale nonces or
	// to bring a SIM into step.
	maxChallenges = 3
)

var errNoAKAResult = errors.New("neither RES nor AUTS")

// authenticator answers the challenges to a client's requests.
type authenticator struct {
	client      *client
	credentials Credentials
	keyring     challenge.Keyring
}

func (a *authenticator) has() bool { return a.credentials.Password != "" || a.credentials.AKA != nil }

// sign returns a finished request with the answers to the challenges that are kept.
func (a *authenticator) sign(out *outgoing, data []byte) []byte {
	if !a.has() {
		return data
	}
	head, identity := out.tx.Head, a.client.identity(a.client.user)
	username := cmp.Or(a.credentials.Username, wire.SplitURI(identity).User, wire.SplitURI(identity).Host)
	fields := a.keyring.Answer(username, challenge.Request{Method: string(head.Method), URI: head.URI, Body: wire.BodyOf(data)})
	inIMS := a.credentials.AKA != nil || strings.Contains(username, "@")
	if len(fields) == 0 && head.Method == sip.REGISTER && inIMS {
		fields = append(fields, challenge.Introduction(username, mcptt.UserID(identity).Domain()))
	}
	if head.Method == sip.INVITE {
		out.session.leg.credentials = fields // for the ACK (RFC 3261 13.2.2.4)
	}
	return wire.Insert(data, fields)
}

// challenged takes a 401 or 407, and reports whether the request is sent again. An answer
// that is challenged in turn was wrong, unless only its nonce was stale.
func (a *authenticator) challenged(out *outgoing, m *wire.Message) bool {
	course := out.history()
	challenges := challenge.Read(m, a.credentials.Password != "", a.credentials.AKA != nil)
	for _, c := range challenges {
		earlier := slices.DeleteFunc(slices.Clone(course.challenges), func(other *challenge.Challenge) bool { return !c.SameAsker(other) })
		if n := len(earlier); n >= maxChallenges || n > 0 && !c.Stale() && earlier[n-1].AUTS == nil {
			a.keyring.Forget(string(m.Method), c)
			return false
		}
	}
	if course.challenges = append(course.challenges, challenges...); len(challenges) > 0 {
		a.solve(out, challenges)
	}
	return len(challenges) > 0
}

// solve finds the secret of each challenge in turn, and then sends the request again.
func (a *authenticator) solve(out *outgoing, challenges []*challenge.Challenge) {
	c := a.client
	for i, next := range challenges {
		random, autn, forSIM := next.AKA()
		if !forSIM {
			next.Password = a.credentials.Password
			a.keyring.Keep(string(out.tx.Head.Method), next)
			continue
		}
		c.aside(func(ctx context.Context) func() {
			result, err := a.askSIM(ctx, random, autn)
			return func() {
				if err == nil {
					// With AUTS the password is empty (RFC 3310 3.4).
					if next.AUTS = result.AUTS; len(result.AUTS) == 0 {
						next.AUTS, next.Password = nil, string(result.RES)
					}
					a.keyring.Keep(string(out.tx.Head.Method), next)
					a.solve(out, challenges[i+1:])
				} else if c.uplink.waitsAside(out) {
					c.t.sender.finish(out, refusal(statusUnauthorized, "the SIM did not answer the challenge: "+err.Error()))
				}
			}
		})
		return
	}
	if c.uplink.waitsAside(out) {
		c.t.sender.resend(out)
	}
}

func (a *authenticator) askSIM(ctx context.Context, random, autn [16]byte) (AKAResult, error) {
	ctx, cancel := context.WithTimeout(ctx, a.client.t.timers.Timeout)
	defer cancel()
	result, err := a.credentials.AKA(ctx, random, autn)
	if err == nil && len(result.RES) == 0 && len(result.AUTS) == 0 {
		err = errNoAKAResult
	}
	return result, err
}

// explain gives a final 401 or 407 its cause.
func (a *authenticator) explain(out *outgoing, response *mcptt.Response) {
	switch {
	case response.Status != statusUnauthorized && response.Status != statusProxyUnauthorized || response.Reason != "":
	case !a.has():
		response.Reason = "the server wants a password, and none is set"
	case len(out.history().challenges) == 0:
		response.Reason = "the credentials do not fit the kind of challenge"
	default:
		response.Reason = "the user name or the password is wrong"
	}
}
