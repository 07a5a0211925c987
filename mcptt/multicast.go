package mcptt

import (
	"context"
	"io"
	"net/netip"
)

// TMGI names a multicast bearer, in the hexadecimal digits of an announcement
// (TS 24.379 F.2): six of service ID, and optionally six of network.
type TMGI string

// MulticastBearer is an active multicast bearer: what a server announces
// (TS 24.379 14.2.2.2), and the subchannels that it may give to calls.
type MulticastBearer struct {
	TMGI TMGI
	// QCI is the bearer's class of service; 65 is mission critical voice.
	QCI uint8
	// ServiceAreas are the MBMS service areas in which the bearer is heard.
	ServiceAreas []uint16
	// Control is the general purpose subchannel, which carries Map Group To Bearer.
	Control netip.AddrPort
	// Subchannels carry one call each at a time.
	Subchannels []Subchannel
}

// Subchannel is the multicast streams of one call (TS 24.380 8.4.3.3).
type Subchannel struct {
	// Audio is a multicast address and a port.
	Audio netip.AddrPort
	// Floor is another port on the same address. When it is zero, floor messages
	// share Audio's port (RFC 5761).
	Floor netip.AddrPort
	// Speech is the form of the speech, as the announcement gives it.
	Speech Speech
}

// BearerActivator obtains multicast bearers from the network. It is safe for
// concurrent use. No call waits for it: without a bearer, members stay on unicast.
type BearerActivator interface {
	// Activate returns the bearers that the server may use, activating those that
	// are not active. The caller owns the result.
	Activate(ctx context.Context) ([]MulticastBearer, error)
	// Deactivate gives a bearer back. For an unknown one it returns nil.
	Deactivate(ctx context.Context, bearer TMGI) error
}

// MulticastRelaySession is a [RelaySession] that can serve some of its legs with one
// multicast copy (TS 24.380 10.2). A server finds it by type assertion, and then:
//
//  1. calls SetSubchannel, and sends Map Group To Bearer to the bearer's Control
//     address with SendMulticast;
//  2. calls SetListening as each member reports that it listens, or has stopped;
//  3. sends Floor Taken, Floor Idle and Floor Release Multi Talker with
//     MulticastFloor, and all else with SendFloor, which is always unicast;
//  4. sends Unmap Group To Bearer to the subchannel with SendMulticast, and calls
//     SetSubchannel with the zero value.
//
// What a leg sends is unicast throughout. A talker whom some listening leg must not
// hear (Talker.Except) is relayed by unicast to everyone.
type MulticastRelaySession interface {
	RelaySession
	// SetSubchannel gives the call a subchannel. The zero value takes it away, and
	// so does an error: every leg is then served by unicast. Marks are kept.
	SetSubchannel(Subchannel) error
	// SetListening marks a leg that receives the subchannel, or unmarks it, with
	// effect from the next packet. A leg starts unmarked; an unknown one is ignored.
	SetListening(leg LegID, listening bool)
	// MulticastFloor is SendFloor, but the marked legs among to get one copy
	// between them, which asks for no acknowledgement. Every listener receives that
	// copy, also one that is not in to: a talker gets its own Floor Taken.
	MulticastFloor(to []LegID, packet []byte)
	// SendMulticast sends one datagram, unchanged, to a multicast address.
	SendMulticast(to netip.AddrPort, packet []byte) error
}

// MulticastVoice is a [Voice] that can receive multicast (TS 24.380 10.3). A client
// finds it by type assertion. Its sessions are [MulticastVoiceSession]s.
type MulticastVoice interface {
	Voice
	// Listen delivers the datagrams of an announced bearer's general purpose
	// subchannel, one at a time, until the result is closed. deliver owns packet,
	// and may close the result. An announcement names no sender, so anyone who can
	// reach the group may have sent it.
	Listen(control netip.AddrPort, deliver func(packet []byte)) (io.Closer, error)
}

// MulticastVoiceSession is a [VoiceSession] that can also receive its call from a
// subchannel. Unicast keeps working, so the server may switch at any moment.
type MulticastVoiceSession interface {
	VoiceSession
	// Join starts to receive the subchannel that a Map Group To Bearer named, in
	// place of any other; joining the same one again changes nothing. It follows
	// Connect, and takes only what the server's host sent. Speech goes to the
	// handler's Frame, less this side's own and what has come already by either way.
	// Floor messages go to its Floor, and so does Unmap Group To Bearer.
	Join(Subchannel) error
	// Leave stops receiving the subchannel, if any. Close does so too.
	Leave()
}

// Announcement tells a client of a bearer (SIP MESSAGE, TS 24.379 14.2.2).
type Announcement struct {
	body
	Bearer TMGI
	QCI    uint8
	// ServiceAreas is empty when the announcement is cancelled.
	ServiceAreas []uint16
	// Control is the general purpose subchannel.
	Control netip.AddrPort
	// Lines are the media lines that a Map Group To Bearer names, the first as 1. A line
	// that is not for speech is zero. Speech has a floor port of its own if one follows.
	Lines []Speech
}

// ListeningStatus tells a server that a device has started or stopped listening (SIP
// MESSAGE, TS 24.379 14.3.3).
type ListeningStatus struct {
	body
	Listening bool
	Bearers   []TMGI
	// Call is the call whose subchannel is meant; empty for the general purpose one.
	Call CallID
	// Signalling is true if the device has a [MulticastTransport], and Acknowledges if
	// it sends an [Acknowledgement] of what that brings. SIP carries neither.
	Signalling, Acknowledges bool
}

// Acknowledgement tells a server that a device has had a request of the message's
// Group by multicast. Only a [MulticastTransport] carries it.
type Acknowledgement struct {
	body
	// Of is the request's Transaction.
	Of TransactionID
}

// MulticastTransport is a [Transport] that can bring one request to all the clients that
// listen to a bearer. Servers and clients find it by type assertion. TS 24.379 gives
// requests no such form, so SIP is not one.
type MulticastTransport interface {
	Transport
	// Multicast queues a request for the server's clients that listen to its Bearer, who
	// get it with every field but Peer unchanged. It may be lost, but overtakes nothing
	// that the server sent before, and nothing overtakes it. No response is made up.
	Multicast(Message)
	// Listen starts or stops a client's listening to a bearer. It never waits.
	Listen(bearer TMGI, listening bool)
}
