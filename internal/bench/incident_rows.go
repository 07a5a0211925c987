//go:build linux

package main

import (
	"bytes"
	"cmp"
	"fmt"
	"sync"
	"time"
)

func massRow(b *bench) {
	sizes := sized(b, []int{300, 1000}, []int{6})
	if b.members > 0 {
		sizes = []int{b.members}
	}
	for _, members := range sizes {
		b.scope(func() { measureMass(b, members) })
	}
}

// console notes when a dispatcher first hears of each user's alert.
type console struct {
	mu    sync.Mutex
	heard map[uint64]time.Time
}

func (c *console) hear(m message) {
	_, caller, _ := bytes.Cut(m, []byte("<mcptt-calling-user-id"))
	c.mu.Lock()
	defer c.mu.Unlock()
	if user := number(caller, "sip:u"); c.heard[user].IsZero() {
		c.heard[user] = time.Now()
	}
}

// ownSocket moves a user to an address that no other shares.
func (b *bench) ownSocket(s *system, u *user) {
	u.socket = b.openSocket()
	go s.read(u.socket)
	u.succeed(u.register(registration))
}

// singleAlertCost returns the server's microseconds for each message of one alert or cancel.
func (s *system) singleAlertCost(rounds int) float64 {
	cpu := s.cpuOf(func() {
		for i := range rounds {
			sender := s.users[i%len(s.users)]
			for _, step := range []func() request{sender.alert, sender.cancelAlert} {
				s.tell(len(s.users), func() { sender.succeed(step()) })
				time.Sleep(5*time.Millisecond + time.Duration(len(s.users))*20*time.Microsecond)
			}
		}
		s.settle()
	})
	return micros(cpu) / float64(2*rounds*(len(s.users)-1))
}

// measureMass has the members press within a second. Near its end one more member makes an
// emergency call, and all the while a dispatcher listens.
func measureMass(b *bench, members int) {
	s := b.startSystem(layout{users: members + 2, groupSize: members + 2, dispatcher: true})
	pressers, caller, dispatcher := s.users[:members], s.users[members], s.users[members+1]
	b.equip(s.users)
	b.ownSocket(s, dispatcher)
	single := s.singleAlertCost(sized(b, max(3, 5000/members), 1))

	desk, pressed := &console{heard: map[uint64]time.Time{}}, make([]time.Time, members)
	dispatcher.noticed.Store(new(desk.hear))
	before, resent := s.notices.Load(), s.retransmissions()
	var answered, cpu time.Duration
	b.profiled(s.child, fmt.Sprint("mass", members), func() {
		cpu = s.cpuOf(func() {
			var presses crew
			pace(members, sized(b, time.Second, 0)/time.Duration(members), func(i int) {
				pressed[i] = time.Now()
				presses.start(func() { pressers[i].succeed(pressers[i].alert()) })
				if i == members*9/10 {
					presses.start(func() { _, answered = caller.talk(caller.emergencyCall()) })
				}
			})
			presses.wait()
			for wanted := before + int64(members*(members+1)); s.notices.Load() < wanted; {
				next := min(wanted, s.notices.Load()+10_000)
				await("more members to be told", func() bool { return s.notices.Load() >= next })
			}
			s.settle()
		})
	})
	took, slowest := time.Since(pressed[0]), time.Duration(0)
	desk.mu.Lock()
	defer desk.mu.Unlock()
	for i, at := range pressed {
		if desk.heard[uint64(i)].IsZero() {
			failf("the dispatcher has not heard of %s", userID(i))
		}
		slowest = max(slowest, desk.heard[uint64(i)].Sub(at))
	}
	messages := (members + 1) * (members + 1)
	cost := micros(cpu) / float64(messages)
	b.judge(answered <= 300*time.Millisecond, "%d members press: an emergency call is answered after %.0f ms", members, millis(answered))
	b.judge(slowest <= time.Second, "%d members press: the dispatcher has each alert within %.0f ms", members, millis(slowest))
	b.judge(cost <= 1.3*single, "%d members press: %.1f µs of CPU for each of %d messages, %.2f times that of a single alert; all are told after %.1f s, with %d retransmissions",
		members, cost, messages, cost/single, took.Seconds(), s.retransmissions()-resent)
}

// faultyRow has one device raise and cancel without end, and answer nothing.
func faultyRow(b *bench) {
	const rate = 5600
	members := cmp.Or(b.members, crewSize)
	s := b.startSystem(layout{users: members, groupSize: members})
	faulty, witness := s.users[0], s.users[1]
	b.ownSocket(s, faulty)
	faulty.silent.Store(true)
	desk := &console{heard: map[uint64]time.Time{}}

	count := sized(b, 10*rate, 100)
	before, told := s.ask(order{Collect: true}), s.notices.Load()
	pace(count, time.Second/rate, func(i int) {
		next := faulty.alert
		if i%2 == 1 {
			next = faulty.cancelAlert
		}
		faulty.socket.send(s.server, next().text)
	})
	after, sent := s.ask(order{Collect: true}), s.notices.Load()-told
	// What the flood has left waiting is no news of the last press.
	last := faulty.alert()
	witness.noticed.Store(new(func(m message) {
		if _, press, _ := bytes.Cut(m, []byte("<emergency-activation")); number(press, ">") == uint64(faulty.presses) {
			desk.hear(m)
		}
	}))
	pressed := time.Now()
	faulty.socket.send(s.server, last.text)
	await("the last alert to be heard", func() bool {
		desk.mu.Lock()
		defer desk.mu.Unlock()
		return len(desk.heard) > 0
	})
	grown := after.Heap - before.Heap
	b.judge(grown <= 4<<20, "one device sends %d alerts and cancels, %d a second, and answers nothing: the heap grows by %.1f MiB, %d requests await an answer, "+
		"each member is sent %d, and its last alert is heard after %.0f ms",
		count, rate, mebibytes(grown), after.SIP.Outgoing, sent/int64(members-1), millis(time.Since(pressed)))
}
