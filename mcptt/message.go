package mcptt

// Role is one of the three entities of TS 24.379.
type Role uint8

// The roles.
const (
	// Client is the user's device.
	Client Role = iota
	// Participating is the server function that serves a user.
	Participating
	// Controlling is the server function that owns a group or a private call.
	Controlling
)

func (r Role) String() string { return name(r, "client", "participating", "controlling") }

// Address names a far end on a [Transport]. Machines compare and store
// addresses but never look inside, so an address must keep its meaning across a
// restart.
type Address string

// SessionID names one call leg, subscription or registration: a dialog, in SIP.
// The side that opens the session picks it, and never uses it again.
type SessionID string

// TransactionID pairs a [Response] with its request. The sender of the request
// picks it, and never uses it again.
type TransactionID string

// Message is a request or a response on one hop between two roles. It concerns
// one user, and at most one group or other user.
type Message struct {
	From, To Role

	// Peer is the far end: the source of a received message, the destination of a
	// sent one. It is empty between two roles of one server, and in what a client
	// sends, since a client's transport knows its server.
	Peer Address
	// Origin, in a request from a client, stands for the host that it came from together
	// with the address that it names as its own. It lets the participating function know a
	// device that uses more than one socket; see [Binding.Origin]. Only the receiving
	// transport sets it. Empty means the same as Peer.
	Origin Address `json:"-"`

	// User is the user at the client's end of the path. In a request from a
	// client it is a claim, which the participating function checks against the
	// registrations at Peer.
	User UserID
	// Client is the device of User, where that is known.
	Client ClientID
	// Group is the group that the message is about, if any.
	Group GroupID
	// Partner is the other party, in the messages of a private call.
	Partner UserID

	// Session is set in the messages of a call leg, a subscription or a
	// registration.
	Session     SessionID
	Transaction TransactionID

	// Bearer is set in a request that is sent to all who listen to that bearer; see
	// [MulticastTransport]. It has no response.
	Bearer TMGI

	// Seal is between a [Guard] and the transport. A machine reads only its SignedBy.
	Seal Seal `json:"-"`

	// Body must not be changed once sent: the copies of a fan-out share it.
	Body Body
}

// Device returns User and Client together.
func (m Message) Device() Device { return Device{User: m.User, Client: m.Client} }

// Reply returns the message that answers the request m.
func (m Message) Reply(response *Response) Message {
	m.From, m.To, m.Body = m.To, m.From, response
	return m
}

// WantsResponse reports whether m is a request that gets a final [Response].
func (m Message) WantsResponse() bool {
	switch m.Body.(type) {
	case nil, *Response, *Confirm, *Abandon:
		return false
	}
	return m.Bearer == ""
}

// Body is the content of a [Message]: a pointer to [Response] or to one of the
// request types of this package. Later releases may add types; answer an unknown
// request with [StatusNotImplemented].
type Body interface{ isBody() }

// body makes the struct that embeds it a Body, by pointer only.
type body struct{}

func (*body) isBody() {}
