//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"time"
)

// tell runs something that sends each other member one notice, and waits for them all.
func (s *system) tell(members int, cause func()) {
	wanted := s.notices.Load() + int64(members-1)
	cause()
	await("every member to be told", func() bool { return s.notices.Load() >= wanted })
}

// retransmissions counts those of both sides.
func (s *system) retransmissions() int64 {
	return int64(s.ask(order{}).SIP.Retransmissions) + s.resent.Load()
}

func alertRow(b *bench) {
	var costs []float64
	sizes := sized(b, []int{100, 1000, 10_000}, []int{3, 6})
	for i, members := range sizes {
		b.scope(func() { costs = append(costs, measureAlerts(b, members, i == 1)) })
	}
	growth := 0.0
	for i, smaller := range costs {
		for _, larger := range costs[i+1:] {
			growth = max(growth, larger/smaller)
		}
	}
	b.judge(growth <= 1.3, "the cost for each member grows at most %.2f times, from any of these sizes to a larger one", growth)
}

// measureAlerts returns the server's microseconds for each member that is told of an
// alert or of its cancel, with the acknowledgement read and stored.
func measureAlerts(b *bench, members int, compare bool) float64 {
	s := b.startSystem(layout{users: members, groupSize: members})
	rounds, steps := sized(b, max(5, 20_000/members), 1), []func(*user) request{(*user).alert, (*user).cancelAlert}
	rest := func() { time.Sleep(5*time.Millisecond + time.Duration(members)*20*time.Microsecond) }
	baseline := setup{}
	for _, step := range steps {
		sample := make(chan []byte, 1)
		s.sample.Store(&sample)
		s.tell(members, func() { s.users[0].succeed(step(s.users[0])) })
		baseline.Messages = append(baseline.Messages, <-sample)
		s.settle()
	}
	var sipgo *child
	if compare {
		baseline.Members = make([]netip.AddrPort, members-1)
		for i, u := range s.users[1:] {
			baseline.Members[i] = u.socket.address
		}
		sipgo = b.spawn(sipgoChild, baseline)
		sipgo.ask(order{Send: 1})
	}

	var ours, bare time.Duration
	var last []time.Duration
	before := s.retransmissions()
	b.profiled(s.child, fmt.Sprint("alert", members), func() {
		ours = s.cpuOf(func() {
			for i := range 2 * rounds {
				// The server paces a device that presses without end, so twenty take turns.
				sender, sent := s.users[i/2%min(members, 20)], time.Now()
				s.tell(members, func() { sender.succeed(steps[i%2](sender)) })
				last = append(last, time.Since(sent))
				if rest(); compare {
					bare += sipgo.cpuOf(func() { sipgo.ask(order{Send: 1 + i%2}) })
				}
			}
			s.settle()
		})
	})
	told := float64(2 * rounds * (members - 1))
	cost, again := micros(ours)/told, s.retransmissions()-before
	b.judge(again == 0, "%d members: %.1f µs of CPU for each, the last told after %.0f ms (median), %d retransmissions",
		members, cost, millis(percentile(last, 50)), again)
	if compare {
		b.judge(2*ours <= 3*bare, "%d members: bare sipgo %.1f µs for each, ratio %.2f (alerts of %d bytes)",
			members, micros(bare)/told, micros(ours)/micros(bare), len(baseline.Messages[0]))
	}
	return cost
}

func callRow(b *bench) {
	measureCalls(b, sized(b, 1000, 4), sized(b, 100, 2))
}

func bigCallRow(b *bench) { measureCalls(b, sized(b, 10_000, 6), sized(b, 20, 1)) }

func measureCalls(b *bench, members, rounds int) {
	s := b.startSystem(layout{users: members, groupSize: members})
	b.equip(s.users[:min(members, 1000)]) // The rest share two ports, for lack of file descriptors.
	var granted, invited []time.Duration
	var cpu time.Duration
	before := s.retransmissions()
	b.profiled(s.child, "call", func() {
		for i := range rounds {
			caller, wanted := s.users[i%members], s.invitations.Load()+int64(members-1)
			cpu += s.cpuOf(func() {
				pressed := time.Now()
				_, took := caller.talk(caller.emergencyCall())
				await("every member to be invited", func() bool { return s.invitations.Load() >= wanted })
				granted, invited = append(granted, took), append(invited, s.invitedAt.Load().Sub(pressed))
				s.settle()
			})
			each(s.users, 64, (*user).hangUp)
			s.tell(members, func() { caller.succeed(caller.cancelEmergency()) })
			s.settle()
			time.Sleep(sized(b, 50*time.Millisecond, 0))
		}
	})
	grant, last, again := percentile(granted, 99), percentile(invited, 99), s.retransmissions()-before
	b.judge(grant <= 20*time.Millisecond, "%d members: caller granted after %.1f ms at the 99th percentile (median %.1f ms)",
		members, millis(grant), millis(percentile(granted, 50)))
	b.judge(last <= accessTime*time.Duration(max(members, 1000))/1000, "last member invited after %.1f ms at the 99th percentile (median %.1f ms)",
		millis(last), millis(percentile(invited, 50)))
	b.judge(again == 0, "%d retransmissions in %d calls; %.0f µs of CPU for each member", again, rounds, micros(cpu)/float64(rounds*members))
}
