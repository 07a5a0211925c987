//go:build linux

package main

import (
	"strings"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// standingSession is a user's pre-established session.
type standingSession struct {
	*user
	// target is the header that names it, and at is the server's floor port.
	target string
	at     mcptt.Endpoint
}

func (u *user) preestablish() standingSession {
	got := u.succeed(u.request("INVITE", dialog{}, "", mcptt.Message{Body: &mcptt.Invite{Offer: u.description()}}))
	leg := u.leg.Swap(nil)
	_, tag, _ := strings.Cut(leg.remote, ";tag=")
	return standingSession{u, "Target-Dialog: " + leg.callID + ";local-tag=" + tag + ";remote-tag=caller\r\nRefer-Sub: false\r\n", got.media(nil).Endpoint}
}

// accept waits for a Connect, and acknowledges it.
func (s standingSession) accept() {
	for buffer := make([]byte, 512); ; {
		if m := new(floor.CallControl); m.Unmarshal(s.floor().receive(buffer)) == nil && m.Type == floor.TypeConnect {
			s.acknowledge()
			return
		}
	}
}

func (s standingSession) acknowledge() {
	s.floor().send(s.at.Floor, must((&floor.CallControl{Type: floor.TypeAcknowledge}).Marshal()))
}

// setUp is how long after the press the caller had the floor, and the last member knew of that.
type setUp struct{ granted, told []time.Duration }

// add times one call. member plays another user until she is in it, and press the caller until her grant.
func (t *setUp) add(users []*user, member func(i int), press func()) {
	var others crew
	for i, u := range users[1:] {
		others.start(func() {
			member(i + 1)
			u.floor().awaitFloor(floor.TypeTaken)
		})
	}
	time.Sleep(2 * time.Millisecond) // They are listening by then.
	pressed := time.Now()
	press()
	t.granted = append(t.granted, time.Since(pressed))
	others.wait()
	t.told = append(t.told, time.Since(pressed))
}

// preestRow has two groups call by turns: one on demand, and one whose users all have sessions.
func preestRow(b *bench) {
	members := sized(b, 10, 3)
	s := b.startSystem(layout{users: 2 * members, groupSize: members})
	b.equip(s.users)
	plain, standing := s.users[:members], s.users[members:]
	var sessions []standingSession
	for _, u := range standing {
		sessions = append(sessions, u.preestablish())
	}
	rest := func() {
		s.settle()
		for _, session := range sessions {
			session.acknowledge() // The last one in a call is sent a Disconnect.
		}
		time.Sleep(10 * time.Millisecond)
		for _, u := range s.users {
			u.floor().drain()
		}
	}
	var onDemand, over setUp
	for range sized(b, 200, 2) {
		invite := plain[0].groupCall()
		onDemand.add(plain, func(int) {}, func() { plain[0].talk(invite) })
		each(plain, 1, (*user).hangUp)
		rest()

		caller, offer := sessions[0], standing[0].description()
		offer.Floor.ImplicitRequest = true
		refer := caller.request("REFER", dialog{}, caller.target+"Refer-To: <cid:list>\r\nContent-ID: <list>\r\n",
			mcptt.Message{Body: &mcptt.Refer{Party: mcptt.Party{Group: caller.group}, Invite: mcptt.Invite{Kind: mcptt.Prearranged, Offer: offer}}})
		over.add(standing, func(i int) { sessions[i].accept() }, func() {
			caller.succeed(refer)
			caller.accept()
			caller.floor().awaitFloor(floor.TypeGranted)
		})
		for _, session := range sessions {
			session.succeed(session.request("REFER", dialog{}, session.target+"Refer-To: <sip:call@mcx.example;method=BYE>\r\n", mcptt.Message{}))
		}
		rest()
	}
	onDemand.report(b, members, "on demand")
	over.report(b, members, "pre-established")
}

func (t *setUp) report(b *bench, members int, how string) {
	b.note("%d members, %s: press to grant %.2f ms (99th percentile %.2f ms); all know who talks after %.2f ms (%.2f ms)", members, how,
		millis(percentile(t.granted, 50)), millis(percentile(t.granted, 99)), millis(percentile(t.told, 50)), millis(percentile(t.told, 99)))
}
