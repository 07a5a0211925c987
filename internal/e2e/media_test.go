package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt/client"
)

func TestTenSecondsOfSpeechReachThreeMembers(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	talker := s.radio(alice, udp, fire)
	members := []*radio{s.radio(bob, udp, fire), s.radio(carol, tcp, fire), s.radio(dispatch, tcp, fire)}
	require.NoError(t, talker.EmergencyCall(soon(t), toFire, client.WithFloor()))
	require.NoError(t, talker.Press(soon(t), toFire))
	for _, member := range members {
		member.sees("emergency call from alice", "alice talks")
	}
	talker.says(toFire, speech(500), members...)
	talker.hears(nil)
}

// capture records the loopback traffic of a server's SIP port and two media ports.
type capture struct {
	*process
	t    *testing.T
	file string
	// marker is a port of the test, whose packets show how far the capture has come.
	marker netip.AddrPort
}

func startCapture(t *testing.T, sip, media netip.AddrPort) *capture {
	c := &capture{t: t, file: filepath.Join(t.TempDir(), "call.pcap"), marker: addressOf(listenUDP(t))}
	filter := fmt.Sprintf("udp and host 127.0.0.1 and (port %d or port %d or portrange %d-%d)", c.marker.Port(), sip.Port(), media.Port(), media.Port()+3)
	c.process = startProcess(t, filepath.Dir(c.file), testenv.Program(t, "dumpcap"), "-i", "lo", "-f", filter, "-a", "duration:120", "-q", "-P", "-w", c.file)
	happens(func() bool { return c.ended() || strings.Contains(c.printed(), "File: ") })
	if c.ended() {
		testenv.Missing(t, "the right to capture on loopback: "+c.printed())
	}
	c.mark("start of the capture")
	return c
}

// mark returns once all that was sent before it is in the file.
func (c *capture) mark(text string) {
	from := listenUDP(c.t)
	require.True(c.t, happens(func() bool {
		_, err := from.WriteToUDPAddrPort([]byte(text), c.marker)
		require.NoError(c.t, err)
		time.Sleep(50 * time.Millisecond)
		data, _ := os.ReadFile(c.file) // It may not be there yet.
		return bytes.Contains(data, []byte(text))
	}), c.printed())
}

// packet holds what tshark read, by the names of its fields.
type packet map[string]string

func (c *capture) decode(sip netip.AddrPort, fields ...string) []packet {
	c.mark("end of the capture")
	c.kill()
	// SIP is named by its port. The media is found from the SDP alone.
	arguments := []string{
		"-n", "-r", c.file, "-d", "udp.port==" + port(sip) + ",sip", "-Y", "udp.port != " + port(c.marker),
		"-T", "fields",
	}
	for _, field := range fields {
		arguments = append(arguments, "-e", field)
	}
	// The file may end within a marker, so the exit status says nothing.
	output, _ := exec.Command(testenv.Program(c.t, "tshark"), arguments...).Output()
	var packets []packet
	for line := range strings.Lines(string(output)) {
		p := packet{}
		for i, value := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			if value != "" {
				p[fields[i]] = value
			}
		}
		packets = append(packets, p)
	}
	return packets
}

func matching(packets []packet, want packet) []packet {
	return slices.DeleteFunc(slices.Clone(packets), func(p packet) bool {
		for field, value := range want {
			if p[field] != value {
				return true
			}
		}
		return false
	})
}

// The fields of tshark's MCPT dissector.
const (
	floorType      = "rtcp.app.subtype"
	floorTalker    = "rtcp.mcptt.granted_partys_id"
	floorDuration  = "rtcp.app_data.mcptt.duration"
	floorIndicator = "rtcp.app_data.mcptt.floor_ind"
	revokeCause    = "rtcp.app_data.mcptt.rej_cause.floor_revoke"
	queuePosition  = "rtcp.app_data.mcptt.queue_pos_inf"
)

func TestTsharkDecodesACall(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "tshark")
	ports := freeAddress(t)
	s := startServer(t, testenv.Shared(t, "site"), freeAddress(t), "-media-ports", fmt.Sprintf("%d-%d", ports.Port(), ports.Port()+3))
	c := startCapture(t, s.sip, ports)

	first, second, third := s.radio(bob, udp, fire), s.radio(alice, udp, fire), s.radio(carol, udp, fire)
	require.NoError(t, first.Call(soon(t), toFire))
	second.sees("normal call from bob")
	third.sees("normal call from bob")
	require.NoError(t, first.Press(soon(t), toFire))
	require.NoError(t, second.EmergencyCall(soon(t), toFire, client.WithAlert()))
	third.sees("state emergency")
	require.NoError(t, second.Press(soon(t), toFire))
	first.sees("revoked: pre-empted")
	require.NoError(t, first.Release(soon(t), toFire))
	queued := inBackground(func() error { return third.Press(soon(t), toFire) })
	third.sees("queued")
	second.says(toFire, speech(18), first, third)
	require.NoError(t, second.Release(soon(t), toFire))
	require.NoError(t, <-queued)
	first.forget()
	require.NoError(t, third.Release(soon(t), toFire))
	first.sees("floor idle")
	require.NoError(t, first.Hangup(soon(t), toFire))

	packets := c.decode(s.sip, "frame.protocols", "_ws.malformed", "_ws.expert.message", "udp.srcport", "udp.length", "sip.Method", "sip.Resource-Priority",
		"rtp.seq", "amr.wb.toc.ft", "rtcp.app.name", floorType, floorTalker, floorDuration, floorIndicator, revokeCause, queuePosition)
	for _, p := range packets {
		require.Empty(t, p["_ws.malformed"], p)
		// tshark may remark on the SDK's own header, and on a port that traceroute uses.
		require.Regexp(t, `^(,?Unrecognised SIP header \(mcptt-epoch\)|,?Possible traceroute: hop #\d+, attempt #\d+)*$`, p["_ws.expert.message"], p)
		assert.Regexp(t, ":udp:(sip|rtp|rtcp|stun)", p["frame.protocols"], p) // STUN is the keep-alive of RFC 5626 4.4.2.
	}
	// TS 24.380 8.2.2.1 and 8.2.3.15; the duration is that of the sample site.
	const normalCall, emergencyCall = "33792", "5120" // each with the bit for queueing
	for name, want := range map[string]packet{
		"normal INVITE":    {"sip.Method": "INVITE", "sip.Resource-Priority": normalPriority},
		"emergency INVITE": {"sip.Method": "INVITE", "sip.Resource-Priority": emergencyPriority},
		"BYE":              {"sip.Method": "BYE"},
		"Floor Request":    {"rtcp.app.name": "MCPT", floorType: "0"},
		"Floor Granted":    {floorType: "1", floorDuration: "30", floorIndicator: normalCall},
		"Floor Taken":      {floorType: "2", floorTalker: bob, floorIndicator: normalCall},
		"Floor Revoke":     {floorType: "6", revokeCause: "4"},
		"override":         {floorType: "2", floorTalker: alice, floorIndicator: emergencyCall},
		"queue position":   {floorType: "9", queuePosition: "1"},
		"Floor Release":    {floorType: "4"},
		"Floor Idle":       {floorType: "5", floorIndicator: emergencyCall},
	} {
		assert.NotEmpty(t, matching(packets, want), "%s among %v", name, matching(packets, packet{floorType: want[floorType], "rtp.seq": ""}))
	}
	for mode := range 9 {
		assert.Len(t, matching(packets, packet{"amr.wb.toc.ft": fmt.Sprint(mode)}), 2*3, "two frames of mode %d, in and twice out", mode)
	}
}
