// Package offnet is MCPTT with no network: radios in reach of each other raise
// alerts, hold group, broadcast and private calls, and share the floor
// (3GPP TS 24.379 10.2, 10.3, 11.2 and 12.2; TS 24.380 clause 7).
//
// [Radio] is the one machine, with the calling convention of package mcptt. The
// user's commands and each [Datagram] go in. Out come [Join], [Leave] and [Send],
// for a [Link] to carry out, and events for the user.
//
// To run a radio on real sockets, start with package offnet/direct. The messages
// are in offnet/monp.
//
// A radio believes the identities that it hears, and protects nothing itself. Package
// mcptt/security gives a [Link] that protects its speech, floor control and positions.
package offnet
