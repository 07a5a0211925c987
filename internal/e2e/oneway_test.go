package e2e

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/internal/testenv"
	"github.com/mcptt-go/sdk/internal/testetcd"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const releaseCapability = `\*;\+g\.3gpp\.mcptt\.ambient-listening-call-release` // TS 24.379 D.3

var ambientSession = element("session-type", "ambient-listening")

func ambientType(name string) string {
	return element("anyExt", element("ambient-listening-type", name))
}

// mayListen writes the profile of dispatch, with both rights.
func (s site) mayListen() {
	const right = "<allow-emergency-group-call>"
	s.add("users/dispatch.xml", "users/dispatch.xml", right, element("allow-request-remote-initiated-ambient-listening", "true")+
		element("allow-request-locally-initiated-ambient-listening", "true")+right)
}

// bareMedia is the two ports of a hand-written peer, whose packets are as TS 24.380 8 draws them.
type bareMedia struct {
	t            *testing.T
	audio, floor *net.UDPConn
	far          netip.AddrPort
}

func newBareMedia(t *testing.T) *bareMedia {
	return &bareMedia{t: t, audio: listenUDP(t), floor: listenUDP(t)}
}

// offering returns r with an offer of these ports that has an implicit request.
func (b *bareMedia) offering(r request, direction string) request {
	r.parts[0].content = strings.NewReplacer("{audio}", port(addressOf(b.audio)), "{floor}", port(addressOf(b.floor)),
		"i=speech\n", "i=speech\na="+direction+"\n", "mc_priority=5", "mc_priority=5;mc_implicit_request").Replace(offer.content)
	return r
}

func (b *bareMedia) follows(answer message) {
	b.far = netip.MustParseAddrPort("127.0.0.1:" + regexp.MustCompile(`m=application (\d+)`).FindStringSubmatch(answer.text)[1])
}

func (b *bareMedia) sends(subtype byte, fields ...byte) {
	packet := append([]byte{0x80 | subtype, 204, 0, byte(2 + len(fields)/4), 0, 0, 0, 1, 'M', 'C', 'P', 'T'}, fields...)
	_, err := b.floor.WriteToUDPAddrPort(packet, b.far)
	require.NoError(b.t, err)
}

// gets waits for a message of a subtype, and returns the first two bytes of each of its fields.
func (b *bareMedia) gets(subtype byte) map[byte]uint16 {
	b.t.Helper()
	require.NoError(b.t, b.floor.SetReadDeadline(time.Now().Add(patience)))
	for buffer := make([]byte, 1500); ; {
		size, err := b.floor.Read(buffer)
		require.NoError(b.t, err, "no floor message of subtype %d", subtype)
		if size < 12 || string(buffer[8:12]) != "MCPT" || buffer[0]&0x1f != subtype {
			continue
		}
		fields := map[byte]uint16{}
		for rest := buffer[12:size]; len(rest) >= 4; rest = rest[(int(rest[1])+5)/4*4:] {
			fields[rest[0]] = binary.BigEndian.Uint16(rest[2:])
		}
		return fields
	}
}

// The subtypes of TS 24.380 8.2.2.1, and the field IDs of 8.2.3.1.
const (
	bareRequest, bareGranted, bareTaken, bareDeny, bareRelease, bareIdle, bareAck, bareAckWanted = 0, 1, 2, 3, 4, 5, 10, 16
	fieldCause, fieldPermission, fieldIndicator                                                  = 2, 5, 13
)

// overheard is a client whose microphone says the same frames until it is closed.
type overheard struct {
	*client.Client
	// open gets true and false in turn.
	open chan bool
}

func newOverheard(t *testing.T, user mcptt.UserID, server string, frames []mcptt.Frame) *overheard {
	t.Helper()
	voice, err := media.NewVoice(media.Config{})
	require.NoError(t, err)
	sip, err := siptransport.NewClient(siptransport.ClientConfig{Server: server})
	require.NoError(t, err)
	o := &overheard{open: make(chan bool, 16)}
	microphone := func(ctx context.Context, c *client.Client, listener mcptt.Party) error {
		o.open <- true
		defer func() { o.open <- false }()
		for i := 0; ctx.Err() == nil; i++ {
			if err := c.SendFrame(listener, frames[i%len(frames)]); err != nil {
				return err
			}
			time.Sleep(mcptt.FrameDuration)
		}
		return nil
	}
	o.Client, err = client.New(client.Config{User: user, Transport: sip, Voice: voice, Microphone: microphone, AnswerMode: mcptt.AnswerManual})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, o.Close()); assert.NoError(t, voice.Close()) })
	return o
}

// settles waits for the event that a client has signed on, after which an idle one has no more.
func (o *overheard) settles(t *testing.T) *overheard {
	t.Helper()
	select {
	case event := <-o.Events():
		require.IsType(t, &client.Connection{}, event)
	case <-time.After(patience):
		require.FailNow(t, "the client never signed on")
	}
	return o
}

func (o *overheard) becomes(t *testing.T, open bool) {
	t.Helper()
	select {
	case got := <-o.open:
		require.Equal(t, open, got)
	case <-time.After(patience):
		require.FailNow(t, "the microphone did not change", "wanted open: %v", open)
	}
}

func (o *overheard) showsNothing(t *testing.T) {
	t.Helper()
	assert.Empty(t, o.Calls())
	select {
	case event := <-o.Events():
		assert.Fail(t, "the user was shown something", event.String())
	case <-time.After(50 * time.Millisecond):
	}
}

func (r *radio) hearsFrame(want mcptt.Frame) {
	r.t.Helper()
	var got []mcptt.Frame
	require.True(r.t, happens(func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		got, r.frames = r.frames, nil
		return len(got) > 0
	}))
	assert.Equal(r.t, want, got[0])
}

// The caller follows TS 24.379 6.2.8.2 and TS 24.380 6.2.4, and tshark reads what the server sends.
func TestStandardClientBroadcasts(t *testing.T) {
	t.Parallel()
	ports := freeAddress(t)
	s := startServer(t, testenv.Shared(t, "site"), freeAddress(t), "-media-ports", fmt.Sprintf("%d-%d", ports.Port(), ports.Port()+3))
	c := startCapture(t, s.sip, ports)
	caller, other, ours := s.phone(dispatch, "127.0.0.1", udp).joins(), s.phone(alice, "127.0.0.1", udp).joins(), s.checkedRadio(bob, udp, fire)
	callers, others := newBareMedia(t), newBareMedia(t)

	answer := caller.asks(callers.offering(invite("", normalPriority, info(prearranged, target(fire), element("broadcast-ind", "true"), clientID)), "sendrecv"), 200)
	callers.follows(answer)
	assert.EqualValues(t, 0x4400, callers.gets(bareGranted)[fieldIndicator], "the bits B and F of TS 24.380 8.2.3.15")
	other.gets("INVITE", values{"broadcast-ind": "true", "session-type": "prearranged", "mcptt-calling-user-id": dispatch})
	ours.sees("dispatch talks")
	assert.Equal(t, mcptt.Broadcast, ours.Calls()[0].OneWay)

	others.follows(other.asks(others.offering(ordinaryCall(), "sendrecv"), 200))
	permission, stated := others.gets(bareTaken)[fieldPermission]
	assert.True(t, stated && permission == 0, "TS 24.380 6.3.5.2.2")
	others.sends(bareRequest)
	assert.EqualValues(t, 5, others.gets(bareDeny)[fieldCause], "TS 24.380 6.3.5.4.4")

	callers.sends(bareRelease)
	assert.EqualValues(t, 0x4400, callers.gets(bareIdle)[fieldIndicator])
	caller.asks(request{method: "BYE"}, 200, dialogOf(answer, 2))
	ours.sees("call ended")
	s.freesItsMedia()

	packets := c.decode(s.sip, "_ws.malformed", floorType, floorTalker, floorIndicator)
	for _, p := range packets {
		require.Empty(t, p["_ws.malformed"], p)
	}
	assert.NotEmpty(t, matching(packets, packet{floorType: "2", floorTalker: dispatch, floorIndicator: "17408"}))
}

func TestBroadcastToARegroupWithAPartner(t *testing.T) {
	t.Parallel()
	host, partner := regroupingPartners(t)
	operator, near, far := host.checkedRadio(dispatch, udp, fire), host.checkedRadio(bob, udp, fire), partner.radio(guest, udp, farFire)
	require.NoError(t, operator.RegroupGroups(soon(t), joint, command, fire, farFire))

	require.NoError(t, operator.Broadcast(soon(t), fire))
	near.sees("dispatch talks")
	far.sees("dispatch talks")
	require.ErrorIs(t, far.Press(soon(t), client.Group(farFire)), client.ErrFloorDenied)
	operator.says(toFire, speech(9), near, far)

	require.NoError(t, far.EmergencyCall(soon(t), client.Group(farFire), client.WithAlert(), client.WithFloor()))
	require.NoError(t, far.Press(soon(t), client.Group(farFire)))
	operator.sees("revoked: pre-empted", "alert of alice@partner.example", "alice@partner.example talks")
	near.sees("alice@partner.example talks")
	far.says(client.Group(farFire), speech(10), near, operator)

	again := inBackground(func() error { return operator.Broadcast(soon(t), fire) })
	operator.sees("queued")
	require.NoError(t, far.Release(soon(t), client.Group(farFire)))
	require.NoError(t, <-again)
	near.sees("dispatch talks")
	require.ErrorIs(t, near.Press(soon(t), toFire), client.ErrFloorDenied)
}

// The listener follows TS 24.379 11.1.6.2.1.1.
func TestStandardClientListens(t *testing.T) {
	t.Parallel()
	documents := copySite(t)
	documents.mayListen()
	s := startServer(t, documents.folder, freeAddress(t))
	wire := newTap(t, udp, s.sip)
	heard := newOverheard(t, alice, udp.uri(wire.address), speech(1)).settles(t)
	listener, stranger, ports := s.phone(dispatch, "127.0.0.1", udp).joins(), s.phone(bob, "127.0.0.1", udp).joins(), newBareMedia(t)
	listen := ports.offering(invite("", normalPriority, info(ambientSession, ambientType("remote-init")), callee(alice)), "recvonly")
	listen.headers = append(listen.headers, "Priv-Answer-Mode: Auto")

	stranger.asks(listen, 403).has(t, "Warning", "154 user not authorised to make ambient listening call")
	answer := listener.asks(listen, 200).has(t, "Feature-Caps", releaseCapability)
	assert.Contains(t, answer.text, "a=sendonly")
	ports.follows(answer)
	permission, stated := ports.gets(bareTaken)[fieldPermission]
	assert.True(t, stated && permission == 0, "TS 24.380 6.3.4.4.2")
	heard.becomes(t, true)
	getsSpeech(t, ports.audio)
	heard.showsNothing(t)

	require.NoError(t, heard.Alert(soon(t), fire))
	heard.becomes(t, false)
	bye := listener.gets("BYE", values{"release-reason": "call-request-initiated-by-listened-to-client"})
	stranger.gets("MESSAGE", values{"alert-ind": "true"})
	s.audits("ambient", "bob: ambient-refused", "dispatch: ambient-started", "dispatch: ambient-ended")
	validateXML(t, append(wire.messages(), bye))
}

// Those who are called follow TS 24.379 11.1.6.2.1.2.
func TestStandardClientIsListenedTo(t *testing.T) {
	t.Parallel()
	documents := copySite(t)
	documents.mayListen()
	s := startServer(t, documents.folder, freeAddress(t))
	listener, heard := s.checkedRadio(dispatch, udp, fire), s.phone(alice, "127.0.0.1", udp).joins()

	require.NoError(t, listener.ListenTo(soon(t), alice))
	invitation := heard.gets("INVITE", values{"session-type": "ambient-listening", "ambient-listening-type": "remote-init", "mcptt-calling-user-id": dispatch})
	invitation.has(t, "Alert-Info", "^<file:///dev/null>$").has(t, "Priv-Answer-Mode", "^Auto$").has(t, "Feature-Caps", "^$")
	assert.Contains(t, invitation.text, "a=recvonly")
	listener.sees("alice talks")
	heard.asks(raisesAlert(), 200)
	heard.gets("BYE", nil)
	listener.sees("call ended", "alert of alice")

	speaker := newOverheard(t, dispatch, udp.uri(s.sip), speech(1)).settles(t)
	require.NoError(t, speaker.OpenMicrophone(soon(t), alice))
	second := heard.gets("INVITE", values{"ambient-listening-type": "local-init"}).has(t, "Feature-Caps", releaseCapability).has(t, "Alert-Info", "^$")
	speaker.becomes(t, true)
	speaker.showsNothing(t)
	validateXML(t, []message{invitation, second})
}

// bareServer returns a hand-written server, which accepts every request of the client that start makes.
func bareServer(t *testing.T, start func(uri string)) *phone {
	conn := listenUDP(t)
	own := addressOf(conn)
	start(udp.uri(own))
	require.NoError(t, conn.SetReadDeadline(time.Now().Add(patience)))
	_, device, err := conn.ReadFromUDPAddrPort(make([]byte, 1)) // The client sends it again.
	require.NoError(t, err)
	require.NoError(t, conn.Close())
	return (&server{t: t, sip: device}).phoneAt(service, net.UDPAddrFromAddrPort(own))
}

// The server follows TS 24.379 11.1.6.4.1, and TS 24.380 6.3.4.4.2.
func TestStandardServerOpensOurMicrophone(t *testing.T) {
	t.Parallel()
	var heard *overheard
	s, ports := bareServer(t, func(uri string) { heard = newOverheard(t, alice, uri, speech(1)) }), newBareMedia(t)
	heard.settles(t)

	call := ports.offering(request{
		method: "INVITE", headers: []string{fullContact + ";isfocus", "Priv-Answer-Mode: Auto", "Alert-Info: <file:///dev/null>"},
		parts: []part{offer, info(ambientSession, target(alice), callingUser(dispatch), ambientType("remote-init"))},
	}, "recvonly")
	answer := s.asks(call, 200)
	assert.Contains(t, answer.text, "a=sendonly")
	ports.follows(answer)
	ports.sends(bareGranted|bareAckWanted, 1, 2, 0, 30)
	ports.gets(bareAck)
	heard.becomes(t, true)
	getsSpeech(t, ports.audio)

	s.asks(request{method: "BYE"}, 200, dialogOf(answer, 2))
	heard.becomes(t, false)
	heard.showsNothing(t)
}

// The server follows TS 24.380 6.3.4.4.2 and 6.3.5.4.4.
func TestStandardServerBroadcastsToUs(t *testing.T) {
	t.Parallel()
	var ours *overheard
	s, ports := bareServer(t, func(uri string) { ours = newOverheard(t, alice, uri, nil) }), newBareMedia(t)
	ours.settles(t)
	ports.follows(s.asks(ports.offering(request{
		method: "INVITE", headers: []string{fullContact + ";isfocus"},
		parts: []part{offer, info(prearranged, target(alice), callingUser(dispatch), callingGroup(fire), element("broadcast-ind", "1"))},
	}, "sendrecv"), 200))
	require.True(t, happens(func() bool { return len(ours.Calls()) == 1 }))
	assert.Equal(t, mcptt.Broadcast, ours.Calls()[0].OneWay)

	pressed := inBackground(func() error { return ours.Press(soon(t), toFire) })
	ports.gets(bareRequest)
	ports.sends(bareDeny, fieldCause, 2, 0, 5)
	require.ErrorIs(t, <-pressed, client.ErrFloorDenied)
	var pressing sync.WaitGroup
	defer pressing.Wait()
	pressing.Go(func() { _ = ours.EmergencyCall(soon(t), toFire, client.WithFloor()) })
	assert.Contains(t, s.gets("INVITE", values{"emergency-ind": "true", "broadcast-ind": ""}).text, "mc_implicit_request")
}

// audits checks the lines of the audit log whose event begins so.
func (s *server) audits(prefix string, want ...string) {
	s.t.Helper()
	var got []string
	happens(func() bool {
		got = nil
		for _, entry := range s.audit() {
			if strings.HasPrefix(entry.Event, prefix) {
				got = append(got, short(entry.By)+": "+entry.Event)
			}
		}
		return len(got) >= len(want)
	})
	require.Equal(s.t, want, got)
}

func (s *server) command(name, fields string) int {
	web := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience}
	response, err := web.Post("http://"+s.http.String()+"/api/commands/"+name, "application/json", strings.NewReader(fields))
	require.NoError(s.t, err)
	defer response.Body.Close()
	return response.StatusCode
}

func TestOperatorListensToAPartnersUser(t *testing.T) {
	t.Parallel()
	hostAddress, partnerAddress := freeAddress(t), freeAddress(t)
	hostSite := copySite(t)
	hostSite.mayListen()
	host := startServer(t, hostSite.folder, hostAddress, "-route", "partner.example="+udp.uri(partnerAddress))
	partner := startServer(t, copySite(t, "mcx.example", "partner.example").folder, partnerAddress, "-route", "mcx.example="+udp.uri(hostAddress))
	frames := speech(1)
	console, heard := host.checkedRadio(dispatch, udp), newOverheard(t, guest, udp.uri(partner.sip), frames).settles(t)
	order := func(by string) string { return fmt.Sprintf(`{"by":%q,"user":%q,"partner":%q}`, by, guest, dispatch) }

	require.Equal(t, http.StatusForbidden, host.command("listen", order(bob)))
	require.Less(t, host.command("listen", order(dispatch)), 300)
	heard.becomes(t, true)
	console.hearsFrame(frames[0])
	require.Less(t, host.command("end-call", order(dispatch)), 300)
	heard.becomes(t, false)
	heard.showsNothing(t)
	console.sees("call ended")
	partner.audits("ambient", "dispatch: ambient-started", "dispatch: ambient-ended")
	host.audits("ambient", "dispatch: ambient-started", "dispatch: ambient-ended")
	host.audits("command", "bob: command", "dispatch: command", "dispatch: command")
}

func TestOneWayCallsCrossACluster(t *testing.T) {
	t.Parallel()
	documents, etcd := copySite(t), testetcd.Start(t, 1)
	documents.mayListen()
	var nodes [2]*server
	for i := range nodes {
		nodes[i] = startServer(t, documents.folder, freeAddress(t), "-etcd", etcd.Endpoints[0], "-lease", "30s")
	}
	frames := speech(1)
	console, heard := nodes[0].radio(dispatch, udp, fire), newOverheard(t, alice, udp.uri(nodes[1].sip), frames).settles(t)

	// Each node learns of the other's users from the store, a moment later.
	require.True(t, happens(func() bool { return console.ListenTo(soon(t), alice) == nil }))
	heard.becomes(t, true)
	console.hearsFrame(frames[0])
	heard.showsNothing(t)
	require.NoError(t, heard.Affiliate(soon(t), fire))

	require.True(t, happens(func() bool { return console.Broadcast(soon(t), fire) == nil }))
	heard.becomes(t, false)
	require.True(t, happens(func() bool { calls := heard.Calls(); return len(calls) == 1 && calls[0].Talker == dispatch }))
	require.ErrorIs(t, heard.Press(soon(t), toFire), client.ErrFloorDenied)
}
