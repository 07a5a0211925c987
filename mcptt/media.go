package mcptt

import "net/netip"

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
}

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
}
