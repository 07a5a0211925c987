package media

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/mcptt"
)

func burst(form mcptt.Speech, ssrc mcptt.SSRC, from, to byte) (packets [][]byte) {
	for n := from; n < to; n++ {
		packets = append(packets, speech(form, ssrc, n))
	}
	return packets
}

func TestEachMemberGetsItsOwnForm(t *testing.T) {
	onBothPaths(t, func(t *testing.T, config Config) {
		for _, host := range []string{"127.0.0.1", "::1"} {
			config.Addr = netip.MustParseAddr(host)
			c := newCall(t, config)
			renumbered := mcptt.Speech{PayloadType: 120}
			alice, bob, carol := c.join(1, efficient), c.join(2, renumbered), c.join(3, aligned)
			c.SetTalkers([]mcptt.Talker{{Leg: 1}})
			c.hear(alice.audio, speech(efficient, 11, 7))
			bob.audio.expect(speech(renumbered, 11, 7))
			carol.audio.expect(speech(aligned, 11, 7))
			alice.audio.expect()

			c.SetTalkers([]mcptt.Talker{{Leg: 3, SSRC: 77}})
			c.hear(carol.audio, speech(aligned, 33, 9))
			alice.audio.expect(speech(efficient, 77, 9))
			bob.audio.expect(speech(renumbered, 77, 9))
		}
	})
}

func TestDualStack(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	onBothPaths(t, func(t *testing.T, config Config) {
		config.Addr, config.Advertise = netip.IPv6Unspecified(), netip.IPv6Loopback()
		c := newCall(t, config)
		alice, bob := c.join(1, efficient), newMember(t, 2, "127.0.0.1", efficient)
		c.SetLeg(bob.Leg)
		c.SetTalkers([]mcptt.Talker{{Leg: 1}, {Leg: 2}})
		c.hear(alice.audio, speech(efficient, 11, 1))
		bob.audio.expect(speech(efficient, 11, 1))
		bob.audio.send(netip.AddrPortFrom(bob.audio.addr.Addr(), c.endpoint.Audio.Port()), speech(efficient, 22, 2))
		alice.audio.expect(speech(efficient, 22, 2))
	})
}

func TestWhatCountsAsSpeech(t *testing.T) {
	c := newCall(t, Config{})
	alice, bob, carol := c.join(1, efficient), c.join(2, efficient), c.join(3, aligned)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	header := speech(efficient, 11, 1)[:rtpHeaderSize:rtpHeaderSize]
	tone := []byte{0x80, 101, 0, 1, 0, 0, 0, 0, 0, 0, 0, 11, 5, 10, 0, 160}
	c.hear(alice.audio, nil, []byte("noise"), header, emptyReport(11), tone, speech(mcptt.Speech{PayloadType: 8}, 11, 1),
		append(header, make([]byte, maxDatagram)...))
	require.Empty(t, c.reports)
	bob.audio.expect()

	// A payload is not looked into unless it must be converted.
	opaque := slices.Concat(header, []byte("opaque"))
	extended := slices.Concat([]byte{0xb0}, speech(efficient, 11, 3)[1:12], []byte{0xbe, 0xde, 0, 1, 0x10, 1, 0, 0},
		speech(efficient, 11, 3)[12:], []byte{0, 2})
	c.hear(alice.audio, opaque, speech(mcptt.Speech{PayloadType: 99}, 11, 2), extended)
	bob.audio.expect(opaque, speech(efficient, 11, 2), speech(efficient, 11, 3))
	carol.audio.expect(burst(aligned, 11, 2, 4)...)
}

func TestOnlyTalkersAreHeard(t *testing.T) {
	c := newCall(t, Config{})
	alice, bob, carol := c.join(1, efficient), c.join(2, efficient), c.join(3, efficient)
	c.SetTalkers([]mcptt.Talker{{Leg: 1, Except: []mcptt.LegID{3}}})
	c.hear(bob.audio, speech(efficient, 22, 1))
	c.hear(alice.audio, speech(efficient, 11, 2))
	c.SetTalkers(nil)
	c.hear(alice.audio, speech(efficient, 11, 3))
	alice.audio.expect()
	bob.audio.expect(speech(efficient, 11, 2))
	carol.audio.expect()

	c.pass(time.Second)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	c.RemoveLeg(2)
	c.hear(alice.audio, speech(efficient, 11, 4))
	c.RemoveLeg(1)
	c.hear(alice.audio, speech(efficient, 11, 5))
	bob.audio.expect()
	carol.audio.expect(speech(efficient, 11, 4))
}

func TestSpeechJustBeforeTheGrantIsKept(t *testing.T) {
	c := newCall(t, Config{})
	alice, bob := c.join(1, efficient), c.join(2, efficient)
	c.hear(alice.audio, speech(efficient, 11, 0))
	c.pass(time.Second)
	c.hear(alice.audio, burst(efficient, 11, 1, 4)...)
	c.pass(150 * time.Millisecond)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	c.hear(alice.audio, speech(efficient, 11, 4))
	bob.audio.expect(burst(efficient, 11, 1, 5)...)
}

func TestReleaseRightBehindTheLastFrame(t *testing.T) {
	onBothPaths(t, func(t *testing.T, config Config) {
		c := newCall(t, config)
		alice, bob := c.join(1, efficient), c.join(2, efficient)
		c.handle(func(mcptt.LegID, []byte) { c.SetTalkers(nil) })
		for range 30 {
			c.SetTalkers([]mcptt.Talker{{Leg: 1}})
			// The relay is busy while both streams queue up.
			c.turn.Lock()
			alice.audio.send(c.endpoint.Audio, burst(efficient, 11, 0, 20)...)
			alice.floor.send(c.endpoint.Floor, floorMessage(floorRelease, 11))
			c.turn.Unlock()
			require.Equal(t, floorPacket{1, floorMessage(floorRelease, 11)}, next(t, c.floors))
			bob.audio.expect(burst(efficient, 11, 0, 20)...)
		}
	})
}

func TestLateAnswerCatchesUp(t *testing.T) {
	c := newCall(t, Config{})
	c.pass(time.Minute)
	c.SetTalkers([]mcptt.Talker{{Leg: 1, SSRC: 77, Except: []mcptt.LegID{4}}})
	alice := c.join(1, efficient)
	c.hear(alice.audio, burst(efficient, 11, 0, 90)...)
	c.pass(1800 * time.Millisecond)
	bob, excepted := c.join(2, aligned), c.join(4, aligned)
	c.SetLeg(bob.Leg)
	c.hear(alice.audio, speech(efficient, 11, 90))
	bob.audio.expect(burst(aligned, 77, 0, 91)...)
	excepted.audio.expect()

	c.pass(300 * time.Millisecond)
	carol := c.join(3, aligned)
	c.hear(alice.audio, speech(efficient, 11, 91))
	carol.audio.expect(speech(aligned, 77, 91))
	require.Empty(t, c.opening.slots)
}

func TestSpeechReports(t *testing.T) {
	c := newCall(t, Config{})
	alice := c.join(1, efficient)
	reported := func(after time.Duration) bool {
		c.pass(after)
		c.hear(alice.audio, speech(efficient, 11, 1))
		return len(c.reports) > 0 && <-c.reports == 1
	}
	require.True(t, reported(0), "also without permission")
	require.False(t, reported(20*time.Millisecond))
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	require.True(t, reported(0))
	for frame, since := 0, 0; frame < 50; frame++ {
		if since += 20; reported(20 * time.Millisecond) {
			since = 0
		}
		require.Less(t, since, 200)
	}
}

func TestSendFloorToMany(t *testing.T) {
	onBothPaths(t, func(t *testing.T, config Config) {
		c := newCall(t, config)
		// The system refuses the first leg's address, and the second has no floor stream.
		c.SetLeg(mcptt.Leg{ID: 1000, Remote: mcptt.Media{Endpoint: mcptt.Endpoint{Floor: netip.MustParseAddrPort("[::1]:9")}}})
		c.SetLeg(mcptt.Leg{ID: 1001})
		to, members := []mcptt.LegID{1000, 1001, 1002}, []member{}
		for id := range mcptt.LegID(150) {
			m := newMember(t, id+1, "127.0.0.1", efficient)
			m.Remote.Floor.SSRC = mcptt.SSRC(id)
			c.SetLeg(m.Leg)
			to, members = append(to, m.ID), append(members, m)
		}
		compound := func(ssrc mcptt.SSRC) []byte {
			return slices.Concat(emptyReport(999), floorMessage(floorTaken, ssrc), floorMessage(floorIdle, ssrc))
		}
		packet := compound(999)
		c.SendFloor(to, packet)
		require.Equal(t, compound(999), packet)
		members[0].floor.expect(packet)
		for _, m := range members[1:] {
			m.floor.expect(compound(m.Remote.Floor.SSRC))
		}
		require.Equal(t, RelayStats{Sessions: 1, Unsent: 1}, c.relay.Stats())
	})
}

func TestStrangerIsIgnored(t *testing.T) {
	c := newCall(t, Config{})
	alice, bob := newMember(t, 1, "127.0.0.1", efficient), c.join(2, efficient)
	alice.Remote.SSRC = 11
	c.SetLeg(alice.Leg)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	for _, host := range []string{"127.0.0.1", "127.0.0.2"} {
		stranger := newSocket(t, host)
		c.hear(stranger, speech(efficient, 11, 1))
		stranger.send(c.endpoint.Floor, floorMessage(floorRelease, 11))
		bob.floor.send(c.endpoint.Floor, emptyReport(22), floorMessage(floorRequest, 22))
		require.Equal(t, floorPacket{2, floorMessage(floorRequest, 22)}, next(t, c.floors))
		c.SetLeg(alice.Leg)
		c.hear(alice.audio, speech(efficient, 11, 2))
		c.SendFloor([]mcptt.LegID{1}, floorMessage(floorGranted, 9))
		bob.audio.expect(speech(efficient, 11, 2))
		alice.floor.expect(floorMessage(floorGranted, 9))
		stranger.expect()
	}
	require.EqualValues(t, 4, c.relay.Stats().Unknown)
}

func TestMemberBehindNATGetsWhatItMissed(t *testing.T) {
	c := newCall(t, Config{})
	alice, bob := c.join(1, efficient), newMember(t, 2, "127.0.0.2", efficient)
	bob.Remote.Endpoint = newMember(t, 2, "127.0.0.3", efficient).Remote.Endpoint
	c.SetLeg(bob.Leg)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	c.SendFloor([]mcptt.LegID{2}, floorMessage(floorTaken, 9))
	c.hear(alice.audio, burst(efficient, 11, 0, 3)...)

	bob.floor.send(c.endpoint.Floor, emptyReport(22), emptyReport(22), floorMessage(floorRequest, 22))
	require.EqualValues(t, 2, next(t, c.floors).from)
	bob.floor.expect(floorMessage(floorTaken, 9))
	c.hear(bob.audio, emptyReport(22), emptyReport(22))
	c.hear(alice.audio, speech(efficient, 11, 3))
	bob.audio.expect(burst(efficient, 11, 0, 4)...)
}

func TestPacketsThatOvertakeTheAnswer(t *testing.T) {
	c := newCall(t, Config{})
	alice, remote := c.join(1, efficient), newMember(t, 2, "127.0.0.1", efficient)
	c.hear(remote.audio, speech(efficient, 22, 0))
	c.pass(2 * time.Second)
	c.hear(remote.audio, burst(efficient, 22, 1, 100)...)
	remote.floor.send(c.endpoint.Floor, floorMessage(floorTaken, 22), floorMessage(floorIdle, 22))
	alice.floor.send(c.endpoint.Floor, floorMessage(floorRequest, 11))
	require.EqualValues(t, 1, next(t, c.floors).from)

	c.SetLeg(remote.Leg)
	c.SetLeg(remote.Leg)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}, {Leg: 2}})
	alice.audio.expect(burst(efficient, 22, 1, 100)...)
	require.Equal(t, floorPacket{2, floorMessage(floorTaken, 22)}, next(t, c.floors))
	require.Equal(t, floorPacket{2, floorMessage(floorIdle, 22)}, next(t, c.floors))
	remote.floor.send(c.endpoint.Floor, floorMessage(floorGranted, 22))
	require.Equal(t, floorPacket{2, floorMessage(floorGranted, 22)}, next(t, c.floors))
}

// A participating server stands between its client and a group's server.
func TestAnchoredCall(t *testing.T) {
	onBothPaths(t, func(t *testing.T, config Config) {
		group, anchor := newCall(t, config), newCall(t, config)
		alice, bob := newHandset(t, config), newHandset(t, config)
		anchor.handle(func(from mcptt.LegID, packet []byte) { anchor.SendFloor([]mcptt.LegID{3 - from}, packet) })
		anchor.SetTalkers([]mcptt.Talker{{Leg: 1}, {Leg: 2}})
		alice.dial(anchor, 1, aligned, netip.Addr{})
		anchor.SetLeg(mcptt.Leg{ID: 2, Speech: efficient, Remote: mcptt.Media{Endpoint: group.Endpoint(), Floor: mcptt.FloorOptions{SSRC: 55}}})
		group.SetLeg(mcptt.Leg{ID: 7, Speech: efficient, FloorSSRC: 55, Remote: mcptt.Media{Endpoint: anchor.Endpoint()}})
		bob.dial(group, 8, aligned, netip.Addr{})
		group.handle(func(from mcptt.LegID, packet []byte) {
			if packet[0]&0x0f == floorRequest {
				group.SetTalkers([]mcptt.Talker{{Leg: from}})
				group.SendFloor([]mcptt.LegID{from}, floorMessage(floorGranted, 9))
				return
			}
			group.SetTalkers(nil)
			group.SendFloor([]mcptt.LegID{7, 8}, floorMessage(floorIdle, 9))
		})
		talk := func(talker, hearer *handset, source mcptt.SSRC) {
			talker.SendFloor(floorMessage(floorRequest, source))
			talker.expectFloor(t, floorMessage(floorGranted, 9))
			talker.say(t, 0, 50)
			talker.SendFloor(floorMessage(floorRelease, source))
			hearer.expectFrames(t, source, 0, 50)
			hearer.expectFloor(t, floorMessage(floorIdle, 9))
			talker.expectFloor(t, floorMessage(floorIdle, 9))
		}
		talk(alice, bob, 101)
		require.Equal(t, floorPacket{7, floorMessage(floorRequest, 55)}, next(t, group.floors))
		talk(bob, alice, 108)
	})
}

type closingHandler struct {
	session chan mcptt.RelaySession
	closed  chan error
}

func (h closingHandler) Floor(mcptt.LegID, []byte) { h.closed <- (<-h.session).Close() }
func (h closingHandler) Speech(mcptt.LegID)        { h.closed <- (<-h.session).Close() }

func TestHandlerMayClose(t *testing.T) {
	onBothPaths(t, func(t *testing.T, config Config) {
		relay, err := NewRelay(config)
		require.NoError(t, err)
		alice := newMember(t, 1, "127.0.0.1", efficient)
		for round := range 40 {
			h := closingHandler{make(chan mcptt.RelaySession, 1), make(chan error, 1)}
			session, err := relay.Open(h)
			require.NoError(t, err)
			session.SetLeg(alice.Leg)
			session.SetTalkers([]mcptt.Talker{{Leg: 1}})
			if round%2 == 0 {
				alice.audio.send(session.Endpoint().Audio, burst(efficient, 11, 0, 5)...)
			}
			alice.floor.send(session.Endpoint().Floor, floorMessage(floorRelease, 11), floorMessage(floorRelease, 11))
			h.session <- session
			require.NoError(t, next(t, h.closed))
			require.NoError(t, session.Close())
			session.SendFloor([]mcptt.LegID{1}, floorMessage(floorIdle, 9))
		}
		alice.floor.expect()
		require.Zero(t, relay.Stats().Sessions)
		require.NoError(t, relay.Close())
		_, err = relay.Open(closingHandler{})
		require.ErrorIs(t, err, ErrClosed)
	})
}

// echoHandler answers each floor message with itself.
type echoHandler struct {
	session atomic.Pointer[relaySession]
	to      [1]mcptt.LegID
}

func (h *echoHandler) Floor(from mcptt.LegID, packet []byte) {
	h.to[0] = from
	h.session.Load().SendFloor(h.to[:], packet)
}

func (h *echoHandler) Speech(mcptt.LegID) {}

func openEcho(t testing.TB, size int) (mcptt.RelaySession, []member) {
	relay, err := NewRelay(Config{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, relay.Close()) })
	handler := &echoHandler{}
	session, err := relay.Open(handler)
	require.NoError(t, err)
	handler.session.Store(session.(*relaySession))
	members := make([]member, size)
	for i := range members {
		members[i] = newMember(t, mcptt.LegID(i+1), "127.0.0.1", efficient)
		session.SetLeg(members[i].Leg)
	}
	return session, members
}

func TestNoAllocationPerPacket(t *testing.T) {
	session, members := openEcho(t, 4)
	alice, bob := members[0], members[1]
	bob.Speech = aligned
	session.SetLeg(bob.Leg)
	session.SetTalkers([]mcptt.Talker{{Leg: 1, SSRC: 77}})
	frame, request, buffer := speech(efficient, 11, 1), floorMessage(floorRequest, 11), make([]byte, 100)
	to, stranger := session.Endpoint(), newSocket(t, "127.0.0.1")
	require.NoError(t, bob.audio.conn.SetReadDeadline(time.Now().Add(patience)))
	require.NoError(t, alice.floor.conn.SetReadDeadline(time.Now().Add(patience)))
	var failure error
	exchange := func() {
		_, _ = stranger.conn.WriteToUDPAddrPort(frame, to.Audio)
		_, _ = bob.audio.conn.WriteToUDPAddrPort(frame, to.Audio)
		_, _ = alice.audio.conn.WriteToUDPAddrPort(frame, to.Audio)
		_, _ = alice.floor.conn.WriteToUDPAddrPort(request, to.Floor)
		for _, s := range []socket{bob.audio, alice.floor} {
			if _, err := s.conn.Read(buffer); err != nil {
				failure = err
			}
		}
	}
	for range 2 * backlogSize {
		exchange()
	}
	require.Zero(t, testing.AllocsPerRun(200, exchange))
	require.NoError(t, failure)
}

func FuzzRelayPacket(f *testing.F) {
	f.Add(speech(efficient, 11, 1))
	f.Add(floorMessage(floorRequest, 11))
	c := newCall(f, Config{})
	alice, bob := c.join(1, efficient), c.join(2, aligned)
	c.SetTalkers([]mcptt.Talker{{Leg: 1}})
	f.Fuzz(func(t *testing.T, packet []byte) {
		require.Len(t, appendFloor(nil, packet, 5), len(packet))
		c.receiveAudio(alice.audio.addr, packet)
		for len(c.reports) > 0 {
			<-c.reports
		}
		bob.audio.t = t
		bob.audio.send(bob.audio.addr, nil)
		for relayed := bob.audio.read(); len(relayed) > 0; relayed = bob.audio.read() {
			require.Equal(t, packet[2:rtpHeaderSize], relayed[2:rtpHeaderSize])
			_, err := amrwb.Count(relayed[rtpHeaderSize:], amrwb.OctetAligned)
			require.NoError(t, err)
		}
	})
}
