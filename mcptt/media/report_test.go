package media

import (
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// readReport returns the first part of the next compound packet that satisfies wanted.
func readReport[P rtcp.Packet](s socket, wanted func(P) bool) P {
	s.t.Helper()
	for range 1000 {
		var compound rtcp.CompoundPacket
		require.NoError(s.t, compound.Unmarshal(s.read())) // which demands the CNAME
		if report, ok := compound[0].(P); ok && wanted(report) {
			return report
		}
	}
	require.FailNow(s.t, "no such report came")
	panic("unreachable")
}

func (m *member) takeReports() socket {
	reports := newSocket(m.audio.t, "127.0.0.1")
	m.Remote.Reports.Port = reports.addr.Port()
	return reports
}

func TestRelayReports(t *testing.T) {
	c := newCall(t, Config{ReportInterval: 20 * time.Millisecond})
	alice, bob := newMember(t, 1, "127.0.0.1", efficient), newMember(t, 2, "127.0.0.1", efficient)
	toAlice, toBob := alice.takeReports(), bob.takeReports()
	c.SetLeg(alice.Leg)
	c.SetLeg(bob.Leg)
	readReport(toBob, func(r *rtcp.ReceiverReport) bool { return r.SSRC != 0 && len(r.Reports) == 0 })

	c.SetTalkers([]mcptt.Talker{{Leg: 1, SSRC: 77}})
	c.hear(alice.audio, speech(efficient, 11, 1), speech(efficient, 11, 2), speech(efficient, 11, 4))
	heard := readReport(toAlice, func(r *rtcp.ReceiverReport) bool { return len(r.Reports) == 1 && r.Reports[0].LastSequenceNumber == 4 })
	require.Equal(t, []uint32{11, 1}, []uint32{heard.Reports[0].SSRC, heard.Reports[0].TotalLost})
	sent := readReport(toBob, func(r *rtcp.SenderReport) bool { return r.PacketCount == 3 })
	require.Equal(t, []uint32{77, 3 * 7, 4 << 8}, []uint32{sent.SSRC, sent.OctetCount, sent.RTPTime})
	require.InDelta(t, time.Now().Unix(), int64(sent.NTPTime>>32)-2208988800, patience.Seconds())

	c.pass(time.Second)
	readReport(toBob, func(*rtcp.ReceiverReport) bool { return true })
}

func TestReportsFollowAReportThroughANAT(t *testing.T) {
	c := newCall(t, Config{ReportInterval: 20 * time.Millisecond})
	if c.ports.reports == nil {
		t.Skip("another program has the port above the audio port")
	}
	bob, outside := behindNAT(newMember(t, 2, "127.0.0.1", efficient)), newSocket(t, "127.0.0.1")
	c.SetLeg(bob.Leg)
	c.hear(bob.audio, emptyReport(202))
	outside.send(netip.AddrPortFrom(c.endpoint.Audio.Addr(), c.endpoint.Audio.Port()+1), emptyReport(102))
	readReport(outside, func(*rtcp.ReceiverReport) bool { return true })
}

func TestVoiceReports(t *testing.T) {
	h, server := newHandset(t, Config{ReportInterval: 100 * time.Millisecond}), newMember(t, 1, "127.0.0.1", aligned)
	reports := server.takeReports()
	h.Connect(server.Remote, 11)
	server.audio.send(h.Endpoint().Audio, speech(aligned, 22, 7))
	readReport(reports, func(r *rtcp.ReceiverReport) bool {
		return r.SSRC == 11 && len(r.Reports) == 1 && r.Reports[0].SSRC == 22
	})
	for sender := false; !sender; {
		h.say(t, 0, 1)
		packet := reports.read()
		sender = packet[1] == 200 && binary.BigEndian.Uint32(packet[4:]) == 11
	}
}

func TestWhereReportsGo(t *testing.T) { // RFC 3550 11, RFC 3605, RFC 3556
	at := func(port uint16) netip.AddrPort { return netip.AddrPortFrom(netip.IPv6Loopback(), port) }
	require.Equal(t, at(4001), reportAddress(at(4000), at(4002), mcptt.Reports{}))
	require.Equal(t, at(7000), reportAddress(at(4000), at(4002), mcptt.Reports{Port: 7000}))
	require.Zero(t, reportAddress(at(4000), at(4002), mcptt.Reports{Off: true}))
	require.Zero(t, reportAddress(at(4000), at(4001), mcptt.Reports{}))
	require.Zero(t, reportAddress(at(65535), at(4002), mcptt.Reports{}))
	require.Zero(t, reportAddress(netip.AddrPort{}, at(4002), mcptt.Reports{}))
}

// The values are worked out by hand from RFC 3550 6.4.1.
func TestReceptionBlock(t *testing.T) {
	var r reception
	arrive := func(sequence uint16, timestamp uint32, at time.Duration) {
		packet := speech(aligned, 5, 0)
		binary.BigEndian.PutUint16(packet[2:], sequence)
		binary.BigEndian.PutUint32(packet[4:], timestamp)
		r.note(packet, at*time.Millisecond)
	}
	arrive(65534, 0, 0)
	arrive(65535, 320, 20)
	arrive(1, 960, 70) // 10 ms, or 160 ticks, late
	r.noteReport([]byte{0x80, 200, 0, 6, 0, 0, 0, 5, 1, 2, 3, 4, 5, 6, 7, 8, 27: 0}, time.Second)
	require.Equal(t, []rtcp.ReceptionReport{{
		SSRC: 5, FractionLost: 64, TotalLost: 1, LastSequenceNumber: 1<<16 + 1, Jitter: 10, LastSenderReport: 0x03040506, Delay: 1 << 15,
	}}, r.blocks(1500*time.Millisecond))
	require.Empty(t, r.blocks(2*time.Second))
	arrive(0, 640, 2000)
	require.Zero(t, r.blocks(3 * time.Second)[0].TotalLost)
}
