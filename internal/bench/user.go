//go:build linux

package main

import (
	"bytes"
	"cmp"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

const (
	branchPrefix = "branch=z9hG4bK"
	// t1 is the first interval of retransmission (RFC 3261 17.1.1.1).
	t1           = 500 * time.Millisecond
	registration = time.Hour
	forever      = "Expires: 4294967295\r\n"
)

var incident = &mcptt.Location{Position: &mcptt.Position{Latitude: 51.5, Longitude: -0.12}}

// user is one client of a [fleet].
type user struct {
	fleet  *fleet
	socket *socket
	index  int
	id     mcptt.UserID
	client mcptt.ClientID
	group  mcptt.GroupID
	media  atomic.Pointer[mediaPorts]
	leg    atomic.Pointer[dialog]
	// keys is nil unless she is protected, and node is zero unless she uses one of a cluster.
	keys atomic.Pointer[deviceKeys]
	node netip.AddrPort

	// noticed, if set, is called with each alert or cancel. A silent user answers nothing.
	noticed atomic.Pointer[func(message)]
	silent  atomic.Bool

	stream bool // it speaks on TCP
	// runs counts the restarts of its device, and presses those of its red button.
	runs    int
	presses mcptt.Activation
	frames  uint32
}

type dialog struct{ callID, local, remote string }

type request struct {
	method string
	id     uint64
	dialog dialog
	text   []byte
}

func appendAll(out []byte, parts ...string) []byte {
	for _, part := range parts {
		out = append(out, part...)
	}
	return out
}

// compose writes a request. Its number is also its branch and its CSeq.
func (u *user) compose(method string, id uint64, d dialog, headers string, m mcptt.Message) request {
	serial, protocol := strconv.FormatUint(id, 10), "UDP"
	if u.stream {
		protocol = "TCP"
	}
	d = dialog{cmp.Or(d.callID, serial), cmp.Or(d.local, "<"+string(u.id)+">;tag=caller"), cmp.Or(d.remote, "<"+serverIdentity+">")}
	out := appendAll(make([]byte, 0, 2048), method, " ", serverIdentity, " SIP/2.0\r\nVia: SIP/2.0/", protocol, " ")
	out = appendAll(u.socket.address.AppendTo(out), ";rport;", branchPrefix, serial, "\r\nMax-Forwards: 70\r\nFrom: ", d.local,
		"\r\nTo: ", d.remote, "\r\nCall-ID: ", d.callID, "\r\nCSeq: ", serial, " ", method, "\r\n", headers)
	return request{method, id, d, u.finish(u.appendContact(out), m)}
}

func (u *user) appendContact(out []byte) []byte {
	out = u.socket.address.AppendTo(append(strconv.AppendInt(append(out, "Contact: <sip:u"...), int64(u.index), 10), '@'))
	if u.stream {
		out = append(out, ";transport=tcp"...)
	}
	return append(out, ">\r\n"...)
}

func (u *user) finish(out []byte, m mcptt.Message) []byte {
	if m.Body == nil {
		return append(out, "Content-Length: 0\r\n\r\n"...)
	}
	m.From, m.To, m.User, m.Client = mcptt.Client, mcptt.Participating, u.id, u.client
	contentType, content, err := body.Codec{}.Append(make([]byte, 0, 1024), m)
	check(err)
	contentType, content = u.keys.Load().sealBody(m, contentType, content)
	return append(appendAll(out, "Content-Type: ", contentType, "\r\nContent-Length: ", strconv.Itoa(len(content)), "\r\n\r\n"), content...)
}

func (u *user) request(method string, d dialog, headers string, m mcptt.Message) request {
	return u.compose(method, u.fleet.serial.Add(1), d, headers, m)
}

func (u *user) register(expires time.Duration) request {
	d := dialog{callID: strconv.Itoa(u.runs) + "-" + string(u.client[len(u.client)-12:]), remote: "<" + string(u.id) + ">"}
	return u.request("REGISTER", d, "Expires: "+strconv.Itoa(int(expires.Seconds()))+"\r\n", mcptt.Message{Body: &mcptt.Register{}})
}

func (u *user) affiliate(groups ...mcptt.GroupID) request {
	return u.request("PUBLISH", dialog{}, "Event: presence\r\n"+forever, mcptt.Message{Body: &mcptt.Affiliate{Groups: groups}})
}

func (u *user) subscribe(d dialog, expires string) request {
	return u.request("SUBSCRIBE", d, "Event: presence\r\n"+expires, mcptt.Message{Body: &mcptt.Subscribe{}})
}

func (u *user) notice(i mcptt.Indication) request {
	i.Activation = u.presses
	return u.request("MESSAGE", dialog{}, "", mcptt.Message{Group: u.group, Body: &mcptt.Notice{Indication: i}})
}

func (u *user) alert() request {
	u.presses++
	return u.notice(mcptt.Indication{Alert: mcptt.True, Location: incident})
}

func (u *user) cancelAlert() request     { return u.notice(mcptt.Indication{Alert: mcptt.False}) }
func (u *user) cancelEmergency() request { return u.notice(mcptt.Indication{Emergency: mcptt.False}) }

// invite asks for the floor too.
func (u *user) invite(party mcptt.Party, i mcptt.Indication) request {
	offer := u.description()
	offer.Floor = mcptt.FloorOptions{ImplicitRequest: true, Granted: true}
	return u.request("INVITE", dialog{}, "", mcptt.Message{Group: party.Group, Partner: party.Partner, Body: &mcptt.Invite{Indication: i, Offer: offer}})
}

func (u *user) groupCall() request { return u.invite(mcptt.Party{Group: u.group}, mcptt.Indication{}) }

func (u *user) privateCall(callee *user) request {
	return u.invite(mcptt.Party{Partner: callee.id}, mcptt.Indication{})
}

func (u *user) emergencyCall() request {
	u.presses++
	return u.invite(mcptt.Party{Group: u.group}, mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.False, Activation: u.presses})
}

// hangUp allows for a call that the server ends at the same moment.
func (u *user) hangUp() {
	if leg := u.leg.Swap(nil); leg != nil {
		if status := u.exchange(u.request("BYE", *leg, "", mcptt.Message{})).status(); !status.OK() && status != mcptt.StatusNoSession {
			failf("the BYE of %s got %d", u.id, status)
		}
	}
}

// again is a request outside a dialog as a new transaction, with the same body.
func (u *user) again(r request) request {
	old := strconv.FormatUint(r.id, 10)
	r.id = u.fleet.serial.Add(1)
	for _, prefix := range []string{branchPrefix, "CSeq: "} {
		r.text = bytes.Replace(r.text, []byte(prefix+old), strconv.AppendUint([]byte(prefix), r.id, 10), 1)
	}
	return r
}

func (u *user) send(text []byte) { u.socket.send(cmp.Or(u.node, u.fleet.server), text) }

// fire sends a request once, and does not wait.
func (u *user) fire(r request, answered func(message)) {
	u.fleet.expect(r.id, answered)
	u.send(r.text)
}

// reply is a final response. Its status is zero if none came.
type reply struct {
	message
	took time.Duration
}

// exchange sends a request until it is answered.
func (u *user) exchange(r request) reply {
	replies, sent := make(chan reply, 1), time.Now()
	u.fire(r, func(m message) { replies <- reply{bytes.Clone(m), time.Since(sent)} })
	for interval := t1; time.Since(sent) < patience; interval = min(2*interval, 8*t1) {
		select {
		case got := <-replies:
			if r.method == "INVITE" {
				u.acknowledge(r, got.message)
			}
			return got
		case <-time.After(interval):
			u.fleet.resent.Add(1)
			u.send(r.text)
		}
	}
	return reply{took: patience}
}

func (u *user) acknowledge(invite request, response message) {
	d := invite.dialog
	if d.remote = string(response.header("To")); response.status().OK() {
		u.leg.Store(&d)
	}
	u.send(u.compose("ACK", invite.id, d, "", mcptt.Message{}).text)
}

func (u *user) succeed(r request) reply {
	got := u.exchange(r)
	if !got.status().OK() {
		failf("the %s of %s got %d %s", r.method, u.id, got.status(), got.header("Warning"))
	}
	return got
}

// insist asks again for as long as the server sheds the request.
func (u *user) insist(next func() request) {
	await("the server to take a request", func() bool {
		status := u.exchange(next()).status()
		if status == mcptt.StatusOverloaded {
			time.Sleep(t1)
		} else if !status.OK() {
			failf("a request of %s got %d", u.id, status)
		}
		return status.OK()
	})
}

// talk starts a call in which the user has the floor.
func (u *user) talk(invite request) (relay mcptt.Endpoint, took time.Duration) {
	got := u.succeed(invite)
	answer := got.media(u.keys.Load())
	if !answer.Floor.Granted {
		failf("%s was not granted the floor", u.id)
	}
	return answer.Endpoint, got.took
}
