package roip

import (
	"log/slog"
	"math"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
)

const patience = 30 * time.Second

// inputs is a gateway that keeps what it is told, as far as it has room.
type inputs chan iwf.Input

func (c inputs) Do(in iwf.Input) error {
	select {
	case c <- in:
	default:
	}
	return nil
}

// burst returns the talkgroup and the number of frames of the next burst.
func (c inputs) burst(t *testing.T) (talkgroup iwf.Talkgroup, frames int) {
	for {
		select {
		case in := <-c:
			if _, speech := in.(iwf.Speak); speech {
				frames++
			} else if release, ends := in.(iwf.Release); ends {
				return release.Talkgroup, frames
			}
		case <-time.After(patience):
			require.Fail(t, "no burst came")
		}
	}
}

func sendFrames(t *testing.T, from *net.UDPConn, to netip.AddrPort, frames int) {
	_, err := from.WriteToUDPAddrPort(append([]byte{0x80, 8, 0, 1, 0, 0, 0, 0, 0, 0, 0, 9}, make([]byte, frames*160)...), to)
	require.NoError(t, err)
}

func expectKeying(t *testing.T, a *Adapter, talkgroup iwf.Talkgroup, at *net.UDPConn) {
	alert := &iwf.AlertRaised{}
	alert.Talkgroup = talkgroup
	require.NoError(t, a.Deliver(t.Context(), alert))
	require.NoError(t, at.SetReadDeadline(time.Now().Add(patience)))
	for datagram := make([]byte, 2000); ; {
		size, err := at.Read(datagram)
		require.NoError(t, err)
		var packet rtp.Packet
		if require.NoError(t, packet.Unmarshal(datagram[:size])); packet.SSRC != 9 {
			assert.Len(t, packet.Payload, 160)
			return
		}
	}
}

func TestOnlyTheBoxIsHeard(t *testing.T) {
	listen := func(host string) *net.UDPConn {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(host)})
		if err != nil {
			t.Skipf("this system has no %s: %v", host, err)
		}
		t.Cleanup(func() { conn.Close() })
		return conn
	}
	box, otherPort, stranger, gateway := listen("127.0.0.1"), listen("127.0.0.1"), listen("127.0.0.2"), make(inputs, 99)
	a, err := Listen(Config{Codec: loadCodec(t), Channels: []Channel{{
		Talkgroup: 1, Listen: netip.MustParseAddrPort("127.0.0.1:0"), Box: box.LocalAddr().(*net.UDPAddr).AddrPort(), Hang: time.Millisecond,
	}}})
	require.NoError(t, err)
	defer a.Close()
	require.NoError(t, a.Start(gateway))
	sendFrames(t, stranger, a.Addr(1), 1)
	sendFrames(t, otherPort, a.Addr(1), 2)
	_, frames := gateway.burst(t)
	assert.Equal(t, 2, frames)
	expectKeying(t, a, 1, box)

	require.ErrorIs(t, a.Start(gateway), ErrBadConfig)
	require.NoError(t, a.Close())
	require.ErrorIs(t, a.Deliver(t.Context(), &iwf.FloorIdle{}), ErrClosed)
}

func TestMulticastChannelsShareAPort(t *testing.T) {
	codec := loadCodec(t)
	if !netns.Enter(t) {
		return
	}
	lan := netns.NewLAN(t)
	ours, theirs := lan.AddHost("10.0.0.1/24"), lan.AddHost("10.0.0.2/24")
	first, second, from := netip.MustParseAddrPort("239.1.1.1:5004"), netip.MustParseAddrPort("239.1.1.2:5004"), netip.MustParseAddr("10.0.0.2")
	var a *Adapter
	var box *net.UDPConn
	var err error
	ours.Do(func() {
		a, err = Listen(Config{Codec: codec, Channels: []Channel{
			{Talkgroup: 1, Listen: first, Box: first, From: from, Interface: netns.Interface, Hang: time.Millisecond},
			{Talkgroup: 2, Listen: second, Box: second, From: from, Interface: netns.Interface, Hang: time.Millisecond},
		}})
	})
	require.NoError(t, err)
	defer a.Close()
	theirs.Do(func() {
		link, _ := net.InterfaceByName(netns.Interface)
		box, err = net.ListenMulticastUDP("udp4", link, net.UDPAddrFromAddrPort(second))
	})
	require.NoError(t, err)
	defer box.Close()
	gateway := make(inputs, 99)
	require.NoError(t, a.Start(gateway))

	for _, want := range []iwf.Talkgroup{2, 1} {
		sendFrames(t, box, a.Addr(want), 3)
		talkgroup, frames := gateway.burst(t)
		assert.Equal(t, want, talkgroup)
		assert.Equal(t, 3, frames)
	}
	expectKeying(t, a, 2, box)
}

func TestBadConfigs(t *testing.T) {
	good := Channel{Talkgroup: 1, Listen: netip.MustParseAddrPort("127.0.0.1:0"), Box: netip.MustParseAddrPort("127.0.0.1:9")}
	connect := func(*Channel) (link, error) { return &box{closed: make(chan struct{})}, nil }
	for want, spoil := range map[string]func(*Channel){
		"needs a Talkgroup":     func(c *Channel) { c.Box = netip.AddrPort{} },
		"needs From":            func(c *Channel) { c.Box = netip.MustParseAddrPort("239.1.1.1:9") },
		"mix IPv4 and IPv6":     func(c *Channel) { c.From = netip.IPv6Loopback() },
		"its own address":       func(c *Channel) { c.Listen = c.Box },
		"no Law":                func(c *Channel) { c.Law = 9 },
		"EventType":             func(c *Channel) { c.EventType = 8 },
		"Squelch":               func(c *Channel) { c.Squelch = math.NaN() },
		"negative":              func(c *Channel) { c.Hang = -1 },
		"no time":               func(c *Channel) { c.MaxTransmission = time.Millisecond },
		"where the number ends": func(c *Channel) { c.Emergency = "*911{id}" },
		"has no {id}":           func(c *Channel) { c.UnitID = "123" },
		"two channels":          func(c *Channel) { c.Talkgroup = 1 },
	} {
		channel := good
		channel.Talkgroup = 2
		spoil(&channel)
		_, err := open(Config{Codec: loadCodec(t), Channels: []Channel{good, channel}}, connect)
		require.ErrorIs(t, err, mcptt.ErrBadConfig, want)
		assert.ErrorContains(t, err, want)
	}
	_, err := Listen(Config{Channels: []Channel{good}})
	assert.ErrorIs(t, err, ErrBadConfig)
}

// FuzzPackets checks that whatever a box sends, the channel comes to rest.
func FuzzPackets(f *testing.F) {
	f.Add("\x80\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x09sound|\x80\x08\x00\x04\x00\x00\x10\x00\x00\x00\x00\x09more", true)
	f.Add("\x80\x65\x00\x01\x00\x00\x00\x00\x00\x00\x00\x09\x0a\x80\x01\x00\x09\x80\x01\x00\x01\x80\x01\x00\x01\x80\x01\x00", false)
	config := Config{Codec: loadCodec(f), Logger: slog.New(slog.DiscardHandler)}
	f.Fuzz(func(t *testing.T, datagrams string, byLevel bool) {
		channel := &Channel{Talkgroup: 1, Listen: netip.MustParseAddrPort("127.0.0.1:1"), Box: netip.MustParseAddrPort("127.0.0.1:2")}
		if byLevel {
			channel.Squelch = -40
		}
		require.NoError(t, channel.complete())
		dialler, err := channel.dialler()
		require.NoError(t, err)
		s, err := newStation(config, channel, dialler, nil)
		require.NoError(t, err)
		defer s.close()
		s.uplink.gateway = inputs(nil)
		now := time.Now()
		for datagram := range strings.SplitSeq(datagrams, "|") {
			now = now.Add(time.Duration(len(datagram)) * time.Millisecond)
			s.receive(now, []byte(datagram))
			s.advance(now)
		}
		for next := s.advance(now); !next.IsZero(); next = s.advance(now) {
			require.True(t, next.After(now))
			now = next
		}
		assert.False(t, s.uplink.talking || s.uplink.busy)
	})
}
