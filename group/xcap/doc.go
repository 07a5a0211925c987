// Package xcap moves documents between servers and handsets. XCAP (RFC 4825) is plain HTTP
// with fixed paths, and a SIP subscription (RFC 5875) says when a document has changed.
// TS 24.481 uses both for group documents, and TS 24.484 for the rest.
//
// You need one of three types:
//
//   - A [Server] serves the documents of any [group.Directory], read-only.
//   - A [Client] gives a handset its user's profile, her groups and the service
//     configuration, follows their changes, and keeps them for when there is no network.
//   - A [Directory] gives an MCPTT server its documents from somebody else's XCAP servers.
package xcap
