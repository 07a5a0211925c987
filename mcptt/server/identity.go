package server

import (
	"context"
	"errors"
	"fmt"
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

// verify judges a token on a goroutine of its own, ahead of every mailbox.
func (s *Server) verify(v *role.Verify) {
	if s.verifying.Add(1) > maxVerifications {
		s.verifying.Add(-1)
		s.events.plugIn(PlugInAuthenticator, errTooManyTokens)
		s.step(role.Verified{Message: v.Message, Err: errTooManyTokens})
		return
	}
	s.work.Go(func() {
		ctx, cancel := context.WithTimeout(s.ctx, verifyLimit)
		defer cancel()
		grant, err := guardedValue(func() (mcptt.Grant, error) { return s.config.Authenticator.Authenticate(ctx, v.Token) })
		if s.verifying.Add(-1); s.ctx.Err() == nil && !errors.Is(err, mcptt.ErrBadToken) {
			s.events.plugIn(PlugInAuthenticator, err)
		}
		s.step(role.Verified{Message: v.Message, Grant: grant, Err: err})
	})
}
