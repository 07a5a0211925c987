package server_test

import (
	"context"
	"net"
	"net/netip"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

func oneBearer(t *testing.T) mcptt.BearerActivator {
	bearers, err := media.NewStaticBearers(mcptt.MulticastBearer{
		TMGI: "00000A", QCI: 65, ServiceAreas: []uint16{1}, Control: netip.MustParseAddrPort("239.1.1.1:5000"),
		Subchannels: []mcptt.Subchannel{{
			Audio: netip.MustParseAddrPort("239.1.1.2:5002"), Floor: netip.MustParseAddrPort("239.1.1.2:5004"),
			Speech: mcptt.Speech{PayloadType: 97, OctetAligned: true},
		}},
	})
	require.NoError(t, err)
	return bearers
}

// say sends numbered frames of 6.60 kbit/s, and expects each listener to get each once.
func say(t *testing.T, talker *client.Client, first, count byte, listeners ...*client.Client) {
	t.Helper()
	for number := first; number < first+count; number++ {
		frame := mcptt.Frame{Data: append([]byte{number}, make([]byte, 16)...)}
		require.NoError(t, talker.SendFrame(client.Group(fire), frame))
		for _, listener := range listeners {
			select {
			case heard := <-listener.Frames():
				require.Equal(t, frame, heard.Frame)
			case <-time.After(20 * time.Second):
				t.Fatalf("%s did not hear frame %d", listener.Device().User, number)
			}
		}
	}
}

func TestListenersShareOneSendInMemory(t *testing.T) {
	onBench(t, func(b *bench) { b.config.Multicast = oneBearer(b.t) }, func(t *testing.T, b *bench) {
		pass(time.Second)
		var unicast, multicast, sent atomic.Int32
		watch := func(config *client.Config) {
			config.Observer = func(m mcptt.Message) {
				switch {
				case m.From == mcptt.Client:
					sent.Add(1)
				case m.Bearer == "":
					unicast.Add(1)
				default:
					multicast.Add(1)
				}
			}
		}
		caller, first, second := b.radio(alice), b.radio(bob, watch), b.radio(carol, watch)
		unicast.Store(0)
		sent.Store(0)
		require.NoError(t, caller.EmergencyCall(b.within(time.Minute), client.Group(fire), client.WithAlert(), client.WithFloor()))
		pass(100 * time.Millisecond)
		say(t, caller, 0, 5, first, second)
		require.Equal(t, []int32{2, 0, 0}, []int32{multicast.Load(), unicast.Load(), sent.Load()}, "one copy each, and nothing else")
		require.Len(t, first.Alerts(), 1)
		require.Empty(t, b.Group(fire).Alerts[0].Heard)

		pass(2500 * time.Millisecond) // A leg that begins sooner is sent the call's first speech.
		second.SetReception("", false)
		pass(100 * time.Millisecond)
		say(t, caller, 5, 5, first, second)
		require.Equal(t, []mcptt.Device{second.Device()}, b.Group(fire).Alerts[0].Heard)
	})
}

// unicastRelay hides its sessions' multicast.
type unicastRelay struct{ mcptt.Relay }

func (r unicastRelay) Open(handler mcptt.RelayHandler) (mcptt.RelaySession, error) {
	session, err := r.Relay.Open(handler)
	return struct{ mcptt.RelaySession }{session}, err
}

func TestARelayWithoutMulticastLosesNoListener(t *testing.T) {
	onBench(t, func(b *bench) {
		b.config.Multicast, b.config.Relay = oneBearer(b.t), unicastRelay{b.config.Relay}
	}, func(t *testing.T, b *bench) {
		pass(time.Second)
		caller, listener := b.radio(alice), b.radio(bob)
		require.NoError(t, caller.EmergencyCall(b.within(time.Minute), client.Group(fire), client.WithFloor()))
		pass(100 * time.Millisecond)
		say(t, caller, 0, 5, listener)
		require.NotEmpty(t, b.reports(server.PlugInMulticast))
	})
}

// lateBearers fails once, and counts what is given back.
type lateBearers struct {
	mcptt.BearerActivator
	tries, returned atomic.Int32
}

func (l *lateBearers) Activate(ctx context.Context) ([]mcptt.MulticastBearer, error) {
	if l.tries.Add(1) == 1 {
		return nil, errBroken
	}
	return l.BearerActivator.Activate(ctx)
}

func (l *lateBearers) Deactivate(context.Context, mcptt.TMGI) error {
	l.returned.Add(1)
	return nil
}

func TestBearersThatComeLateAreAnnouncedAndGivenBack(t *testing.T) {
	bearers := &lateBearers{BearerActivator: oneBearer(t)}
	onBench(t, func(b *bench) { b.config.Multicast = bearers }, func(t *testing.T, b *bench) {
		var announced atomic.Int32
		b.radio(bob, func(config *client.Config) {
			config.Observer = func(m mcptt.Message) {
				if _, ok := m.Body.(*mcptt.Announcement); ok {
					announced.Add(1)
				}
			}
		})
		require.True(t, b.reported(server.PlugInMulticast, errBroken))
		pass(2 * time.Minute)
		require.EqualValues(t, 1, announced.Load())
		require.NoError(t, b.Close())
		require.EqualValues(t, 1, bearers.returned.Load())
	})
}

// hostedRelay opens its sockets inside a host, whichever goroutine asks.
type hostedRelay struct {
	*media.Relay
	host *netns.Host
}

type hostedSession struct {
	mcptt.MulticastRelaySession
	host *netns.Host
}

func (r hostedRelay) Open(handler mcptt.RelayHandler) (session mcptt.RelaySession, err error) {
	if r.host.Do(func() { session, err = r.Relay.Open(handler) }); err != nil {
		return nil, err
	}
	return hostedSession{session.(mcptt.MulticastRelaySession), r.host}, nil
}

func (s hostedSession) SetSubchannel(subchannel mcptt.Subchannel) (err error) {
	s.host.Do(func() { err = s.MulticastRelaySession.SetSubchannel(subchannel) })
	return err
}

// sentBy has a host's firewall count what it sends. The result returns the packets
// since its last call.
func sentBy(t *testing.T, host *netns.Host, name, match string) func() int {
	host.Run("nft", "add table ip "+name+"; add chain ip "+name+" out { type filter hook postrouting priority 0; }; add rule ip "+name+" out "+match+" counter")
	before := 0
	return func() int {
		total, err := strconv.Atoi(regexp.MustCompile(`packets (\d+)`).FindStringSubmatch(host.Run("nft", "list table ip "+name))[1])
		require.NoError(t, err)
		defer func() { before = total }()
		return total - before
	}
}

// serveOnLAN starts a server in a host of its own, and gives this process 10.0.0.2 on
// the same link.
func serveOnLAN(t *testing.T) (host *netns.Host, uri string) {
	host = netns.NewLAN(t).AddHost("10.0.0.1/24")
	links, err := net.Interfaces()
	require.NoError(t, err)
	for _, link := range links {
		if strings.HasPrefix(link.Name, "lan") {
			run(t, "ip", "address", "add", "10.0.0.2/24", "dev", link.Name)
		}
	}
	host.Do(func() {
		sip, err := siptransport.Listen("10.0.0.1:5060", siptransport.Config{Identity: "sip:mcptt@mcx.example"})
		require.NoError(t, err)
		relay, err := media.NewRelay(media.Config{Addr: host.Addr})
		require.NoError(t, err)
		t.Cleanup(func() { _ = relay.Close() })
		s, err := server.New(t.Context(), server.Config{Directory: newSite(), Transport: sip, Relay: hostedRelay{relay, host}, Multicast: oneBearer(t)})
		require.NoError(t, err)
		t.Cleanup(func() { _ = s.Close() })
	})
	return host, "sip:10.0.0.1:5060"
}

func run(t *testing.T, program string, arguments ...string) {
	output, err := exec.CommandContext(t.Context(), testenv.Program(t, program), arguments...).CombinedOutput()
	require.NoError(t, err, "%s", output)
}

// lanRadio is a real client that knows whether the server has its word that it listens.
type lanRadio struct {
	*client.Client
	onBearer, inCall atomic.Bool
}

func newLANRadio(t *testing.T, user mcptt.UserID, uri string) *lanRadio {
	sip, err := siptransport.NewClient(siptransport.ClientConfig{Server: uri})
	require.NoError(t, err)
	voice, err := media.NewVoice(media.Config{Addr: netip.MustParseAddr("10.0.0.2")})
	require.NoError(t, err)
	h, reports := new(lanRadio), map[mcptt.TransactionID]*mcptt.ListeningStatus{}
	h.Client, err = client.New(client.Config{User: user, Transport: sip, Voice: voice, Observer: func(m mcptt.Message) {
		switch body := m.Body.(type) {
		case *mcptt.ListeningStatus:
			reports[m.Transaction] = body
		case *mcptt.Response:
			if report := reports[m.Transaction]; report != nil && body.Status.OK() && report.Call == "" {
				h.onBearer.Store(report.Listening)
			} else if report != nil && body.Status.OK() {
				h.inCall.Store(report.Listening)
			}
		}
	}})
	require.NoError(t, err)
	t.Cleanup(func() { _, _ = h.Close(), voice.Close() })
	require.NoError(t, h.Affiliate(t.Context(), fire))
	soon(t, h.onBearer.Load)
	return h
}

func soon(t *testing.T, holds func() bool) {
	t.Helper()
	require.Eventually(t, holds, 30*time.Second, 5*time.Millisecond)
}

func TestAMulticastCallCrossesTheLinkOnce(t *testing.T) {
	if !netns.Enter(t) {
		return
	}
	host, uri := serveOnLAN(t)
	// The second byte of a datagram is RTP's payload type, or 204 in a floor message, and
	// the first ends in that message's type.
	const speech, taken = "meta l4proto udp @th,73,7 97", "meta l4proto udp @th,64,16 0x82cc"
	shared, own := sentBy(t, host, "shared", "ip daddr 239.1.1.2 "+speech), sentBy(t, host, "own", "ip daddr 10.0.0.2 udp sport != 5060 "+speech)
	sharedTaken, ownTaken := sentBy(t, host, "sharedtaken", "ip daddr 239.1.1.2 "+taken), sentBy(t, host, "owntaken", "ip daddr 10.0.0.2 "+taken)
	talker, first, second := newLANRadio(t, alice, uri), newLANRadio(t, bob, uri), newLANRadio(t, carol, uri)
	group, number := client.Group(fire), byte(0)
	// copies says twenty frames, and returns how many packets took them over the link.
	copies := func() [2]int {
		shared()
		own()
		say(t, talker.Client, number, 20, first.Client, second.Client)
		number += 20
		return [2]int{shared(), own()}
	}
	// The server answers a report just before its group acts on it.
	settles := func(multicast, unicast int) {
		t.Helper()
		got := copies()
		for tries := 0; got != [2]int{multicast, unicast} && tries < 2; tries++ {
			got = copies()
		}
		require.Equal(t, [2]int{multicast, unicast}, got)
	}
	talks := func(user mcptt.UserID) func() bool {
		return func() bool { return first.Calls()[0].Talker == user && second.Calls()[0].Talker == user }
	}

	require.NoError(t, talker.EmergencyCall(t.Context(), group, client.WithFloor()))
	soon(t, func() bool { return first.inCall.Load() && second.inCall.Load() })
	settles(20, 0)

	require.NoError(t, talker.Release(t.Context(), group))
	soon(t, talks(""))
	sharedTaken()
	ownTaken()
	require.NoError(t, talker.Press(t.Context(), group))
	soon(t, talks(alice))
	require.Equal(t, [2]int{1, 0}, [2]int{sharedTaken(), ownTaken()})

	second.SetReception("", false)
	soon(t, func() bool { return !second.onBearer.Load() })
	settles(20, 20)

	// The network stops carrying multicast, and tells nobody.
	host.Run("nft", "add table ip cut; add chain ip cut out { type filter hook output priority 0; }; add rule ip cut out ip daddr 239.0.0.0/8 drop")
	soon(t, func() bool { return !first.inCall.Load() })
	require.NoError(t, talker.Press(t.Context(), group))
	time.Sleep(100 * time.Millisecond)
	settles(0, 40)
}
