//go:build linux

package main

import (
	"bytes"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/internal/xmlsec"
	"github.com/mcptt-go/sdk/mcptt"
)

func protectedRow(b *bench) {
	b.scope(func() { compareProtectedFloor(b) })
	b.scope(func() { compareProtectedAlerts(b) })
}

func compareProtectedFloor(b *bench) {
	plain, protected := b.startFloor(layout{users: 3, groupSize: 3}), b.startFloor(layout{users: 3, groupSize: 3, protected: true})
	takeTurns(sized(b, 20, 1), plain, protected)
	var trips []roundTrips
	b.profiled(protected.child, "protected-floor", func() { trips = takeTurns(sized(b, 400, 3), plain, protected) })
	bare, ours := percentile(trips[0].arrived, 50), percentile(trips[1].arrived, 50)
	b.judgeAtMost(micros(ours)/micros(bare), 1.15, "request to grant %.0f µs, in the clear %.0f µs", micros(ours), micros(bare))
}

// alerter raises and cancels alerts in a system of one group.
type alerter struct {
	*system
	told int
	cpu  time.Duration
	// waits are from each request until the last member has the news.
	waits []time.Duration
}

// turn is an alert if its number is even, and else that alert's cancel.
func (a *alerter) turn(number int) {
	// The server paces a device that presses without end, so twenty take turns.
	members := len(a.users)
	sender := a.users[number/2%min(members, 20)]
	r := []func() request{sender.alert, sender.cancelAlert}[number%2]()
	a.cpu += a.cpuOf(func() {
		sent := time.Now()
		a.tell(members, func() { sender.succeed(r) })
		a.waits, a.told = append(a.waits, a.noticedAt.Load().Sub(sent)), a.told+members-1
		time.Sleep(20*time.Millisecond + time.Duration(members)*100*time.Microsecond) // for the answers to be stored
	})
}

// alternate gives each system the same alerts and cancels, by turns, after one of each.
func alternate(rounds int, systems ...*system) []*alerter {
	var alerters []*alerter
	for _, s := range systems {
		warm := alerter{system: s}
		warm.turn(0)
		warm.turn(1)
		alerters = append(alerters, &alerter{system: s})
	}
	for number := range 2 * rounds {
		for _, a := range alerters {
			a.turn(number)
		}
	}
	return alerters
}

func (a *alerter) microsForEach() float64 { return micros(a.cpu) / float64(a.told) }

func compareProtectedAlerts(b *bench) {
	members := sized(b, 500, 3)
	plain := b.startSystem(layout{users: members, groupSize: members})
	protected := b.startSystem(layout{users: members, groupSize: members, protected: true})
	sample := make(chan []byte, 1)
	protected.sample.Store(&sample)
	var done []*alerter
	b.profiled(protected.child, "protected-alert", func() { done = alternate(sized(b, 25, 1), plain, protected) })
	alert := message(<-sample)
	_, content, _ := bytes.Cut(alert, []byte("\r\n\r\n"))
	if sent := must(xmlsec.Split(string(alert.header("Content-Type")), content)); !sent.Signed() || !sent.Encrypted() {
		failf("the alerts were not protected")
	}
	bare, ours := done[0].microsForEach(), done[1].microsForEach()
	b.judgeAtMost(ours/bare, 1.5, "%d members: %.1f µs of CPU for each alert delivered (%d bytes), in the clear %.1f µs", members, ours, len(alert), bare)
}

// stormRow has a whole agency sign on with keys at once, while those who are already there
// raise and cancel alerts.
func stormRow(b *bench) {
	const crew, probeGap = 10, 50 * time.Millisecond
	crews, newcomers := sized(b, 20, 1), sized(b, 10_000, 10)
	if b.quick {
		newcomers = sized(b, newcomers, 10) / crew * crew // Each takes the server some 30 ms.
	}
	s := b.startServer(layout{users: crews*crew + newcomers, groupSize: crew, sockets: 256, protected: true})
	present, arriving := s.users[:crews*crew], s.users[crews*crew:]
	s.signOn(present)

	var storm storm
	var waits []time.Duration
	began := time.Now()
	b.profiled(s.child, "storm", func() {
		storm.start(arriving)
		waits = probeAlerts(present, crew, probeGap, storm.over)
	})
	storm.wait()
	b.note("%d protected sign-ons took %.0f s; %d requests were told to come back", newcomers, time.Since(began).Seconds(), storm.shed.Load())
	slow := percentile(waits, 99)
	b.judge(slow <= accessTime, "%d alerts among them: 99%% were answered and had reached all %d members within %.1f ms (target %.0f ms; median %.1f ms)",
		len(waits), crew, millis(slow), millis(accessTime), millis(percentile(waits, 50)))
}

// storm is users who all sign on at once. Each comes back as soon as Retry-After allows.
type storm struct {
	crew
	left, shed atomic.Int64
	// servedAt is when the server last accepted a request, in Unix nanoseconds.
	servedAt atomic.Int64
}

func (s *storm) over() bool { return s.left.Load() == 0 }

func (s *storm) start(users []*user) {
	s.left.Store(int64(len(users)))
	s.servedAt.Store(time.Now().UnixNano())
	// Sealing a body takes the load as long as refusing it takes the server, so that comes first.
	registrations := make([]request, len(users))
	for i, u := range users {
		registrations[i] = u.register(registration)
	}
	for i, u := range users {
		s.crew.start(func() {
			defer s.left.Add(-1)
			s.persist(u, registrations[i])
			s.persist(u, u.affiliate(u.group))
		})
	}
}

func (s *storm) persist(u *user, r request) {
	for got := u.exchange(r); !got.status().OK(); got = u.exchange(u.again(r)) {
		if status := got.status(); status != mcptt.StatusOverloaded && status != 0 {
			failf("a request of %s got %d", u.id, status)
		} else if time.Since(time.Unix(0, s.servedAt.Load())) > 2*patience {
			failf("nobody has signed on for %v", 2*patience)
		}
		s.shed.Add(1)
		time.Sleep(time.Duration(number(got.header("Retry-After"), "")) * time.Second)
	}
	s.servedAt.Store(time.Now().UnixNano())
}

// probeAlerts has each crew in turn raise an alert, whatever became of the earlier ones. It
// returns how long each took to be answered and to reach the whole crew.
func probeAlerts(users []*user, crewSize int, gap time.Duration, enough func() bool) (waits []time.Duration) {
	var probing crew
	crews := len(users) / crewSize
	results := make([][]time.Duration, crews)
	began := time.Now()
	for i := range crews {
		members := users[i*crewSize:][:crewSize]
		var told atomic.Int64
		for _, u := range members {
			u.noticed.Store(new(onceEach(&told)))
		}
		tell := func(sender *user, r request) {
			wanted := told.Load() + int64(crewSize-1)
			sender.succeed(r)
			await("a crew to be told", func() bool { return told.Load() >= wanted })
		}
		probing.start(func() {
			for round := 0; round == 0 || !enough(); round++ {
				// The wait counts from when the alert was due, so a slow one cannot hide those behind it.
				sender, due := members[round%crewSize], began.Add(time.Duration(round*crews+i)*gap)
				alert := sender.alert()
				time.Sleep(time.Until(due))
				tell(sender, alert)
				results[i] = append(results[i], time.Since(due))
				tell(sender, sender.cancelAlert())
			}
		})
	}
	probing.wait()
	for _, some := range results {
		waits = append(waits, some...)
	}
	return waits
}

// onceEach counts one user's notices, and not their retransmissions.
func onceEach(count *atomic.Int64) func(message) {
	seen := map[string]bool{}
	return func(m message) {
		if id := string(m.header("Call-ID")); !seen[id] {
			seen[id] = true
			count.Add(1)
		}
	}
}
