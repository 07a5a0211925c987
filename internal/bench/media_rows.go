//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// startCall returns a server with one group call, in which the first user has the floor.
func (b *bench) startCall(members int) (*system, mcptt.Endpoint) {
	return b.startCallOf(layout{users: members, groupSize: members})
}

func (b *bench) startCallOf(l layout) (*system, mcptt.Endpoint) {
	s := b.startSystem(l)
	b.equip(s.users)
	relay, _ := s.users[0].talk(s.users[0].groupCall())
	for _, u := range s.users[1:] {
		u.floor().awaitFloor(floor.TypeTaken)
	}
	return s, relay
}

func floorRow(b *bench) {
	for _, members := range sized(b, []int{3, 1000}, []int{3}) {
		b.scope(func() { measureFloor(b, members) })
	}
}

// roundTrips end when the answer is in the member's socket. The load may read it much
// later, if the kernel wakes it on the core where the server is telling the others.
type roundTrips struct{ arrived, read []time.Duration }

func (r *roundTrips) add(p *port, sent time.Time) {
	r.read, r.arrived = append(r.read, time.Since(sent)), append(r.arrived, p.arrival().Sub(sent))
}

// A floorSide answers floor messages: a server, or an echo.
type floorSide interface {
	release()
	request(*roundTrips)
}

type serverFloor struct {
	*system
	at netip.AddrPort
}

func (b *bench) startFloor(l layout) serverFloor {
	s, relay := b.startCallOf(l)
	return serverFloor{s, relay.Floor}
}

func (s serverFloor) release() {
	u := s.users[0]
	u.floor().send(s.at, u.keys.Load().sealFloor(floorPacket(floor.TypeRelease)))
	u.floor().awaitFloor(floor.TypeIdle)
}

func (s serverFloor) request(trips *roundTrips) {
	own, keys := s.users[0].floor(), s.users[0].keys.Load()
	request, sent := keys.sealFloor(floorPacket(floor.TypeRequest)), time.Now()
	own.send(s.at, request)
	granted := own.awaitFloor(floor.TypeGranted)
	trips.add(own, sent)
	keys.openFloor(granted)
}

type echoFloor struct {
	own *port
	at  netip.AddrPort
}

func (e echoFloor) release() {
	e.own.send(e.at, floorPacket(floor.TypeRelease))
	e.own.awaitFloor(floor.TypeRelease)
}

func (e echoFloor) request(trips *roundTrips) {
	request, sent := floorPacket(floor.TypeRequest), time.Now()
	e.own.send(e.at, request)
	e.own.awaitFloor(floor.TypeRequest)
	trips.add(e.own, sent)
}

// takeTurns sends to two sides by turns, so that each has been idle as long as the other
// when its packet comes.
func takeTurns(rounds int, first, second floorSide) []roundTrips {
	trips := make([]roundTrips, 2)
	turns := []func(){first.release, func() { second.request(&trips[1]) }, func() { first.request(&trips[0]) }, second.release}
	second.release()
	pace(len(turns)*rounds, 5*time.Millisecond, func(i int) { turns[i%len(turns)]() })
	return trips
}

func measureFloor(b *bench, members int) {
	s := b.startFloor(layout{users: members, groupSize: members})
	echo, rounds := echoFloor{b.openPort(), b.spawn(echoChild, setup{}).address}, sized(b, 400, 3)
	takeTurns(sized(b, 20, 1), s, echo)
	var trips []roundTrips
	var mallocs uint64
	b.profiled(s.child, fmt.Sprint("floor", members), func() {
		mallocs = s.mallocsOf(func() { trips = takeTurns(rounds, s, echo) })
	})
	granted, echoed := trips[0], trips[1]
	ours, bare := micros(percentile(granted.arrived, 50)), micros(percentile(echoed.arrived, 50))
	b.judgeAtMost(ours/bare, 1.3, "%d members: request to grant %.0f µs, UDP echo %.0f µs (until the load has read them, %.0f and %.0f µs)",
		members, ours, bare, micros(percentile(granted.read, 50)), micros(percentile(echoed.read, 50)))
	b.judgeAllocations(mallocs, 2*rounds, "floor message")
}

func (c *child) mallocsOf(work func()) uint64 {
	before := c.ask(order{}).Mallocs
	work()
	return c.ask(order{}).Mallocs - before
}

// judgeAllocations counts in whole allocations, as testing.AllocsPerRun does: the
// process also has timers, and answers the readings.
func (b *bench) judgeAllocations(mallocs uint64, count int, what string) {
	b.judge(mallocs < uint64(count), "%.2f allocations in the whole server for each %s (target under 1)", float64(mallocs)/float64(count), what)
}

// throughput adds up the packets that a relay has delivered, and their cost.
type throughput struct {
	packets int
	cpu     time.Duration
}

// add runs one turn of speech, and counts what reaches the hearers. It waits for a relay that
// has fallen behind, whose packets would else count for the other.
func (t *throughput) add(relay process, hearers []*user, frames int, speech func()) {
	wanted := t.packets + frames*len(hearers)
	t.cpu += relay.cpuOf(func() {
		speech()
		for end := time.Now().Add(time.Second); t.packets < wanted && time.Now().Before(end); {
			time.Sleep(frameInterval)
			for _, u := range hearers {
				t.packets += u.audio().drain()
			}
		}
	})
}

func (t throughput) perSecond() float64 {
	if t.packets == 0 {
		failf("no speech was relayed")
	}
	return float64(t.packets) / t.cpu.Seconds()
}

func relayRow(b *bench) { measureRelay(b, false) }
func srtpRow(b *bench)  { measureRelay(b, true) }

func measureRelay(b *bench, protected bool) {
	// A turn's packets fit the buffer of a socket.
	turns, frames := sized(b, 12, 2), unshared(b, 150, 10)
	size := unshared(b, 100, 3) + 1
	s, relay := b.startCallOf(layout{users: size, groupSize: size, protected: protected})
	talker, hearers := s.users[0], s.users[1:]
	var members []netip.AddrPort
	for _, u := range hearers {
		members = append(members, u.audio().address)
	}
	batch := b.spawn(batchChild, setup{Members: members, Messages: [][]byte{talker.nextFrame()}})
	speech := func(to netip.AddrPort) func() {
		return func() { pace(frames, 2*time.Millisecond, func(int) { talker.speak(to) }) }
	}
	var ours, bare throughput
	var mallocs uint64
	for range sized(b, 4, 1) { // A young call keeps its speech for latecomers.
		new(throughput).add(s.process, hearers, frames, speech(relay.Audio))
	}
	b.profiled(s.child, b.row, func() {
		for range turns {
			mallocs += s.mallocsOf(func() { ours.add(s.process, hearers, frames, speech(relay.Audio)) })
			bare.add(batch.process, hearers, frames, speech(batch.address))
		}
	})
	b.judgeAtLeast(ours.perSecond()/bare.perSecond(), 1.01, "%d hearers: %.0f packets per CPU-second, WriteBatch %.0f (%d of %d delivered)",
		len(hearers), ours.perSecond(), bare.perSecond(), ours.packets, turns*frames*len(hearers))
	b.judgeAllocations(mallocs, turns*frames, "packet from the talker")
}

func privateRow(b *bench) {
	calls, turns, frames := unshared(b, 200, 2), sized(b, 6, 1), unshared(b, 50, 5)
	s := b.startSystem(layout{users: 2 * calls, groupSize: 2 * calls})
	b.equip(s.users)
	callers, callees := s.users[:calls], s.users[calls:]
	engine := b.startRtpengine()
	var ourPorts, enginePorts []netip.AddrPort
	for i := 0; engine != nil && i < calls; i++ {
		enginePorts = append(enginePorts, engine.connect(callers[i], callees[i]))
	}
	for i, caller := range callers {
		relay, _ := caller.talk(caller.privateCall(callees[i]))
		ourPorts = append(ourPorts, relay.Audio)
	}
	speech := func(to []netip.AddrPort) func() {
		return func() {
			pace(frames*calls, frameInterval/time.Duration(calls), func(i int) { callers[i%calls].speak(to[i%calls]) })
		}
	}
	var ours, theirs throughput
	turn := func() {
		if ours.add(s.process, callees, frames, speech(ourPorts)); engine != nil {
			theirs.add(engine.process, callees, frames, speech(enginePorts))
		}
	}
	for range sized(b, 2, 1) {
		turn()
	}
	ours, theirs = throughput{}, throughput{}
	b.profiled(s.child, "private", func() {
		for range turns {
			turn()
		}
	})
	if engine == nil {
		b.note("%d calls: %.0f packets per CPU-second; no baseline, since rtpengine is not installed", calls, ours.perSecond())
		return
	}
	b.judgeAtLeast(ours.perSecond()/theirs.perSecond(), 1.3, "%d calls: %.0f packets per CPU-second, rtpengine %.0f (%d and %d of %d delivered)",
		calls, ours.perSecond(), theirs.perSecond(), ours.packets, theirs.packets, turns*frames*calls)
	// Reading the times of arrival costs the senders too, so the delays have turns of their own.
	var ourDelays, theirDelays []time.Duration
	for _, u := range callees {
		u.audio().arrival()
	}
	for range sized(b, 2, 1) {
		ourDelays, theirDelays = appendDelays(ourDelays, callees, speech(ourPorts)), appendDelays(theirDelays, callees, speech(enginePorts))
	}
	b.note("a frame is delayed by %.2f ms (median) and %.2f ms (99th percentile); through rtpengine by %.2f and %.2f ms",
		millis(percentile(ourDelays, 50)), millis(percentile(ourDelays, 99)), millis(percentile(theirDelays, 50)), millis(percentile(theirDelays, 99)))
}

func appendDelays(delays []time.Duration, hearers []*user, speech func()) []time.Duration {
	speech()
	time.Sleep(5 * frameInterval)
	for _, u := range hearers {
		delays = u.audio().delays(delays)
	}
	return delays
}

func lateRow(b *bench) {
	s, relay := b.startCall(sized(b, 1000, 4))
	entries, warmUp := sized(b, 200, 2), sized(b, 3*time.Second, 0)
	latecomers := s.users[len(s.users)-entries:]
	each(latecomers, 16, (*user).hangUp)

	var talking crew
	ended := make(chan struct{})
	talking.start(func() {
		for tick := time.Tick(frameInterval); ; {
			select {
			case <-tick:
				s.users[0].speak(relay.Audio)
			case <-ended:
				return
			}
		}
	})
	defer talking.wait()
	defer close(ended)
	time.Sleep(warmUp) // In a young call the first audio would be stored speech.

	waits := make([]time.Duration, entries)
	b.profiled(s.child, "late", func() {
		var entering crew
		// The interval walks through the gap between two frames.
		pace(entries, 27100*time.Microsecond, func(i int) {
			entering.start(func() {
				u, asked := latecomers[i], time.Now()
				u.succeed(u.groupCall())
				u.audio().receive(make([]byte, speechSize))
				waits[i] = time.Since(asked)
			})
		})
		entering.wait()
	})
	slow := percentile(waits, 95)
	b.judge(slow <= 30*time.Millisecond, "%d members: first audio after %.1f ms at the 95th percentile (median %.1f ms)",
		len(s.users), millis(slow), millis(percentile(waits, 50)))
}
