package mcptt

// Transport carries messages between a client and its server, and between
// servers. mcptttest.TestTransport checks an implementation against this
// contract. Its methods are safe for concurrent use.
//
// A transport makes no protocol decision, and keeps these promises:
//
//   - Every request that [Message.WantsResponse] gets exactly one final
//     response. When the peer gives none the transport makes one up:
//     [StatusOverloaded] if the request could not be sent, [StatusTimeout] if it
//     was not answered. Only an [Invite] that is ringing may wait without limit.
//   - A response is delivered as request.Reply would build it: with the
//     request's Peer, User, Client, Group, Partner, Session and Transaction.
//   - A request within a session is delivered with the Session, User, Group and
//     Partner that the receiver saw, or gave, when the session opened.
//   - A received request has a Transaction, and one that opens a session has a
//     Session, that no other has. They need not be the sender's own.
//   - Messages from one peer are delivered in the order in which they arrived,
//     and messages to one peer leave in the order of the calls to Send.
//   - Peer is where a message really came from, and From is [Client] unless that
//     is a server which the transport was told to trust.
//   - When a call leg dies underneath, the transport delivers a [Bye].
//
// The receiving transport also fills in what only it can know, whatever the sender
// wrote there:
//
//   - [Register.Contact] is the Peer at which the device can be reached. Without it
//     the server can send that device no request, and so no alert.
//   - [Media.Origin], in the Offer of an [Invite], [Refer] or [Update] and in the Answer
//     of a [Response], is the host that the message came from. Without it a peer behind
//     a NAT has no media.
//
// A server's transport should also set [Indication.Cancel] in a cancel that has none, to a
// value that every retransmission of it gets, after a restart too. Without it such a
// retransmission can end a later emergency.
//
// A sent Body is shared, so a transport that does not serialise it sets these in a copy.
//
// A server, client, gateway or node owns its transport from the call of its New, which
// closes the transport if it fails.
//
// When a transport fails, nothing is lost: the machines send an unanswered
// alert again until it is answered or cancelled.
type Transport interface {
	// Start begins to call deliver for each message that arrives. It is called
	// once, before Send. deliver does not block, and may be called from several
	// goroutines, and from within Send.
	Start(deliver func(Message)) error

	// Send queues a message and returns. It never waits for the network, so one
	// dead peer delays no other.
	Send(Message)

	// Close stops the transport. Once it returns, deliver is not called again. It may
	// be called without Start, and more than once.
	Close() error
}
