package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
)

// sipp is one SIPp process. It plays a scenario made of steps, and checks the
// responses. Beside that it answers the server's own requests with
// testdata/answer.xml; the test checks those through gets.
type sipp struct {
	*process
	t       *testing.T
	server  *server
	user    string
	over    protocol
	address netip.AddrPort
	folder  string
	// ignores is a method that SIPp leaves unanswered.
	ignores string
	// focus makes SIPp answer as a controlling function.
	focus bool
	// getsNoXML says that the server sends SIPp no body to validate.
	getsNoXML bool

	// audio and floor are the ports that SIPp's SDP names.
	audio, floor *net.UDPConn
	cues         net.Conn
	taken        map[string]bool
}

// step is a piece of a scenario, or something that the test does at that point.
type step struct {
	xml string
	do  func()
	// holds keeps SIPp waiting until do has returned.
	holds bool
}

// then does something while SIPp waits.
func then(do func()) step { return step{do: do, holds: true} }

// meanwhile does something while SIPp goes on.
func meanwhile(do func()) step { return step{do: do} }

func (s *server) sipp(user string, over protocol) *sipp {
	return newSIPp(s, user, over, freeAddress(s.t))
}

func newSIPp(s *server, user string, over protocol, address netip.AddrPort) *sipp {
	testenv.Program(s.t, "xmllint")
	return &sipp{
		t: s.t, server: s, user: user, over: over, address: address, folder: s.t.TempDir(),
		audio: listenUDP(s.t), floor: listenUDP(s.t), taken: map[string]bool{},
	}
}

// play returns after the last step. SIPp goes on answering until the test ends.
func (s *sipp) play(steps ...step) *sipp {
	s.t.Helper()
	steps = append(steps, then(nil))
	var scenario strings.Builder
	for i, step := range steps {
		scenario.WriteString(strings.ReplaceAll(step.xml, "{n}", strconv.Itoa(i+1)))
		if step.xml == "" {
			fmt.Fprintf(&scenario, "<nop><action><log message=\"reached %d.\"/></action></nop>\n", i)
		}
		if step.holds {
			scenario.WriteString("<recv request=\"OPTIONS\" timeout=\"300000\"/>\n")
		}
	}
	s.start(scenario.String())
	for i, step := range steps {
		if step.xml != "" {
			continue
		}
		reached := func() bool { return strings.Contains(s.read("log"), fmt.Sprintf("reached %d.", i)) }
		happens(func() bool { return reached() || s.ended() })
		require.True(s.t, reached(), "SIPp as %s did not reach step %d", s.user, i+1)
		if step.do != nil {
			if step.do(); step.holds {
				s.cue(i)
			}
		}
	}
	return s
}

func (s *sipp) start(steps string) {
	answer, err := os.ReadFile(filepath.Join("testdata", "answer.xml"))
	require.NoError(s.t, err)
	scenario := `<?xml version="1.0" encoding="UTF-8"?>` + "\n<scenario name=\"test\">\n" + steps + "</scenario>\n"
	focus, onMessage := "", "answer"
	if s.focus {
		focus = ";isfocus"
	}
	if s.ignores == "MESSAGE" {
		onMessage = "end"
	}
	fill := strings.NewReplacer("{user}", s.user, "{focus}", focus, "{on-message}", onMessage, "{client}", clientOf(s.user),
		"{audio}", port(addressOf(s.audio)), "{floor}", port(addressOf(s.floor)))
	for name, text := range map[string]string{"main.xml": scenario, "answer.xml": string(answer)} {
		require.NoError(s.t, os.WriteFile(filepath.Join(s.folder, name), []byte(fill.Replace(text)), 0o600))
	}
	s.process = startProcess(s.t, s.folder, testenv.Program(s.t, "sipp"),
		"-sf", "main.xml", "-oocsf", "answer.xml", "-t", string(s.over[0])+"1", "-m", "1", "-r", "1000", "-cid_str", "scenario-"+port(s.address),
		"-i", "127.0.0.1", "-bind_local", "-p", port(s.address), "-ci", "127.0.0.1", "-cp", port(freeAddress(s.t)),
		"-mi", "127.0.0.1", "-mp", port(freeAddress(s.t)), "-nostdin", "-max_socket", "16", "-timer_resol", "5",
		"-default_behaviors", "abortunexp", "-recv_timeout", strconv.Itoa(int(patience.Milliseconds())),
		"-trace_msg", "-message_file", "messages", "-trace_logs", "-log_file", "log", "-trace_err", "-error_file", "errors",
		s.server.sip.String())
	s.t.Cleanup(s.finish)
}

func port(address netip.AddrPort) string { return strconv.Itoa(int(address.Port())) }

func (s *sipp) read(name string) string {
	data, _ := os.ReadFile(filepath.Join(s.folder, name)) // It may not be there yet.
	return string(data)
}

// cue lets a scenario that waits for the test go on.
func (s *sipp) cue(number int) {
	var err error
	if s.cues == nil {
		s.cues, err = net.Dial(string(s.over), s.address.String())
		require.NoError(s.t, err)
	}
	_, err = fmt.Fprintf(s.cues, "OPTIONS sip:sipp SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bKcue%d\r\n"+
		"From: <sip:test>;tag=1\r\nTo: <sip:sipp>\r\nCall-ID: scenario-%s\r\nCSeq: %[1]d OPTIONS\r\nContent-Length: 0\r\n\r\n", number, port(s.address))
	require.NoError(s.t, err)
}

// finish gets SIPp's verdict, and validates all the XML that it received.
func (s *sipp) finish() {
	if !s.t.Failed() && !s.ended() {
		s.cue(1000)
		if assert.True(s.t, happens(s.ended), "SIPp does not end") {
			assert.NoError(s.t, s.err, "SIPp as %s", s.user)
		}
		if !s.getsNoXML {
			validateXML(s.t, s.received())
		}
	}
	if s.cues != nil {
		_ = s.cues.Close()
	}
	if s.t.Failed() {
		s.t.Logf("SIPp as %s: %s\n%s", s.user, tail(routine.ReplaceAllString(s.read("errors"), ""), 2500), tail(s.read("messages"), 3000))
	}
}

var (
	receivedMark = regexp.MustCompile(`message received \[\d+\] bytes :\n`)
	routine      = regexp.MustCompile(`[-0-9:.\t]+ Received out-of-call \w+ message, using the out-of-call scenario`)
)

func (s *sipp) received() []message {
	var all []message
	for _, text := range receivedMark.Split(s.read("messages"), -1)[1:] {
		if m, _, ok := cutMessage(text); ok {
			all = append(all, m)
		}
	}
	return all
}

// gets waits for a request with the given values that no earlier call has returned.
func (s *sipp) gets(method string, want values) (found message) {
	s.t.Helper()
	var others []string
	if !happens(func() bool {
		others = nil
		for _, m := range s.received() {
			if id := m.header.Get("Call-ID") + m.header.Get("CSeq"); m.method() == method && !s.taken[id] {
				if m.holds(want) {
					found, s.taken[id] = m, true
					return true
				}
				others = append(others, m.text)
			}
		}
		return false
	}) {
		require.FailNow(s.t, fmt.Sprintf("%s got no %s with %v", s.user, method, want), strings.Join(others, "\n"))
	}
	return found
}

// count returns how many different requests of a method SIPp has received.
func (s *sipp) count(method string) int {
	seen := map[string]bool{}
	for _, m := range s.received() {
		if m.method() == method {
			seen[m.header.Get("Call-ID")+m.header.Get("CSeq")] = true
		}
	}
	return len(seen)
}
