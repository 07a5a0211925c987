// Package kms is the key management server of TS 33.180 annex D, and its client.
//
// A KMS gives each user and each server the private keys of its own identity, for one key
// period at a time. Anyone who holds the KMS's certificate can then encrypt to that
// identity and verify its signatures, with no further exchange.
//
// An application gives a [Client] to package mcptt/security, which does the rest. A lab
// or a small site runs a [Server]; see examples/kms.
package kms

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

// root is where a KMS's resources are (D.2.1).
const root = "/keymanagement/identity/v1/"

var (
	// ErrBadConfig is wrapped by the error for settings that cannot work.
	ErrBadConfig = fmt.Errorf("kms: %w", mcptt.ErrBadConfig)
	// ErrRefused means that the KMS will not give this identity's keys to this caller.
	ErrRefused = errors.New("kms: refused")
	// ErrBadResponse is an answer that cannot be used.
	ErrBadResponse = errors.New("kms: bad response")
)

// Certificate is the public side of one KMS (D.3.2).
type Certificate struct {
	// URI names the KMS. It is part of every identity's public key.
	URI string
	// KeyPeriod is how long a [KeySet] is in use. The first period starts KeyOffset after
	// the start of 1900. Both are in seconds.
	KeyPeriod, KeyOffset uint64
	// EncryptionKey is SAKKE's Z, and AuthenticationKey is ECCSI's KPAK.
	EncryptionKey, AuthenticationKey []byte
	// Domains are the domains of its users.
	Domains []string
}

// KeySet is one identity's keys for one key period (D.3.3).
type KeySet struct {
	// Period is the number of the key period.
	Period uint64
	// DecryptionKey is SAKKE's RSK, and SigningKey is ECCSI's SSK.
	DecryptionKey, SigningKey vault.Secret
	// ValidationToken is ECCSI's PVT.
	ValidationToken []byte
}

// Source gives keys. [Client] and [Server] are sources, and a vendor that provisions its
// devices in another way implements its own. It is safe for concurrent use, and no
// emergency waits for it.
type Source interface {
	// Certificates returns the KMS's own certificate, and then those of partners.
	Certificates(ctx context.Context) ([]Certificate, error)
	// KeySet returns an identity's keys for the period that holds an instant.
	KeySet(ctx context.Context, identity mcptt.UserID, at time.Time) (KeySet, error)
}
