package offnet

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

func TestBadConfiguration(t *testing.T) {
	for name, change := range map[string]option{
		"no profile":     func(c *RadioConfig) { c.Profile = nil },
		"no randomness":  func(c *RadioConfig) { c.Random = nil },
		"odd port":       func(c *RadioConfig) { c.MediaPort = 20001 },
		"port too high":  func(c *RadioConfig) { c.MediaPort = 65000 },
		"covers 8809":    func(c *RadioConfig) { c.MediaPort = 8000 },
		"TFE1 too long":  func(c *RadioConfig) { c.Timers.TFE1 = 61 * time.Second },
		"TFE1 too short": func(c *RadioConfig) { c.Timers.TFE1 = 5 * time.Second },
		"negative timer": func(c *RadioConfig) { c.Timers.T201 = -1 },
		"group address":  func(c *RadioConfig) { c.Address = fireAddress },
		"unicast group":  func(c *RadioConfig) { c.Groups[0].OffNetwork.Multicast = peerAddress },
	} {
		config := aliceConfig()
		change(&config)
		_, err := NewRadio(config)
		require.ErrorIs(t, err, ErrInvalid, name)
	}
	config := aliceConfig()
	without(group.AllowOffNetwork)(&config)
	_, err := NewRadio(config)
	require.ErrorIs(t, err, ErrNotAuthorised)
}

func TestDamagedAndForeignDatagramsAreCounted(t *testing.T) {
	b := silent(t)
	otherGroup, err := monp.Message{Type: monp.GroupEmergencyAlert, Group: "tel:9", Originator: bob}.MarshalBinary()
	require.NoError(t, err)
	otherUser, err := monp.Message{Type: release, Caller: bob, Callee: carol}.MarshalBinary()
	require.NoError(t, err)
	for _, c := range []struct {
		to      string
		payload []byte
		want    Stats
	}{
		{"239.255.88.1:8809", nil, Stats{Damaged: 1}},
		{"239.255.88.1:8809", otherGroup[:9], Stats{Damaged: 2}},
		{"239.1.1.1:30000", []byte{0x80}, Stats{Damaged: 3}},
		{"239.1.1.1:30002", []byte{0x80}, Stats{Damaged: 4}},
		{"239.255.88.1:8809", otherGroup, Stats{Damaged: 4, Foreign: 1}},
		{"239.255.88.1:8809", []byte{0x15, 0, 0}, Stats{Damaged: 4, Foreign: 2}},
		{"10.0.0.1:8809", otherUser, Stats{Damaged: 4, Foreign: 3}},
		{"239.1.1.1:40000", otherUser, Stats{Damaged: 4, Foreign: 4}},
	} {
		require.Empty(t, b.do(Datagram{From: peerAddress, To: netip.MustParseAddrPort(c.to), Payload: c.payload}).effects)
		require.Equal(t, c.want, b.Stats())
	}
}

func TestSwitchOffEndsEverything(t *testing.T) {
	b := talking(t).do(callBob).bobSends(accept).do(StartCall{Call: Call{Group: fire, User: alice}}).do(SwitchOff{})
	b.sent(monp.GroupCallBroadcastEnd, release)
	require.Len(t, of[*Leave](b), 8)
	require.Len(t, of[*CallChanged](b), 3)
	require.Zero(t, b.Radio.Deadline())
	require.Empty(t, b.hear(alertOf(bob)).effects)
	b.refuses(StartCall{Call: fireCall}, ErrWrongState)
}

func TestSDPDialects(t *testing.T) {
	got, usable := readSDP("v=0\nm=application 5002 UDP MCPTT\nc=IN IP6 FF15::2\na=fmtp:MCPTT mc_queing\n" +
		"m=audio 5000 RTP/AVP 0 96 104\na=rtpmap:96 EVS/16000\na=rtpmap:104 amr-wb/16000/1\n" +
		"a=fmtp:104 mode-set=2; octet-align=1\ni=speech\nc=IN IP6 ff15::1\n")
	require.True(t, usable)
	require.Equal(t, mcptt.Media{
		Endpoint: mcptt.Endpoint{Audio: netip.MustParseAddrPort("[ff15::1]:5000"), Floor: netip.MustParseAddrPort("[ff15::2]:5002")},
		Speech:   mcptt.Speech{PayloadType: 104, OctetAligned: true}, Floor: mcptt.FloorOptions{Queueing: true},
	}, got)
	got, usable = readSDP("c=IN IP4 239.0.0.1\nm=audio 5000 RTP/AVP 98\nm=application 5002 udp MCPTT")
	require.True(t, usable)
	require.EqualValues(t, 98, got.Speech.PayloadType)
}

// FuzzDatagrams gives two datagrams to a radio in a group call and a private call.
// Whatever they hold, it must not spin, and can still raise an alert.
func FuzzDatagrams(f *testing.F) {
	urgent := floor.Message{Type: floor.TypeRequest, SSRC: bobSSRC, User: bob, Indicator: floor.IndicatorEmergency}
	request, err := urgent.Marshal()
	require.NoError(f, err)
	located := alertOf(bob)
	located.Location = []byte("geo:1,2;u=3")
	for _, m := range []monp.Message{located, changed(monp.EmergencyGroupCall, lastSecond, carol), broadcasting, setupFrom(bob, monp.EmergencyPrivateCall)} {
		m.Group = fire
		payload, err := m.MarshalBinary()
		require.NoError(f, err)
		f.Add(payload, request)
	}
	f.Fuzz(func(t *testing.T, signalling, media []byte) {
		b := talking(t, func(c *RadioConfig) { c.Groups[0].OffNetwork.EmergencyTimeout = 1500 * ms }).hear(setupFrom(bob, monp.PrivateCall))
		b.do(Datagram{From: peerAddress, To: netip.AddrPortFrom(fireAddress, 8809), Payload: signalling})
		for _, s := range b.sessions {
			b.do(Datagram{From: peerAddress, To: s.local.Endpoint.Floor, Payload: media})
			b.do(Datagram{From: peerAddress, To: s.local.Endpoint.Audio, Payload: media})
		}
		require.Less(t, len(b.wait(time.Minute).effects), 300)
		require.Empty(t, of[*Refused](b))
		b.do(RaiseAlert{Group: fire}).sent(monp.GroupEmergencyAlert)
		b.do(press).wait(time.Second).do(SetCallType{Call: fireCall, Type: mcptt.Normal})
	})
}

func FuzzSDP(f *testing.F) {
	f.Add(groupSDP)
	f.Add(privateSDP + "a=fmtp:MCPTT mc_queueing\r\n")
	f.Fuzz(func(t *testing.T, sdp string) {
		first, usable := readSDP(sdp)
		if usable && first.Endpoint.Audio.Addr() == first.Endpoint.Floor.Addr() {
			second, _ := readSDP(writeSDP(first, ownAddress, 1))
			require.Equal(t, first, second)
		}
	})
}
