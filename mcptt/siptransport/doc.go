// Package siptransport is an [mcptt.Transport] that speaks the SIP of 3GPP
// TS 24.379 over UDP, TCP and TLS. There are three ways to make one:
//
//   - [Listen], for a server on sockets of its own;
//   - [Attach], for a server that shares the sockets of a sipgo server;
//   - [NewClient], for a client.
//
// Every server and handset needs it, unless it brings a transport on its own SIP stack.
//
// The transport takes care of all that has no MCPTT meaning: retransmission, ACK,
// glare, session timers, entity tags and reconnection. It changes none of sipgo's
// globals, and logs no message content.
package siptransport
