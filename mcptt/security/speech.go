package security

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// keyPatience is how long speech may lack its key before the user is told.
	keyPatience = time.Second
	maxTalkers  = 8
	// privateKeyAge bounds how long a recorded offer can be played to a device that has
	// restarted, and how far two clocks may differ.
	privateKeyAge = time.Hour
)

var (
	errNotTheCaller = errors.New("it is not signed by the caller")
	errStaleKey     = errors.New("it is too old, or a clock is wrong")
	errTooManyKeys  = errors.New("the caller sends too many")
)

// groupCipher protects a group's speech, and off the network its floor control. It looks for
// the key at each packet, so a new one takes over in mid-call.
type groupCipher struct {
	keys *keyring
	id   mcptt.GroupID
	// onNetwork is set where regroups hold.
	onNetwork bool

	mu sync.Mutex
	// talkers are the latest to have had the floor, for packets that do not say whose they are.
	talkers                  []string
	missingSince, missedLast time.Time
}

func (g *groupCipher) warn(reason string) {
	g.keys.guard.warn(Warning{Kind: ErrUnheard, Reason: reason, Party: mcptt.Party{Group: g.id}})
}

func (g *groupCipher) Seal(packet []byte) ([]byte, error) {
	key := cmp.Or(g.keys.current(g.template()), g.keys.current(g.id))
	if key == nil {
		g.warn("nothing is sent, since this device has no valid key for the group")
		return nil, mcptt.ErrNoKey
	}
	return key.srtp.Seal(packet)
}

// keyOf returns nil if no key that is held is named by the packet.
func (g *groupCipher) keyOf(packet []byte) *groupKey {
	for _, id := range []mcptt.GroupID{g.id, g.template()} {
		for _, key := range g.keys.keysOf(id) {
			if key.srtp.Names(packet) && !key.expired() {
				return key
			}
		}
	}
	return nil
}

func (g *groupCipher) template() mcptt.GroupID {
	if !g.onNetwork {
		return ""
	}
	return g.keys.templateOf(g.id)
}

func (g *groupCipher) Open(packet []byte) ([]byte, error) {
	key, reporter := g.keyOf(packet), g.keys.guard.reporter
	g.mu.Lock()
	defer g.mu.Unlock()
	switch now := time.Now(); {
	case key != nil:
		packet, err := key.srtp.Open(packet, g.talkers)
		return packet, reporter.count(err)
	case !srtp.MayBeOfGroup(packet):
		reporter.downgraded.Add(1)
		return nil, errDowngraded
	case now.Sub(g.missedLast) > keyPatience:
		g.missingSince = now
	case now.Sub(g.missingSince) > keyPatience:
		g.warn("somebody speaks under a key that this device does not have")
	}
	g.missedLast = time.Now()
	return nil, mcptt.ErrNoKey
}

// noteTalker takes a datagram of the floor stream.
func (g *groupCipher) noteTalker(packet []byte) {
	var decoder floor.Decoder
	if m, _, err := decoder.Next(packet); err == nil && m.Type == floor.TypeTaken && m.GrantedParty != "" {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.talkers = slices.DeleteFunc(g.talkers, func(user string) bool { return user == string(m.GrantedParty) })
		g.talkers = slices.Insert(g.talkers[:min(len(g.talkers), maxTalkers-1)], 0, string(m.GrantedParty))
	}
}

// privateKey is a private call's key (PCK), and the cipher of its two directions.
type privateKey struct {
	reporter *reporter
	// message is the caller's, in base64.
	message string
	// ready is closed once the rest is set, or is known to stay nil.
	ready              chan struct{}
	key                mikey.Key
	sending, receiving *srtp.Context
}

func (p *privateKey) set(key mikey.Key, own, other mikey.CryptoSession) {
	p.key, p.sending, p.receiving = key, srtp.New(key, own), srtp.New(key, other)
}

func (p *privateKey) usable() bool {
	select {
	case <-p.ready:
		return p.key.Valid()
	default:
		return false
	}
}

func (p *privateKey) Seal(packet []byte) ([]byte, error) {
	if !p.usable() {
		return nil, mcptt.ErrNoKey
	}
	return p.sending.Seal(packet)
}

func (p *privateKey) Open(packet []byte) ([]byte, error) {
	if !p.usable() {
		return nil, mcptt.ErrNoKey
	}
	packet, err := p.receiving.Open(packet)
	return packet, p.reporter.count(err)
}

// holder returns who holds a user's keys: she, or her gateway.
func (c *Client) holder(user mcptt.UserID) mcptt.UserID {
	return cmp.Or(c.config.Gateways[user.Domain()], user)
}

func (c *Client) newPrivateKey(callee mcptt.UserID) (*privateKey, error) {
	key, err := mikey.GenerateKey(rand.Reader, mikey.PCK)
	if err != nil {
		return nil, err
	}
	message, err := c.identity.wrap(key, c.holder(callee), true, nil)
	if err != nil {
		return nil, err
	}
	p := &privateKey{reporter: c.reporter, message: base64.StdEncoding.EncodeToString(message), ready: make(chan struct{})}
	p.set(key, mikey.Caller, mikey.Callee)
	close(p.ready)
	return p, nil
}

// takePrivateKey verifies a caller's message at once, and unwraps it while the call is being
// answered. A message that comes again gets the same counters, so no packet counts twice.
func (c *Client) takePrivateKey(caller mcptt.UserID, message []byte) (*privateKey, error) {
	m, by, err := c.identity.verify(message)
	switch {
	case err != nil:
		return nil, err
	case m.Bundle.Purpose() != mikey.PCK:
		return nil, errWrongKind
	case !c.identity.is(by, c.holder(caller)):
		c.forged.Add(1)
		return nil, errNotTheCaller
	case time.Since(m.Time).Abs() > privateKeyAge:
		return nil, errStaleKey
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// A signature has more than one form, so it is left out of what names the message.
	ref := refOf(m.Signed())
	if p, found := c.privateKeys.get(ref); found {
		return p, nil
	}
	p := &privateKey{reporter: c.reporter, ready: make(chan struct{})}
	if !c.unwrap.submit(by, unwrapJob{m, func(key mikey.Key, _ mikey.Parameters, err error) {
		if err == nil {
			p.set(key, mikey.Callee, mikey.Caller)
		} else {
			c.warn(Warning{Kind: ErrUnheard, Reason: reasonBadPrivateKey + err.Error(), Party: mcptt.Party{Partner: caller}})
		}
		close(p.ready)
	}}) {
		return nil, errTooManyKeys
	}
	c.privateKeys.put(ref, p)
	return p, nil
}
