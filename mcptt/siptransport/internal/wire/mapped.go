package wire

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"net/netip"
	"strings"
)

// This file reads the address at which a client's first hop sees it.

// Mapped returns the source of our request as the top Via of its response gives it
// (RFC 3581 4), or zero.
func (m *Message) Mapped() netip.AddrPort {
	if len(m.Via) == 0 {
		return netip.AddrPort{}
	}
	received, _ := Param(m.Via[0], "received")
	port, _ := Param(m.Via[0], "rport")
	if received = strings.Trim(received, "[]"); strings.Contains(received, ":") {
		received = "[" + received + "]"
	}
	mapped, _ := netip.ParseAddrPort(received + ":" + port)
	return mapped
}

// BindingRequest is a STUN Binding Request with no attribute (RFC 5389 6): its type,
// a zero length, the magic cookie and a transaction ID.
type BindingRequest [20]byte

// NewBindingRequest returns the request of a new transaction.
func NewBindingRequest() BindingRequest {
	request := BindingRequest{0x00, 0x01, 0, 0, 0x21, 0x12, 0xA4, 0x42}
	_, _ = rand.Read(request[8:]) // never fails
	return request
}

// IsBindingSuccess reports whether a datagram has the type of a Binding Success Response.
func IsBindingSuccess(data []byte) bool {
	return len(data) >= len(BindingRequest{}) && data[0] == 0x01 && data[1] == 0x01
}

// ReadAnswer reports whether data is the success response to r, and returns its
// XOR-MAPPED-ADDRESS (RFC 5389 15.2), which is zero if it has none.
func (r BindingRequest) ReadAnswer(data []byte) (netip.AddrPort, bool) {
	const xorMappedAddress = 0x0020
	mask := r[4:]
	if !IsBindingSuccess(data) || !bytes.Equal(data[4:len(r)], mask) {
		return netip.AddrPort{}, false
	}
	for rest := data[len(r):]; len(rest) >= 4; {
		kind, size := binary.BigEndian.Uint16(rest), int(binary.BigEndian.Uint16(rest[2:]))
		if rest = rest[4:]; size > len(rest) {
			break
		}
		if kind == xorMappedAddress && (size == 4+4 || size == 4+16) {
			host := bytes.Clone(rest[4:size])
			for i := range host {
				host[i] ^= mask[i]
			}
			addr, _ := netip.AddrFromSlice(host)
			return netip.AddrPortFrom(addr.Unmap(), binary.BigEndian.Uint16(rest[2:])^binary.BigEndian.Uint16(mask)), true
		}
		rest = rest[min((size+3)&^3, len(rest)):]
	}
	return netip.AddrPort{}, true
}
