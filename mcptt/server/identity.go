package server

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	// verifyLimit is less than a client's patience, so that it hears why it must try again.
	verifyLimit      = 3 * time.Second
	maxVerifications = 4096
)

var errTooManyTokens = fmt.Errorf("server: over the limit of %d tokens being judged", maxVerifications)

// gate runs a [role.Gate]. Each token is judged on a goroutine of its own, ahead of
// every mailbox.
type gate struct {
	server *Server

	mu        sync.Mutex
	machine   *role.Gate
	verifying int
	closed    bool
}

func (g *gate) step(in role.Input) {
	g.mu.Lock()
	if _, verified := in.(role.Verified); verified {
		g.verifying--
	}
	var refusals []mcptt.Message
	if !g.closed {
		refusals = g.carryOut(g.machine.Step(time.Now(), in))
	}
	g.mu.Unlock()
	// A transport may deliver from within Send, so the lock is let go first.
	for _, reply := range refusals {
		g.server.sendRefusal(reply)
	}
}

func (g *gate) carryOut(effects []role.Effect) (refusals []mcptt.Message) {
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *role.Send:
			refusals = append(refusals, effect.Message)
		case *role.Pass:
			m := effect.Message
			e := envelope{message: m, input: effect.Vetted, budget: budget{arrived: time.Now()}, counted: m.WantsResponse()}
			if !g.server.post(role.Subject{User: m.User}, e) {
				refusals = append(refusals, m.Reply(crowded()))
			}
		case *role.Verify:
			if g.verifying >= maxVerifications {
				g.server.events.plugIn(PlugInAuthenticator, errTooManyTokens)
				refusals = append(refusals, g.carryOut(g.machine.Step(time.Now(), role.Verified{Message: effect.Message, Err: errTooManyTokens}))...)
				continue
			}
			g.verifying++
			g.server.work.Go(func() { g.verify(effect) })
		}
	}
	return refusals
}

func (g *gate) verify(v *role.Verify) {
	s := g.server
	ctx, cancel := context.WithTimeout(s.ctx, verifyLimit)
	defer cancel()
	var grant mcptt.Grant
	err := guarded(func() (err error) {
		grant, err = s.config.Authenticator.Authenticate(ctx, v.Token)
		return err
	})
	if s.ctx.Err() == nil && !errors.Is(err, mcptt.ErrBadToken) {
		s.events.plugIn(PlugInAuthenticator, err)
	}
	g.step(role.Verified{Message: v.Message, Grant: grant, Err: err})
}

func (g *gate) close() {
	if g != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.closed = true
	}
}

// announce tells the gate and the cluster of a user's bindings. It is called with the
// actor's lock held, before anything is answered.
func (a *actor) announce() {
	s := a.server
	p, isUser := a.machine.(*role.Participating)
	if !isUser || s.gate == nil && s.config.Cluster == nil {
		return
	}
	status := p.Status(time.Now())
	if s.gate != nil {
		s.gate.step(status)
	}
	if s.config.Cluster != nil {
		s.config.Cluster.Registered(status.User, status.Until)
	}
}
