package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
)

// multicastCalls is how many calls can be on multicast at once.
const multicastCalls = 8

// openBearer makes one bearer of plain IP multicast. Each call gets an address of its
// own, so that a switch can keep it from those who have not joined.
func (w *wiring) openBearer(context.Context) (err error) {
	if !w.multicast.IsValid() {
		return nil
	}
	address, port := w.multicast.Addr(), w.multicast.Port()
	if address.Is4() != w.media.Addr.Is4() && !w.media.Addr.IsUnspecified() {
		return errors.New("-multicast and -sip must both be IPv4, or both IPv6")
	}
	bearer := mcptt.MulticastBearer{TMGI: "000001", QCI: 65, ServiceAreas: []uint16{0}, Control: w.multicast}
	for range multicastCalls {
		address = address.Next()
		bearer.Subchannels = append(bearer.Subchannels, mcptt.Subchannel{
			Audio: netip.AddrPortFrom(address, port), Speech: mcptt.Speech{PayloadType: 97, OctetAligned: true},
		})
	}
	if w.config.Multicast, err = media.NewStaticBearers(bearer); err != nil {
		return fmt.Errorf("-multicast: %w", err)
	}
	return nil
}
