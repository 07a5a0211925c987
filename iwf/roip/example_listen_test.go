package roip_test

import (
	"fmt"
	"log"
	"net"
	"net/netip"

	"github.com/pion/rtp"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/roip"
	"github.com/mcptt-go/sdk/mcptt"
)

// silence stands in for a codec.
type silence struct{}

func (silence) NewEncoder() (mcptt.Encoder, error)   { return silence{}, nil }
func (silence) NewDecoder() (mcptt.Decoder, error)   { return silence{}, nil }
func (silence) Decode(mcptt.Frame, *mcptt.PCM) error { return nil }
func (silence) Close() error                         { return nil }

func (silence) Encode(*mcptt.PCM, mcptt.FrameType) (mcptt.Frame, error) {
	return mcptt.Frame{Type: mcptt.FrameNoData}, nil
}

// presses stands in for a gateway, and keeps the first press of a talk button.
type presses chan iwf.Press

func (p presses) Do(in iwf.Input) error {
	if press, ok := in.(iwf.Press); ok && len(p) == 0 {
		p <- press
	}
	return nil
}

// A box that sends sound makes the adapter ask for the floor of its talkgroup.
func ExampleListen() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	loopback := netip.MustParseAddrPort("127.0.0.1:0")
	box, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(loopback))
	check(err)
	defer box.Close()

	adapter, err := roip.Listen(roip.Config{
		Codec:    silence{}, // In service: the codec of opencore.Load.
		Channels: []roip.Channel{{Talkgroup: 101, Listen: loopback, Box: netip.MustParseAddrPort(box.LocalAddr().String())}},
	})
	check(err)
	defer adapter.Close()
	gateway := make(presses, 1) // In service: gateway.New, with the adapter as its LMR.
	check(adapter.Start(gateway))

	for i := range uint16(10) { // 200 ms of G.711
		header := rtp.Header{Version: 2, SSRC: 1, SequenceNumber: i, Timestamp: 160 * uint32(i)}
		packet, err := (&rtp.Packet{Header: header, Payload: make([]byte, 160)}).Marshal()
		check(err)
		_, err = box.WriteToUDPAddrPort(packet, adapter.Addr(101))
		check(err)
	}
	fmt.Println("a radio talks on talkgroup", (<-gateway).Talkgroup)
	// Output: a radio talks on talkgroup 101
}
