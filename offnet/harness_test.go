package offnet

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/amrwb"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

const (
	alice mcptt.UserID  = "sip:alice@mcx.example"
	bob   mcptt.UserID  = "sip:bob@mcx.example"
	carol mcptt.UserID  = "sip:carol@mcx.example"
	dave  mcptt.UserID  = "sip:dave@mcx.example"
	fire  mcptt.GroupID = "sip:fire@mcx.example"

	ms = time.Millisecond
	// epoch is when every test starts.
	epoch monp.Seconds = 1_800_000_000

	groupSDP = "v=0\r\nc=IN IP4 239.1.1.1/255\r\nm=audio 30000 RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\n" +
		"m=application 30002 udp MCPTT\r\n"
	privateSDP = "v=0\r\nc=IN IP4 10.0.0.2\r\nm=audio 30000 RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\n" +
		"m=application 30002 udp MCPTT\r\n"
)

var (
	fireCall    = Call{Group: fire}
	fireAddress = netip.MustParseAddr("239.255.88.1")
	ownAddress  = netip.MustParseAddr("10.0.0.1")
	peerAddress = netip.MustParseAddr("10.0.0.2")
	frame       = mcptt.Frame{Data: append(slices.Repeat([]byte{0xa5}, 16), 0xa0)}
)

func fireGroup(members ...mcptt.UserID) *group.Group {
	return &group.Group{
		ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights, Priority: 5}, members...),
		OffNetwork: group.OffNetwork{
			Layer2ID: 0xabcdef, Multicast: fireAddress, Queueing: true,
			Signalling: group.PacketPriorities{Normal: 1, ImminentPeril: 2, Emergency: 3},
			Media:      group.PacketPriorities{Normal: 4, ImminentPeril: 5, Emergency: 6},
		},
	}
}

func aliceConfig() RadioConfig {
	return RadioConfig{
		Profile: &group.Profile{User: alice, Organization: "North Fire", Rights: group.AllRights},
		Groups:  []*group.Group{fireGroup(alice, bob, carol, dave)},
		Service: &group.Service{OffNetwork: group.OffNetworkService{
			PrivateSignalling: group.PacketPriorities{Normal: 1, Emergency: 7},
			PrivateMedia:      group.PacketPriorities{Normal: 2, Emergency: 8},
		}},
		Random: rand.NewPCG(1, 2), Address: ownAddress,
	}
}

type option func(*RadioConfig)

func without(rights group.Rights) option { return func(c *RadioConfig) { c.Profile.Rights &^= rights } }

func askFirst(c *RadioConfig) { c.AskFirst = true }

func noQueue(c *RadioConfig) { c.Groups[0].OffNetwork.Queueing = false }

// bench is Alice's radio on virtual time. The test plays everyone else. Each action
// replaces effects with its own.
type bench struct {
	*testing.T
	*Radio
	clock   time.Time
	effects []Effect
}

func newBench(t *testing.T, options ...option) *bench {
	t.Helper()
	config := aliceConfig()
	for _, apply := range options {
		apply(&config)
	}
	radio, err := NewRadio(config)
	require.NoError(t, err)
	b := &bench{T: t, Radio: radio, clock: time.Unix(int64(epoch), 0)}
	return b.do(SwitchOn{})
}

func (b *bench) do(in Input) *bench {
	b.Helper()
	b.effects = b.Step(b.clock, in)
	require.Empty(b, of[*Refused](b))
	return b
}

func (b *bench) refuses(in Input, want error) {
	b.Helper()
	b.effects = b.Step(b.clock, in)
	require.Len(b, b.effects, 1)
	require.ErrorIs(b, one[*Refused](b).Err, want)
}

func (b *bench) wait(d time.Duration) *bench {
	b.effects = nil
	end := b.clock.Add(d)
	for next := b.Radio.Deadline(); !next.IsZero() && !next.After(end); next = b.Radio.Deadline() {
		b.clock = next
		b.effects = append(b.effects, b.Expire(next)...)
	}
	b.clock = end
	return b
}

func (b *bench) hear(m monp.Message) *bench {
	b.Helper()
	to := ownAddress
	if m.Caller == "" {
		m.Group, to = fire, fireAddress
	}
	payload, err := m.MarshalBinary()
	require.NoError(b, err)
	return b.do(Datagram{From: peerAddress, To: netip.AddrPortFrom(to, 8809), Payload: payload})
}

func (b *bench) hearFloor(m floor.Message) *bench {
	b.Helper()
	payload, err := m.Marshal()
	require.NoError(b, err)
	return b.do(Datagram{From: peerAddress, To: b.sessions[0].local.Endpoint.Floor, Payload: payload})
}

// plays reports whether a packet of speech from the source reaches the user.
func (b *bench) plays(source mcptt.SSRC) bool {
	b.Helper()
	local := b.sessions[0].local
	payload, err := amrwb.Append(nil, amrwb.BandwidthEfficient, frame)
	require.NoError(b, err)
	header := rtp.Header{Version: 2, PayloadType: uint8(local.Speech.PayloadType), SSRC: uint32(source)}
	packet, err := (&rtp.Packet{Header: header, Payload: payload}).Marshal()
	require.NoError(b, err)
	return len(of[*Speech](b.do(Datagram{From: peerAddress, To: local.Endpoint.Audio, Payload: packet}))) == 1
}

func of[T Effect](b *bench) (found []T) {
	for _, e := range b.effects {
		if e, ok := e.(T); ok {
			found = append(found, e)
		}
	}
	return found
}

func one[T Effect](b *bench) T {
	b.Helper()
	found := of[T](b)
	require.Len(b, found, 1)
	return found[0]
}

// sent checks the types of the MONP messages that went out, and returns the last.
func (b *bench) sent(want ...monp.Type) (last monp.Message) {
	b.Helper()
	var got []monp.Type
	for _, send := range of[*Send](b) {
		if send.To.Address.Port() == 8809 {
			require.NoError(b, last.UnmarshalBinary(send.Payload))
			got = append(got, last.Type)
		}
	}
	require.Equal(b, want, got)
	return last
}

// sentFloor is sent for floor messages.
func (b *bench) sentFloor(want ...floor.MessageType) (last floor.Message) {
	b.Helper()
	var got []floor.MessageType
	for _, send := range of[*Send](b) {
		if send.To.Address.Port()%4 == 2 {
			require.NoError(b, last.Unmarshal(send.Payload))
			got = append(got, last.Type)
		}
	}
	require.Equal(b, want, got)
	return last
}

func (b *bench) ended(cause CallEnd) {
	b.Helper()
	changed := one[*CallChanged](b)
	require.Equal(b, CallEnded, changed.State)
	require.Equal(b, cause, changed.Cause)
}

// bobsCall announces call 100, which Bob started ten seconds before the test.
func bobsCall(callType monp.CallType) monp.Message {
	return monp.Message{
		Type: monp.GroupCallAnnouncement, Call: 100, CallType: callType, Refresh: 10000, SDP: groupSDP,
		Started: epoch - 10, Originator: bob, Changed: epoch - 10, ChangedBy: bob,
	}
}

func changed(callType monp.CallType, at monp.Seconds, by mcptt.UserID) monp.Message {
	m := bobsCall(callType)
	m.Changed, m.ChangedBy = at, by
	return m
}

func inCall(t *testing.T, callType monp.CallType, options ...option) *bench {
	t.Helper()
	return newBench(t, options...).hear(bobsCall(callType))
}

func (b *bench) inState(want groupState) *bench {
	b.Helper()
	require.Equal(b, want, b.groups[0].call.state)
	return b
}

func (b *bench) hasType(want mcptt.CallType) *bench {
	b.Helper()
	require.Len(b, b.Calls(), 1)
	require.Equal(b, want, b.Calls()[0].Type)
	return b
}
