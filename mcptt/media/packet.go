package media

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/pion/rtp"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	rtpVersion     = 2
	rtpHeaderSize  = 12
	rtcpHeaderSize = 8

	firstDynamicType = 96
	lastDynamicType  = 127
	// keepAliveType marks an empty RTP packet that only holds a NAT open
	// (TS 24.229 K.5.2.1).
	keepAliveType = 20

	rtcpReceiverReport = 201
	rtcpApplication    = 204
	// acknowledgeBit is in the first byte of a floor message (TS 24.380 8.2.2).
	acknowledgeBit = 0x10
)

func randomSSRC() mcptt.SSRC { return mcptt.SSRC(rand.Uint32() | 1) }

// isRTCP tells RTCP from RTP on one port (RFC 5761 4).
func isRTCP(packet []byte) bool {
	return len(packet) >= rtcpHeaderSize && packet[0]>>6 == rtpVersion && packet[1] >= 192 && packet[1] <= 223
}

// sourceOf returns the SSRC of an RTP or RTCP packet, and false for anything else.
func sourceOf(packet []byte) (mcptt.SSRC, bool) {
	switch {
	case isRTCP(packet):
		return mcptt.SSRC(binary.BigEndian.Uint32(packet[4:])), true
	case len(packet) >= rtpHeaderSize && packet[0]>>6 == rtpVersion:
		return mcptt.SSRC(binary.BigEndian.Uint32(packet[8:])), true
	}
	return 0, false
}

// emptyReport is the keep-alive of RFC 6263 4.3.
func emptyReport(source mcptt.SSRC) []byte {
	return binary.BigEndian.AppendUint32([]byte{rtpVersion << 6, rtcpReceiverReport, 0, 1}, uint32(source))
}

// isKeepAlive reports a datagram of the floor stream that says nothing.
func isKeepAlive(packet []byte) bool {
	return len(packet) == 0 || len(packet) == rtcpHeaderSize && packet[1] == rtcpReceiverReport
}

// editFloor calls edit on the header of each floor message in a datagram.
func editFloor(packet []byte, edit func(header []byte)) {
	for isRTCP(packet) {
		if packet[1] == rtcpApplication {
			edit(packet)
		}
		length := 4 * (int(binary.BigEndian.Uint16(packet[2:])) + 1)
		packet = packet[min(length, len(packet)):]
	}
}

// appendFloor appends a floor datagram, with source in its headers unless it is zero.
func appendFloor(dst, packet []byte, source mcptt.SSRC) []byte {
	start := len(dst)
	dst = append(dst, packet...)
	if source != 0 {
		editFloor(dst[start:], func(header []byte) { binary.BigEndian.PutUint32(header[4:], uint32(source)) })
	}
	return dst
}

// parseSpeech reads an RTP packet that has a payload. into points into packet.
func parseSpeech(into *rtp.Packet, packet []byte) bool {
	return !isRTCP(packet) && into.Unmarshal(packet) == nil && into.Version == rtpVersion && len(into.Payload) > 0
}

// appendHeader appends a header with no extension and no contributing source.
func appendHeader(dst []byte, header rtp.Header) []byte {
	var bytes [rtpHeaderSize]byte
	header.Version = rtpVersion
	_, _ = header.MarshalTo(bytes[:]) // fails only for want of room
	return append(dst, bytes[:]...)
}
