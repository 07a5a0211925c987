package wire

import (
	"encoding/binary"
	"net/netip"
)

// AnswerBinding returns the success response to a STUN Binding request from source, or
// nil if datagram is none (RFC 5626 8, RFC 5389 6 and 15.2).
func AnswerBinding(datagram []byte, source netip.AddrPort) []byte {
	const (
		headerSize       = 20
		cookie           = 0x2112A442
		bindingRequest   = 0x0001
		bindingSuccess   = 0x0101
		xorMappedAddress = 0x0020
	)
	order := binary.BigEndian
	if len(datagram) < headerSize || len(datagram)%4 != 0 || order.Uint16(datagram) != bindingRequest ||
		int(order.Uint16(datagram[2:])) != len(datagram)-headerSize || order.Uint32(datagram[4:]) != cookie {
		return nil
	}
	mask, address, family := datagram[4:headerSize], source.Addr().AsSlice(), uint16(1)
	if source.Addr().Is6() {
		family = 2
	}
	answer := order.AppendUint16(nil, bindingSuccess)
	answer = append(order.AppendUint16(answer, uint16(8+len(address))), mask...)
	for _, word := range [...]uint16{xorMappedAddress, uint16(4 + len(address)), family, source.Port() ^ cookie>>16} {
		answer = order.AppendUint16(answer, word)
	}
	for i, octet := range address {
		answer = append(answer, octet^mask[i])
	}
	return answer
}
