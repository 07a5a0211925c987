package media

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/mcptt"
)

func TestPortRange(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	relay, err := NewRelay(Config{MinPort: 40001, MaxPort: 40010, Advertise: netip.MustParseAddr("203.0.113.1")})
	require.NoError(t, err)
	defer relay.Close()
	open := func(audio, floor string) mcptt.RelaySession {
		session, err := relay.Open(&echoHandler{})
		require.NoError(t, err)
		require.Equal(t, mcptt.Endpoint{Audio: netip.MustParseAddrPort(audio), Floor: netip.MustParseAddrPort(floor)}, session.Endpoint())
		return session
	}
	first := open("203.0.113.1:40002", "203.0.113.1:40004")
	open("203.0.113.1:40006", "203.0.113.1:40008")
	_, err = relay.Open(&echoHandler{})
	require.ErrorIs(t, err, ErrNoPorts)
	require.NoError(t, first.Close())
	open("203.0.113.1:40004", "203.0.113.1:40010")
}

// count makes the host's firewall count the packets that it sends and that match.
func count(t *testing.T, host *netns.Host, name, match string) func() int {
	host.Run("nft", "add table inet "+name+"; add chain inet "+name+" out { type filter hook postrouting priority 0; }; "+
		"add rule inet "+name+" out "+match+" counter")
	return func() int {
		n, err := strconv.Atoi(regexp.MustCompile(`packets (\d+)`).FindStringSubmatch(host.Run("nft", "list table inet "+name))[1])
		require.NoError(t, err)
		return n
	}
}

func TestMembersBehindOneRealNAT(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	lan := netns.NewLAN(t)
	server, home := lan.AddHost("10.0.0.1/24"), lan.AddHost("10.0.0.2/24", "192.168.1.2/32")
	home.Run("nft", "add table ip nat; add chain ip nat out { type nat hook postrouting priority 100; }; "+
		"add rule ip nat out ip saddr 192.168.1.2 snat to 10.0.0.2 random")
	var c *call
	server.Do(func() { c = newCall(t, Config{Addr: server.Addr}) })
	handsets := make([]*handset, 3)
	for i := range handsets {
		home.Do(func() { handsets[i] = newHandset(t, Config{Addr: netip.MustParseAddr("192.168.1.2")}) })
	}
	handsets[0].dial(c, 1, efficient, home.Addr)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	handsets[0].say(t, 0, 10)
	handsets[1].dial(c, 2, aligned, home.Addr)
	handsets[2].dial(c, 3, efficient, home.Addr)
	handsets[0].say(t, 10, 20)
	for i, h := range handsets {
		id := mcptt.LegID(i + 1)
		if i > 0 {
			h.expectFrames(t, 101, 0, 20)
		}
		c.SendFloor([]mcptt.LegID{id}, floorMessage(floorTaken, mcptt.SSRC(id)))
		h.expectFloor(t, floorMessage(floorTaken, mcptt.SSRC(id)))
		h.SendFloor(floorMessage(floorRequest, 0))
		require.Equal(t, id, next(t, c.floors).from)
	}
}

func TestMulticastCall(t *testing.T) {
	for name, test := range map[string]multicastCall{
		"IPv4":           {"10.0.0.%d/24", "ip dscp 46 ip ttl 5 ip daddr 239.1.1.1", "239.1.1.1:5000", "239.1.1.1:5002", "239.1.1.2:5000", false},
		"IPv6 one port":  {"fd00::%d/64", "ip6 dscp 46 ip6 hoplimit 5 ip6 daddr ff15::1", "[ff15::1]:5000", "[ff15::1]:5000", "[ff15::2]:5000", false},
		"IPv4, portable": {"10.0.0.%d/24", "ip dscp 46 ip ttl 5 ip daddr 239.1.1.1", "239.1.1.1:5000", "239.1.1.1:5002", "239.1.1.2:5000", true},
	} {
		t.Run(name, func(t *testing.T) {
			if netns.Enter(t) {
				test.run(t)
			}
		})
	}
}

type multicastCall struct {
	hosts, groupPackets   string
	audio, floor, control string
	portable              bool
}

func (m multicastCall) run(t *testing.T) {
	lan := netns.NewLAN(t)
	server, town := lan.AddHost(fmt.Sprintf(m.hosts, 1)), lan.AddHost(fmt.Sprintf(m.hosts, 2))
	multicasts, all := count(t, server, "grouped", m.groupPackets), count(t, server, "every", "meta l4proto udp")
	subchannel := mcptt.Subchannel{Audio: netip.MustParseAddrPort(m.audio), Floor: netip.MustParseAddrPort(m.floor), Speech: aligned}
	control, controls := netip.MustParseAddrPort(m.control), make(chan []byte, 100)
	var c, stranger *call
	server.Do(func() {
		c = newCall(t, Config{Addr: server.Addr, DSCP: 46, MulticastTTL: 5, ReportInterval: time.Hour, portable: m.portable})
		require.NoError(t, c.SetSubchannel(subchannel))
	})
	// Alice talks. All four join the group, but Dave has not said that he listens.
	handsets, everyone := make([]*handset, 4), []mcptt.LegID{1, 2, 3, 4}
	town.Do(func() {
		for i, id := range everyone {
			handsets[i] = newHandset(t, Config{Addr: town.Addr, portable: m.portable})
			require.ErrorIs(t, handsets[i].Join(subchannel), ErrNotConnected)
			handsets[i].dial(c, id, efficient, town.Addr)
			require.NoError(t, handsets[i].Join(subchannel))
			c.SetListening(id, id != 4)
		}
		_, err := handsets[1].voice.Listen(control, func(packet []byte) { controls <- packet })
		require.NoError(t, err)
		stranger = newCall(t, Config{Addr: town.Addr})
		require.NoError(t, stranger.SendMulticast(subchannel.Audio, speech(aligned, 66, 200)))
		require.NoError(t, stranger.SendMulticast(subchannel.Floor, floorMessage(floorIdle, 66)))
	})
	alice, bob, carol, dave := handsets[0], handsets[1], handsets[2], handsets[3]
	round := func(from byte, talker mcptt.Talker, wantMulticasts, wantAll int, hearers ...*handset) {
		t.Helper()
		multicastsBefore, allBefore := multicasts(), all()
		c.SetTalkers([]mcptt.Talker{talker})
		alice.say(t, from, from+10)
		for _, h := range hearers {
			h.expectFrames(t, 77, from, from+10)
		}
		c.speech.drain()
		require.Equal(t, wantMulticasts, multicasts()-multicastsBefore)
		require.Equal(t, wantAll, all()-allBefore)
	}
	talker := mcptt.Talker{Leg: 1, SSRC: 77}
	round(0, talker, 10, 20, bob, carol, dave)
	dave.Leave()

	// No echo, duplicate or stranger's packet came ahead of this message.
	c.MulticastFloor(everyone, floorMessage(acknowledgeBit|floorIdle, 9))
	for _, h := range handsets[:3] {
		h.expectFloor(t, floorMessage(floorIdle, 9))
	}
	dave.expectFloor(t, floorMessage(acknowledgeBit|floorIdle, 9))
	require.Equal(t, []int{11, 22}, []int{multicasts(), all()})
	// Nor did the call's packets reach the other group on the same port.
	require.NoError(t, c.SendMulticast(control, floorMessage(0, 9)))
	require.Equal(t, floorMessage(0, 9), next(t, controls))

	carol.Leave()
	c.SetListening(3, false)
	round(10, talker, 10, 30, bob, carol, dave)
	round(20, mcptt.Talker{Leg: 1, SSRC: 77, Except: []mcptt.LegID{2}}, 0, 20, carol, dave)
	require.NoError(t, c.SetSubchannel(mcptt.Subchannel{}))
	round(30, talker, 0, 30, bob, carol, dave)
	c.MulticastFloor(everyone, floorMessage(floorTaken, 9))
	for _, h := range handsets {
		h.expectFloor(t, floorMessage(floorTaken, 9))
	}
	require.Equal(t, 21, multicasts())
}

func TestUnusableSubchannelLeavesUnicast(t *testing.T) {
	c := newCall(t, Config{})
	alice, bob := c.join(1, efficient), c.join(2, efficient)
	c.SetListening(2, true)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	for _, group := range []string{"127.0.0.1:9", "[ff01::1]:5000"} {
		require.ErrorIs(t, c.SetSubchannel(mcptt.Subchannel{Audio: netip.MustParseAddrPort(group), Speech: aligned}), ErrBadConfig)
		c.hear(alice.audio, speech(efficient, 11, 1))
		bob.audio.expect(speech(efficient, 11, 1))
	}
}

func TestStaticBearers(t *testing.T) {
	address := netip.MustParseAddrPort
	good := func() mcptt.MulticastBearer {
		return mcptt.MulticastBearer{
			TMGI: "00000100F110", QCI: 65, ServiceAreas: []uint16{1}, Control: address("239.1.1.1:5000"),
			Subchannels: []mcptt.Subchannel{
				{Audio: address("239.1.1.1:5002"), Speech: aligned}, {Audio: address("239.1.1.1:5004"), Speech: aligned},
			},
		}
	}
	static, err := NewStaticBearers(good())
	require.NoError(t, err)
	for range 2 {
		bearers, err := static.Activate(t.Context())
		require.NoError(t, err)
		require.Equal(t, []mcptt.MulticastBearer{good()}, bearers)
		bearers[0].Subchannels[0] = mcptt.Subchannel{}
		require.NoError(t, static.Deactivate(t.Context(), bearers[0].TMGI))
	}
	_, err = NewStaticBearers(good(), good())
	require.ErrorContains(t, err, "two bearers")
	for want, spoil := range map[string]func(*mcptt.MulticastBearer){
		"hexadecimal":     func(b *mcptt.MulticastBearer) { b.TMGI = "0001" },
		"service area":    func(b *mcptt.MulticastBearer) { b.ServiceAreas = nil },
		"not a multicast": func(b *mcptt.MulticastBearer) { b.Control = address("10.0.0.1:5000") },
		"used twice":      func(b *mcptt.MulticastBearer) { b.Subchannels[0].Floor = b.Control },
		"not a port of":   func(b *mcptt.MulticastBearer) { b.Subchannels[0].Floor = address("239.1.1.2:5000") },
		"payload type":    func(b *mcptt.MulticastBearer) { b.Subchannels[0].Speech = mcptt.Speech{} },
	} {
		bearer := good()
		spoil(&bearer)
		_, err := NewStaticBearers(bearer)
		require.ErrorIs(t, err, ErrBadConfig)
		require.ErrorContains(t, err, want)
	}
}
