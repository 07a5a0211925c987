package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

const typeCommands = "application/vnd.3gpp.mcptt-affiliation-command+xml"

// mayActForOthers writes a dispatcher's profile with all rights over other users.
func (s site) mayActForOthers(file, user string, over ...string) {
	const right, limit = "<allow-emergency-group-call>", "</OnNetwork>"
	var rights, entries string
	for _, name := range []string{"request-to-affiliate-other-users", "recommend-to-affiliate-other-users", "request-remote-init-group-call", "request-remote-init-private-call"} {
		rights += element("allow-"+name, "true")
	}
	for _, target := range over {
		entries += element("entry", element("uri-entry", target))
	}
	s.add("users/"+file, "users/dispatch.xml", dispatch, user, right, rights+right, limit, element("anyExt", element("RemoteGroupSelectionURIList", entries))+limit)
}

func remoteServer(t *testing.T, arguments ...string) *server {
	documents := copySite(t)
	documents.mayActForOthers("dispatch.xml", dispatch, alice)
	return startServer(t, documents.folder, freeAddress(t), arguments...)
}

func oneUser(user string) part {
	return part{typeLists, `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` + user + `"/></list></resource-lists>`}
}

func asking(action string, more ...string) string {
	return element("anyExt", element("request-type", action+"-request")+strings.Join(more, ""))
}

func answering(action, outcome string) string {
	name := map[bool]string{true: "selected-group-change-outcome", false: "remotely-initiated-call-outcome"}[action == selectionChange]
	return element("anyExt", element("response-type", action+"-response")+element(name, outcome))
}

var bobIsCalled = wrapped("mcptt-called-party-id", "mcpttURI", bob)

func recommendation(join string) part {
	return part{typeCommands, `<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0">` + element("affiliate", element("group", join)) + `</command-list>`}
}

func watching(elements ...string) request {
	return request{method: "SUBSCRIBE", headers: []string{contact, "Event: presence", "Expires: 4294967295", "Accept: " + typePIDF}, parts: []part{info(elements...)}}
}

func imposing(device, group string, elements ...string) request {
	return request{method: "PUBLISH", headers: []string{"Event: presence", "Expires: 4294967295"}, parts: []part{info(elements...), presence(alice, device, `group="`+group+`"`)}}
}

const (
	selectionChange = "group-selection-change"
	remoteGroupCall = "remotely-initiated-group-call"
	remotePrivate   = "remotely-initiated-private-call"
)

func (p *phone) getsStatus(text string) message {
	p.t.Helper()
	return p.take("NOTIFY with "+text, func(m message) bool { return m.method() == "NOTIFY" && strings.Contains(m.text, text) })
}

// The dispatcher follows TS 24.379 9.2.1.2 to 9.2.1.4, 10.1.4.2.1, 10.1.5.2.1 and 11.1.7.2.1.
func TestAStandardDispatcherActsOnOurRadio(t *testing.T) {
	t.Parallel()
	s := remoteServer(t)
	operator, stranger := s.phone(dispatch, "127.0.0.1", udp), s.phone(carol, "127.0.0.1", udp)
	operator.asks(register(), 200)
	stranger.asks(register(), 200)
	ours, other := s.checkedRadio(alice, udp, fire), s.radio(bob, udp, fire)
	require.NoError(t, ours.SelectGroup(fire))
	device, notify := string(ours.Device().Client), element("notify-remote-user", "true")

	selection := notice(info(target(command), asking(selectionChange)), oneUser(alice))
	groupCall := notice(info(target(fire), asking(remoteGroupCall, notify)), oneUser(alice))
	privateCall := notice(info(bobIsCalled, asking(remotePrivate, notify)), oneUser(alice))
	stranger.asks(selection, 403).has(t, "Warning", `"155 user not authorised to change user's selected group"`)
	stranger.asks(groupCall, 403).has(t, "Warning", `"157 user not authorised to request a remotely initiated group call"`)
	stranger.asks(privateCall, 403).has(t, "Warning", `"158 user not authorised to request a remotely initiated private call"`)
	stranger.asks(watching(target(alice)), 403)
	stranger.asks(imposing(device, command, target(alice)), 403)
	stranger.asks(notice(info(target(alice)), recommendation(command)), 403)
	operator.asks(notice(info(bobIsCalled, asking(remotePrivate, notify))), 403).has(t, "Warning", `"145 `)
	require.Equal(t, []mcptt.GroupID{fire}, ours.Groups())

	operator.asks(groupCall, 200)
	other.sees("normal call from alice")
	got := []message{operator.gets("MESSAGE", values{
		"response-type": remoteGroupCall + "-response", "remotely-initiated-call-outcome": "success",
		"mcptt-request-uri": dispatch, "mcptt-calling-user-id": alice, "mcptt-calling-group-id": fire,
	})}
	operator.asks(privateCall, 200)
	got = append(got, operator.gets("MESSAGE", values{"response-type": remotePrivate + "-response", "remotely-initiated-call-outcome": "success", "mcptt-called-party-id": bob}))
	operator.asks(selection, 200)
	got = append(got, operator.gets("MESSAGE", values{"response-type": selectionChange + "-response", "selected-group-change-outcome": "success"}))
	assert.EqualValues(t, command, ours.SelectedGroup())

	subscription := operator.asks(watching(target(alice)), 200)
	got = append(got, operator.getsStatus(`entity="`+alice+`"><tuple id="`+device+`">`))
	operator.asks(imposing(device, command, target(alice)), 200)
	got = append(got, operator.getsStatus(`group="`+fire+`" status="deaffiliating"`))
	require.True(t, happens(func() bool { return fmt.Sprint(ours.Groups()) == "["+command+"]" }))
	operator.asks(request{method: "SUBSCRIBE", headers: []string{"Event: presence", "Expires: 0"}}, 200, dialogOf(subscription, 2))
	operator.getsStatus("Subscription-State: terminated")
	validateXML(t, got)
}

// The handset follows TS 24.379 9.2.1.5, 10.1.4.2.2, 10.1.5.2.2 and 11.1.7.2.2.
func TestOurDispatcherActsOnAStandardHandset(t *testing.T) {
	t.Parallel()
	s := remoteServer(t)
	operator, handset := s.checkedRadio(dispatch, tcp), s.phone(alice, "127.0.0.1", udp).joins()
	handset.asks(watching(target(alice)), 200)

	done := inBackground(func() error { return operator.SelectGroupOf(soon(t), alice, command) })
	got := []message{handset.gets("MESSAGE", values{
		"request-type": selectionChange + "-request", "affiliation-required": "true",
		"mcptt-request-uri": alice, "mcptt-calling-user-id": dispatch, "mcptt-calling-group-id": command,
	}).has(t, "P-Asserted-Service", icsi)}
	handset.asks(notice(info(target(command), answering(selectionChange, "success")), oneUser(dispatch)), 200)
	require.NoError(t, <-done)

	done = inBackground(func() error { return operator.RemoteCall(soon(t), alice, toFire, client.WithoutNotice()) })
	got = append(got, handset.gets("MESSAGE", values{"request-type": remoteGroupCall + "-request", "notify-remote-user": "false", "mcptt-calling-group-id": fire}))
	handset.asks(notice(info(target(fire), answering(remoteGroupCall, "fail")), oneUser(dispatch)), 200)
	require.ErrorIs(t, <-done, client.ErrRemoteFailed)

	done = inBackground(func() error { return operator.RemoteCall(soon(t), alice, client.User(bob), client.WithRinging()) })
	got = append(got, handset.gets("MESSAGE", values{
		"request-type": remotePrivate + "-request", "notify-remote-user": "true", "mcptt-called-party-id": bob, "ric-commencement-mode": "manual-mode",
	}))
	handset.asks(notice(info(bobIsCalled, answering(remotePrivate, "success")), oneUser(dispatch)), 200)
	require.NoError(t, <-done)

	require.NoError(t, operator.RecommendAffiliation(soon(t), alice, []mcptt.GroupID{command}, []mcptt.GroupID{fire}))
	got = append(got, handset.gets("MESSAGE", values{"affiliate": command, "de-affiliate": fire, "mcptt-calling-user-id": dispatch}))

	require.NoError(t, operator.AffiliateUser(soon(t), alice, command))
	handset.getsStatus(`group="` + command + `" status="affiliated"`)
	require.NoError(t, operator.DeaffiliateUser(soon(t), alice, fire, command))
	got = append(got, handset.getsStatus(`group="`+fire+`" status="deaffiliating"`))
	require.NoError(t, operator.AffiliateUser(soon(t), alice, fire), "a device with no group is listed too")
	validateXML(t, got)
}

// The partner's server follows TS 24.379 9.2.2.2.8 to 9.2.2.2.10, 10.1.5.3.1 and 11.1.7.4.
func TestAStandardPartnerActsOnOurUser(t *testing.T) {
	t.Parallel()
	const theirs = "sip:dispatch@partner.example"
	documents, address := copySite(t), freeAddress(t)
	documents.admit(guest)
	documents.mayActForOthers("theirs.xml", theirs, alice)
	documents.mayActForOthers("dispatch.xml", dispatch)
	s := startServer(t, documents.folder, freeAddress(t), "-route", "partner.example=sip:mcptt@"+address.String())
	partner := s.phoneAt("sip:mcptt@partner.example", net.UDPAddrFromAddrPort(address))
	partner.headers = []string{"P-Asserted-Service: " + icsi}
	ours, other := s.radio(alice, udp, fire), s.radio(bob, udp, fire)
	privateCall := func(by string) request {
		return request{method: "MESSAGE", parts: []part{info(target(alice), callingUser(by), bobIsCalled, asking(remotePrivate))}}
	}
	partner.asks(privateCall(guest), 403).has(t, "Warning", `"158 `)
	partner.asks(privateCall(dispatch), 403)
	partner.asks(watching(target(alice), callingUser(guest)), 403)

	partner.asks(privateCall(theirs), 200)
	other.sees("normal call from alice")
	got := []message{partner.gets("MESSAGE", values{"remotely-initiated-call-outcome": "success", "mcptt-request-uri": theirs, "mcptt-calling-user-id": alice})}
	partner.asks(request{method: "MESSAGE", parts: []part{info(target(fire), callingUser(theirs), asking(remoteGroupCall)), oneUser(alice)}}, 200)
	got = append(got, partner.gets("MESSAGE", values{"remotely-initiated-call-outcome": "success", "mcptt-request-uri": theirs, "mcptt-calling-group-id": fire}))
	partner.asks(request{method: "MESSAGE", parts: []part{info(target(alice), callingUser(theirs)), recommendation(command)}}, 200)

	partner.asks(watching(target(alice), callingUser(theirs)), 200)
	partner.asks(imposing(string(ours.Device().Client), command, target(alice), callingUser(theirs)), 200)
	got = append(got, partner.getsStatus(`group="`+command+`" status="affiliated"`))

	// The other way round.
	operator := s.radio(dispatch, udp)
	require.NoError(t, operator.RecommendAffiliation(soon(t), guest, []mcptt.GroupID{fire}, nil))
	got = append(got, partner.gets("MESSAGE", values{"mcptt-request-uri": guest, "mcptt-calling-user-id": dispatch, "affiliate": fire}))
	validateXML(t, got)
}

func TestRemoteRequestsBetweenTwoServers(t *testing.T) {
	t.Parallel()
	hostAddress, partnerAddress := freeAddress(t), freeAddress(t)
	hostSite, partnerSite := copySite(t), copySite(t, "mcx.example", "partner.example")
	hostSite.mayActForOthers("dispatch.xml", dispatch, guest)
	partnerSite.mayActForOthers("neighbour.xml", dispatch, guest)
	host := startServer(t, hostSite.folder, hostAddress, "-route", "partner.example="+udp.uri(partnerAddress))
	partner := startServer(t, partnerSite.folder, partnerAddress, "-route", "mcx.example="+udp.uri(hostAddress))
	operator, far := host.checkedRadio(dispatch, udp), partner.checkedRadio(guest, udp)
	require.NoError(t, far.SelectGroup(""))

	require.NoError(t, operator.AffiliateUser(soon(t), guest, farFire))
	require.True(t, happens(func() bool { return len(far.Groups()) == 1 }))
	require.NoError(t, operator.DeaffiliateUser(soon(t), guest, farFire))
	require.True(t, happens(func() bool { return len(far.Groups()) == 0 }))
	require.NoError(t, operator.SelectGroupOf(soon(t), guest, farFire))
	assert.EqualValues(t, farFire, far.SelectedGroup())
	require.NoError(t, operator.RemoteCall(soon(t), guest, client.User(dispatch)))
	operator.sees("normal call from alice@partner.example")
}

func TestAnOperatorActsOnARadio(t *testing.T) {
	t.Parallel()
	s := remoteServer(t)
	ours, other := s.radio(alice, udp, fire), s.radio(bob, udp, fire)
	require.NoError(t, ours.SelectGroup(fire))
	give := func(status int, name string, fields map[string]any) {
		t.Helper()
		fields["by"] = dispatch
		content, err := json.Marshal(fields)
		require.NoError(t, err)
		response, err := http.Post("http://"+s.http.String()+"/api/commands/"+name, "application/json", strings.NewReader(string(content))) //nolint:noctx // The server is the test's own.
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		require.Equal(t, status, response.StatusCode, name)
	}
	give(200, "recommend-affiliation", map[string]any{"user": alice, "join": []string{command}})
	give(400, "recommend-affiliation", map[string]any{"user": alice})
	give(403, "select-group", map[string]any{"user": bob, "group": command})
	give(200, "select-group", map[string]any{"user": alice, "group": command})
	require.True(t, happens(func() bool { return ours.SelectedGroup() == command }))
	give(200, "remote-call", map[string]any{"user": alice, "partner": bob, "quiet": true})
	other.sees("normal call from alice")
	for _, line := range []string{`"command".*"recommend-affiliation"}`, `"remote-done".*"select-group"}`, `"remote-done".*"remote-call"}`} {
		require.True(t, happens(func() bool {
			audit, _ := os.ReadFile(filepath.Join(s.data, "audit.jsonl"))
			return regexp.MustCompile(line).Match(audit)
		}), line)
	}
	require.NoError(t, ours.Alert(soon(t), fire))
	give(409, "deaffiliate", map[string]any{"user": alice, "group": fire})
}

// This handset publishes its old list before it subscribes.
func TestADismissalHoldsUntilAStandardHandsetIsTold(t *testing.T) {
	t.Parallel()
	s := remoteServer(t)
	operator, handset := s.radio(dispatch, udp), s.phone(alice, "127.0.0.1", udp).joins()
	require.NoError(t, operator.DeaffiliateUser(soon(t), alice, fire))
	handset.asks(affiliate(fire), 200)
	require.ErrorIs(t, operator.RemoteCall(soon(t), alice, toFire), mcptt.ErrForbidden, "she is not affiliated")

	handset.asks(watching(target(alice)), 200)
	assert.NotEmpty(t, handset.getsStatus(`group="` + fire + `" status="deaffiliating"`).values()["p-id"])
	handset.asks(affiliate(fire), 200)
	handset.getsStatus(`group="` + fire + `" status="affiliated"`)
}

// A standard client does not notice a restart, so it goes on trusting its subscription.
func TestASubscriptionOfAStandardHandsetSurvivesTwoKills(t *testing.T) {
	t.Parallel()
	s := remoteServer(t)
	operator, handset := s.phone(dispatch, "127.0.0.1", udp), s.phone(alice, "127.0.0.1", udp).joins()
	operator.asks(register(), 200)
	subscription := handset.asks(watching(target(alice)), 200)
	last := handset.getsStatus(`group="` + fire + `" status="affiliated"`)
	device := last.text[strings.Index(last.text, `<tuple id="`)+len(`<tuple id="`):]
	device, _, _ = strings.Cut(device, `"`)
	sequence := func(m message) int {
		number, err := strconv.Atoi(strings.TrimSuffix(m.header.Get("CSeq"), " NOTIFY"))
		require.NoError(t, err)
		return number
	}

	for _, change := range []struct{ join, leave string }{{command, fire}, {fire, command}} {
		handset.asks(register(), 200) // Its answer waits for the store.
		s.catchesUp()
		s.crash()
		s.start()
		operator.asks(imposing(device, change.join, target(alice)), 200)
		got := handset.getsStatus(`group="` + change.leave + `" status="deaffiliating"`)
		assert.Equal(t, []string{subscription.header.Get("Call-ID"), subscription.header.Get("To"), subscription.header.Get("From"), "presence"},
			[]string{got.header.Get("Call-ID"), got.header.Get("From"), got.header.Get("To"), got.header.Get("Event")})
		require.Greater(t, sequence(got), sequence(last))
		last = handset.getsStatus(`group="` + change.join + `" status="affiliated"`)
	}
	handset.asks(request{method: "SUBSCRIBE", headers: []string{"Event: presence", "Expires: 0"}}, 200, dialogOf(subscription, 2))
	handset.getsStatus("Subscription-State: terminated")
}
