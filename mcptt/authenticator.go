package mcptt

import (
	"context"
	"errors"
	"time"
)

// ErrBadToken means that an access token was judged and refused: it is
// malformed, forged, unsigned, expired, or not meant for MCPTT.
var ErrBadToken = errors.New("mcptt: access token refused")

// Grant is what a good access token proves.
type Grant struct {
	// User is the token's MCPTT ID, in canonical form.
	User UserID
	// Expires is when the token stops being accepted. Its passing does not end a
	// standing emergency.
	Expires time.Time
}

// Authenticator checks the access token that a client presents for service
// authorisation (TS 24.379 7.3). It is safe for concurrent use.
type Authenticator interface {
	// Authenticate returns what the token proves. An error that matches
	// [ErrBadToken] is a verdict, and the client gets 403 with warning 101. Any
	// other error means that there is no verdict, as when the issuer cannot be
	// reached: nothing is granted, and the client may try the same token again.
	//
	// It may wait for the network, but returns once ctx ends. No error holds the
	// token.
	Authenticate(ctx context.Context, token string) (Grant, error)
}
