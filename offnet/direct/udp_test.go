package direct_test

import (
	"bytes"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/ipv4"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/direct"
)

const patience = time.Minute

// addInterface makes "radio0" in the test's own namespace.
func addInterface(t *testing.T, addresses ...string) {
	t.Helper()
	commands := []string{"link add radio0 type veth peer name radio1", "link set lo up", "link set radio0 up", "link set radio1 up"}
	for _, address := range addresses {
		commands = append(commands, "address add "+address+" dev radio0 nodad")
	}
	for _, command := range commands {
		output, err := exec.Command(testenv.Program(t, "ip"), strings.Fields(command)...).CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
}

func newUDP(t *testing.T, config direct.UDPConfig) *direct.UDP {
	t.Helper()
	link, err := direct.NewUDP(config)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, link.Close()) })
	return link
}

func next[T offnet.Event](t *testing.T, radio *direct.Radio, wanted func(T) bool) T {
	t.Helper()
	for timeout := time.After(patience); ; {
		select {
		case event := <-radio.Events():
			if event, ok := event.(T); ok && (wanted == nil || wanted(event)) {
				return event
			}
		case <-timeout:
			require.FailNow(t, "no event", "%T, with %+v", *new(T), radio.Stats())
		}
	}
}

func TestAlertAndCallsOverUDP(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	addInterface(t, "10.0.0.1/24", "10.0.0.2/24", "fd00::1/64", "fd00::2/64", "fe80::1/64", "fe80::2/64")
	for _, c := range [][3]string{{"239.1.1.1", "10.0.0.1", "10.0.0.2"}, {"ff15::88", "fd00::1", "fd00::2"}, {"ff12::88", "fe80::1", "fe80::2"}} {
		t.Run(c[0], func(t *testing.T) {
			switchOn := func(user mcptt.UserID, address string) *direct.Radio {
				link := newUDP(t, direct.UDPConfig{Interface: "radio0", Address: netip.MustParseAddr(address)})
				config := documents(user, c[0])
				config.Address = link.Addr()
				config.Timers.CFP1, config.Timers.CFP4 = 1000, 1000 // for a busy machine
				radio, err := direct.New(t.Context(), direct.Config{Radio: config, Link: link})
				require.NoError(t, err)
				t.Cleanup(func() { require.NoError(t, radio.Close()) })
				return radio
			}
			hers, his := switchOn(alice, c[1]), switchOn(bob, c[2])
			require.NoError(t, hers.Submit(offnet.RaiseAlert{Group: fire}))
			require.Equal(t, alice, next[*offnet.AlertHeard](t, his, nil).User)
			require.Equal(t, bob, next[*offnet.AlertAcknowledged](t, hers, nil).By)

			frame := mcptt.Frame{Data: append(bytes.Repeat([]byte{7}, 16), 0)}
			for _, call := range []offnet.Call{{Group: fire}, {User: bob}} {
				require.NoError(t, hers.Submit(offnet.StartCall{Call: call}))
				next(t, hers, func(e *offnet.FloorChanged) bool { return e.Call == call && e.State == offnet.FloorGranted })
				joined := next(t, his, func(e *offnet.CallChanged) bool { return e.State == offnet.CallActive })
				require.Equal(t, mcptt.Emergency, joined.Type)
				require.NoError(t, hers.Submit(offnet.Speak{Call: call, Frame: frame}))
				speech := next[*offnet.Speech](t, his, nil)
				require.Equal(t, joined.Call, speech.Call)
				require.Equal(t, []mcptt.Frame{frame}, speech.Frames)
			}
			require.Zero(t, his.Stats())
		})
	}
}

func TestUDPKeepsGroupsApart(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	link := newUDP(t, direct.UDPConfig{Interface: "lo"})
	require.Equal(t, "127.0.0.1", link.Addr().String())
	heard := make(chan string, 8)
	channels := []offnet.Channel{{Address: netip.MustParseAddrPort("239.1.1.1:8809")}, {Address: netip.MustParseAddrPort("239.1.1.2:8809")}}
	require.NoError(t, link.Join(channels[0], func(d offnet.Datagram) { heard <- string(d.Payload) }))
	peer, err := net.ListenMulticastUDP("udp4", &net.Interface{Index: 1, Name: "lo"}, net.UDPAddrFromAddrPort(channels[1].Address))
	require.NoError(t, err)
	defer peer.Close()
	reader := ipv4.NewPacketConn(peer)
	require.NoError(t, reader.SetControlMessage(ipv4.FlagTTL, true))
	require.NoError(t, peer.SetReadDeadline(time.Now().Add(patience)))

	require.NoError(t, link.Send(offnet.Packet{To: channels[1], Payload: []byte("other")}))
	_, control, _, err := reader.ReadFrom(make([]byte, 16))
	require.NoError(t, err)
	require.Equal(t, 255, control.TTL)
	require.NoError(t, link.Send(offnet.Packet{To: channels[0], Payload: []byte("own")}))
	select {
	case got := <-heard:
		require.Equal(t, "own", got)
	case <-time.After(patience):
		require.Fail(t, "nothing arrived")
	}
}
