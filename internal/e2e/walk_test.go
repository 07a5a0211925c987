package e2e

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/netns"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	mcpttserver "github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/offnet/direct"
)

// The walk has three networks on one LAN: 10.1.0.0/24 stands for Wi-Fi, 10.2.0.0/24 for LTE,
// and 10.9.0.0/24 for the link between radios. The server is behind the first two.
const (
	walkServer     = "10.0.0.1"
	walkerVariable = "MCPTT_TEST_WALKER"

	walker, colleague, console mcptt.UserID  = "sip:walker@mcx.example", "sip:colleague@mcx.example", "sip:console@mcx.example"
	engine                     mcptt.GroupID = "sip:crew@mcx.example"
)

func walkSite(t *testing.T) *group.Site {
	t.Helper()
	members := group.Members(group.Member{Rights: group.AllMemberRights}, walker, colleague, console)
	site, err := group.NewSite(
		&group.Group{ID: engine, Members: members, OffNetwork: group.OffNetwork{Multicast: netip.MustParseAddr("239.0.0.9")}},
		&group.Profile{User: walker, Rights: group.AllRights}, &group.Profile{User: colleague, Rights: group.AllRights},
		&group.Profile{User: console, Rights: group.AllRights},
	)
	require.NoError(t, err)
	return site
}

// handset is a client as a maker would set it up. It has a link if link names an interface.
func handset(t *testing.T, user mcptt.UserID, uri string, link direct.UDPConfig) *client.Client {
	t.Helper()
	sip, err := siptransport.NewClient(siptransport.ClientConfig{Server: uri})
	require.NoError(t, err)
	voice, err := media.NewVoice(media.Config{Network: &media.Network{LocalAddr: sip.LocalAddr}})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, voice.Close()) })
	config := client.Config{User: user, Transport: sip, Voice: voice}
	if link.Interface != "" {
		udp, err := direct.NewUDP(link)
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, udp.Close()) })
		config.Direct, err = direct.Documents(t.Context(), walkSite(t), user, engine)
		require.NoError(t, err)
		config.Link = udp
	}
	radio, err := client.New(config)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, radio.Close()) })
	require.NoError(t, radio.Affiliate(soon(t), engine))
	return radio
}

// beTheWalker runs in a process and a network namespace of its own. It carries out a command
// for each line that it reads, and answers with the number of its latest frame and of its calls.
func beTheWalker(t *testing.T, uri string) {
	radio := handset(t, walker, uri, direct.UDPConfig{Interface: netns.Interface, Address: netip.MustParseAddr("10.9.0.2")})
	ctx, stop := context.WithCancel(t.Context())
	var talking sync.WaitGroup
	defer talking.Wait()
	defer stop()
	var mu sync.Mutex
	var spoken uint32
	talk := func() {
		for tick := time.Tick(mcptt.FrameDuration); ctx.Err() == nil; <-tick {
			frame := mcptt.Frame{Data: make([]byte, 17)}
			mu.Lock()
			spoken++
			binary.BigEndian.PutUint32(frame.Data, spoken)
			mu.Unlock()
			_ = radio.SendFrame(client.Group(engine), frame) // The listeners count what is lost.
		}
	}
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		switch lines.Text() {
		case "changed":
			radio.NetworkChanged()
		case "alert":
			way, err := radio.RaiseAlert(soon(t), engine)
			require.NoError(t, err)
			require.True(t, way.Has(mcptt.ViaServer))
		case "cancel":
			require.NoError(t, radio.CancelAlert(soon(t), engine))
		case "talk":
			require.NoError(t, radio.EmergencyCall(soon(t), client.Group(engine), client.WithFloor()))
			require.NoError(t, radio.Press(soon(t), client.Group(engine)))
			talking.Go(talk)
		}
		calls := 0
		for _, call := range radio.Calls() {
			if !call.Direct {
				calls++
			}
		}
		mu.Lock()
		fmt.Println("walker", spoken, calls)
		mu.Unlock()
	}
}

// ear notes which of the walker's frames a radio has heard, and how many calls it has started.
type ear struct {
	mu     sync.Mutex
	heard  map[uint32]bool
	latest uint32
	calls  int
}

func listenTo(radio *client.Client) *ear {
	e := &ear{heard: map[uint32]bool{}}
	go func() {
		for frame := range radio.Frames() {
			n := binary.BigEndian.Uint32(frame.Data)
			e.mu.Lock()
			e.heard[n], e.latest = true, max(e.latest, n)
			e.mu.Unlock()
		}
	}()
	go func() {
		for event := range radio.Events() {
			if started, ok := event.(*client.CallStarted); ok && !started.Direct {
				e.mu.Lock()
				e.calls++
				e.mu.Unlock()
			}
		}
	}()
	return e
}

// missed waits for a frame from after the last, and counts those of first to last that never came.
func (e *ear) missed(t *testing.T, first, last uint32) (count int) {
	t.Helper()
	require.Eventually(t, func() bool { e.mu.Lock(); defer e.mu.Unlock(); return e.latest > last }, patience, 10*time.Millisecond)
	e.mu.Lock()
	defer e.mu.Unlock()
	for n := first; n <= last; n++ {
		if !e.heard[n] {
			count++
		}
	}
	return count
}

// walk is the server's side of the world, and the walker's host.
type walk struct {
	*testing.T
	host            *netns.Host
	commands        io.Writer
	answers         *bufio.Scanner
	near, far       *ear
	dispatcher      *client.Client
	bridge, network string
}

func (w *walk) run(program string, arguments ...string) {
	w.Helper()
	output, err := exec.Command(testenv.Program(w, program), arguments...).CombinedOutput()
	require.NoError(w, err, string(output))
}

func (w *walk) do(command string) (spoken uint32, calls int) {
	w.Helper()
	fmt.Fprintln(w.commands, command)
	for w.answers.Scan() {
		if _, err := fmt.Sscanf(w.answers.Text(), "walker %d %d", &spoken, &calls); err == nil {
			return spoken, calls
		}
		w.Log(w.answers.Text())
	}
	w.Fatal("the walker has ended")
	return 0, 0
}

// join takes the walker off its network, and puts it on another.
func (w *walk) join(network string) {
	if w.network != "" {
		w.host.Run("ip", "address", "del", w.network+"2/24", "dev", netns.Interface)
	}
	w.network = network
	w.host.Run("ip", "address", "add", network+"2/24", "dev", netns.Interface)
	w.host.Run("ip", "route", "replace", walkServer, "via", network+"1", "src", network+"2")
}

// cover has all between the walker and the server lost without a sign, or ends that.
func (w *walk) cover(covered bool) {
	const drop = "add table ip fade; add chain ip fade in { type filter hook input priority 0; }; add rule ip fade in "
	if covered {
		w.run("nft", "delete table ip fade")
		w.host.Run("nft", "delete table ip fade")
		return
	}
	w.run("nft", drop+"iifname "+w.bridge+" ip daddr "+walkServer+" drop")
	w.host.Run("nft", drop+"ip saddr "+walkServer+" drop")
}

func newWalk(t *testing.T, over string) *walk {
	w := &walk{T: t, host: netns.NewLAN(t).AddHost("10.9.0.2/24")}
	interfaces, err := net.Interfaces()
	require.NoError(t, err)
	for _, device := range interfaces {
		if strings.HasPrefix(device.Name, "lan") {
			w.bridge = device.Name
		}
	}
	w.run("ip", "address", "add", walkServer+"/32", "dev", "lo")
	for _, address := range []string{"10.9.0.1/24", "10.1.0.1/24", "10.2.0.1/24"} {
		w.run("ip", "address", "add", address, "dev", w.bridge)
	}
	w.join("10.1.0.")

	sip, err := siptransport.Listen(walkServer+":5060", siptransport.Config{Identity: "sip:mcptt@mcx.example"})
	require.NoError(t, err)
	relay, err := media.NewRelay(media.Config{Addr: netip.MustParseAddr(walkServer)})
	require.NoError(t, err)
	s, err := mcpttserver.New(t.Context(), mcpttserver.Config{Directory: walkSite(t), Transport: sip, Relay: relay})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.Close()); assert.NoError(t, relay.Close()) })
	uri := "sip:mcptt@" + walkServer + ":5060;transport=" + over
	w.dispatcher = handset(t, console, uri, direct.UDPConfig{})
	w.near, w.far = listenTo(handset(t, colleague, uri, direct.UDPConfig{Interface: w.bridge})), listenTo(w.dispatcher)

	self, err := os.Executable()
	require.NoError(t, err)
	program := exec.Command(self, "-test.run=^TestAHandsetWalks$", "-test.timeout=3m")
	program.Env = append(os.Environ(), walkerVariable+"="+uri)
	in, err := program.StdinPipe()
	require.NoError(t, err)
	out, err := program.StdoutPipe()
	require.NoError(t, err)
	w.host.Do(func() { require.NoError(t, program.Start()) })
	t.Cleanup(func() {
		assert.NoError(t, in.Close())
		rest, _ := io.ReadAll(out)
		assert.NoError(t, program.Wait(), string(rest))
	})
	w.commands, w.answers = in, bufio.NewScanner(out)
	w.do("")
	return w
}

// redButton times an alert that is raised just after the address has changed.
func (w *walk) redButton(network string, told bool) time.Duration {
	w.join(network)
	since := time.Now()
	if told {
		w.do("changed")
	}
	w.do("alert")
	took := time.Since(since)
	require.Eventually(w, func() bool { return len(w.dispatcher.Alerts()) == 1 }, patience, time.Millisecond)
	w.do("cancel")
	require.Eventually(w, func() bool { return len(w.dispatcher.Alerts()) == 0 }, patience, time.Millisecond)
	return took
}

// stretch makes a change while she talks, and returns the frames of the time that follows.
func (w *walk) stretch(length time.Duration, change func()) (first, last uint32) {
	first, _ = w.do("")
	change()
	time.Sleep(length)
	last, _ = w.do("")
	return first + 1, last
}

func TestAHandsetWalks(t *testing.T) {
	if uri := os.Getenv(walkerVariable); uri != "" {
		beTheWalker(t, uri)
		return
	}
	t.Parallel()
	testenv.Program(t, "nft")
	for _, over := range []string{"udp", "tcp"} {
		t.Run(over, func(t *testing.T) {
			if t.Parallel(); !netns.Enter(t) {
				return
			}
			const second = 50 // frames
			w := newWalk(t, over)
			told, untold := w.redButton("10.2.0.", true), w.redButton("10.1.0.", false)
			t.Logf("the red button after a new address: %v with NetworkChanged, %v without", told, untold)
			assert.Less(t, told, time.Second)
			assert.Less(t, untold, 3*time.Second)

			w.do("talk")
			first, last := w.stretch(2*time.Second, func() { w.join("10.2.0."); w.do("changed") })
			missed := w.far.missed(t, first, last)
			t.Logf("Wi-Fi to LTE: the dispatcher missed %d of %d frames", missed, last-first+1)
			assert.LessOrEqual(t, missed, second)

			first, last = w.stretch(3*time.Second, func() { w.join("10.1.0.") })
			missed = w.far.missed(t, first, last)
			t.Logf("back to Wi-Fi, untold: the dispatcher missed %d of %d frames", missed, last-first+1)
			assert.LessOrEqual(t, missed, 2*second)

			first, last = w.stretch(6*time.Second, func() { w.cover(false) })
			missed = w.near.missed(t, first, last)
			t.Logf("out of coverage: the colleague missed %d of %d frames", missed, last-first+1)
			assert.LessOrEqual(t, missed, 4*second)

			first, last = w.stretch(4*time.Second, func() { w.cover(true) })
			missed = w.near.missed(t, first, last)
			t.Logf("back in coverage: the colleague missed %d of %d frames, the dispatcher %d", missed, last-first+1, w.far.missed(t, first, last))
			assert.LessOrEqual(t, missed, second)

			_, calls := w.do("")
			assert.Equal(t, 1, calls)
			w.far.mu.Lock()
			defer w.far.mu.Unlock()
			assert.Equal(t, 1, w.far.calls, "it was one call throughout")
		})
	}
}
