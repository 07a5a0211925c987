package offnet

import (
	"net/netip"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// Link carries UDP between radios. A vendor implements it on the ProSe sidelink;
// direct.UDP does so on any IP interface. A driver calls one method at a time.
// None may wait for the network, call deliver itself or wait for a deliver to end.
type Link interface {
	// Join passes what arrives for the channel to deliver, from any goroutine,
	// until Leave. deliver keeps no reference to the payload. It may be given
	// what this radio has sent.
	Join(channel Channel, deliver func(Datagram)) error
	Leave(Channel)
	// Send sends one packet with a time to live of 255, and owns its payload. An
	// error counts as a loss, which the protocol is built to survive.
	Send(Packet) error
}

// Channel is a port on a group's multicast address, or on one radio's own.
type Channel struct {
	Address netip.AddrPort
	// Layer2ID is the ProSe layer-2 group ID. It is zero for a unicast address.
	Layer2ID group.Layer2ID
}

// Packet is a UDP payload to send, with its ProSe parameters.
type Packet struct {
	To Channel
	// Peer is the user that a unicast packet is for.
	Peer mcptt.UserID
	// Priority is zero when the documents give none.
	Priority group.PacketPriority
	Payload  []byte
}

// Datagram is a UDP payload that has arrived. It is an [Input].
type Datagram struct {
	input
	From netip.Addr
	// To is the address of the channel that it arrived on.
	To      netip.AddrPort
	Payload []byte
}

// Join asks the driver to call [Link.Join]. A channel is joined once at a time.
type Join struct {
	effect
	Channel
}

// Leave asks the driver to call [Link.Leave].
type Leave struct {
	effect
	Channel
}

// Send asks the driver to call [Link.Send].
type Send struct {
	effect
	Packet
}
