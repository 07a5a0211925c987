package floor_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
)

// dissect returns tshark's account of each packet.
func dissect(t *testing.T, packets [][]byte) []string {
	tshark, text2pcap := testenv.Program(t, "tshark"), testenv.Program(t, "text2pcap")
	var dump strings.Builder
	for _, packet := range packets {
		fmt.Fprintf(&dump, "000000 % x\n", packet)
	}
	text, capture := filepath.Join(t.TempDir(), "floor.txt"), filepath.Join(t.TempDir(), "floor.pcap")
	require.NoError(t, os.WriteFile(text, []byte(dump.String()), 0o600))
	require.NoError(t, exec.Command(text2pcap, "-q", "-u", "5001,5001", text, capture).Run())
	out, err := exec.Command(tshark, "-n", "-r", capture, "-d", "udp.port==5001,rtcp", "-O", "rtcp").Output()
	require.NoError(t, err)
	frames := strings.Split(strings.TrimSpace(string(out)), "\n\n")
	require.Len(t, frames, len(packets))
	return frames
}

func TestTsharkReadsOurValues(t *testing.T) {
	var packets [][]byte
	var wants [][]string
	add := func(packet []byte, want ...string) { packets, wants = append(packets, packet), append(wants, want) }

	c := newCall(t, floor.ServerConfig{NoQueueing: true, CallType: mcptt.Emergency},
		with(alice, func(j *floor.Join) { j.Priority = 6 }), member(bob))
	sent := func(i int, want ...string) { add(marshal(t, c.sent[i]), want...) }
	c.do(c.packet(alice, floor.Message{Location: floor.Some(southWest)}))
	sent(0, "Floor Granted", "Duration: 30", "Floor Priority: 6", "Emergency call (4096)", "SSRC: 161")
	sent(1, "Floor Taken", "Identity: sip:alice@mcx.example", "Sequence Number: 3", "is permitted to request", "Geographic coordinates")
	c.do(c.request(bob))
	sent(0, "Floor Deny", "Another MCPTT client has permission (1)")
	c.do(emergency(bob), c.request(bob))
	sent(0, "Floor Revoke", "pre-empted (4)")
	c.do(c.packet(bob, floor.Message{Type: floor.TypeRelease, AckRequired: true}))
	sent(0, "Floor Ack", "controlling MCPTT function", "Floor Release (4)")
	sent(1, "Floor Idle", "Sequence Number: 5")

	values := map[int][]string{
		0:  {"Floor Request", "Floor Priority: 5", "User ID: tel:1", "Participant Type: abc", "Reference: 8", "Alias: tel:22"},
		2:  {"Queue Size: 2", "Queued User ID: tel:22", "Queue Priority Level: 9"},
		3:  {"User ID: tel:1", "User ID: tel:22", "Alias: tel:1", "Number of Locations: 2"},
		4:  {"Queue full (7)", "Phrase: full"},
		9:  {"Queue Position Info: 3", "Queue Priority Level: 4"},
		15: {"Identity: tel:22", "Floor Priority (102)", "Request the Floor (108)", "SequenceNumber (111)", "Floor Indicator (116)"},
	}
	// tshark skips two spare bytes in a List of SSRCs, where 8.2.3.18 has one.
	dialect := floor.Dialect{Omit: floor.Omissions{floor.TypeTaken: floor.Fields(floor.FieldAudioSSRCs)}}
	for i, v := range vectors {
		if v.message.Unknown == nil {
			packet, err := dialect.Append(nil, &v.message)
			require.NoError(t, err)
			add(packet, values[i]...)
		}
	}
	mapping, err := bearerVectors[0].message.Marshal()
	require.NoError(t, err)
	copy(mapping[8:], "MCCP") // tshark knows this message only under that name, not the MCMC of 8.4.1
	add(mapping, "Map Group To Bearer", "MCPTT Group ID (2)", "TMGI: 00000100f110", "Floor Port Number: 5001", "Media Port Number: 5000", "239.1.2.3")

	for i, frame := range dissect(t, packets) {
		assert.NotContains(t, frame, "Malformed")
		for _, want := range wants[i] {
			assert.Contains(t, frame, want)
		}
	}
}
