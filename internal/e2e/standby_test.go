package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"html"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// ports are the two media ports of a hand-written peer, which use no code of the SDK.
type ports struct {
	t            *testing.T
	audio, floor *net.UDPConn
	// farAudio and farFloor are those of the other side's description.
	farAudio, farFloor netip.AddrPort

	mu       sync.Mutex
	controls []controlPacket
	speech   [][]byte
}

// controlPacket is a media plane control message (TS 24.380 8.1).
type controlPacket struct {
	name    string
	subtype byte
	fields  map[byte]string
}

// The subtypes without their first bit, and the fields of MCPC (TS 24.380 8.2.2.1, 8.3.2, 8.3.3.1).
const (
	wantsAck                         = 0x10
	connect, disconnect, acknowledge = 0, 1, 2
	floorIsIdle                      = 5

	sessionIdentity, warningText, groupIdentity, invitingUser, reasonCode, reasonCause = 1, 2, 3, 5, 6, 7
)

func newPorts(t *testing.T) *ports {
	p := &ports{t: t, audio: listenUDP(t), floor: listenUDP(t)}
	for _, conn := range []*net.UDPConn{p.audio, p.floor} {
		go func() {
			for buffer := make([]byte, 2048); ; {
				size, err := conn.Read(buffer)
				if err != nil {
					return
				}
				p.note(bytes.Clone(buffer[:size]), conn == p.floor)
			}
		}()
	}
	return p
}

func (p *ports) note(packet []byte, onFloor bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case len(packet) > 12 && !onFloor && packet[1]&0x7f == 97:
		p.speech = append(p.speech, packet[12:])
	case len(packet) >= 12 && packet[1] == 204:
		c := controlPacket{name: string(packet[8:12]), subtype: packet[0] & 0x1f, fields: map[byte]string{}}
		for rest := packet[12:]; len(rest) >= 4; rest = rest[min(len(rest), (int(rest[1])+5)&^3):] {
			c.fields[rest[0]] = string(rest[2:min(len(rest), 2+int(rest[1]))])
		}
		p.controls = append(p.controls, c)
	}
}

func (p *ports) description(floorOptions string) part {
	return part{typeSDP, fmt.Sprintf("v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\n"+
		"m=audio %d RTP/AVP 97\ni=speech\na=rtpmap:97 AMR-WB/16000\na=fmtp:97 octet-align=1\na=candidate:1 1 UDP 2130706431 127.0.0.1 %[1]d typ host\n"+
		"m=application %d udp MCPTT\na=fmtp:MCPTT mc_queueing;mc_priority=5%s\n", addressOf(p.audio).Port(), addressOf(p.floor).Port(), floorOptions)}
}

// aim takes the other side's description.
func (p *ports) aim(m message) {
	p.t.Helper()
	found := regexp.MustCompile(`(?s)m=audio (\d+).*m=application (\d+)`).FindStringSubmatch(m.text)
	require.NotNil(p.t, found, m.text)
	p.farAudio, p.farFloor = netip.MustParseAddrPort("127.0.0.1:"+found[1]), netip.MustParseAddrPort("127.0.0.1:"+found[2])
}

// signals sends a control message. Each field is its ID and then its value.
func (p *ports) signals(name string, subtype byte, fields ...string) {
	packet := append([]byte{0x80 | subtype, 204, 0, 0, 0, 0, 0, 7}, name...)
	for _, field := range fields {
		packet = append(append(packet, field[0], byte(len(field)-1)), field[1:]...)
		packet = append(packet, make([]byte, -len(packet)&3)...)
	}
	binary.BigEndian.PutUint16(packet[2:], uint16(len(packet)/4-1))
	_, err := p.floor.WriteToUDPAddrPort(packet, p.farFloor)
	require.NoError(p.t, err)
}

func (p *ports) acknowledges(reason byte) {
	p.signals("MCPC", acknowledge, string([]byte{reasonCode, 0, reason}))
}

// hears waits for a control message, and forgets it with all of its kind.
func (p *ports) hears(name string, subtype byte) (found controlPacket) {
	p.t.Helper()
	wanted := func(c controlPacket) bool { return c.name == name && c.subtype&^wantsAck == subtype }
	require.True(p.t, happens(func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		at := slices.IndexFunc(p.controls, wanted)
		if at >= 0 {
			found = p.controls[at]
			p.controls = slices.DeleteFunc(p.controls, wanted)
		}
		return at >= 0
	}), "no %s message of subtype %d", name, subtype)
	return found
}

// accepts waits for a Connect or Disconnect, and acknowledges it.
func (p *ports) accepts(subtype byte) controlPacket {
	p.t.Helper()
	found := p.hears("MCPC", subtype)
	require.NotZero(p.t, found.subtype&wantsAck)
	p.acknowledges(0)
	return found
}

// talks sends frames of mode 0, one to a packet (RFC 4867 4.4), which each listener must hear.
func (p *ports) talks(listeners ...*radio) {
	p.t.Helper()
	frame := speech(1)
	for range 3 {
		n := uint16(phoneSerial.Add(1))
		packet := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16([]byte{0x80, 97}, n), 320*uint32(n))
		_, err := p.audio.WriteToUDPAddrPort(append(append(packet, 0, 0, 0, 7, 0xf0, 0x04), frame[0].Data...), p.farAudio)
		require.NoError(p.t, err)
	}
	for _, listener := range listeners {
		listener.hears(slices.Repeat(frame, 3))
	}
}

// hearsSpeech waits for each frame, in a packet of its own.
func (p *ports) hearsSpeech(frames []mcptt.Frame) {
	p.t.Helper()
	for _, frame := range frames {
		require.True(p.t, happens(func() bool {
			p.mu.Lock()
			defer p.mu.Unlock()
			return slices.ContainsFunc(p.speech, func(payload []byte) bool { return bytes.Equal(payload[2:], frame.Data) })
		}), "no frame of mode %d", frame.Type)
	}
}

// describingConn is the socket of a phone that has real ports, which it puts in its answers.
type describingConn struct {
	net.Conn
	content atomic.Value
}

func (a *describingConn) answer(description part) {
	a.content.Store(strings.ReplaceAll(description.content, "\n", "\r\n"))
}

func (a *describingConn) Write(data []byte) (int, error) {
	if head, _, _ := strings.Cut(string(data), "Content-"); strings.HasPrefix(head, "SIP/2.0 200") && bytes.Contains(data, []byte("m=audio")) {
		content := a.content.Load().(string)
		data = fmt.Appendf(nil, "%sContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s", head, typeSDP, len(content), content)
	}
	return a.Conn.Write(data)
}

// standby is a hand-written handset with a pre-established session.
type standby struct {
	*phone
	*ports
	*describingConn
	// session is the answer that opened it, and seq the last CSeq in it.
	session message
	seq     int
}

// standby follows TS 24.379 8.2.1: the INVITE has no body but its offer.
func (s *server) standby(user string, over protocol, floorOptions string) *standby {
	s.t.Helper()
	conn, err := net.Dial(string(over), s.sip.String())
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	h := &standby{ports: newPorts(s.t), describingConn: &describingConn{Conn: conn}, seq: 1}
	h.phone = &phone{t: s.t, conn: h.describingConn, over: over, user: user, client: clientOf(user), home: conn.LocalAddr().String()}
	own := h.description(floorOptions)
	h.answer(own)
	go h.read()
	h.joins()
	headers := append([]string{fullContact, "Supported: timer", "Session-Expires: 1800"}, clientHeaders...)
	h.session = h.asks(request{method: "INVITE", headers: headers, parts: []part{own}}, 200)
	h.aim(h.session)
	return h
}

func escaped(value string) string { return strings.ReplaceAll(url.QueryEscape(value), "+", "%20") }

// withHeaders returns a URI that holds the parts of an INVITE (TS 24.379 10.1.2.2.2.1 step 3).
func (h *standby) withHeaders(uri string, parts ...part) string {
	contentType, content := parts[0].mediaType, parts[0].content
	if len(parts) > 1 {
		contentType, content = "multipart/mixed;boundary=inner", ""
		for _, p := range parts {
			content += "--inner\nContent-Type: " + p.mediaType + "\n\n" + p.content + "\n"
		}
		content += "--inner--\n"
	}
	content = strings.NewReplacer("{client}", h.client, "\n", "\r\n").Replace(content)
	for _, contact := range acceptContact {
		uri += "&Accept-Contact=" + escaped(strings.TrimPrefix(contact, "Accept-Contact: "))
	}
	return strings.Replace(uri, "&", "?", 1) + "&Content-Type=" + escaped(contentType) + "&body=" + escaped(content)
}

// refers sends a REFER outside the dialog, to the session's URI.
func (h *standby) refers(r request, status int) message {
	h.phone.t.Helper()
	tag := func(header string) string {
		return regexp.MustCompile(`tag=(\S+)`).FindStringSubmatch(h.session.header.Get(header))[1]
	}
	r.method, r.headers = "REFER", append(r.headers, fullContact, "P-Preferred-Service: "+icsi, "Supported: norefersub", "Refer-Sub: false",
		"Target-Dialog: "+h.session.header.Get("Call-ID")+";local-tag="+tag("To")+";remote-tag="+tag("From"))
	uri := regexp.MustCompile(`<(.*?)>`).FindStringSubmatch(h.session.header.Get("Contact"))[1]
	return h.sends(strings.Replace(h.text(r, place{}), service, uri, 1), status)
}

// calls follows TS 24.379 10.1.2.2.2.1. whom may be several, with spaces between.
func (h *standby) calls(whom string, status int, headers []string, parts ...part) message {
	h.phone.t.Helper()
	list := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`
	for uri := range strings.FieldsSeq(whom) {
		list += `<entry uri="` + html.EscapeString(h.withHeaders(uri, parts...)) + `"/>`
	}
	list += `</list></resource-lists>`
	headers = append(headers, "Refer-To: <cid:list@handset>", "Content-ID: <list@handset>")
	return h.refers(request{headers: headers, parts: []part{{typeLists, list}}}, status)
}

// leaves follows TS 24.379 6.2.4.2.
func (h *standby) leaves(call controlPacket) {
	h.phone.t.Helper()
	h.refers(request{headers: []string{"Refer-To: <" + call.fields[sessionIdentity][1:] + ";method=BYE>"}}, 200)
}

// updates sends a re-INVITE in the session.
func (h *standby) updates(status int, priority string, parts ...part) message {
	h.phone.t.Helper()
	h.seq++
	r := request{method: "INVITE", headers: []string{fullContact, "Resource-Priority: " + priority}, parts: parts}
	return h.asks(r, status, dialogOf(h.session, h.seq))
}

// isAsked waits for a re-INVITE in the session.
func (h *standby) isAsked(want values) message {
	h.phone.t.Helper()
	return h.take(fmt.Sprint("re-INVITE ", want), func(m message) bool {
		return m.method() == "INVITE" && m.header.Get("Call-ID") == h.session.header.Get("Call-ID") && m.holds(want)
	})
}

// isInvited waits for an INVITE on demand.
func (h *standby) isInvited(want values) message {
	h.phone.t.Helper()
	return h.take(fmt.Sprint("INVITE ", want), func(m message) bool {
		return m.method() == "INVITE" && !strings.Contains(m.header.Get("To"), "tag=") && m.holds(want)
	})
}
