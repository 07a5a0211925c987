//go:build linux

package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

// fleet plays many clients on a few sockets. It reads SIP only as far as this server
// writes it, so that the load takes little of the machine.
type fleet struct {
	server netip.AddrPort
	users  []*user

	// notices and invitations count the requests that have come, copies included.
	notices, invitations atomic.Int64
	keyDownloads         atomic.Int64
	// noticedAt and invitedAt are when the latest of each came.
	noticedAt, invitedAt atomic.Pointer[time.Time]
	// sample, if set, takes the next alert or cancel.
	sample atomic.Pointer[chan []byte]
	// resent counts the requests that the fleet has sent again.
	resent atomic.Int64
	serial atomic.Uint64

	mu      sync.Mutex
	waiting map[uint64]func(message)
}

// socket is one SIP address.
type socket struct {
	conn    *net.UDPConn
	address netip.AddrPort
}

func (b *bench) newFleet(l layout, server netip.AddrPort) *fleet {
	f := &fleet{server: server, waiting: map[uint64]func(message){}}
	sockets := make([]*socket, cmp.Or(l.sockets, 16))
	for i := range sockets {
		sockets[i] = b.openSocket()
	}
	shared := &mediaPorts{audio: b.openPort(), floor: b.openPort()}
	for i := range l.users {
		u := &user{fleet: f, socket: sockets[i%len(sockets)], index: i, id: userID(i), group: groupID(i / l.groupSize)}
		u.client = mcptt.ClientID(fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012d", i))
		u.media.Store(shared)
		f.users = append(f.users, u)
	}
	for _, s := range sockets {
		go f.read(s)
	}
	return f
}

func (b *bench) openSocket() *socket {
	conn, _ := listen(setup{Listen: anyPort})
	b.atEnd(func() { _ = conn.Close() })
	return &socket{conn, conn.LocalAddr().(*net.UDPAddr).AddrPort()}
}

// send leaves a datagram that is lost to the retransmissions.
func (s *socket) send(to netip.AddrPort, data []byte) { _, _ = s.conn.WriteToUDPAddrPort(data, to) }

func (f *fleet) read(s *socket) {
	buffer, scratch := make([]byte, 8192), []byte(nil)
	for {
		size, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		switch m := message(buffer[:size]); {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
		case m.status() == 0:
			if scratch = f.answer(scratch[:0], m); len(scratch) > 0 {
				s.send(from, scratch)
			}
		case m.status().Final():
			if answered := f.claim(number(m.header("Via"), branchPrefix)); answered != nil {
				answered(m)
			}
		}
	}
}

func (f *fleet) expect(id uint64, answered func(message)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.waiting[id] = answered
}

func (f *fleet) claim(id uint64) func(message) {
	f.mu.Lock()
	defer f.mu.Unlock()
	answered := f.waiting[id]
	delete(f.waiting, id)
	return answered
}

// answer accepts whatever the server asks.
func (f *fleet) answer(out []byte, m message) []byte {
	if m.is("ACK") {
		return out
	}
	u, to := f.users[number(m.header("To"), "sip:u")], m.header("To")
	if u.silent.Load() {
		return out
	}
	opens := !bytes.Contains(to, []byte(";tag="))
	out = append(out, "SIP/2.0 200 OK\r\n"...)
	for _, name := range [...]string{"Via", "From", "Call-ID", "CSeq", "To"} {
		out = append(append(append(append(out, name...), ": "...), m.header(name)...), "\r\n"...)
	}
	if opens {
		out = append(out[:len(out)-2], ";tag=member\r\n"...)
	}
	switch {
	case m.is("MESSAGE") && string(m.header("Content-Type")) == "application/mikey":
		f.keyDownloads.Add(1)
	case m.is("MESSAGE") && !bytes.Contains(m, []byte("-rcvd")):
		if f.sample.Load() != nil {
			if sample := f.sample.Swap(nil); sample != nil {
				*sample <- bytes.Clone(m)
			}
		}
		if noticed := u.noticed.Load(); noticed != nil {
			(*noticed)(m)
		}
		f.noticedAt.Store(new(time.Now()))
		f.notices.Add(1)
	case m.is("BYE"):
		u.leg.Store(nil)
	case m.is("INVITE"):
		if opens {
			u.leg.Store(&dialog{callID: string(m.header("Call-ID")), local: string(to) + ";tag=member", remote: string(m.header("From"))})
			f.invitedAt.Store(new(time.Now()))
			f.invitations.Add(1)
		}
		return u.finish(u.appendContact(out), mcptt.Message{Body: &mcptt.Response{Answer: new(u.description())}})
	}
	return append(out, "Content-Length: 0\r\n\r\n"...)
}

// message is the text of a SIP request or response.
type message []byte

func (m message) is(method string) bool { return bytes.HasPrefix(m, []byte(method)) }

// status is zero for a request.
func (m message) status() mcptt.Status {
	if !m.is("SIP/2.0 ") {
		return 0
	}
	return mcptt.Status(number(m, " "))
}

func (m message) header(name string) []byte {
	for rest := []byte(m); ; {
		line, after, _ := bytes.Cut(rest, []byte("\n"))
		if len(line) <= 1 {
			return nil
		}
		if len(line) > len(name)+2 && line[len(name)] == ':' && string(line[:len(name)]) == name {
			return line[len(name)+2 : len(line)-1]
		}
		rest = after
	}
}

// media returns the answer in a response.
func (m message) media(keys *deviceKeys) mcptt.Media {
	_, content, _ := bytes.Cut(m, []byte("\r\n\r\n"))
	reply := mcptt.Message{From: mcptt.Participating, Body: mcptt.Respond(m.status())}
	contentType, content := keys.openBody(string(m.header("Content-Type")), content)
	answer := must(body.Codec{Protected: keys != nil}.Decode(reply, contentType, content)).Body.(*mcptt.Response).Answer
	if answer == nil {
		failf("the response has no SDP answer")
	}
	return *answer
}

// number returns the digits that follow prefix.
func number(text []byte, prefix string) uint64 {
	_, text, _ = bytes.Cut(text, []byte(prefix))
	end := 0
	for end < len(text) && '0' <= text[end] && text[end] <= '9' {
		end++
	}
	value, _ := strconv.ParseUint(string(text[:end]), 10, 64)
	return value
}
