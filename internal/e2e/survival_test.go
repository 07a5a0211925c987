package e2e

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The subtypes of TS 24.380 8.2.2, without the bit that asks for an acknowledgement.
const (
	floorRequest, floorGranted, floorRelease, floorRevoke, floorQueuePosition = 0, 1, 4, 6, 9
)

// plainPhone is a client that has no code of the SDK, and knows nothing of restarts: it
// registers once, numbers no press, and accepts whatever it is asked.
type plainPhone struct {
	t                 *testing.T
	user              string
	server            netip.AddrPort
	sip, audio, floor *net.UDPConn

	mu       sync.Mutex
	cseq     int
	requests []message
	answers  []message
	// callID, own, other and target are its dialog; audioAt and floorAt the server's media.
	callID, own, other, target string
	audioAt, floorAt           netip.AddrPort
	floorTypes                 []byte
	speech                     [][]byte
}

func (s *server) plainPhone(user string) *plainPhone {
	p := &plainPhone{t: s.t, user: user, server: s.sip, sip: listenUDP(s.t), audio: listenUDP(s.t), floor: listenUDP(s.t)}
	p.listen(p.sip, p.takeSIP)
	p.listen(p.audio, func(packet []byte) { p.speech = append(p.speech, packet) })
	p.listen(p.floor, func(packet []byte) { p.floorTypes = append(p.floorTypes, packet[0]&0x0f) })
	p.ask("REGISTER", "sip:mcx.example", "register-"+short(user), "<"+user+">;tag=r", "<"+user+">", "Expires: 3600\r\n")
	affiliation := presence(user, p.client(), `group="`+fire+`"`)
	p.ask("PUBLISH", "sip:mcptt@mcx.example", "publish-"+short(user), "<"+user+">;tag=p", "<"+user+">",
		"Event: presence\r\nExpires: 4294967295\r\n", info(target(user)), affiliation)
	return p
}

func (p *plainPhone) client() string { return clientOf(p.user) }

func (p *plainPhone) listen(conn *net.UDPConn, take func([]byte)) {
	go func() {
		for buffer := make([]byte, 8192); ; {
			size, err := conn.Read(buffer)
			if err != nil {
				return
			}
			p.mu.Lock()
			take(slices.Clone(buffer[:size]))
			p.mu.Unlock()
		}
	}()
}

func (p *plainPhone) write(head string, parts ...part) {
	var body string
	for _, next := range parts {
		body += "--b\r\nContent-Type: " + next.mediaType + "\r\n\r\n" + next.content + "\r\n"
	}
	if len(parts) > 0 {
		head, body = head+"Content-Type: multipart/mixed;boundary=b\r\n", body+"--b--\r\n"
	}
	body = strings.NewReplacer("{n}", "1", "{client}", p.client(),
		"{audio}", fmt.Sprint(addressOf(p.audio).Port()), "{floor}", fmt.Sprint(addressOf(p.floor).Port())).Replace(body)
	text := fmt.Sprintf("%sContact: <sip:phone@%s>\r\nContent-Length: %d\r\n\r\n%s", head, addressOf(p.sip), len(body), body)
	_, _ = p.sip.WriteToUDPAddrPort([]byte(text), p.server) // A loss shows as a missing answer.
}

func (p *plainPhone) head(method, uri, callID, from, to string, cseq int) string {
	return fmt.Sprintf("%[1]s %[2]s SIP/2.0\r\nVia: SIP/2.0/UDP %[3]s;branch=z9hG4bK%[1]s%[7]d%[8]s\r\nMax-Forwards: 70\r\n"+
		"From: %[5]s\r\nTo: %[6]s\r\nCall-ID: %[4]s\r\nCSeq: %[7]d %[1]s\r\n", method, uri, addressOf(p.sip), callID, from, to, cseq, short(p.user))
}

// ask sends a request, and requires its success.
func (p *plainPhone) ask(method, uri, callID, from, to, headers string, parts ...part) {
	p.t.Helper()
	p.cseq++
	cseq := fmt.Sprint(p.cseq, " ", method)
	p.write(p.head(method, uri, callID, from, to, p.cseq)+headers, parts...)
	var answer message
	p.waits("an answer to "+cseq, func() bool {
		at := slices.IndexFunc(p.answers, func(m message) bool { return m.header.Get("CSeq") == cseq })
		if at >= 0 {
			answer = p.answers[at]
		}
		return at >= 0
	})
	require.True(p.t, strings.HasPrefix(answer.text, "SIP/2.0 200"), answer.text)
	if method == "INVITE" {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.noteCall(answer, from, answer.header.Get("To"))
		p.write(p.head("ACK", p.target, callID, from, p.other, p.cseq))
	}
}

func (p *plainPhone) askInCall(method, headers string, parts ...part) {
	p.t.Helper()
	p.mu.Lock()
	uri, callID, own, other := p.target, p.callID, p.own, p.other
	p.mu.Unlock()
	p.ask(method, uri, callID, own, other, headers, parts...)
}

func (p *plainPhone) noteCall(m message, own, other string) {
	port := func(kind string) netip.AddrPort {
		number, _ := strconv.ParseUint(regexp.MustCompile(`m=` + kind + ` (\d+)`).FindStringSubmatch(m.text)[1], 10, 16)
		return netip.AddrPortFrom(loopback, uint16(number))
	}
	_, contact, _ := strings.Cut(m.header.Get("Contact"), "<")
	p.target, _, _ = strings.Cut(contact, ">")
	p.callID, p.own, p.other, p.audioAt, p.floorAt = m.header.Get("Call-ID"), own, other, port("audio"), port("application")
}

func (p *plainPhone) takeSIP(datagram []byte) {
	m, _, ok := cutMessage(string(datagram))
	switch {
	case !ok || m.method() == "ACK" || strings.HasPrefix(m.text, "SIP/2.0 1"):
		return
	case m.method() == "SIP/2.0":
		p.answers = append(p.answers, m)
		return
	}
	to := m.header.Get("To")
	if !strings.Contains(to, "tag=") {
		to += ";tag=phone"
	}
	var answer []part
	if p.requests = append(p.requests, m); m.method() == "INVITE" {
		p.noteCall(m, to, m.header.Get("From"))
		answer = []part{offer}
	}
	p.write(fmt.Sprintf("SIP/2.0 200 OK\r\nVia: %s\r\nFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %s\r\n",
		m.header.Get("Via"), m.header.Get("From"), to, m.header.Get("Call-ID"), m.header.Get("CSeq")), answer...)
}

func (p *plainPhone) waits(what string, condition func() bool) {
	p.t.Helper()
	require.True(p.t, happens(func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return condition()
	}), "%s never had %s", p.user, what)
}

// got returns the CSeq numbers of the requests of a method that have come in each dialog.
func (p *plainPhone) got(method string) (dialogs map[string][]int) {
	dialogs = map[string][]int{}
	for _, m := range p.requests {
		number, _ := strconv.Atoi(strings.Fields(m.header.Get("CSeq"))[0])
		if id := m.header.Get("Call-ID"); m.method() == method && !slices.Contains(dialogs[id], number) {
			dialogs[id] = append(dialogs[id], number)
		}
	}
	return dialogs
}

func (p *plainPhone) sendFloor(subtype, awaited byte) {
	p.t.Helper()
	p.waits(fmt.Sprint("floor message ", awaited), func() bool {
		_, _ = p.floor.WriteToUDPAddrPort(append([]byte{0x80 | subtype, 204, 0, 2, 0, 0, 0, 7}, "MCPT"...), p.floorAt)
		return slices.Contains(p.floorTypes, awaited)
	})
}

// isHeardBy talks until each listener has had a packet, and returns the source that it names.
func (p *plainPhone) isHeardBy(listeners ...*plainPhone) (source uint32) {
	p.t.Helper()
	p.cseq++ // It numbers the bursts too.
	packet := append([]byte{0x80, 97, 0, 0, 0, 0, 0, 0, 0, 0, 0, 7, 0xf0, 0x40}, make([]byte, 16)...)
	packet[20] = byte(p.cseq)
	p.mu.Lock()
	to := p.audioAt
	p.mu.Unlock()
	for _, listener := range listeners {
		listener.waits("speech", func() bool {
			packet[2], packet[3] = byte(p.cseq), packet[3]+1
			_, _ = p.audio.WriteToUDPAddrPort(packet, to)
			at := slices.IndexFunc(listener.speech, func(heard []byte) bool { return slices.Equal(heard[12:], packet[12:]) })
			if at >= 0 {
				source = binary.BigEndian.Uint32(listener.speech[at][8:])
			}
			return at >= 0
		})
	}
	return source
}

// plainEmergencyCall has alice talking and bob in the queue, for long enough to be stored.
func plainEmergencyCall(t *testing.T) (s *server, caller, queued, third *plainPhone) {
	s = sampleServer(t)
	caller, queued, third = s.plainPhone(alice), s.plainPhone(bob), s.plainPhone(dispatch)
	caller.ask("INVITE", "sip:mcptt@mcx.example", "call", "<"+alice+">;tag=c", "<sip:mcptt@mcx.example>", "Resource-Priority: "+emergencyPriority+"\r\n",
		offer, info(prearranged, target(fire), emergency(true), alert(false), clientID))
	caller.sendFloor(floorRequest, floorGranted)
	caller.isHeardBy(queued, third)
	queued.sendFloor(floorRequest, floorQueuePosition)
	for range 10 {
		caller.isHeardBy(queued)
		time.Sleep(100 * time.Millisecond)
	}
	s.catchesUp()
	return s, caller, queued, third
}

func TestEmergencyCallOfStandardClientsSurvivesAKill(t *testing.T) {
	t.Parallel()
	s, caller, queued, third := plainEmergencyCall(t)
	source := caller.isHeardBy(queued, third)
	s.crash()
	s.start()
	listening := time.Now()
	require.Equal(t, source, caller.isHeardBy(queued, third), "the talker's SSRC")
	t.Logf("speech %v after the server listens", time.Since(listening).Round(time.Millisecond))

	caller.sendFloor(floorRelease, 2) // Floor Taken, by the head of the queue.
	queued.waits("the floor", func() bool { return slices.Contains(queued.floorTypes, floorGranted) })
	queued.isHeardBy(caller, third)

	third.askInCall("INVITE", "", offer, info(prearranged, target(fire), emergency(false), clientID))
	queued.waits("a re-INVITE in its first dialog", func() bool {
		dialogs := queued.got("INVITE")
		return len(dialogs) == 1 && len(dialogs[queued.callID]) == 2 && slices.IsSorted(dialogs[queued.callID])
	})
	caller.askInCall("BYE", "")
	third.askInCall("BYE", "")
	caller.waits("no revoke and no new call", func() bool {
		return !slices.Contains(caller.floorTypes, floorRevoke) && len(caller.got("INVITE")) <= 1
	})
}

func TestServerHangsUpAndInvitesAnewWhenItsPortIsTaken(t *testing.T) {
	t.Parallel()
	s, caller, queued, third := plainEmergencyCall(t)
	s.crash()
	squatter, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(caller.audioAt))
	require.NoError(t, err)
	defer squatter.Close()
	phones := map[*plainPhone]string{caller: caller.callID, queued: queued.callID, third: third.callID}
	s.start()
	for phone, old := range phones {
		phone.waits("a BYE and a new call", func() bool { return len(phone.got("BYE")[old]) == 1 && phone.callID != old })
		phone.waits("the emergency in it", func() bool {
			return slices.ContainsFunc(phone.requests, func(m message) bool {
				return m.header.Get("Call-ID") == phone.callID && m.holds(values{"emergency-ind": "true"})
			})
		})
	}
	caller.mu.Lock()
	caller.floorTypes = nil
	caller.mu.Unlock()
	caller.sendFloor(floorRequest, floorGranted)
	caller.isHeardBy(queued, third)
}
