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

	// Close stops the transport. Once it returns, deliver is not called again.
	Close() error
}
