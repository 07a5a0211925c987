package siptransport

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const (
	patience = 30 * time.Second
	psi      = "sip:mcptt@mcx.example"

	alice  mcptt.UserID   = "sip:alice@mcx.example"
	bob    mcptt.UserID   = "sip:bob@mcx.example"
	fire   mcptt.GroupID  = "sip:fire@mcx.example"
	device mcptt.ClientID = "urn:uuid:00000000-0000-4000-8000-00000000000a"

	typeInfo = "application/vnd.3gpp.mcptt-info+xml"
	sdp      = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n" +
		"m=audio 4000 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\nm=application 4002 udp MCPTT\r\n"
	toFire = "<mcptt-request-uri><mcpttURI>sip:fire@mcx.example</mcpttURI></mcptt-request-uri>"
)

// calm keeps retransmissions out of the tests on real time.
var calm = Timers{T1: time.Minute}

var media = mcptt.Media{
	Endpoint: mcptt.Endpoint{Audio: netip.MustParseAddrPort("127.0.0.1:5000"), Floor: netip.MustParseAddrPort("127.0.0.1:5002")},
	Speech:   mcptt.Speech{PayloadType: 97},
}

func accept() *mcptt.Response {
	return &mcptt.Response{Status: mcptt.StatusOK, Answer: &media, Call: "call-7"}
}

func alert(raised bool) *mcptt.Notice {
	return &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.FlagOf(raised)}}
}

func info(params string) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`
}

// failOnPanic fails a test when the transport logs an error, as it does for a panic.
type failOnPanic struct {
	slog.Handler
	t testing.TB
}

func (failOnPanic) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelError }

func (h failOnPanic) Handle(_ context.Context, r slog.Record) error {
	r.Attrs(func(a slog.Attr) bool { h.t.Errorf("%s: %v", r.Message, a); return true })
	return nil
}

func strict(t testing.TB) *slog.Logger { return slog.New(failOnPanic{slog.DiscardHandler, t}) }

// machine stands above a transport.
type machine struct {
	*Transport
	t        testing.TB
	arrivals chan mcptt.Message
}

func start(t testing.TB, transport *Transport) *machine {
	m := &machine{Transport: transport, t: t, arrivals: make(chan mcptt.Message, 4096)}
	require.NoError(t, transport.Start(func(message mcptt.Message) { m.arrivals <- message }))
	t.Cleanup(func() { require.NoError(t, transport.Close()) })
	return m
}

func listen(t testing.TB, config Config) *machine {
	config.Identity, config.Timers = cmp.Or(config.Identity, psi), cmp.Or(config.Timers, calm)
	config.Logger = cmp.Or(config.Logger, strict(t))
	transport, err := Listen("127.0.0.1:0", config)
	require.NoError(t, err)
	return start(t, transport)
}

func connect(t testing.TB, config ClientConfig) *machine {
	config.Timers, config.Logger = cmp.Or(config.Timers, calm), strict(t)
	transport, err := NewClient(config)
	require.NoError(t, err)
	return start(t, transport)
}

func within[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case value := <-c:
		return value
	case <-time.After(patience):
		require.FailNow(t, "nothing arrived")
		panic("unreachable")
	}
}

func expect[B mcptt.Body](m *machine) (mcptt.Message, B) {
	m.t.Helper()
	message := within(m.t, m.arrivals)
	b, ok := message.Body.(B)
	require.True(m.t, ok, "got %T %+v, want %T", message.Body, message.Body, b)
	return message, b
}

func (m *machine) status(want mcptt.Status) *mcptt.Response {
	m.t.Helper()
	_, response := expect[*mcptt.Response](m)
	require.Equal(m.t, want, response.Status, response.Reason)
	return response
}

func (m *machine) ok(request mcptt.Message) {
	m.Send(request.Reply(&mcptt.Response{Status: mcptt.StatusOK, Expires: time.Hour}))
}

var serial atomic.Int64

func unique() string { return strconv.FormatInt(serial.Add(1), 10) }

// ask sends a request in the given envelope.
func (m *machine) ask(envelope mcptt.Message, b mcptt.Body) mcptt.Message {
	envelope.Transaction, envelope.Body = mcptt.TransactionID("t"+unique()), b
	m.Send(envelope)
	return envelope
}

func toClient(contact mcptt.Address) mcptt.Message {
	return mcptt.Message{From: mcptt.Participating, To: mcptt.Client, Peer: contact, User: alice, Group: fire, Session: mcptt.SessionID("s" + unique())}
}

func fromAlice() mcptt.Message {
	return mcptt.Message{To: mcptt.Participating, User: alice, Client: device, Group: fire, Session: mcptt.SessionID("s" + unique())}
}

func (m *machine) register(server *machine, epoch mcptt.Epoch) (mcptt.Message, mcptt.Address) {
	m.ask(fromAlice(), &mcptt.Register{Expires: time.Hour})
	got, register := expect[*mcptt.Register](server)
	server.Send(got.Reply(&mcptt.Response{Status: mcptt.StatusOK, Expires: time.Hour, Epoch: epoch}))
	require.Equal(m.t, epoch, m.status(mcptt.StatusOK).Epoch)
	return got, register.Contact
}

// raw is a peer that writes SIP by hand, and reads it with sipgo's stock parser.
type raw struct {
	t        testing.TB
	addr     string
	protocol string
	write    func(string)
	arrivals chan sip.Message
	close    func()
}

// dialRaw opens a peer towards server. With a zero server it is an unconnected UDP
// socket, which answers whoever wrote last.
func dialRaw(t testing.TB, network string, server netip.AddrPort) *raw {
	r := &raw{t: t, protocol: strings.ToUpper(network), arrivals: make(chan sip.Message, 4096)}
	var conn net.Conn
	var read func([]byte) (int, error)
	if network == "udp" {
		udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		require.NoError(t, err)
		var far atomic.Pointer[netip.AddrPort]
		far.Store(&server)
		r.write = func(text string) {
			_, err := udp.WriteToUDPAddrPort([]byte(text), *far.Load())
			require.NoError(t, err)
		}
		conn, read = udp, func(buffer []byte) (int, error) {
			size, source, err := udp.ReadFromUDPAddrPort(buffer)
			far.Store(&source)
			return size, err
		}
	} else {
		var err error
		conn, err = net.Dial(network, server.String())
		require.NoError(t, err)
		read, r.write = conn.Read, func(text string) {
			_, err := conn.Write([]byte(text))
			require.NoError(t, err)
		}
	}
	var reader sync.WaitGroup
	reader.Go(func() {
		stream, buffer := sip.NewParser().NewSIPStream(), make([]byte, 1<<16)
		for size, err := read(buffer); err == nil; size, err = read(buffer) {
			_ = stream.ParseSIPStream(buffer[:size], func(m sip.Message) { r.arrivals <- m })
		}
	})
	r.addr, r.close = conn.LocalAddr().String(), func() { _ = conn.Close(); reader.Wait() }
	t.Cleanup(r.close)
	return r
}

// request is the parts of a hand-written request. What is empty gets a default.
type request struct {
	method, uri, from, to, callID, branch string
	seq                                   int
	headers                               []string
	contentType, body                     string
}

func (r *raw) text(q *request) string {
	q.callID, q.branch, q.seq = cmp.Or(q.callID, "c"+unique()), cmp.Or(q.branch, "z9hG4bK"+unique()), cmp.Or(q.seq, 1)
	q.from, q.to = cmp.Or(q.from, "<"+string(alice)+">;tag=a"), cmp.Or(q.to, "<"+psi+">")
	lines := []string{
		q.method + " " + cmp.Or(q.uri, psi) + " SIP/2.0", "Via: SIP/2.0/" + r.protocol + " " + r.addr + ";branch=" + q.branch,
		"From: " + q.from, "To: " + q.to, "Call-ID: " + q.callID, fmt.Sprintf("CSeq: %d %s", q.seq, q.method),
	}
	return withBody(append(lines, q.headers...), q.contentType, q.body)
}

func withBody(lines []string, contentType, body string) string {
	if body != "" {
		lines = append(lines, "Content-Type: "+contentType)
	}
	return strings.Join(append(lines, fmt.Sprintf("Content-Length: %d", len(body)), "", body), "\r\n")
}

func (r *raw) send(q request) request {
	r.write(r.text(&q))
	return q
}

func (r *raw) contact() string { return "Contact: <sip:alice@" + r.addr + ">" }

func alertRequest(headers ...string) request {
	return request{method: "MESSAGE", headers: headers, contentType: typeInfo, body: info(toFire + "<alert-ind>true</alert-ind>")}
}

func callBody(params string) (contentType, body string) {
	return "multipart/mixed;boundary=b", "--b\r\nContent-Type: application/sdp\r\n\r\n" + sdp +
		"\r\n--b\r\nContent-Type: " + typeInfo + "\r\n\r\n" + info(params) + "\r\n--b--\r\n"
}

func (r *raw) invite(params string, headers ...string) request {
	q := request{method: "INVITE", headers: append(headers, r.contact())}
	q.contentType, q.body = callBody(toFire + params)
	return q
}

func (r *raw) registration(headers ...string) request {
	return request{method: "REGISTER", uri: "sip:mcx.example", to: "<" + string(alice) + ">", headers: append(headers, r.contact())}
}

// next starts a request in the dialog that q and its response made.
func (q request) next(response *sip.Response, method string, seq int) request {
	return request{method: method, from: q.from, to: response.To().Value(), callID: q.callID, seq: seq}
}

// response skips 100 (Trying).
func (r *raw) response(status int) *sip.Response {
	r.t.Helper()
	for {
		m := within(r.t, r.arrivals)
		response, ok := m.(*sip.Response)
		require.True(r.t, ok, "want %d, got %s", status, m)
		if response.StatusCode != 100 || status == 100 {
			require.Equal(r.t, status, response.StatusCode, response.String())
			return response
		}
	}
}

func (r *raw) request(method sip.RequestMethod) *sip.Request {
	r.t.Helper()
	m := within(r.t, r.arrivals)
	got, ok := m.(*sip.Request)
	require.True(r.t, ok && got.Method == method, "want %s, got %s", method, m)
	return got
}

// answer gives a 2xx to an INVITE the sample description.
func (r *raw) answer(q *sip.Request, status int, headers ...string) {
	r.answerAs("b", q, status, headers...)
}

func (r *raw) answerAs(tag string, q *sip.Request, status int, headers ...string) {
	to, body := q.To().Value(), ""
	if !q.To().Params.Has("tag") {
		to += ";tag=" + tag
	}
	if q.IsInvite() && status == 200 {
		body, headers = sdp, append(headers, r.contact())
	}
	r.write(withBody(append([]string{
		fmt.Sprintf("SIP/2.0 %d Whatever", status), q.Via().String(), q.From().String(), "To: " + to, q.CallID().String(), q.CSeq().String(),
	}, headers...), typeSDP, body))
}

func header(m sip.Message, name string) string {
	var values []string
	for _, h := range m.GetHeaders(name) {
		values = append(values, h.Value())
	}
	return strings.Join(values, ", ")
}

// bench is a network without sockets, for tests on virtual time and for input
// that names addresses which are not ours.
type bench struct {
	handler socket.Handler
	sent    func(socket.Destination, []byte)
	lag     atomic.Int64
}

func (b *bench) Lag() time.Duration { return time.Duration(b.lag.Load()) }

func (b *bench) Start(handler socket.Handler)   { b.handler = handler }
func (*bench) Local(socket.Flow) netip.AddrPort { return netip.MustParseAddrPort("192.0.2.1:5060") }
func (*bench) Connected(socket.Flow) bool       { return false }
func (*bench) Refused() uint64                  { return 0 }
func (*bench) Dropped() uint64                  { return 0 }
func (*bench) Close() error                     { return nil }

func (*bench) Aim(socket.Flow)          {}
func (*bench) Recall()                  {}
func (*bench) Carries(socket.Link) bool { return false }
func (*bench) Moved() bool              { return false }
func (*bench) Source() netip.Addr       { return netip.Addr{} }

func (b *bench) Send(to socket.Destination, data []byte) (socket.Link, error) {
	b.sent(to, data)
	return 0, nil
}

// peer returns a sender at addr. All peers of a bench share one inbox.
func (b *bench) peer(t testing.TB, addr string, arrivals chan sip.Message) *raw {
	parser := wire.NewParser(65535)
	return &raw{t: t, addr: addr, protocol: "UDP", arrivals: arrivals, write: func(text string) {
		if m := parser.Datagram([]byte(text)); m != nil {
			b.handler.Receive(m, socket.Source{Flow: socket.Flow{Protocol: socket.UDP, Remote: netip.MustParseAddrPort(addr)}})
		}
	}}
}

const benchPeer = "192.0.2.7:5060"

func onBench(t testing.TB, transport *Transport) (*machine, *raw) {
	arrivals := make(chan sip.Message, 4096)
	b := &bench{sent: func(_ socket.Destination, data []byte) {
		if m, err := sip.ParseMessage(data); err == nil {
			arrivals <- m
		}
	}}
	transport.use(b)
	return start(t, transport), b.peer(t, benchPeer, arrivals)
}

func benchServer(t testing.TB, config Config) (*machine, *raw) {
	config.Identity, config.Logger = psi, strict(t)
	transport, err := newServer(config)
	require.NoError(t, err)
	return onBench(t, transport)
}

func benchClient(t testing.TB, config ClientConfig) (*machine, *raw) {
	config.Server, config.Logger = cmp.Or(config.Server, benchPeer), strict(t)
	transport, err := newClient(config)
	require.NoError(t, err)
	return onBench(t, transport)
}

func (r *raw) at(m *machine, addr string) *raw { return m.network.(*bench).peer(r.t, addr, r.arrivals) }
