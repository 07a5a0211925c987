package mcptt

import (
	"cmp"
	"math/bits"
	"net/netip"
)

// Endpoint is where one side of a call receives its two streams.
type Endpoint struct {
	Audio netip.AddrPort
	// Floor is zero in a call without floor control.
	Floor netip.AddrPort
}

// SSRC is an RTP or RTCP synchronisation source. Zero means that none was given.
type SSRC uint32

// PayloadType is an RTP payload type.
type PayloadType uint8

// Speech is the negotiated form of AMR-WB (RFC 4867).
type Speech struct {
	// PayloadType is zero when the description has no AMR-WB.
	PayloadType PayloadType
	// OctetAligned is false for the bandwidth-efficient mode.
	OctetAligned bool
	// Modes are the speech modes that may be sent, in both directions.
	Modes ModeSet `json:",omitzero"`
}

// ModeSet is the mode-set of RFC 4867 8.1. Bit n stands for the speech mode of
// [FrameType] n. Zero means that no set was given, which allows every mode.
type ModeSet uint16

// highestMode is 23.85 kbit/s.
const highestMode FrameType = 8

// Allows reports whether a frame of type t may be sent. Only speech is restricted.
func (s ModeSet) Allows(t FrameType) bool { return s == 0 || t > highestMode || s&(1<<t) != 0 }

// Nearest returns the highest allowed mode that is not above wanted, or else the
// lowest allowed one.
func (s ModeSet) Nearest(wanted FrameType) FrameType {
	wanted = min(wanted, highestMode)
	if below := s & (2<<wanted - 1); below != 0 {
		return FrameType(bits.Len16(uint16(below)) - 1)
	}
	if lowest := FrameType(bits.TrailingZeros16(uint16(s))); lowest <= highestMode {
		return lowest
	}
	return wanted
}

// Narrow returns the modes that both sets allow, or s if there are none.
func (s ModeSet) Narrow(other ModeSet) ModeSet { return cmp.Or(s&other, s, other) }

// Direction says which way the author of a description wants speech to flow
// (RFC 3264 5.1).
type Direction uint8

// The directions. SendOnly and Inactive put a call on hold.
const (
	SendReceive Direction = iota
	SendOnly
	ReceiveOnly
	Inactive
)

// String returns the SDP attribute.
func (d Direction) String() string { return name(d, "sendrecv", "sendonly", "recvonly", "inactive") }

// Receives reports whether the author may be sent speech.
func (d Direction) Receives() bool { return d == SendReceive || d == ReceiveOnly }

// Reports is what a description says of the RTCP reports about speech.
type Reports struct {
	// Port is that of a=rtcp (RFC 3605). Zero means the one above the audio port.
	Port uint16
	// Off is true when b=RS and b=RR are both zero (RFC 3556).
	Off bool
}

// HostNames are the names in a description's c= lines. A name is empty where the
// line holds an address.
type HostNames struct{ Audio, Floor string }

// FloorPriority ranks floor requests; a greater value wins.
type FloorPriority uint8

// FloorOptions are the format parameters of the floor stream (TS 24.380 12.1.2).
type FloorOptions struct {
	Queueing        bool          // mc_queueing
	Priority        FloorPriority // mc_priority; zero when absent
	Granted         bool          // mc_granted
	ImplicitRequest bool          // mc_implicit_request
	// AudioSSRC is mc_ssrc: in an answer, the SSRC for the offerer's speech.
	AudioSSRC SSRC
	// SSRC is mc_floor_ssrc: what the other side puts in its floor messages.
	SSRC SSRC
	// NoFloor is mc_no_floor_ctrl, in a pre-established session whose floor stream only
	// starts and ends its private calls. In any other session such a stream counts as absent.
	NoFloor bool `json:",omitzero"`
}

// Media is an SDP offer or answer.
type Media struct {
	Endpoint Endpoint
	Speech   Speech
	// SSRC is the source of this side's speech (a=ssrc).
	SSRC  SSRC
	Floor FloorOptions
	// Origin is the host that the description was signalled from. The receiving
	// transport sets it. Behind a NAT it differs from the host of Endpoint, and is
	// the only other host that the media may come from.
	Origin netip.Addr

	Direction Direction `json:",omitzero"`
	// Protection is zero in a call without the protection of TS 33.180.
	Protection Protection `json:",omitzero"`
	// Reports and Names are read from a peer's description, and never written.
	Reports Reports `json:",omitzero"`
	// Names are for the media plane to look up, so that no call waits for DNS. For a
	// stream that has a name, the host in Endpoint is not to be relied on.
	Names HostNames `json:",omitzero"`
}
