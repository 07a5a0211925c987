package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
)

// narrowPeer is Alice on a device, written by hand, that decodes only modes 0 and 2.
type narrowPeer struct {
	t                   *testing.T
	server              *server
	sip, audio, reports *net.UDPConn
	to                  string
	seq                 int
}

func (p *narrowPeer) read(conn *net.UDPConn) []byte {
	p.t.Helper()
	require.NoError(p.t, conn.SetReadDeadline(time.Now().Add(30*time.Second)))
	buffer := make([]byte, 1<<16)
	n, err := conn.Read(buffer)
	require.NoError(p.t, err)
	return buffer[:n]
}

func (p *narrowPeer) send(method, contentType, body string) {
	if method != "ACK" {
		p.seq++
	}
	text := fmt.Sprintf("%[1]s sip:mcptt@mcx.example SIP/2.0\r\nVia: SIP/2.0/UDP %[2]s;branch=z9hG4bK%[1]s%[3]d\r\n"+
		"From: <%[4]s>;tag=a\r\nTo: %[5]s\r\nCall-ID: narrow\r\nCSeq: %[3]d %[1]s\r\nContact: <sip:alice@%[2]s>\r\n",
		method, addressOf(p.sip), p.seq, alice, p.to)
	if body != "" {
		text += "Content-Type: " + contentType + "\r\n"
	}
	_, err := p.sip.WriteToUDPAddrPort(fmt.Appendf(nil, "%sContent-Length: %d\r\n\r\n%s", text, len(body), body), p.server.sip)
	require.NoError(p.t, err)
}

// ask returns the 200 to a request.
func (p *narrowPeer) ask(method, contentType, body string) message {
	p.t.Helper()
	for p.send(method, contentType, body); ; {
		m, _, _ := cutMessage(string(p.read(p.sip)))
		if m.header.Get("CSeq") == fmt.Sprint(p.seq, " ", method) && m.method() == "SIP/2.0" && !strings.HasPrefix(m.text, "SIP/2.0 1") {
			require.Regexp(p.t, "^SIP/2.0 200", m.text)
			return m
		}
	}
}

func (p *narrowPeer) sdp(direction string) string {
	return fmt.Sprintf("v=0\r\no=- 1 %d IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 96\r\n"+
		"a=rtpmap:96 AMR-WB/16000\r\na=fmtp:96 octet-align=1;mode-set=0,2\r\na=rtcp:%d\r\na=%s\r\n",
		p.seq, addressOf(p.audio).Port(), addressOf(p.reports).Port(), direction)
}

// hearsModes requires the frame types of the next packets (RFC 4867 4.4.2).
func (p *narrowPeer) hearsModes(want ...byte) {
	p.t.Helper()
	for _, mode := range want {
		require.Equal(p.t, mode, p.read(p.audio)[13]>>3&0x0f)
	}
}

func TestAMemberWithFewModesWhoHoldsAndComesBack(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	talker, listener := s.radio(bob, udp, fire), s.radio(dispatch, udp, fire)
	require.NoError(t, talker.Call(soon(t), toFire))
	listener.sees("normal call from bob")
	require.Zero(t, talker.SpeechModes(toFire))

	p := &narrowPeer{t: t, server: s, sip: listenUDP(t), audio: listenUDP(t), reports: listenUDP(t), to: "<" + alice + ">"}
	p.ask("REGISTER", "", "")
	p.to = "<sip:mcptt@mcx.example>"
	answer := p.ask("INVITE", "multipart/mixed;boundary=b", "--b\r\nContent-Type: "+typeSDP+"\r\n\r\n"+p.sdp("sendrecv")+
		"\r\n--b\r\nContent-Type: "+typeInfo+"\r\n\r\n"+bare(element("emergency-ind", "1"), element("mcptt-request-uri", fire)).content+"\r\n--b--\r\n")
	require.Regexp(t, `(?s)b=AS:30\r\n.*mode-set=0,2;`, answer.text)
	p.to = answer.header.Get("To")
	p.send("ACK", "", "")
	for _, r := range []*radio{talker, listener} {
		require.True(t, happens(func() bool { return r.SpeechModes(toFire) == mcptt.ModeSet(1<<0|1<<2) }), "%s was told", r.user)
	}

	// A talker who ignores the set is still heard by those who can decode it.
	require.NoError(t, talker.Press(soon(t), toFire))
	everyMode := speech(9)
	talker.says(toFire, everyMode, listener)
	p.hearsModes(0, 2)

	require.Contains(t, p.ask("INVITE", typeSDP, p.sdp("sendonly")).text, "a=recvonly")
	p.send("ACK", "", "")
	talker.says(toFire, everyMode[:1], listener)
	require.NotContains(t, p.ask("INVITE", "", "").text, "a=recvonly")
	p.send("ACK", typeSDP, p.sdp("sendrecv"))
	// Nothing shows when the ACK has been taken, so he talks until he is heard.
	packet := make([]byte, 100)
	heard := inBackground(func() error { _, err := p.audio.Read(packet); return err })
	require.True(t, happens(func() bool { return talker.SendFrame(toFire, everyMode[2]) == nil && len(heard) > 0 }))
	require.NoError(t, <-heard)
	require.EqualValues(t, 2, packet[13]>>3&0x0f, "not the frame that was sent during the hold")

	var report rtcp.CompoundPacket
	require.NoError(t, report.Unmarshal(p.read(p.reports)))
}
