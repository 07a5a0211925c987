package media

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

const patience = 20 * time.Second

var (
	efficient = mcptt.Speech{PayloadType: 96}
	aligned   = mcptt.Speech{PayloadType: 104, OctetAligned: true}
)

func onBothPaths(t *testing.T, test func(*testing.T, Config)) {
	t.Run("system", func(t *testing.T) { test(t, Config{}) })
	t.Run("portable", func(t *testing.T) { test(t, Config{portable: true}) })
}

func next[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		require.FailNow(t, "nothing came")
		panic("unreachable")
	}
}

// noise is a comfort noise frame, whose 40 bits carry n.
func noise(n byte) mcptt.Frame { return mcptt.Frame{Type: 9, Data: []byte{n, 0, 0, 0, 0xff}} }

// speech is noise(n) as packet n, laid out by hand from RFC 4867 4.3 and 4.4.
func speech(form mcptt.Speech, ssrc mcptt.SSRC, n byte) []byte {
	packet := binary.BigEndian.AppendUint32([]byte{0x80, byte(form.PayloadType), 0, n, 0, 0, n, 0}, uint32(ssrc))
	if form.OctetAligned {
		return append(packet, 0xf0, 0x4c, n, 0, 0, 0, 0xff)
	}
	return append(packet, 0xf4, 0xc0|n>>2, n<<6, 0, 0, 0x3f, 0xc0)
}

// Subtypes of TS 24.380 8.2.2.
const (
	floorRequest = 0
	floorGranted = 1
	floorTaken   = 2
	floorRelease = 4
	floorIdle    = 5
)

func floorMessage(subtype byte, ssrc mcptt.SSRC) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80 | subtype, 204, 0, 2}, uint32(ssrc)), "MCPT"...)
}

// socket is a bare UDP socket that plays a peer.
type socket struct {
	t    testing.TB
	conn *net.UDPConn
	addr netip.AddrPort
}

func newSocket(t testing.TB, host string) socket {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
	if err != nil && host != "127.0.0.1" {
		t.Skipf("this system has no %s: %v", host, err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	return socket{t, conn, plain(conn.LocalAddr().(*net.UDPAddr).AddrPort())}
}

func (s socket) send(to netip.AddrPort, packets ...[]byte) {
	s.t.Helper()
	for _, packet := range packets {
		_, err := s.conn.WriteToUDPAddrPort(packet, to)
		require.NoError(s.t, err)
	}
}

func (s socket) read() []byte {
	s.t.Helper()
	require.NoError(s.t, s.conn.SetReadDeadline(time.Now().Add(patience)))
	buffer := make([]byte, maxDatagram)
	n, err := s.conn.Read(buffer)
	require.NoError(s.t, err)
	return buffer[:n]
}

// expect requires these packets and no more: a marker sent after them comes next.
func (s socket) expect(packets ...[]byte) {
	s.t.Helper()
	for i, packet := range packets {
		require.Equal(s.t, packet, s.read(), "packet %d", i)
	}
	s.send(s.addr, []byte("end"))
	require.Equal(s.t, []byte("end"), s.read())
}

type member struct {
	mcptt.Leg
	audio, floor socket
}

func newMember(t testing.TB, id mcptt.LegID, host string, form mcptt.Speech) member {
	m := member{audio: newSocket(t, host), floor: newSocket(t, host)}
	m.Leg = mcptt.Leg{ID: id, Speech: form, Remote: mcptt.Media{
		Endpoint: mcptt.Endpoint{Audio: m.audio.addr, Floor: m.floor.addr}, Speech: form, Origin: m.audio.addr.Addr(),
	}}
	return m
}

// call is a relay session on a clock that the test moves.
type call struct {
	*relaySession
	t       testing.TB
	clock   atomic.Int64
	floors  chan floorPacket
	reports chan mcptt.LegID
	moves   chan struct{}
	onFloor atomic.Pointer[func(mcptt.LegID, []byte)]
}

func newCall(t testing.TB, config Config) *call {
	t.Helper()
	return startCall(t, newRelay(t, config).Open)
}

func startCall(t testing.TB, open func(mcptt.RelayHandler) (mcptt.RelaySession, error)) *call {
	t.Helper()
	c := &call{t: t, floors: make(chan floorPacket, 1000), reports: make(chan mcptt.LegID, 1000), moves: make(chan struct{}, 1000)}
	session, err := open(c)
	require.NoError(t, err)
	c.relaySession = session.(*relaySession)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.now = func() time.Duration { return time.Duration(c.clock.Load()) }
	return c
}

func (c *call) Floor(from mcptt.LegID, packet []byte) {
	if f := c.onFloor.Load(); f != nil {
		(*f)(from, packet)
	}
	c.floors <- floorPacket{from, bytes.Clone(packet)}
}

func (c *call) Speech(from mcptt.LegID) { c.reports <- from }
func (c *call) LegMoved()               { c.moves <- struct{}{} }

func (c *call) handle(f func(mcptt.LegID, []byte)) { c.onFloor.Store(&f) }
func (c *call) pass(d time.Duration)               { c.clock.Add(int64(d)) }

func (c *call) join(id mcptt.LegID, form mcptt.Speech) member {
	m := newMember(c.t, id, c.endpoint.Audio.Addr().String(), form)
	c.SetLeg(m.Leg)
	return m
}

// hear returns when the relay has dealt with the packets.
func (c *call) hear(from socket, packets ...[]byte) {
	from.send(c.endpoint.Audio, packets...)
	c.speech.drain()
}

// event is what a VoiceHandler was given.
type event struct {
	floor  []byte
	source mcptt.SSRC
	frame  mcptt.Frame
}

type handset struct {
	mcptt.MulticastVoiceSession
	voice  *Voice
	events chan event
}

func newHandset(t testing.TB, config Config) *handset {
	t.Helper()
	voice, err := NewVoice(config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, voice.Close()) })
	h := &handset{voice: voice, events: make(chan event, 1000)}
	session, err := voice.Open(h)
	require.NoError(t, err)
	h.MulticastVoiceSession = session.(mcptt.MulticastVoiceSession)
	return h
}

func (h *handset) Floor(packet []byte) { h.events <- event{floor: packet} }

func (h *handset) Frame(source mcptt.SSRC, frame mcptt.Frame) {
	h.events <- event{source: source, frame: frame}
}

// dial does what offer and answer would. The handset's speech has SSRC 100+id.
func (h *handset) dial(c *call, id mcptt.LegID, form mcptt.Speech, origin netip.Addr) {
	source, secret := mcptt.SSRC(100+id), mcptt.SSRC(200+id)
	c.SetLeg(mcptt.Leg{ID: id, Speech: form, FloorSSRC: secret, Remote: mcptt.Media{
		Endpoint: h.Endpoint(), Speech: form, SSRC: source, Origin: origin,
	}})
	h.Connect(mcptt.Media{Endpoint: c.Endpoint(), Speech: form, Floor: mcptt.FloorOptions{SSRC: secret}}, source)
}

func (h *handset) say(t testing.TB, from, to byte) {
	t.Helper()
	for n := from; n < to; n++ {
		require.NoError(t, h.SendFrame(noise(n)))
	}
}

func (h *handset) expectFrames(t testing.TB, source mcptt.SSRC, from, to byte) {
	t.Helper()
	for n := from; n < to; n++ {
		require.Equal(t, event{source: source, frame: noise(n)}, next(t, h.events))
	}
}

func (h *handset) expectFloor(t testing.TB, packet []byte) {
	t.Helper()
	require.Equal(t, event{floor: packet}, next(t, h.events))
}
