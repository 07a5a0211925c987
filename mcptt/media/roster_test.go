package media

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

const nat = "198.51.100.1"

// legAt signals audio on port and floor on port+2.
func legAt(id mcptt.LegID, address, origin string) mcptt.Leg {
	audio := netip.MustParseAddrPort(address)
	return mcptt.Leg{ID: id, Remote: mcptt.Media{
		Endpoint: mcptt.Endpoint{Audio: audio, Floor: netip.AddrPortFrom(audio.Addr(), audio.Port()+2)},
		Origin:   netip.MustParseAddr(origin),
	}}
}

// withSSRCs agrees 100+ID for speech and 200+ID for floor messages.
func withSSRCs(l mcptt.Leg) mcptt.Leg {
	l.Remote.SSRC, l.FloorSSRC, l.Remote.Floor.SSRC = mcptt.SSRC(100+l.ID), mcptt.SSRC(200+l.ID), 1
	return l
}

type arrival struct {
	stream stream
	from   string
	ssrc   mcptt.SSRC
	after  time.Duration
	want   mcptt.LegID // zero for a stranger
}

func TestWhosePacket(t *testing.T) {
	first, second := legAt(1, "192.168.1.2:4000", nat), legAt(2, "192.168.1.3:5000", nat)
	public := legAt(1, "203.0.113.5:4000", "203.0.113.5")
	for name, test := range map[string]struct {
		legs     []mcptt.Leg
		arrivals []arrival
	}{
		"two behind one NAT, by SSRC": {[]mcptt.Leg{withSSRCs(first), withSSRCs(second)}, []arrival{
			{audioStream, nat + ":4000", 999, 0, 0}, {floorStream, nat + ":4002", 999, 0, 0},
			{audioStream, "203.0.113.9:1", 101, 0, 0},
			{audioStream, nat + ":1", 102, 0, 2}, {audioStream, nat + ":2", 201, 0, 1},
			{floorStream, nat + ":3", 201, 0, 1}, {floorStream, nat + ":4", 202, 0, 2},
			{audioStream, nat + ":1", 101, 0, 2},
			{audioStream, nat + ":5", 101, 0, 0}, {floorStream, nat + ":6", 201, 0, 0},
		}},
		"two behind one NAT, without SSRCs": {[]mcptt.Leg{first, second}, []arrival{
			{audioStream, nat + ":1", 7, 0, 0},
			{floorStream, nat + ":5002", 7, 0, 2}, {audioStream, nat + ":1", 7, 0, 2},
			{audioStream, nat + ":2", 8, 0, 1}, {audioStream, nat + ":3", 8, 0, 0},
		}},
		"by the SSRC that the server gave": {[]mcptt.Leg{first, {ID: 2, Remote: second.Remote, AudioSSRC: 9}}, []arrival{
			{audioStream, nat + ":1", 9, 0, 2},
		}},
		"one private address behind two NATs": {[]mcptt.Leg{first, legAt(2, "192.168.1.2:4000", "198.51.100.2")}, []arrival{
			{audioStream, "198.51.100.2:1", 7, 0, 2}, {audioStream, nat + ":1", 7, 0, 1},
		}},
		"an SSRC corrects a guess": {[]mcptt.Leg{{ID: 1, Remote: first.Remote, FloorSSRC: 201}}, []arrival{
			{floorStream, nat + ":1", 7, 0, 1}, {floorStream, nat + ":2", 201, 0, 1}, {floorStream, nat + ":1", 7, 0, 0},
		}},
		"a guess gives way to the port's owner": {[]mcptt.Leg{first, withSSRCs(second)}, []arrival{
			{audioStream, nat + ":1", 7, 0, 1}, {audioStream, nat + ":1", 102, 0, 2}, {audioStream, nat + ":2", 7, 0, 1},
		}},
		"signalled through a proxy": {[]mcptt.Leg{withSSRCs(legAt(1, "203.0.113.5:4000", nat))}, []arrival{
			{audioStream, "203.0.113.5:4000", 7, 0, 1}, {audioStream, nat + ":1", 201, time.Hour, 0},
		}},
		"a NAT changes its port": {[]mcptt.Leg{withSSRCs(first)}, []arrival{
			{audioStream, nat + ":1", 101, 0, 1}, {audioStream, nat + ":2", 201, 19 * time.Second, 0},
			{audioStream, nat + ":3", 101, time.Second, 0}, {audioStream, "203.0.113.9:1", 201, 0, 0},
			{audioStream, nat + ":2", 201, 0, 1}, {audioStream, nat + ":1", 101, 0, 0},
		}},
		"another port of a public host needs the floor SSRC": {[]mcptt.Leg{withSSRCs(public)}, []arrival{
			{audioStream, "203.0.113.5:1", 101, 0, 0}, {audioStream, "203.0.113.5:2", 201, 0, 1},
		}},
		"signalling another's address takes nothing": {[]mcptt.Leg{public, legAt(2, "203.0.113.5:4000", nat)}, []arrival{
			{audioStream, "203.0.113.5:4000", 7, 0, 1}, {floorStream, "203.0.113.5:4002", 7, 0, 1},
		}},
		"legs multiplexed on one port": {[]mcptt.Leg{withSSRCs(public), withSSRCs(legAt(2, "203.0.113.5:4000", "203.0.113.5"))}, []arrival{
			{floorStream, "203.0.113.5:4002", 202, 0, 2}, {floorStream, "203.0.113.5:4002", 201, 0, 1},
			{floorStream, "203.0.113.5:4002", 202, 0, 2}, {audioStream, "203.0.113.5:4000", 102, 0, 2},
		}},
		"on hold": {[]mcptt.Leg{legAt(1, "0.0.0.0:4000", nat)}, []arrival{{audioStream, nat + ":4000", 7, 0, 0}}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRoster()
			for _, l := range test.legs {
				r.set(l)
			}
			checkArrivals(t, &r, test.arrivals...)
			for _, l := range test.legs {
				r.remove(l.ID)
			}
			require.Equal(t, newRoster().bySource, r.bySource)
			require.Empty(t, r.byHost)
		})
	}
}

func checkArrivals(t *testing.T, r *roster, arrivals ...arrival) {
	t.Helper()
	var now time.Duration
	for i, a := range arrivals {
		now += a.after
		from := netip.MustParseAddrPort(a.from)
		l, _ := r.identify(a.stream, from, emptyReport(a.ssrc), now)
		if a.want == 0 {
			require.Nil(t, l, "arrival %d", i)
			continue
		}
		require.NotNil(t, l, "arrival %d", i)
		require.Equal(t, a.want, l.ID, "arrival %d", i)
		require.Equal(t, from, l.paths[a.stream].address, "arrival %d", i)
	}
}

func TestLatchLastsUntilTheAddressChanges(t *testing.T) {
	r, member := newRoster(), legAt(1, "192.168.1.2:4000", nat)
	r.set(member)
	garbage, _ := r.identify(audioStream, netip.MustParseAddrPort(nat+":9"), []byte("not RTP at all"), 0)
	require.Nil(t, garbage)
	checkArrivals(t, &r, arrival{audioStream, nat + ":1", 7, 0, 1})
	r.set(member)
	checkArrivals(t, &r, arrival{audioStream, nat + ":2", 7, 0, 0}, arrival{audioStream, nat + ":1", 7, 0, 1})
	r.set(legAt(1, "192.168.1.2:4000", "198.51.100.2"))
	checkArrivals(t, &r, arrival{audioStream, nat + ":1", 7, 0, 0}, arrival{audioStream, "198.51.100.2:1", 7, 0, 1})
}

func TestRejoiningFromTheSamePort(t *testing.T) {
	r := newRoster()
	r.set(legAt(1, "203.0.113.5:4000", "203.0.113.5"))
	r.set(legAt(2, "203.0.113.5:4000", "203.0.113.5"))
	r.remove(1)
	checkArrivals(t, &r, arrival{audioStream, "203.0.113.5:4000", 7, 0, 2})
}
