// Package floor is the floor control of 3GPP TS 24.380 V18.4.0: who may talk in
// a call, and the messages that say so. It needs no SIP and no socket.
//
//   - [Server] arbitrates one call (6.3.4, 6.3.5 and 6.3.6).
//   - [Participant] is one client's side of it (6.2.4).
//   - [Message] and [Decoder] are the floor messages (8.2), and [BearerMessage]
//     maps a group to a multicast bearer (8.4).
//
// Packages mcptt/server and mcptt/client run it for you, and use a few of its types. Step
// the machines yourself only to add floor control to calls that you set up.
//
// Both machines follow the calling convention of package mcptt. They reuse their
// effects, with the slices in them, so that a step allocates nothing: copy what
// must outlive the next call.
package floor
