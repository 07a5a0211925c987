package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testsound"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const (
	identity mcptt.UserID  = "sip:iwf@lmr.example"
	alice    mcptt.UserID  = "sip:alice@mcx.example"
	fire     mcptt.GroupID = "sip:fire@mcx.example"

	patience = 45 * time.Second
)

// site is a server, Alice's handset and this program, on loopback. ffmpeg is the box.
type site struct {
	t           *testing.T
	ffmpeg      string
	codec       mcptt.Codec
	alice       *client.Client
	listen, box string
	hangups     chan os.Signal

	mu      sync.Mutex
	speech  []byte
	talkers []mcptt.UserID
	idle    bool
	log     bytes.Buffer
}

func (s *site) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.Write(p)
}

// freePort returns a port that is free for UDP and TCP, as is the next for ffmpeg's RTCP.
func freePort(t *testing.T) string {
	for range 100 {
		tcp, err := net.Listen("tcp4", "127.0.0.1:0")
		require.NoError(t, err)
		port, free := tcp.Addr().(*net.TCPAddr).Port, 0
		for _, p := range []int{port, port + 1} {
			if udp, err := net.ListenPacket("udp4", fmt.Sprint("127.0.0.1:", p)); err == nil && udp.Close() == nil {
				free++
			}
		}
		if tcp.Close(); free == 2 {
			return tcp.Addr().String()
		}
	}
	t.Fatal("no port is free")
	return ""
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		require.NoError(t, err)
		if closer, ok := any(value).(io.Closer); ok {
			t.Cleanup(func() { _ = closer.Close() })
		}
		return value
	}
}

func newSite(t *testing.T, flags ...string) *site {
	s := &site{t: t, ffmpeg: testenv.Program(t, "ffmpeg"), listen: freePort(t), box: freePort(t), speech: []byte("#!AMR-WB\n"), hangups: make(chan os.Signal)}
	var err error
	if s.codec, err = opencore.Load(); err != nil {
		testenv.Missing(t, err.Error())
	}
	gatewaySIP := freePort(t)
	peer := "sip:iwf@" + gatewaySIP
	sip := must(siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: "sip:mcptt@mcx.example", Peers: []siptransport.Peer{{URI: peer}}}))(t)
	documents := must(group.LoadDir("site"))(t)
	running := must(server.New(t.Context(), server.Config{
		Directory: documents, Transport: sip, Relay: must(media.NewRelay(media.Config{}))(t),
		Router: must(role.NewRoutes(role.Route{Match: "lmr.example", Peer: mcptt.Address(peer), Gateway: identity}))(t),
	}))(t)
	s.alice = must(client.New(client.Config{
		User: alice, Transport: must(siptransport.NewClient(siptransport.ClientConfig{Server: sip.Addr().String(), Local: "127.0.0.1:0"}))(t),
		Voice: must(media.NewVoice(media.Config{}))(t),
	}))(t)
	require.NoError(t, s.alice.Affiliate(t.Context(), fire))
	go s.watch()

	s.start(append(flags, "-server", sip.Addr().String(), "-sip", gatewaySIP, "-group", string(fire), "-listen", s.listen, "-box", s.box))
	s.eventually("the gateway affiliates", func() bool { return len(running.Group(fire).Affiliated) == 2 })
	return s
}

func (s *site) start(arguments []string) {
	o, err := parseOptions(arguments, io.Discard)
	require.NoError(s.t, err)
	stdout, printed := io.Pipe()
	ended := make(chan error, 1)
	go func() {
		err := run(s.t.Context(), o, s.hangups, printed, slog.New(slog.NewTextHandler(s, nil)))
		printed.CloseWithError(err)
		ended <- err
	}()
	s.t.Cleanup(func() { assert.NoError(s.t, <-ended) })
	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(s.t, err)
	require.Contains(s.t, line, "as sip:iwf@lmr.example, and for the box on "+s.listen)
}

func (s *site) watch() {
	for {
		select {
		case event, open := <-s.alice.Events():
			if !open {
				return
			}
			s.mu.Lock()
			if taken, ok := event.(*client.FloorTaken); ok {
				s.talkers, s.idle = append(s.talkers, taken.Talker), false
			} else if _, ok := event.(*client.FloorIdle); ok {
				s.idle = len(s.talkers) > 0 && len(s.alice.Frames()) == 0
			}
			s.mu.Unlock()
		case heard := <-s.alice.Frames():
			s.mu.Lock()
			s.speech = append(append(s.speech, byte(heard.Type)<<3|4), heard.Data...) // RFC 4867 5.3
			s.mu.Unlock()
		}
	}
}

func (s *site) eventually(what string, holds func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		s.mu.Lock()
		held, log := holds(), s.log.String()
		s.mu.Unlock()
		if held {
			return
		}
		require.True(s.t, time.Now().Before(deadline), "never happened: %s\n%s", what, log)
	}
}

// transmit has ffmpeg send sound as a box does.
func (s *site) transmit(codec string, sound ...[]int16) {
	command := exec.CommandContext(s.t.Context(), s.ffmpeg, "-v", "error", "-re", "-f", "s16le", "-ar", "8000", "-i", "-", "-af", "asetnsamples=160",
		"-c:a", codec, "-f", "rtp", "rtp://"+s.listen+"?localaddr=127.0.0.1")
	command.Stdin = bytes.NewReader(must(binary.Append(nil, binary.LittleEndian, slices.Concat(sound...)))(s.t))
	output, err := command.CombinedOutput()
	require.NoError(s.t, err, string(output))
}

// hears waits until sox finds so many milliseconds of a tone in what Alice has received, and
// returns all of that sound.
func (s *site) hears(hertz float64, milliseconds int) (sound []int16) {
	s.eventually("Alice hears the radio", func() bool {
		if len(s.speech) < 100 {
			return false
		}
		sound = testsound.Decode(s.t, "amr-wb", s.speech)
		_, length := testsound.ToneSpan(sound, mcptt.SampleRate, hertz)
		return length >= milliseconds
	})
	return sound
}

// Each sound begins with 200 ms of a pitch of its own, so what is missing of that was lost at the start.
const opening, maxLost = 200, 40

func TestARadioIsHeardFromItsFirstWord(t *testing.T) {
	for _, codec := range []string{"pcm_mulaw", "pcm_alaw"} {
		s := newSite(t)
		s.transmit(codec, testsound.Narrowband(500, opening), testsound.Narrowband(1000, 600))
		_, length := testsound.ToneSpan(s.hears(1000, 550), mcptt.SampleRate, 500)
		t.Logf("%s: %d ms of the start are missing", codec, opening-length)
		assert.LessOrEqual(t, opening-length, maxLost)
		s.eventually("the floor is free", func() bool { return s.idle })
	}
}

// record has ffmpeg receive as a box does, until it has so many seconds.
func (s *site) record(payloadType int, seconds string) (result func() []int16) {
	_, port, _ := net.SplitHostPort(s.box)
	description := filepath.Join(s.t.TempDir(), "box.sdp")
	require.NoError(s.t, os.WriteFile(description, fmt.Appendf(nil, "v=0\no=- 0 0 IN IP4 127.0.0.1\ns=box\nc=IN IP4 127.0.0.1\nt=0 0\nm=audio %s RTP/AVP %d\n", port, payloadType), 0o600))
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	s.t.Cleanup(cancel)
	command := exec.CommandContext(ctx, s.ffmpeg, "-v", "debug", "-protocol_whitelist", "file,udp,rtp", "-localaddr", "127.0.0.1", "-listen_timeout", "45",
		"-probesize", "32", "-analyzeduration", "0", "-i", description, "-t", seconds, "-f", "s16le", "-")
	var sound bytes.Buffer
	command.Stdout = &sound
	stderr := must(command.StderrPipe())(s.t)
	require.NoError(s.t, command.Start())
	lines := bufio.NewScanner(stderr)
	for !strings.Contains(lines.Text(), "Before avformat_find_stream_info") { // Its sockets are open.
		require.True(s.t, lines.Scan(), "ffmpeg does not listen")
	}
	go func() { _, _ = io.Copy(io.Discard, stderr) }()
	return func() []int16 {
		require.NoError(s.t, command.Wait())
		return testsound.Samples(sound.Bytes())
	}
}

func (s *site) talk() {
	require.NoError(s.t, s.alice.Press(s.t.Context(), client.Group(fire)))
	encoder := must(s.codec.NewEncoder())(s.t)
	for _, sound := range slices.Concat(testsound.Tone(500, opening/20), testsound.Tone(1000, 30)) {
		require.NoError(s.t, s.alice.SendFrame(client.Group(fire), must(encoder.Encode(&sound, 2))(s.t)))
		time.Sleep(mcptt.FrameDuration)
	}
}

func TestAMemberIsHeardFromHerFirstWord(t *testing.T) {
	s := newSite(t, "-law", "pcma")
	recorded := s.record(8, "2.5")
	require.NoError(t, s.alice.Call(t.Context(), client.Group(fire)))
	s.talk()
	sound := recorded()
	first, length := testsound.ToneSpan(sound, 8000, 500)
	t.Logf("%d ms of the start are missing", opening-length)
	assert.LessOrEqual(t, opening-length, maxLost)
	assert.GreaterOrEqual(t, first, 200, "the lead-in")
	_, length = testsound.ToneSpan(sound, 8000, 1000)
	assert.GreaterOrEqual(t, length, 500)
}

func TestAnEmergencyIsHeardAfterItsWarning(t *testing.T) {
	s := newSite(t)
	recorded := s.record(0, "3")
	require.NoError(t, s.alice.EmergencyCall(t.Context(), client.Group(fire)))
	s.talk()
	sound := recorded()
	warning, length := testsound.ToneSpan(sound, 8000, 1800)
	assert.GreaterOrEqual(t, length, 380)
	speech, length := testsound.ToneSpan(sound, 8000, 500)
	assert.GreaterOrEqual(t, speech, warning+800)
	assert.LessOrEqual(t, opening-length, maxLost)
}

func (s *site) alerted(user mcptt.UserID) {
	s.eventually("the alert and the emergency of "+string(user), func() bool {
		return slices.ContainsFunc(s.alice.Alerts(), func(a client.Alert) bool { return a.User == user }) &&
			s.alice.Status(client.Group(fire)).State == mcptt.Emergency && slices.Contains(s.talkers, user)
	})
}

// patientHang keeps a burst whole on a machine so loaded that ffmpeg stalls.
var patientHang = []string{"-hang", "3s"}

func TestTheEmergencyButtonOfARadio(t *testing.T) {
	s := newSite(t, patientHang...)
	s.transmit("pcm_mulaw", testsound.Keying{}.DTMF(t, "*9114711#"), testsound.Narrowband(1000, 400))
	s.alerted("sip:4711@lmr.example")
	s.hears(1000, 350)
}

func TestTheMappingIsReadAgain(t *testing.T) {
	file := filepath.Join(t.TempDir(), "fleet.csv")
	const fleet = "Kind,LMR ID,MCPTT ID\ngroup,101,sip:fire@mcx.example\n"
	require.NoError(t, os.WriteFile(file, []byte(fleet), 0o600))
	s := newSite(t, append([]string{"-mapping", file, "-data", t.TempDir(), "-emergency", "D{id:2}"}, patientHang...)...)
	s.transmit("pcm_mulaw", testsound.Keying{}.DTMF(t, "D77"))
	s.alerted("sip:iwf-77@lmr.example")

	for text, logged := range map[string]string{fleet + "radio,78,sip:ladder@lmr.example\n": "was read again", "radio,x": "stays as it was"} {
		require.NoError(t, os.WriteFile(file, []byte(text), 0o600))
		s.hangups <- syscall.SIGHUP
		s.eventually(logged, func() bool { return strings.Contains(s.log.String(), logged) })
	}
	s.transmit("pcm_mulaw", testsound.Keying{}.DTMF(t, "D78"))
	s.alerted("sip:ladder@lmr.example")
}

func TestBadFlagsAreNamed(t *testing.T) {
	for arguments, want := range map[string]string{
		"":                   "are required",
		"extra":              `"extra" is not a flag`,
		"-law g729":          "want pcmu or pcma",
		"-server 127.0.0.1,": "a server is empty",
		"-box 127.0.0.1":     "missing port",
	} {
		var stderr strings.Builder
		_, err := parseOptions(strings.Fields(arguments), &stderr)
		require.Error(t, err)
		assert.Contains(t, stderr.String(), want)
	}
}
