package floor_test

import (
	"encoding/hex"
	"errors"
	"math"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/pion/rtcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	require.NoError(t, err)
	return b
}

// frame has pion put the RTCP header, with SSRC 1, before the fields.
func frame(t testing.TB, name string, subtype uint8, fields string) []byte {
	t.Helper()
	packet, err := rtcp.ApplicationDefined{SubType: subtype, SSRC: 1, Name: name, Data: unhex(t, fields)}.Marshal()
	require.NoError(t, err)
	return packet
}

func decode(t testing.TB, packet []byte) floor.Message {
	t.Helper()
	var m floor.Message
	require.NoError(t, m.Unmarshal(packet))
	m.Order = nil
	return m
}

const (
	tel1, tel1Hex = "tel:1", " 74656c3a31 "
	tel2, tel2Hex = "tel:22", " 74656c3a3232 "
)

var southWest = floor.Location{Type: floor.LocationCoordinates, Value: [7]byte{0xc0, 0, 0, 0xc0, 0, 0}}

// vectors are laid out by hand from the tables of 8.2.3, one field to a string.
var vectors = []struct {
	subtype uint8
	fields  string
	message floor.Message
}{
	{0, "0002 0500" + "0605" + tel1Hex + "00" + "0b0e 0103 616263 00 00000007 00000008" + "0d02 1400" + "1106" + tel2Hex + "1307 06 c00000 c00000 000000",
		floor.Message{
			Type: floor.TypeRequest, Priority: floor.Some[mcptt.FloorPriority](5), User: tel1,
			Track:     floor.Some(floor.TrackInfo{Queueing: true, ParticipantType: "abc", References: []floor.ParticipantRef{7, 8}}),
			Indicator: floor.IndicatorEmergency | floor.IndicatorQueueing, Alias: tel2, Location: floor.Some(southWest),
		}},
	{17, "0002 0000" + "0102 001e" + "0e06 0a0b0c0d 0000",
		floor.Message{Type: floor.TypeGranted, AckRequired: true, Priority: floor.Some[mcptt.FloorPriority](0), Duration: floor.Some[uint16](30), AudioSSRC: 0x0a0b0c0d}},
	{1, "0702 0002" + "0e06 00000002 0000" + "0905" + tel1Hex + "00" + "0302 0109" + "0e06 00000003 0000" + "0906" + tel2Hex + "0302 0200" + "0e06 00000004 0000",
		floor.Message{Type: floor.TypeGranted, AudioSSRC: 4, Queue: []floor.QueueEntry{{SSRC: 2, User: tel1, Position: 1, Priority: 9}, {SSRC: 3, User: tel2, Position: 2}}}},
	{2, "0406" + tel2Hex + "0502 0000" + "0802 ffff" + "0f0e 02 05" + tel1Hex + "06" + tel2Hex + "100a 0200 00000005 00000006" + "1208 02 00 05" + tel1Hex + "0000" + "1409 02 00 06 c00000 c00000 00",
		floor.Message{
			Type: floor.TypeTaken, GrantedParty: tel2, MayRequest: floor.Some(false), Sequence: floor.Some[uint16](65535),
			GrantedUsers: []mcptt.UserID{tel1, tel2}, AudioSSRCs: []mcptt.SSRC{5, 6}, Aliases: []floor.FunctionalAlias{"", tel1},
			Locations: []floor.Location{{}, southWest},
		}},
	{3, "0206 0007 66756c6c", floor.Message{Type: floor.TypeDeny, Deny: floor.DenyQueueFull, Phrase: "full"}},
	{20, "0d02 0200", floor.Message{Type: floor.TypeRelease, AckRequired: true, Indicator: floor.IndicatorDualFloor}},
	{5, "0802 0000", floor.Message{Type: floor.TypeIdle, Sequence: floor.Some[uint16](0)}},
	{6, "0202 0004", floor.Message{Type: floor.TypeRevoke, Revoke: floor.RevokePreempted}},
	{8, "", floor.Message{Type: floor.TypeQueuePositionRequest}},
	{9, "0302 0304", floor.Message{Type: floor.TypeQueuePositionInfo, Queue: []floor.QueueEntry{{Position: 3, Priority: 4}}}},
	{10, "0a02 0002" + "0c02 0400", floor.Message{Type: floor.TypeAck, Source: floor.Some(floor.SourceControlling), Acked: floor.Some(floor.TypeRelease)}},
	{11, "1802 8000", floor.Message{Type: floor.TypeMediaFlowControl, MediaFlow: floor.Some(true)}},
	{14, "1502 0001" + "1607 01 05" + tel1Hex + "000000" + "1702 0004",
		floor.Message{Type: floor.TypeQueuedRequests, Purpose: floor.Some(floor.PurposeResult), QueuedUsers: []mcptt.UserID{tel1}, Result: floor.Some(floor.CancelSomeRemain)}},
	{15, "0606" + tel2Hex + "0d02 0080", floor.Message{Type: floor.TypeReleaseMultiTalker, User: tel2, Indicator: floor.IndicatorMultiTalker}},
	{9, "0e06 00000002 0000" + "0906" + tel2Hex + "0302 0100",
		floor.Message{Type: floor.TypeQueuePositionInfo, Queue: []floor.QueueEntry{{SSRC: 2, User: tel2, Position: 1}}}},
	{2, "6602 0100" + "6a06" + tel2Hex + "6c02 0001" + "6f02 0009" + "7402 8000",
		floor.Message{
			Type: floor.TypeTaken, Legacy: true, Priority: floor.Some[mcptt.FloorPriority](1), GrantedParty: tel2,
			MayRequest: floor.Some(true), Sequence: floor.Some[uint16](9), Indicator: floor.IndicatorNormal,
		}},
	{5, "6301 aa 00" + "c80002 bbcc 000000",
		floor.Message{Type: floor.TypeIdle, Unknown: []floor.RawField{{ID: 99, Value: []byte{0xaa}}, {ID: 200, Value: []byte{0xbb, 0xcc}}}}},
}

func TestEveryMessageAndFieldInBothDirections(t *testing.T) {
	for _, v := range vectors {
		v.message.SSRC = 1
		packet := frame(t, "MCPT", v.subtype, v.fields)
		assert.Equal(t, packet, marshal(t, v.message), v.message.Type)
		assert.Equal(t, v.message, decode(t, packet))
		assert.Equal(t, len(packet), v.message.MarshalSize())
	}
}

func TestOpenMCXSamplesDecodeAndReencode(t *testing.T) {
	text, err := os.ReadFile(testenv.Shared(t, "samples", "openmcx", "floor.hex"))
	require.NoError(t, err)
	samples := map[string]floor.Message{}
	for line := range strings.Lines(string(text)) {
		if name, packet, _ := strings.Cut(line, " "); name != "#" {
			var m floor.Message
			require.NoError(t, m.Unmarshal(unhex(t, packet)), name)
			assert.Equal(t, unhex(t, packet), marshal(t, m), name)
			assert.Empty(t, m.Unknown, name)
			samples[name] = m
		}
	}
	assert.Len(t, samples, 12)
	assert.EqualValues(t, "sip:alice.mcptt@mcx.test", samples["taken-ph"].GrantedParty)
	assert.EqualValues(t, 0x93a1937f, samples["granted"].AudioSSRC)
	assert.Equal(t, floor.Some(floor.TypeIdle), samples["ack-idle"].Acked)
	assert.Equal(t, floor.RevokeTooLong, samples["revoke-constructed-ph"].Revoke)
}

func TestTheFormsThatPeersSendAreRead(t *testing.T) {
	report, err := (&rtcp.ReceiverReport{SSRC: 9}).Marshal()
	require.NoError(t, err)
	want := floor.Message{Type: floor.TypeGranted, SSRC: 1, AudioSSRC: 7, Duration: floor.Some[uint16](30)}
	plain := frame(t, "MCPT", 1, "0102 001e 0e06 00000007 0000")
	for form, packet := range map[string][]byte{
		"another order":                 frame(t, "MCPT", 1, "0e06 00000007 0000 0102 001e"),
		"an SSRC of length 4":           frame(t, "MCPT", 1, "0e04 00000007 0000 0102 001e"),
		"padding in place of a field's": frame(t, "MCPT", 1, "0102 001e 0e04 00000007"),
		"a word of RTCP padding":        unhex(t, "a1cc0006 00000001 4d435054 0102001e 0e060000 00070000 00020004"),
		"after a report":                append(report, plain...),
		"after an unknown message":      append(frame(t, "MCPT", 7, ""), plain...),
		"a field that is too short":     frame(t, "MCPT", 1, "0801 0100 0102 001e 0f02 0509 1301 0600 0e06 00000007 0000"),
		"a field that overruns":         frame(t, "MCPT", 1, "0102 001e 0e06 00000007 0000 0640 0000"),
	} {
		assert.Equal(t, want, decode(t, packet), form)
	}
	assert.Equal(t, floor.Message{Type: floor.TypeIdle, SSRC: 1}, decode(t, frame(t, "MCPT", 5, "")))
	assert.Equal(t, floor.Message{Type: floor.TypeRevoke, AckRequired: true, SSRC: 1}, decode(t, frame(t, "MCPT", 22, "")))
	assert.Equal(t, floor.Some(floor.TypeGranted), decode(t, frame(t, "MCPT", 10, "0c02 1100")).Acked)
	assert.Equal(t, []mcptt.SSRC{5}, decode(t, frame(t, "MCPT", 2, "1007 01 0000 00000005 000000")).AudioSSRCs)
	assert.EqualValues(t, "sip:a@host", decode(t, marshal(t, floor.Message{User: "SIP:a@HOST;x"})).User)
	assert.Equal(t,
		floor.Message{Type: floor.TypeGranted, SSRC: 1, AudioSSRC: 4, Queue: []floor.QueueEntry{{SSRC: 2, User: tel2, Position: 1}}},
		decode(t, frame(t, "MCPT", 1, "0e06 00000004 0000 0702 0001 0906"+tel2Hex+"0302 0100 0e06 00000002 0000")))
}

func TestCodecErrors(t *testing.T) {
	var m floor.Message
	for _, text := range []string{"", "80cc00", "80cc0003 00000001 4d435054", "00cc0002 00000001 4d435054", "a0cc0003 00000001 4d435054 00000009"} {
		assert.ErrorIs(t, m.Unmarshal(unhex(t, text)), floor.ErrMalformed, text)
	}
	assert.ErrorIs(t, m.Unmarshal(frame(t, "MCPT", 7, "")), floor.ErrUnknownMessage)
	assert.ErrorIs(t, m.Unmarshal(frame(t, "MCPC", 1, "")), floor.ErrUnknownMessage)
	for _, m := range []floor.Message{
		{User: mcptt.UserID(strings.Repeat("x", 256))}, {AudioSSRCs: make([]mcptt.SSRC, 64)}, {Locations: []floor.Location{{Type: 8}}},
	} {
		b, err := m.AppendBinary([]byte{1})
		assert.ErrorIs(t, err, floor.ErrUnencodable)
		assert.Equal(t, []byte{1}, b)
	}
}

func TestMessageSharesNothingWithItsPacket(t *testing.T) {
	for _, v := range vectors {
		packet := frame(t, "MCPT", v.subtype, v.fields)
		m := decode(t, packet)
		clear(packet)
		v.message.SSRC = 1
		assert.Equal(t, v.message, m)
	}
}

func TestLocationCoordinates(t *testing.T) {
	assert.Equal(t, southWest, floor.LocationAt(mcptt.Position{Latitude: -45, Longitude: -90}))
	p, ok := southWest.Position()
	assert.True(t, ok)
	assert.Equal(t, mcptt.Position{Latitude: -45, Longitude: -90}, p)
	_, ok = floor.LocationAt(mcptt.Position{Latitude: math.NaN()}).Position()
	assert.False(t, ok)
}

var bearerVectors = []struct {
	subtype uint8
	fields  string
	message floor.BearerMessage
}{
	{0, "0206" + tel2Hex + "0106 000001 00f110" + "000e 1200 00001389 00001388 ef010203", floor.BearerMessage{
		Type: floor.TypeMapGroup, SSRC: 1, Group: tel2, TMGI: []byte{0, 0, 1, 0, 0xf1, 0x10},
		Subchannel: floor.Subchannel{AudioLine: 1, FloorLine: 2, AudioPort: 5000, FloorPort: 5001, Address: netip.MustParseAddr("239.1.2.3")},
	}},
	{0, "0206" + tel2Hex + "0103 000001 000000" + "0016 3010 00001388 ff3e0000 00000000 00000000 00000001", floor.BearerMessage{
		Type: floor.TypeMapGroup, SSRC: 1, Group: tel2, TMGI: []byte{0, 0, 1},
		Subchannel: floor.Subchannel{AudioLine: 3, AudioPort: 5000, Address: netip.MustParseAddr("ff3e::1")},
	}},
	{1, "0205" + tel1Hex + "00", floor.BearerMessage{Type: floor.TypeUnmapGroup, SSRC: 1, Group: tel1}},
	{2, "0206" + tel2Hex + "0901 aa00", floor.BearerMessage{
		Type: floor.TypeApplicationPaging, SSRC: 1, Group: tel2, Unknown: []floor.RawField{{ID: 9, Value: []byte{0xaa}}},
	}},
}

func TestBearerMessagesInBothDirections(t *testing.T) {
	var m floor.BearerMessage
	for _, v := range bearerVectors {
		packet, err := v.message.Marshal()
		require.NoError(t, err)
		assert.Equal(t, frame(t, "MCMC", v.subtype, v.fields), packet)
		require.NoError(t, m.Unmarshal(packet))
		assert.Equal(t, v.message, m)
	}
	assert.ErrorIs(t, m.Unmarshal(frame(t, "MCMC", 0, "0206"+tel2Hex)), floor.ErrMalformed)
	assert.ErrorIs(t, m.Unmarshal(frame(t, "MCPT", 0, "")), floor.ErrUnknownMessage)
	_, err := (&floor.BearerMessage{Type: floor.TypeMapGroup, Group: tel1}).Marshal()
	assert.ErrorIs(t, err, floor.ErrUnencodable)
}

func FuzzMessageRoundTrip(f *testing.F) {
	for _, v := range vectors {
		f.Add(frame(f, "MCPT", v.subtype, v.fields))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		var first, second floor.Message
		if first.Unmarshal(packet) != nil {
			return
		}
		again, err := first.Marshal()
		if errors.Is(err, floor.ErrUnencodable) && len(first.GrantedUsers)+len(first.QueuedUsers) > 0 {
			return // a list can outgrow its field when its names are made canonical
		}
		require.NoError(t, err)
		require.NoError(t, second.Unmarshal(again))
		require.Equal(t, again, marshal(t, second))
		require.Equal(t, withoutSpareMemory(first), withoutSpareMemory(second))
	})
}

// withoutSpareMemory makes the lists nil that a malformed field has left empty.
func withoutSpareMemory(m floor.Message) floor.Message {
	m.GrantedUsers = append([]mcptt.UserID(nil), m.GrantedUsers...)
	m.QueuedUsers = append([]mcptt.UserID(nil), m.QueuedUsers...)
	m.Aliases = append([]floor.FunctionalAlias(nil), m.Aliases...)
	m.Locations = append([]floor.Location(nil), m.Locations...)
	return m
}

func FuzzBearerMessageRoundTrip(f *testing.F) {
	for _, v := range bearerVectors {
		f.Add(frame(f, "MCMC", v.subtype, v.fields))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		var first, second floor.BearerMessage
		if first.Unmarshal(packet) != nil {
			return
		}
		again, err := first.Marshal()
		require.NoError(t, err)
		require.NoError(t, second.Unmarshal(again))
		require.Equal(t, first, second)
	})
}

// FuzzMachines gives both machines any datagram, in each of their main states.
func FuzzMachines(f *testing.F) {
	for _, v := range vectors {
		f.Add(frame(f, "MCPT", v.subtype, v.fields))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		server, err := floor.NewServer(floor.ServerConfig{})
		require.NoError(t, err)
		server.Step(epoch, with(alice, func(j *floor.Join) { j.Implicit, j.Rank = true, mcptt.Emergency }))
		server.Step(epoch, with(bob, func(j *floor.Join) { j.Trusted, j.MayCancelQueue = true, true }))
		server.Step(epoch, member(carol))
		for _, leg := range []mcptt.LegID{bob, carol, bob} {
			server.Step(epoch, floor.Packet{From: leg, Data: packet})
			require.True(t, server.Talking(alice), "an emergency was cut off")
		}
		for _, before := range []floor.Message{idle, granted, deny, position(1)} {
			participant, err := floor.NewParticipant(floor.ParticipantConfig{})
			require.NoError(t, err)
			participant.Step(epoch, floor.Press{})
			participant.Step(epoch, floor.Packet{Data: marshal(t, before)})
			participant.Step(epoch, floor.Release{})
			participant.Step(epoch, floor.Packet{Data: packet})
			require.False(t, participant.MayTalk(), "a packet opened the microphone")
		}
	})
}
