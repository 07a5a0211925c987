//go:build linux

package main

import (
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
)

const (
	// transactionLife is a little longer than a SIP transaction is remembered.
	transactionLife = 68 * t1
	// collectionPeriod is how often Go collects the garbage of an idle process.
	collectionPeriod = 2 * time.Minute
)

func (b *bench) agency() layout {
	return layout{users: sized(b, 100_000, 20), groupSize: sized(b, 50, 10), sockets: 64}
}

func idleRow(b *bench) {
	l := b.agency()
	s := b.startSystem(l)
	time.Sleep(sized(b, transactionLife, 0))

	var idle reading
	s.ask(order{Collect: true})
	collection := s.cpuOf(func() { idle = s.ask(order{Collect: true}) })
	s.ask(order{Release: true})
	time.Sleep(sized(b, 2*time.Second, 0))
	window := sized(b, 10*time.Second, 10*time.Millisecond)
	quiet := s.cpuOf(func() { time.Sleep(window) })
	b.profiled(s.child, "idle", func() {})
	perUser, share := idle.Heap/int64(l.users), 100*(quiet.Seconds()/window.Seconds()+collection.Seconds()/collectionPeriod.Seconds())
	b.judge(perUser <= 4096, "%d users: %d bytes of heap for each, of which %d are documents; %d goroutines; a store of %.0f MiB",
		l.users, perUser, s.loaded.Heap/int64(l.users), idle.Goroutines, mebibytes(must(os.Stat(filepath.Join(s.folder, "mcptt.db"))).Size()))
	b.judge(share < 1, "%.2f%% of a core: %.1f ms in %v, and a collection of %.0f ms every %v", share, millis(quiet), window, millis(collection), collectionPeriod)
}

func restartRow(b *bench) {
	l := b.agency()
	var ours, released time.Duration
	b.scope(func() { ours = measureRestart(b, l) })
	b.note("%d users: %.2f s from kill -9 until an alert has reached its group", l.users, ours.Seconds())
	if b.quick || b.released {
		return
	}
	b.program = b.buildRelease()
	b.scope(func() { released = measureRestart(b, l) })
	b.judge(4*ours <= released, "the released server takes %.2f s, ratio %.2f (target 0.25)", released.Seconds(), ours.Seconds()/released.Seconds())
}

// measureRestart has the user whose record and documents come last raise the alert.
func measureRestart(b *bench, l layout) time.Duration {
	s := b.startSystem(l)
	s.settle()
	killed, last := time.Now(), s.users[l.users-1]
	s.kill()
	s.child = b.spawn(serverChild, setup{Folder: s.folder, Listen: s.address})
	s.tell(l.groupSize, func() { last.succeed(last.alert()) })
	return time.Since(killed)
}

// churn takes one group through all that makes state in the server, and back.
func (s *system) churn(members []*user, round int) {
	u, partner := members[round%crewSize], members[(round+1)%crewSize]
	u.succeed(u.affiliate())
	u.succeed(u.register(0))
	u.runs++
	_, conn := u.dial()
	check(conn.Close())
	u.succeed(u.register(registration))
	subscribe := u.subscribe(dialog{}, forever)
	subscribe.dialog.remote = string(u.succeed(subscribe).header("To"))
	u.succeed(u.affiliate(u.group))

	u.succeed(u.alert())
	u.succeed(u.cancelAlert())
	for _, call := range []func() request{u.emergencyCall, u.groupCall, func() request { return u.privateCall(partner) }} {
		presses := u.presses
		relay, _ := u.talk(call())
		pace(5, frameInterval, func(int) { u.speak(relay.Audio) })
		u.floor().send(relay.Floor, floorPacket(floor.TypeRelease))
		if u.presses != presses {
			u.succeed(u.cancelEmergency())
		}
		await("the call to end", func() bool {
			each(members, 1, (*user).hangUp)
			return !slices.ContainsFunc(members, func(u *user) bool { return u.leg.Load() != nil })
		})
	}
	u.succeed(u.subscribe(subscribe.dialog, "Expires: 0\r\n"))
}

// soakRow begins once each user has had its turn, since a group keeps a bounded history
// of its members.
func soakRow(b *bench) {
	const interval = 4 * time.Second
	s := b.startSystem(layout{users: sized(b, 20, 1) * crewSize, groupSize: crewSize})
	b.equip(s.users)
	groups := slices.Collect(slices.Chunk(s.users, crewSize))
	churn := func(rounds int, interval time.Duration) {
		each(groups, len(groups), func(members []*user) {
			time.Sleep(interval * time.Duration(members[0].index) / time.Duration(len(s.users)))
			pace(rounds, interval, func(round int) { s.churn(members, round) })
		})
		s.settle()
		time.Sleep(sized(b, transactionLife, 0))
	}
	// A running profile holds a goroutine, a file and a megabyte, so none runs at a reading.
	read := func() reading {
		s.ask(order{Collect: true})
		return s.ask(order{Collect: true})
	}
	churn(sized(b, 5*crewSize, 1), 0)
	before := read()
	rounds, first := sized(b, max(1, int(b.soak/interval)), 1), s.serial.Load()
	b.profiled(s.child, "soak", func() { churn(rounds, sized(b, interval, 0)) })
	after := read()
	b.note("%v of churn: %d requests, %d calls and %d connections", b.soak, s.serial.Load()-first, 3*rounds*len(groups), rounds*len(groups))
	b.judge(after.Goroutines <= before.Goroutines && after.Open <= before.Open && after.SIP.Sessions == 0,
		"goroutines %d to %d, open files and sockets %d to %d, SIP sessions %d to %d",
		before.Goroutines, after.Goroutines, before.Open, after.Open, before.SIP.Sessions, after.SIP.Sessions)
	b.judge(after.Heap <= before.Heap+before.Heap/10, "heap %.2f MiB to %.2f MiB (%.2f MiB before anybody had registered)",
		mebibytes(before.Heap), mebibytes(after.Heap), mebibytes(s.loaded.Heap))
}
