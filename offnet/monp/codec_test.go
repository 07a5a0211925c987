package monp_test

import (
	"encoding/hex"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// The elements "tel:1", "tel:2", "tel:9" and "v=0", each after its length.
const (
	user1 = " 0005 74656c3a31 "
	user2 = " 0005 74656c3a32 "
	group = " 0005 74656c3a39 "
	sdp   = " 0003 763d30 "

	alert        = "11" + group + user1 + "0002 4644"
	announcement = "02 1234 01 2710 0100000002 0100000003" + group + sdp + user1 + user2
)

func octets(t testing.TB, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	require.NoError(t, err)
	return data
}

func private(kind monp.Type) monp.Message {
	return monp.Message{Type: kind, Call: 0x1234, Caller: "tel:1", Callee: "tel:2"}
}

func alertReply(kind monp.Type) monp.Message {
	return monp.Message{Type: kind, Group: "tel:9", Originator: "tel:1", Sender: "tel:2"}
}

func end(kind monp.Type) monp.Message {
	return monp.Message{Type: kind, Call: 0x1234, Changed: 0x0100000003, ChangedBy: "tel:2", Group: "tel:9", Originator: "tel:1"}
}

// vectors follow the tables of TS 24.379 15.1, in their order.
var vectors = []struct {
	wire    string
	message monp.Message
}{
	{"01" + group, monp.Message{Type: monp.GroupCallProbe, Group: "tel:9"}},
	{announcement, monp.Message{
		Type: monp.GroupCallAnnouncement, Call: 0x1234, CallType: monp.BasicGroupCall, Refresh: 10000,
		Started: 0x0100000002, Changed: 0x0100000003, Group: "tel:9", SDP: "v=0", Originator: "tel:1", ChangedBy: "tel:2",
	}},
	{"03 1234 04" + group + user2, monp.Message{
		Type: monp.GroupCallAccept, Call: 0x1234, CallType: monp.ImminentPerilGroupCall, Group: "tel:9", Sender: "tel:2",
	}},
	{"08 1234 01 06" + user1 + user2 + sdp, monp.Message{
		Type: monp.PrivateCallSetupRequest, Call: 0x1234, Manual: true, CallType: monp.EmergencyPrivateCall,
		Caller: "tel:1", Callee: "tel:2", SDP: "v=0",
	}},
	{"09 1234" + user1 + user2, private(monp.PrivateCallRinging)},
	{"0a 1234" + user1 + user2 + sdp, monp.Message{Type: monp.PrivateCallAccept, Call: 0x1234, Caller: "tel:1", Callee: "tel:2", SDP: "v=0"}},
	{"0b 1234 02" + user1 + user2, monp.Message{Type: monp.PrivateCallReject, Call: 0x1234, Reason: monp.Busy, Caller: "tel:1", Callee: "tel:2"}},
	{"0c 1234" + user1 + user2, private(monp.PrivateCallRelease)},
	{"0d 1234" + user1 + user2, private(monp.PrivateCallReleaseAck)},
	{"0e 1234" + user1 + user2, private(monp.PrivateCallAcceptAck)},
	{"0f 1234" + user1 + user2, private(monp.PrivateCallEmergencyCancel)},
	{"10 1234" + user1 + user2, private(monp.PrivateCallEmergencyCancelAck)},
	{"05 1234 0100000003" + user2 + group + user1, end(monp.GroupCallImminentPerilEnd)},
	{"04 1234 0100000003" + user2 + group + user1, end(monp.GroupCallEmergencyEnd)},
	{alert, monp.Message{Type: monp.GroupEmergencyAlert, Group: "tel:9", Originator: "tel:1", Organization: "FD"}},
	{"12" + group + user1 + user2, alertReply(monp.GroupEmergencyAlertAck)},
	{"13" + group + user1 + user2, alertReply(monp.GroupEmergencyAlertCancel)},
	{"14" + group + user1 + user2, alertReply(monp.GroupEmergencyAlertCancelAck)},
	{"06 1234 02" + user1 + group + sdp, monp.Message{
		Type: monp.GroupCallBroadcast, Call: 0x1234, CallType: monp.BroadcastGroupCall, Originator: "tel:1", Group: "tel:9", SDP: "v=0",
	}},
	{"07 1234" + group + user1, monp.Message{Type: monp.GroupCallBroadcastEnd, Call: 0x1234, Group: "tel:9", Originator: "tel:1"}},
}

func TestEveryMessage(t *testing.T) {
	for _, vector := range vectors {
		t.Run(vector.message.Type.String(), func(t *testing.T) {
			wire := octets(t, vector.wire)
			written, err := vector.message.MarshalBinary()
			require.NoError(t, err)
			require.Equal(t, wire, written)
			var read monp.Message
			require.NoError(t, read.UnmarshalBinary(wire))
			require.Equal(t, vector.message, read)
			for length := range len(wire) {
				require.ErrorIs(t, read.UnmarshalBinary(wire[:length]), monp.ErrMalformed, "%d octets", length)
			}
		})
	}
}

func TestSamples(t *testing.T) {
	const fire, alice, bob = "sip:fire@mcx.example", "sip:alice@mcx.example", "sip:bob@mcx.example"
	call := monp.Message{
		Type: monp.GroupCallAnnouncement, Call: 0x1234, CallType: monp.EmergencyGroupCall, Refresh: 10000,
		Started: 0x6955b900, Changed: 0x6955b900, Group: fire, Originator: alice, ChangedBy: alice,
		SDP: "v=0\r\no=- 1 1 IN IP4 10.9.0.1\r\ns=-\r\nc=IN IP4 239.1.1.1/255\r\nt=0 0\r\nm=audio 20000 RTP/AVP 97\r\n" +
			"i=speech\r\na=rtpmap:97 AMR-WB/16000\r\nm=application 20002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n",
	}
	response := call
	response.Confirm, response.ProbeResponse = true, true
	want := map[string]monp.Message{
		"group_emergency_alert":             {Type: monp.GroupEmergencyAlert, Group: fire, Originator: alice, Organization: "North Fire"},
		"group_emergency_alert_ack":         {Type: monp.GroupEmergencyAlertAck, Group: fire, Originator: alice, Sender: bob},
		"group_emergency_alert_cancel":      {Type: monp.GroupEmergencyAlertCancel, Group: fire, Originator: alice, Sender: alice},
		"group_emergency_alert_cancel_ack":  {Type: monp.GroupEmergencyAlertCancelAck, Group: fire, Originator: alice, Sender: bob},
		"group_call_probe":                  {Type: monp.GroupCallProbe, Group: fire},
		"group_call_announcement_emergency": call,
		"group_call_emergency_end": {
			Type: monp.GroupCallEmergencyEnd, Call: 0x1234, Changed: 0x6955b93c, ChangedBy: alice, Group: fire, Originator: alice,
		},
		"group_call_announcement_emergency_confirm_probe_response": response,
	}
	file, err := os.ReadFile(testenv.Shared(t, "samples", "monp.hex"))
	require.NoError(t, err)
	got := map[string]monp.Message{}
	for line := range strings.Lines(string(file)) {
		name, wire, _ := strings.Cut(strings.TrimSpace(line), " ")
		var read monp.Message
		require.NoError(t, read.UnmarshalBinary(octets(t, wire)), name)
		got[name] = read
		written, err := want[name].MarshalBinary()
		require.NoError(t, err, name)
		require.Equal(t, wire, hex.EncodeToString(written), name)
	}
	require.Equal(t, want, got)
}

func TestUnknownElementsAreSkipped(t *testing.T) {
	// One octet, TLV and TLV-E; their values look like known identifiers.
	const unknown = " 9f  70 02 8081  7f 0003 788081  21 00 "
	var m monp.Message
	require.NoError(t, m.UnmarshalBinary(octets(t, announcement+unknown+"81")))
	require.True(t, m.ProbeResponse)
	require.False(t, m.Confirm)

	wire := octets(t, alert+unknown+"78 0002 00ff"+unknown+"78 0001 01")
	require.NoError(t, m.UnmarshalBinary(wire))
	clear(wire)
	require.Equal(t, []byte{0, 0xff}, m.Location)
	written, err := m.MarshalBinary()
	require.NoError(t, err)
	require.Equal(t, octets(t, alert+"78 0002 00ff"), written)
}

func TestBrokenLocationKeepsTheAlert(t *testing.T) {
	var m monp.Message
	require.NoError(t, m.UnmarshalBinary(octets(t, alert+"78 0009 00")))
	require.Equal(t, "FD", m.Organization)
	require.Nil(t, m.Location)
	require.ErrorIs(t, m.UnmarshalBinary(octets(t, announcement+"78 0009 00")), monp.ErrMalformed)
}

func TestReservedValues(t *testing.T) {
	for wire, want := range map[string]error{
		"00":                                  monp.ErrUnknownType,
		"15 0000":                             monp.ErrUnknownType,
		"03 1234 00" + group + user2:          monp.ErrMalformed,
		"03 1234 07" + group + user2:          monp.ErrMalformed,
		"0b 1234 05" + user1 + user2:          monp.ErrMalformed,
		"08 1234 02 05" + user1 + user2 + sdp: monp.ErrMalformed,
		"01 0003 0d0a00":                      monp.ErrMalformed,
	} {
		require.ErrorIs(t, new(monp.Message).UnmarshalBinary(octets(t, wire)), want, wire)
	}
	for _, m := range []monp.Message{
		{Type: monp.GroupCallProbe},
		{Type: monp.GroupCallAccept, Group: "tel:9", Sender: "tel:2"},
		{Type: monp.GroupEmergencyAlert, Group: "tel:9", Originator: "tel:1", Location: make([]byte, 1<<16)},
	} {
		_, err := m.MarshalBinary()
		require.ErrorIs(t, err, monp.ErrMalformed)
	}
}

func FuzzMessage(f *testing.F) {
	for _, vector := range vectors {
		f.Add(octets(f, vector.wire+"80 78 0001 00"))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second monp.Message
		if first.UnmarshalBinary(data) != nil {
			return
		}
		written, err := first.MarshalBinary()
		require.NoError(t, err)
		require.NoError(t, second.UnmarshalBinary(written))
		require.Equal(t, first, second)
	})
}

func ExampleMessage() {
	wire, _ := monp.Message{Type: monp.GroupCallProbe, Group: "tel:9"}.MarshalBinary()
	var read monp.Message
	err := read.UnmarshalBinary(wire)
	fmt.Printf("%x: %v of %s, %v\n", wire, read.Type, read.Group, err)
	// Output: 01000574656c3a39: GROUP CALL PROBE of tel:9, <nil>
}
