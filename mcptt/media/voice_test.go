package media

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

func TestVoiceSends(t *testing.T) {
	for _, form := range []mcptt.Speech{efficient, aligned} {
		h, server := newHandset(t, Config{}), newMember(t, 1, "127.0.0.1", form)
		require.ErrorIs(t, h.SendFrame(noise(1)), ErrNotConnected)
		server.Remote.Floor.SSRC = 55
		h.Connect(server.Remote, 11)

		opener := server.audio.read()
		require.Equal(t, []byte{0x80, 20, 0, 0, 0, 11}, append(opener[:2:2], opener[8:]...))
		report := []byte{0x80, 201, 0, 1, 0, 0, 0, 55}
		require.Equal(t, report, server.audio.read())
		require.Equal(t, report, server.floor.read())
		require.Equal(t, report, server.floor.read(), "repeated")

		require.NoError(t, h.SendFrame(noise(7)))
		h.SendFloor(floorMessage(floorRelease, 11))
		var frame, message []byte
		for len(frame) <= rtpHeaderSize {
			frame = server.audio.read()
		}
		for isKeepAlive(message) {
			message = server.floor.read()
		}
		want := speech(form, 11, 7)
		copy(want[2:8], frame[2:8]) // the numbering starts at random
		require.Equal(t, want, frame)
		require.Equal(t, floorMessage(floorRelease, 55), message)

		require.ErrorIs(t, h.SendFrame(mcptt.Frame{Type: 2, Data: []byte{1}}), ErrInvalidSpeech)
		require.NoError(t, h.Close())
		require.ErrorIs(t, h.SendFrame(noise(1)), ErrClosed)
	}
}

func TestVoiceReceives(t *testing.T) {
	onBothPaths(t, func(t *testing.T, config Config) {
		h, server, stranger := newHandset(t, config), newMember(t, 1, "127.0.0.1", aligned), newSocket(t, "127.0.0.1")
		to := h.Endpoint()
		stranger.send(to.Audio, speech(aligned, 66, 200))
		stranger.send(to.Floor, floorMessage(floorGranted, 9))
		server.audio.send(to.Audio, burst(aligned, 22, 0, 100)...)
		server.floor.send(to.Floor, emptyReport(9), floorMessage(floorIdle, 9))
		h.Connect(server.Remote, 11)
		h.expectFrames(t, 22, 0, 100)
		h.expectFloor(t, floorMessage(floorIdle, 9))

		duplicate, otherNumber := speech(aligned, 22, 99), speech(mcptt.Speech{PayloadType: 97, OctetAligned: true}, 22, 100)
		twoFrames := slices.Concat(speech(aligned, 22, 101)[:rtpHeaderSize], []byte{0xf0, 0xcc, 0x4c, 101, 0, 0, 0, 0xff, 102, 0, 0, 0, 0xff})
		server.audio.send(to.Audio, duplicate, emptyReport(9), speech(efficient, 22, 200), otherNumber, twoFrames)
		server.floor.send(to.Floor, floorMessage(floorIdle, 9))
		h.expectFrames(t, 22, 100, 103)
		h.expectFloor(t, floorMessage(floorIdle, 9))
	})
}

// RFC 4867 4.1: 320 ticks a frame, and a marker on the first speech of a talk spurt.
func TestTimestampsAndMarkers(t *testing.T) {
	p, now := packetizer{sequence: 65534}, time.Unix(1000, 0)
	for i, step := range []struct {
		after     time.Duration
		frame     mcptt.FrameType
		timestamp uint32
		marker    bool
	}{
		{0, 2, 320, true}, {20, 2, 640, false}, {55, 2, 960, false}, {0, 9, 1280, false},
		{20, 2, 1600, true}, {1000, 2, 17600, true},
	} {
		now = now.Add(step.after * time.Millisecond)
		want := rtp.Header{SequenceNumber: uint16(65535 + i), Timestamp: step.timestamp, Marker: step.marker}
		require.Equal(t, want, p.next(step.frame, now), "step %d", i)
	}
}

func TestBadConfig(t *testing.T) {
	for name, config := range map[string]Config{
		"nothing to advertise": {Addr: netip.IPv4Unspecified()},
		"multicast":            {Addr: netip.MustParseAddr("239.1.1.1")},
		"not this host's":      {Addr: netip.MustParseAddr("203.0.113.77")},
		"DSCP":                 {DSCP: 64},
		"backwards range":      {MinPort: 5000, MaxPort: 4000},
		"no lower bound":       {MaxPort: 4000},
		"one even port":        {MinPort: 4001, MaxPort: 4003},
		"interface":            {MulticastInterface: "no-such-link"},
	} {
		_, err := NewRelay(config)
		require.ErrorIs(t, err, ErrBadConfig, name)
		_, err = NewVoice(config)
		require.ErrorIs(t, err, ErrBadConfig, name)
	}
}
