// Package mcptt is the vocabulary of the SDK: identities, call types, the typed
// messages of 3GPP TS 24.379, and the interfaces that a vendor plugs in.
//
// To run a server or a handset, start with the packages mcptt/server and
// mcptt/client.
//
// # Errors
//
// Match errors with [errors.Is]. [ErrBadConfig], [ErrClosed] and [ErrLimit] mean the
// same in every package, and a peer's refusal is a [*RefusedError].
//
// # Machines
//
// Every state machine of the SDK has the same methods:
//
//	Step(now time.Time, in Input) []Effect // takes one input
//	Deadline() time.Time                   // the next timer; zero when none runs
//	Expire(now time.Time) []Effect         // fires the timers that are due
//	Snapshot() State                       // plain data; Config.State restores it
//
// Inputs are values and effects are pointers. The caller carries out the effects
// in order, and is done with them before it steps that machine again. A machine
// has no goroutine, lock, clock or socket, and is not safe for concurrent use.
package mcptt
