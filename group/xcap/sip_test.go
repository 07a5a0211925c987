package xcap_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/group/xcap"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const patience, tick = time.Minute, 5 * time.Millisecond

// textNotifier is a notifier on UDP that is written from RFC 6665 and RFC 5875 alone.
type textNotifier struct {
	t    *testing.T
	conn *net.UDPConn
	peer netip.AddrPort
}

func (n *textNotifier) send(format string, arguments ...any) {
	_, err := n.conn.WriteToUDPAddrPort(fmt.Appendf(nil, format, arguments...), n.peer)
	require.NoError(n.t, err)
}

// await returns the next message that matches.
func (n *textNotifier) await(pattern string) string {
	require.NoError(n.t, n.conn.SetReadDeadline(time.Now().Add(patience)))
	for buffer := make([]byte, 1<<16); ; {
		size, peer, err := n.conn.ReadFromUDPAddrPort(buffer)
		require.NoError(n.t, err, pattern)
		if n.peer = peer; regexp.MustCompile("(?s)" + pattern).Match(buffer[:size]) {
			return string(buffer[:size])
		}
	}
}

func headerOf(message, name string) string {
	return regexp.MustCompile(`\r\n` + name + `: *(.*)\r\n`).FindStringSubmatch(message)[1]
}

func (n *textNotifier) accept(request string) {
	n.send("SIP/2.0 202 Accepted\r\nVia: %s\r\nFrom: %s\r\nTo: <sip:gms@mcx.example>;tag=gms\r\nCall-ID: %s\r\nCSeq: %s\r\nContact: <sip:%s>\r\nExpires: 600\r\nContent-Length: 0\r\n\r\n",
		headerOf(request, "Via"), headerOf(request, "From"), headerOf(request, "Call-ID"), headerOf(request, "CSeq"), n.conn.LocalAddr())
}

func (n *textNotifier) notify(request string, seq int, state, diff string) {
	target := regexp.MustCompile(`<(.*?)>`).FindStringSubmatch(headerOf(request, "Contact"))[1]
	n.send("NOTIFY %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%d\r\nMax-Forwards: 70\r\nFrom: <sip:gms@mcx.example>;tag=gms\r\nTo: %s\r\nCall-ID: %s\r\n"+
		"CSeq: %[3]d NOTIFY\r\nContact: <sip:%[2]s>\r\nEvent: xcap-diff;diff-processing=xcap-patching\r\nSubscription-State: %[6]s\r\n"+
		"Content-Type: application/xcap-diff+xml;charset=UTF-8\r\nContent-Length: %d\r\n\r\n%s",
		target, n.conn.LocalAddr(), seq, headerOf(request, "From"), headerOf(request, "Call-ID"), state, len(diff), diff)
	n.await(fmt.Sprintf(`^SIP/2.0 200 .*CSeq: %d NOTIFY`, seq))
}

func started(t *testing.T, transport *siptransport.Transport, err error) *siptransport.Transport {
	require.NoError(t, err)
	require.NoError(t, transport.Start(func(mcptt.Message) {}))
	t.Cleanup(func() { require.NoError(t, transport.Close()) })
	return transport
}

func TestClientSubscribesOnSIP(t *testing.T) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer conn.Close()
	n := &textNotifier{t: t, conn: conn}
	document := func(name string) string {
		return `<list-service uri="sip:fire@mcx.example"><display-name>` + name + `</display-name></list-service>`
	}
	v := &vendor{documents: map[string]string{
		root + "/" + initialPath: `<mcptt-UE-initial-configuration><on-network><GMS-URI>sip:gms@mcx.example</GMS-URI></on-network></mcptt-UE-initial-configuration>`,
		root + "/" + firePath:    document("Fire"),
	}}
	transport, err := siptransport.NewClient(siptransport.ClientConfig{Server: conn.LocalAddr().String()})
	started(t, transport, err)
	c := newClient(t, &web{handler: v}, xcap.ClientConfig{Groups: []mcptt.GroupID{fire}})
	require.NoError(t, c.Subscribe(transport))

	request := n.await(`^SUBSCRIBE sip:gms@mcx.example `) // TS 24.481 6.3.13.2.1
	for _, want := range []string{
		"Event: xcap-diff\r\n", "Accept: application/xcap-diff+xml\r\n", "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\n",
		"Content-Type: application/resource-lists+xml", `<entry uri="` + firePath + `"/>`, "<mcpttString>token of sip:alice@mcx.example<",
	} {
		require.Contains(t, request, want)
	}
	require.Contains(t, headerOf(request, "Contact"), "+g.3gpp.icsi-ref=")
	n.notify(request, 1, "pending", "")
	n.accept(request)
	v.set(root+"/"+firePath, document("Renamed"))
	n.notify(request, 2, "active;expires=600", `<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="`+root+`/"><document previous-etag="a" new-etag="b" sel="`+
		strings.Replace(firePath, "@", "%40", 1)+`"><replace sel="*/display-name/text()">Renamed</replace></document></xcap-diff>`)
	require.Eventually(t, func() bool { return strings.Join(groupNames(c), "") == "Renamed" }, patience, tick)

	n.notify(request, 3, "terminated;reason=deactivated", "")
	again := request
	for headerOf(again, "Call-ID") == headerOf(request, "Call-ID") {
		again = n.await(`^SUBSCRIBE sip:gms@mcx.example `)
	}
	n.accept(again)
	n.notify(again, 4, "active", "")
	require.NoError(t, c.Close())
	n.await(`^SUBSCRIBE .*Call-ID: ` + regexp.QuoteMeta(headerOf(again, "Call-ID")) + `.*Expires: 0\r`)
}

func TestDirectorySubscribesOnSIP(t *testing.T) {
	listen := func() (*siptransport.Transport, string) {
		transport, err := siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: mcpttServer})
		return started(t, transport, err), "sip:mcptt@" + transport.Addr().String()
	}
	gms, gmsURI := listen()
	own, ownURI := listen()
	require.NoError(t, gms.AddPeer(siptransport.Peer{URI: ownURI}))
	require.NoError(t, own.AddPeer(siptransport.Peer{URI: gmsURI}))
	site, err := group.NewSite(crew(fire, "Fire", alice))
	require.NoError(t, err)
	server, err := xcap.NewServer(xcap.ServerConfig{
		Directory: site, Root: root, Transport: gms, Authenticator: tokens{},
		Servers: []xcap.AuthorisedServer{{Identity: mcpttServer, Peer: mcptt.Address(ownURI)}},
	})
	require.NoError(t, err)
	defer server.Close()

	token := func(context.Context) (string, error) { return "token of " + mcpttServer, nil }
	d := newDirectory(t, &web{handler: server}, xcap.DirectoryConfig{ConfigPeer: mcptt.Address(gmsURI), Refresh: time.Hour, Access: xcap.Access{Token: token}})
	require.NoError(t, d.Subscribe(own))
	for _, name := range []string{"Fire", "Renamed"} {
		require.NoError(t, site.Put(crew(fire, name, alice)))
		require.Eventually(t, func() bool {
			g, err := d.Group(t.Context(), fire)
			return err == nil && g.Name == name && gms.Stats().Sessions == 1 && gms.Stats().Outgoing+own.Stats().Outgoing == 0
		}, patience, tick)
	}
	require.NoError(t, d.Close())
	require.Eventually(t, func() bool { return gms.Stats().Sessions+own.Stats().Sessions == 0 }, patience, tick)
}
