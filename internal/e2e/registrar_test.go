package e2e

import (
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// These tests follow RFC 3261 10.3 and TS 24.229 5.7.1.1.

func binds(headers ...string) request { return request{method: "REGISTER", headers: headers} }

// listed returns the URIs of a response's Contacts.
func listed(response message) (uris []string) {
	for _, value := range response.header.Values("Contact") {
		uri, _, _ := strings.Cut(strings.TrimPrefix(value, "<"), ">")
		uris = append(uris, uri)
	}
	return uris
}

func TestRegistrarKeepsTheLiveContact(t *testing.T) {
	t.Parallel()
	s := sampleServer(t)
	device, member := s.phone(alice, "127.0.0.1", udp).joins(place{callID: "run", seq: 5}), s.phone(bob, "127.0.0.1", udp).joins()
	live, stale := "sip:sipp@"+device.home, "sip:sipp@127.0.0.3:5062"
	for _, c := range []struct {
		request
		at     place
		status int
		want   []string
	}{
		{binds(contact, "Expires: 0"), place{callID: "run", seq: 4}, 500, nil},
		{binds(contact, "Expires: 0"), place{callID: "run", tag: "2", seq: 5}, 500, nil},
		{binds("Contact: *", "Expires: 0"), place{callID: "run", seq: 3}, 500, nil},
		{binds("Contact: *", "Expires: 60"), place{}, 400, nil},
		{binds("Contact: *", contact, "Expires: 0"), place{}, 400, nil},
		{binds("Contact: <"+live+";transport=tcp>", "Expires: 0"), place{}, 200, []string{live}},
		{binds("Contact: <" + stale + ">, <" + live + ">"), place{}, 200, []string{live, stale}},
		{binds("Contact: <SIP:sipp@127.0.0.3:5062;other>;expires=0"), place{}, 200, []string{live}},
		{binds("Contact: <" + stale + ">"), place{}, 200, []string{stale, live}},
		{binds("m: <" + stale + ">;expires=0"), place{}, 200, []string{live}},
		{binds("Contact: <" + live + ";line=1>"), place{}, 200, []string{live + ";line=1"}},
		{binds("Contact: <" + live + ";line=0>;expires=0"), place{}, 200, []string{live + ";line=1"}},
	} {
		assert.Equal(t, c.want, listed(device.asks(c.request, c.status, c.at)), c.headers)
		for _, raised := range []bool{true, false} {
			member.asks(notice(info(target(fire), alert(raised), clientID)), 200)
			assert.Contains(t, device.gets("MESSAGE", values{"alert-ind": strconv.FormatBool(raised)}).text, "MESSAGE "+append(c.want, live)[0]+" ")
		}
	}

	s.catchesUp()
	s.crash()
	s.start()
	second := s.phone(alice, "127.0.0.1", udp)
	second.client = clientOf("second")
	assert.Equal(t, []string{live + ";line=1", "sip:sipp@" + second.home}, listed(second.asks(register(), 200)))
	assert.Equal(t, []string{live + ";line=1"}, listed(second.asks(binds(contact, "Expires: 0"), 200)))
	assert.Empty(t, listed(device.asks(binds("Contact: *", "Expires: 0"), 200)))
	device.asks(raisesAlert(), 404)
}

func TestDevicesBehindACore(t *testing.T) {
	t.Parallel()
	s := startServer(t, copySite(t).folder, freeAddress(t), "-trust", "127.0.0.2/32")
	core := s.phone(alice, "127.0.0.2", udp)
	report := func(user, device, expires, granted string) message {
		inner := &phone{over: udp, user: user, client: clientOf(device), home: device + ".invalid:5060"}
		r := register().without("Contact", "Expires").with(contact+`;+sip.instance="<urn:gsma:imei:`+device+`>"`, "Expires: "+expires)
		outer := binds("Contact: <sip:"+core.home+">", "Expires: "+expires)
		outer.parts = []part{{"message/sip", strings.ReplaceAll(inner.text(r, place{}), "\r\n", "\n")}}
		if granted != "" {
			outer.parts = append(outer.parts, part{"message/sip", "SIP/2.0 200 OK\nVia: SIP/2.0/UDP h\nFrom: <" + user + ">\nTo: <" + user +
				">\nCall-ID: x\nCSeq: 1 REGISTER\nContact: <sip:sipp@" + inner.home + ">;" + granted + "\nContent-Length: 0\n"})
		}
		return core.asks(outer, 200, place{from: "sip:scscf.ims.example", to: "<" + user + ">"})
	}
	as := func(user, device string, r request, status int) {
		core.user, core.client = user, clientOf(device)
		core.asks(r.with("Via: SIP/2.0/UDP "+device+".invalid:5060", "P-Asserted-Identity: <"+user+">"), status)
	}
	const gruu = alice + ";gr=urn:gsma:imei:tablet"
	report(alice, "radio", "600000", "").has(t, "Expires", "^600000$").has(t, "Contact", "^<sip:"+core.home+">;expires=600000$")
	report(alice, "tablet", "600000", `pub-gruu="`+gruu+`"`)
	report(bob, "bob", "600000", "")
	as(alice, "radio", affiliate(fire), 200)
	as(alice, "tablet", affiliate(fire), 200)
	toRadio := func(m message) bool {
		return strings.HasPrefix(m.text, "MESSAGE "+alice+" ") && strings.Contains(m.text, `Accept-Contact: *;+sip.instance="<urn:gsma:imei:radio>";require;explicit`)
	}
	toTablet := func(m message) bool { return strings.HasPrefix(m.text, "MESSAGE "+gruu+" ") }
	hear := func(raised bool, devices ...func(message) bool) {
		as(bob, "bob", notice(info(target(fire), alert(raised), clientID)), 200)
		for _, device := range devices {
			core.take("alert", func(m message) bool { return device(m) && m.values()["alert-ind"] == strconv.FormatBool(raised) })
		}
	}
	hear(true, toRadio, toTablet)

	// These name no device, so neither may be lost.
	for _, expires := range []string{"600000", "0"} {
		core.asks(binds("Contact: <sip:"+core.home+">", "Expires: "+expires), 200, place{from: "sip:scscf.ims.example", to: "<" + alice + ">"})
	}
	hear(false, toRadio, toTablet)

	report(alice, "radio", "0", "")
	hear(true, toTablet)
	core.asks(binds("Contact: <sip:"+core.home+">", "Expires: 0"), 200, place{from: "sip:scscf.ims.example", to: "<" + alice + ">"})
	as(alice, "radio", raisesAlert(), 404)
}
