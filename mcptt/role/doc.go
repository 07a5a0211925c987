// Package role composes the SDK's machines into the entities of TS 24.379:
// [Controlling] owns one group, [Participating] serves one user, and [Client] is
// one device.
//
// They follow the calling convention of package mcptt, share one set of inputs
// and effects, and talk to each other only in [mcptt.Message] values. The
// packages mcptt/server and mcptt/client run them. Names that begin with Client
// are the device's alone.
//
// You need this package only to drive the roles from a loop of your own.
//
// # Running a server yourself
//
// examples/plugins has a whole loop. In short:
//
//  1. At the start, sort the stored records with [SubjectOfKey], and give each
//     subject's to [NewServer]. Each role gets a new Serial. Release the bearers of
//     the run before, whose IDs are yours to remember.
//  2. Find the role of each message with [SubjectOf], and make it if there is none.
//  3. If the message [NeedsDocuments], step the role's [Documents] first, and put
//     the sender's profile in [Received].
//  4. A [Send] with no Peer is for a role of this server: back to step 2. Hold any
//     other that is Durable until the earlier [Save] effects are stored.
//  5. Call Expire at each role's Deadline, and throw away a role that is Empty.
package role
