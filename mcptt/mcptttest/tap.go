package mcptttest

import (
	"encoding/binary"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
)

func (relay) TapsSpeech() {}

// tap puts a frame in the RTP packet that a real voice would have sent (RFC 3550 5.1).
func (s *relaySession) tap(from mcptt.LegID, d datagram) {
	handler, taps := s.handler.(mcptt.TappingRelayHandler)
	if !taps {
		return
	}
	const version = 2 << 6
	count := s.tapped[from]
	put(&s.tapped, from, count+1)
	header := binary.BigEndian.AppendUint16([]byte{version, byte(s.legs[from].Speech.PayloadType)}, uint16(count))
	header = binary.BigEndian.AppendUint32(header, count*amrwb.FrameTicks)
	header = binary.BigEndian.AppendUint32(header, uint32(d.source))
	if packet, err := amrwb.Append(header, amrwb.OctetAligned, d.frame); err == nil {
		handler.Relayed(from, mcptt.SpeechPacket{Data: packet, OctetAligned: true})
	}
}
