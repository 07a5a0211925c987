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
	s := b.startSystem(layout{users: members, groupSize: members})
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

// measureFloor gives the echo and the server turns, so that each has been idle as long
// as the other when its packet comes.
func measureFloor(b *bench, members int) {
	s, relay := b.startCall(members)
	echo, echoPort, own := b.spawn(echoChild, setup{}), b.openPort(), s.users[0].floor()
	request, release, buffer := floorPacket(floor.TypeRequest), floorPacket(floor.TypeRelease), make([]byte, 512)
	var granted, echoed roundTrips
	turn := func(i int) {
		switch sent := time.Now(); i % 4 {
		case 0:
			own.send(relay.Floor, release)
			own.awaitFloor(floor.TypeIdle)
		case 1:
			echoPort.send(echo.address, request)
			echoPort.receive(buffer)
			echoed.add(echoPort, sent)
		case 2:
			own.send(relay.Floor, request)
			own.awaitFloor(floor.TypeGranted)
			granted.add(own, sent)
		case 3:
			echoPort.send(echo.address, release)
			echoPort.receive(buffer)
		}
	}
	const interval = 5 * time.Millisecond
	rounds := sized(b, 400, 3)
	pace(4*sized(b, 20, 1), interval, turn)
	granted, echoed = roundTrips{}, roundTrips{}
	var mallocs uint64
	b.profiled(s.child, fmt.Sprint("floor", members), func() {
		mallocs = s.mallocsOf(func() { pace(4*rounds, interval, turn) })
	})
	ours, bare := percentile(granted.arrived, 50), percentile(echoed.arrived, 50)
	b.judge(2*ours <= 3*bare, "%d members: request to grant %.0f µs, UDP echo %.0f µs, ratio %.2f (until the load has read them: %.0f and %.0f µs)",
		members, micros(ours), micros(bare), micros(ours)/micros(bare), micros(percentile(granted.read, 50)), micros(percentile(echoed.read, 50)))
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
	b.judge(mallocs < uint64(count), "%.2f allocations in the whole server for each %s", float64(mallocs)/float64(count), what)
}

// throughput adds up the packets that a relay has delivered, and their cost.
type throughput struct {
	packets int
	cpu     time.Duration
}

// add runs one turn of speech, and counts what reaches the hearers.
func (t *throughput) add(relay process, hearers []*user, speech func()) {
	t.cpu += relay.cpuOf(func() {
		speech()
		time.Sleep(frameInterval)
	})
	for _, u := range hearers {
		t.packets += u.audio().drain()
	}
}

func (t throughput) perSecond() float64 {
	if t.packets == 0 {
		failf("no speech was relayed")
	}
	return float64(t.packets) / t.cpu.Seconds()
}

func relayRow(b *bench) {
	// A turn's packets fit the buffer of a socket.
	turns, frames := sized(b, 12, 2), sized(b, 150, 10)
	s, relay := b.startCall(sized(b, 100, 3) + 1)
	talker, hearers := s.users[0], s.users[1:]
	var members []netip.AddrPort
	for _, u := range hearers {
		members = append(members, u.audio().address)
	}
	batch := b.spawn(batchChild, setup{Members: members})
	speech := func(to netip.AddrPort) func() {
		return func() { pace(frames, 2*time.Millisecond, func(int) { talker.speak(to) }) }
	}
	var ours, bare throughput
	var mallocs uint64
	for range sized(b, 4, 0) { // A young call keeps its speech for latecomers.
		new(throughput).add(s.process, hearers, speech(relay.Audio))
	}
	b.profiled(s.child, "relay", func() {
		for range turns {
			mallocs += s.mallocsOf(func() { ours.add(s.process, hearers, speech(relay.Audio)) })
			bare.add(batch.process, hearers, speech(batch.address))
		}
	})
	ratio := ours.perSecond() / bare.perSecond()
	b.judge(ratio >= 0.8, "%d hearers: %.0f packets per CPU-second, WriteBatch %.0f, ratio %.2f (%d of %d delivered)",
		len(hearers), ours.perSecond(), bare.perSecond(), ratio, ours.packets, turns*frames*len(hearers))
	b.judgeAllocations(mallocs, turns*frames, "packet from the talker")
}

func privateRow(b *bench) {
	calls, turns, frames := sized(b, 200, 2), sized(b, 6, 1), sized(b, 50, 5)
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
		if ours.add(s.process, callees, speech(ourPorts)); engine != nil {
			theirs.add(engine.process, callees, speech(enginePorts))
		}
	}
	for range sized(b, 2, 0) {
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
	ratio := ours.perSecond() / theirs.perSecond()
	b.judge(ratio >= 1, "%d calls: %.0f packets per CPU-second, rtpengine %.0f, ratio %.2f (%d and %d of %d delivered)",
		calls, ours.perSecond(), theirs.perSecond(), ratio, ours.packets, theirs.packets, turns*frames*calls)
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
