//go:build linux

package main

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	crewSize = 10
	// accessTime is what TS 22.179 6.15 allows 99% of emergency calls.
	accessTime    = 300 * time.Millisecond
	probeInterval = 20 * time.Millisecond
)

// ordinary is a user's n-th request of the ordinary load: by turns a registration, and
// leaving or joining its group. Each is stored before it is answered.
func (u *user) ordinary(n int) request {
	switch n % 4 {
	case 1:
		return u.affiliate()
	case 3:
		return u.affiliate(u.group)
	}
	return u.register(registration)
}

// tally counts the answers to load that is sent once and not waited for.
type tally struct{ served, shed, other atomic.Int64 }

func (t *tally) add(m message) {
	switch status := m.status(); {
	case status.OK():
		t.served.Add(1)
	case status == mcptt.StatusOverloaded && m.header("Retry-After") != nil:
		t.shed.Add(1)
	default:
		t.other.Add(1)
	}
}

// probes are requests that must get through, sent as a client would.
type probes struct {
	crew
	mu      sync.Mutex
	waits   []time.Duration
	refused int
}

func (p *probes) send(u *user, r request) {
	p.start(func() {
		got := u.exchange(r)
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.waits = append(p.waits, got.took); !got.status().OK() {
			p.refused++
		}
	})
}

// emergencies raises, by turns, an alert and an emergency call, each in a group of its own.
func (p *probes) emergencies(users []*user) {
	p.start(func() {
		pace(len(users)/crewSize, probeInterval, func(i int) {
			if u := users[i*crewSize]; i%2 == 0 {
				p.send(u, u.alert())
			} else {
				p.send(u, u.emergencyCall())
			}
		})
	})
}

func (p *probes) judge(b *bench, what string) {
	p.wait()
	slow := percentile(p.waits, 99)
	b.judge(p.refused == 0 && slow <= accessTime, "%d %s: %d refused or unanswered, 99%% answered within %.1f ms (median %.1f ms)",
		len(p.waits), what, p.refused, millis(slow), millis(percentile(p.waits, 50)))
}

// capacity is the rate of ordinary requests when the server always has some waiting.
func (s *system) capacity(users []*user, length time.Duration) (perSecond float64, cpu time.Duration) {
	const window = 1024
	var next, served atomic.Int64
	start := time.Now()
	cpu = s.cpuOf(func() {
		each(make([]struct{}, min(window, len(users))), window, func(struct{}) {
			for time.Since(start) < length {
				i := int(next.Add(1))
				u := users[i%len(users)]
				if u.exchange(u.ordinary(i/len(users) + i%len(users))).status().OK() {
					served.Add(1)
				}
			}
		})
	})
	if served.Load() == 0 {
		failf("no ordinary request was served")
	}
	return float64(served.Load()) / time.Since(start).Seconds(), cpu / time.Duration(served.Load())
}

func overloadRow(b *bench) { measureOverload(b, 10, false) }
func attachedRow(b *bench) { measureOverload(b, 3, true) }

func measureOverload(b *bench, times float64, attached bool) {
	emergencies := sized(b, 500, 4)
	s := b.startSystem(layout{users: 4 * emergencies * crewSize, groupSize: crewSize, sockets: sized(b, 256, 16), attached: attached})
	urgent, busy := s.users[:emergencies*crewSize], s.users[emergencies*crewSize:]
	b.keepApart(s.process)
	time.Sleep(sized(b, 2*time.Second, 0)) // for Go to adapt GOMAXPROCS
	var capacity float64
	var cost time.Duration
	b.profiled(s.child, "capacity", func() { capacity, cost = s.capacity(busy, sized(b, 4*time.Second, 50*time.Millisecond)) })
	b.note("the server carries %.0f ordinary requests a second, at %.0f µs of CPU for each", capacity, micros(cost))

	length := time.Duration(emergencies) * probeInterval
	count := int(times * capacity * length.Seconds())
	var load tally
	var p probes
	var took time.Duration
	b.profiled(s.child, "overload", func() {
		p.emergencies(urgent)
		took = pace(count, length/time.Duration(count), func(i int) {
			u := busy[i%len(busy)]
			u.fire(u.ordinary(i/len(busy)+i%len(busy)), load.add)
		})
		p.wait()
	})
	s.settle()
	offered, served, shed, other := float64(count)/took.Seconds(), load.served.Load(), load.shed.Load(), load.other.Load()
	b.judge(offered >= 0.97*times*capacity, "offered %.0f a second, %.1f times that: %d served, %d shed with 503 and Retry-After, %d refused otherwise, %d dropped",
		offered, offered/capacity, served, shed, other, int64(count)-served-shed-other)
	p.judge(b, "emergencies")
}

func floodRow(b *bench) {
	b.scope(func() { measureFlood(b, "ordinary", (*user).ordinary) })
	b.scope(func() {
		measureFlood(b, "emergency", func(u *user, n int) request {
			if n%2 == 0 {
				return u.alert()
			}
			return u.cancelAlert()
		})
	})
}

// measureFlood has one user flood the server from an address of its own, while the
// others, those of its group among them, go about their work.
func measureFlood(b *bench, kind string, next func(*user, int) request) {
	emergencies, rate := sized(b, 250, 4), sized(b, 40_000, 1000)
	s := b.startSystem(layout{users: (emergencies + 2) * crewSize, groupSize: crewSize})
	flooder, neighbours, others := s.users[0], s.users[1:crewSize], s.users[crewSize:2*crewSize]
	b.ownSocket(s, flooder)

	var load tally
	var urgent, near, ordinary probes
	count := int(float64(emergencies*rate) * probeInterval.Seconds())
	var took time.Duration
	b.profiled(s.child, "flood-"+kind, func() {
		urgent.emergencies(s.users[2*crewSize:])
		ordinary.start(func() {
			pace(emergencies, probeInterval, func(i int) {
				other, neighbour := others[i%len(others)], neighbours[i%len(neighbours)]
				ordinary.send(other, other.ordinary(i/len(others)))
				near.send(neighbour, neighbour.alert())
			})
		})
		took = pace(count, time.Second/time.Duration(rate), func(i int) { flooder.fire(next(flooder, i), load.add) })
		ordinary.wait()
	})
	b.note("one user sends %.0f %s requests a second: of %d, %d are served and %d shed",
		float64(count)/took.Seconds(), kind, count, load.served.Load(), load.shed.Load())
	urgent.judge(b, "emergencies in other groups")
	near.judge(b, "alerts in its own group")
	ordinary.judge(b, "ordinary requests of others")
}

// dial moves a copy of the user's device to a TCP connection, and registers there.
func (u *user) dial() (*user, *net.TCPConn) {
	conn := must(net.DialTCP("tcp4", nil, net.TCPAddrFromAddrPort(u.fleet.server)))
	moved := &user{fleet: u.fleet, index: u.index, id: u.id, client: u.client, group: u.group, runs: u.runs, stream: true}
	moved.socket = &socket{address: conn.LocalAddr().(*net.TCPAddr).AddrPort()}
	check(conn.SetDeadline(time.Now().Add(patience)))
	must(conn.Write(moved.register(registration).text))
	response := make(message, 2048)
	if must(conn.Read(response)); !response.status().OK() {
		failf("the REGISTER of %s on TCP got %d", u.id, response.status())
	}
	return moved, conn
}

// deafRow has a member stop reading, and go on asking, while its group raises alerts.
func deafRow(b *bench) {
	const slices, perAlert = 10, 500
	s := b.startSystem(layout{users: crewSize, groupSize: crewSize})
	deaf, conn := s.users[0].dial()
	defer conn.Close()
	var alerts probes
	var heaps []int64
	before, sent, count := s.ask(order{Collect: true}).Heap, 0, sized(b, 10_000, 50)
	for range slices {
		pace(count, 100*time.Microsecond, func(i int) {
			// The server may close the connection, which bounds its memory too.
			written, _ := conn.Write(deaf.register(registration).text)
			if sent += written; i%perAlert == 0 {
				u := s.users[1+i/perAlert%(crewSize-1)]
				alerts.send(u, u.alert())
			}
		})
		heaps = append(heaps, s.ask(order{Collect: true}).Heap-before)
	}
	half, end := heaps[slices/2-1], heaps[slices-1]
	b.judge(end-half <= 2<<20, "a member sends %.0f MiB on TCP and reads nothing: the heap has grown by %.1f MiB halfway, and by %.1f MiB at the end",
		mebibytes(int64(sent)), mebibytes(half), mebibytes(end))
	alerts.judge(b, "alerts in its group")
}
