// Package security protects speech, floor control and signalling as TS 33.180 says. Any
// deployment outside a lab needs it.
//
// A [Server] goes in the Guard field of an MCPTT server's configuration, and a [Client] in
// that of a client or a gateway. Each needs a source of keys (package mcptt/kms) and a
// place to keep them (package mcptt/vault). The documents then say what is protected.
// With no guard, nothing is.
//
// No alert and no emergency waits for a key or fails for want of one. Speech is the
// opposite: in a protected group it is encrypted, or it is not sent. Either way a
// [Warning] says what happened.
//
// The cryptography has had no outside audit. docs/security.md says what is protected from
// whom, and how to move a running site from clear to protected.
package security
