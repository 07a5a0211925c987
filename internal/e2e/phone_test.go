package e2e

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// phone is one socket of a hand-written SIP peer, which uses no code of the SDK. It answers
// each request with 200.
type phone struct {
	t    *testing.T
	conn net.Conn
	over protocol
	// user and client fill in {user} and {client}, and home is the host:port of its Contact and Via.
	user, client, home string
	// headers are added to each request.
	headers []string
	// forgets is a Call-ID whose requests get 481.
	forgets string
	// answers, if set, gives the status, headers and parts of each answer.
	answers func(message) (int, request)

	mu       sync.Mutex
	arrivals []message
}

// phone opens a socket on a host of the loopback network.
func (s *server) phone(user, host string, over protocol) *phone {
	var local net.Addr = &net.UDPAddr{IP: net.ParseIP(host)}
	if over == tcp {
		local = &net.TCPAddr{IP: net.ParseIP(host)}
	}
	return s.phoneAt(user, local)
}

func (s *server) phoneAt(user string, local net.Addr) *phone {
	conn, err := (&net.Dialer{LocalAddr: local}).Dial(local.Network(), s.sip.String())
	if err != nil && !strings.HasPrefix(local.String(), loopback.String()) {
		s.t.Skipf("this system has only one loopback address: %v", err)
	}
	require.NoError(s.t, err)
	p := &phone{t: s.t, conn: conn, over: protocol(local.Network()), user: user, client: clientOf(user), home: conn.LocalAddr().String()}
	p.listen()
	return p
}

func (p *phone) listen() {
	var reader sync.WaitGroup
	reader.Go(p.read)
	p.t.Cleanup(func() { _ = p.conn.Close(); reader.Wait() })
}

// answerWith sets answers in a phone that is listening.
func (p *phone) answerWith(answers func(message) (int, request)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answers = answers
}

// also opens another socket of the same device.
func (s *server) also(p *phone, over protocol) *phone {
	other := s.phone(p.user, netip.MustParseAddrPort(p.conn.LocalAddr().String()).Addr().String(), over)
	other.client, other.home = p.client, p.home
	return other
}

func (p *phone) read() {
	var stream string
	for buffer := make([]byte, 1<<16); ; {
		size, err := p.conn.Read(buffer)
		if err != nil && (p.over == tcp || !strings.Contains(err.Error(), "refused")) {
			return
		}
		stream += string(buffer[:size])
		for m, rest, ok := cutMessage(stream); ok; m, rest, ok = cutMessage(stream) {
			if stream = rest; m.method() != "SIP/2.0" && m.method() != "ACK" {
				p.accept(m)
			}
			p.mu.Lock()
			p.arrivals = append(p.arrivals, m)
			p.mu.Unlock()
		}
	}
}

func (p *phone) accept(m message) {
	text, to := "SIP/2.0 200 OK\n", m.header.Get("To")
	if m.header.Get("Call-ID") == p.forgets {
		text = "SIP/2.0 481 Call Does Not Exist\n"
	}
	for _, name := range []string{"Via", "From", "Call-ID", "CSeq"} {
		text += name + ": " + m.header.Get(name) + "\n"
	}
	if !strings.Contains(to, "tag=") {
		to += ";tag=phone"
	}
	var reply request
	if m.method() == "INVITE" {
		reply.parts = []part{offer}
	}
	p.mu.Lock()
	answers := p.answers
	p.mu.Unlock()
	if answers != nil {
		var status int
		status, reply = answers(m)
		text = strings.Replace(text, "200 OK", fmt.Sprint(status, " Answer"), 1)
	}
	for _, header := range reply.headers {
		text += header + "\n"
	}
	_, _ = p.conn.Write([]byte(p.fill(text + "To: " + to + "\n" + fullContact + "\n" + reply.body()))) // The test may be over.
}

var phoneSerial atomic.Int64

// fill does what SIPp would.
func (p *phone) fill(text string) string {
	text = strings.NewReplacer("{user}", p.user, "{client}", p.client, "{n}", fmt.Sprint(phoneSerial.Add(1)), "{audio}", "9", "{floor}", "9",
		"[local_ip]:[local_port];transport=[transport]", p.home, "\n", "\r\n").Replace(text)
	head, content, _ := strings.Cut(text, "\r\n\r\n")
	return strings.Replace(strings.TrimSuffix(head, "\r\n"), "[len]", fmt.Sprint(len(content)), 1) + "\r\n\r\n" + content
}

// place is where a request stands in a registration or a dialog. What is empty gets a default.
type place struct {
	callID, from, tag, to string
	seq                   int
}

// dialogOf returns the place of a request in the dialog that a response has made.
func dialogOf(response message, seq int) place {
	return place{callID: response.header.Get("Call-ID"), to: response.header.Get("To"), seq: seq}
}

func (p *phone) text(r request, at place) string {
	uri, to := service, "<"+service+">"
	if r.method == "REGISTER" {
		uri, to = "sip:mcx.example", "<{user}>"
	}
	text := fmt.Sprintf("%s %s SIP/2.0\nVia: SIP/2.0/%s %s;rport;branch=z9hG4bK{n}\nFrom: <%s>;tag=%s\nTo: %s\nCall-ID: %s\nCSeq: %d %[1]s\n",
		r.method, uri, strings.ToUpper(string(p.over)), p.home, cmp.Or(at.from, "{user}"), cmp.Or(at.tag, "1"),
		cmp.Or(at.to, to), cmp.Or(at.callID, "c{n}"), max(at.seq, 1))
	for _, header := range slices.Concat(p.headers, r.headers) {
		text += header + "\n"
	}
	return p.fill(text + r.body())
}

// asks sends a request, and returns the final response, which must have the status.
func (p *phone) asks(r request, status int, at ...place) message {
	p.t.Helper()
	return p.sends(p.text(r, append(at, place{})[0]), status)
}

var branchOf = regexp.MustCompile(`branch=\w+`)

func (p *phone) sends(text string, status int) message {
	p.t.Helper()
	_, err := p.conn.Write([]byte(text))
	require.NoError(p.t, err)
	branch := branchOf.FindString(text)
	response := p.take("response to "+text, func(m message) bool {
		return m.method() == "SIP/2.0" && !strings.HasPrefix(m.text, "SIP/2.0 1") && branchOf.FindString(m.text) == branch
	})
	require.True(p.t, strings.HasPrefix(response.text, fmt.Sprint("SIP/2.0 ", status)), "%s\ngot\n%s", text, response.text)
	if seq, invited := strings.CutSuffix(response.header.Get("CSeq"), " INVITE"); invited {
		ack := fmt.Sprintf("ACK %s SIP/2.0\r\nVia: %s\r\nCSeq: %s ACK\r\nContent-Length: 0\r\n", service, response.header.Get("Via"), seq)
		for _, name := range []string{"From", "To", "Call-ID"} {
			ack += name + ": " + response.header.Get(name) + "\r\n"
		}
		_, err = p.conn.Write([]byte(ack + "\r\n"))
		require.NoError(p.t, err)
	}
	return response
}

// take waits for a message that no earlier call has returned, and forgets its retransmissions.
func (p *phone) take(what string, match func(message) bool) (found message) {
	p.t.Helper()
	arrived := happens(func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		at := slices.IndexFunc(p.arrivals, match)
		if at >= 0 {
			found = p.arrivals[at]
			p.arrivals = slices.DeleteFunc(p.arrivals, func(m message) bool { return m.text == found.text })
		}
		return at >= 0
	})
	if !arrived {
		p.mu.Lock()
		defer p.mu.Unlock()
		var others []string
		for _, m := range p.arrivals {
			others = append(others, m.text)
		}
		require.FailNowf(p.t, "nothing came", "%s at %s got no %s, only\n%s", p.user, p.conn.LocalAddr(), what, strings.Join(others, "\n"))
	}
	return found
}

func (p *phone) gets(method string, want values) message {
	p.t.Helper()
	return p.take(fmt.Sprint(method, want), func(m message) bool { return m.method() == method && m.holds(want) })
}

// joins registers, and affiliates to fire.
func (p *phone) joins(at ...place) *phone {
	p.t.Helper()
	p.asks(register(), 200, at...)
	p.asks(affiliate(fire), 200)
	return p
}

func raisesAlert() request { return notice(info(target(fire), alert(true), clientID)) }

// alerts raises and cancels an alert, of which each of the others must hear.
func (p *phone) alerts(others ...*phone) {
	p.t.Helper()
	for _, raised := range []bool{true, false} {
		p.asks(notice(info(target(fire), alert(raised), clientID)), 200)
		for _, other := range others {
			other.gets("MESSAGE", values{"alert-ind": fmt.Sprint(raised), "mcptt-calling-user-id": p.user})
		}
	}
}
