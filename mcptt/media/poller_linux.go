package media

import (
	"errors"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// beat is the time between two rounds of a busy poller, and so the most that it adds to
	// the delay of speech.
	beat = 2 * time.Millisecond
	// A poller is busy if it has found busyReads sockets ready within busyWindow. That takes
	// 40 talkers. With fewer, most rounds would find one packet or none.
	busyReads  = 40
	busyWindow = 20 * time.Millisecond
)

// poller watches the audio sockets of all a relay's calls. Waking a goroutine costs more
// than relaying a packet, so one goroutine, the leader, reads all the sockets that are
// ready. That is a round.
//
// A quiet poller starts a round as soon as a packet comes. A busy one starts a round at each
// beat. A socket gets a goroutine of its own if it is a big group's, or its call is occupied.
// For each beat that a round lasts, one more goroutine helps with it. If all are stuck for a
// beat or two, in handlers that block, a new leader takes over.
//
// The timers are the kernel's, because setting one of Go's wakes a second thread.
type poller struct {
	running *sync.WaitGroup
	// sockets is an epoll set of the sockets. gate is an epoll set of that set and of the timer
	// of the beat, and is what Go watches. While the gate is shut, packets wake no thread.
	// The bare descriptors are used only while gate is held, and closing it waits for that.
	sockets, beatTimer, stuckTimer int
	gateFile, stuckFile            *os.File
	gate                           syscall.RawConn

	mu    sync.Mutex
	ports map[int32]*polledPort
	// term counts the leaders. inRound is set until the leader finds nothing left of round.
	term    int
	inRound bool
	round   []*polledPort
	next    int
	// movedAt is when the round was last seen to go on, which is checked once a beat.
	began, movedAt time.Time
	shut           bool
	watching       bool // stuckTimer is set
	traffic        traffic
	events         [128]unix.EpollEvent
}

// traffic says whether a poller is busy.
type traffic struct {
	since   time.Time
	reads   int
	wasBusy bool
}

func (t *traffic) add(now time.Time, reads int) (busy bool) {
	if age := now.Sub(t.since); age >= busyWindow {
		*t = traffic{since: now, wasBusy: t.reads >= busyReads && age < 2*busyWindow}
	}
	t.reads += reads
	return t.wasBusy || t.reads >= busyReads
}

// newPoller returns nil if the system refuses. Its goroutines count in running.
func newPoller(running *sync.WaitGroup) *poller {
	var failure error
	made := func(fd int, err error) int {
		failure = errors.Join(failure, err)
		return fd
	}
	newTimer := func() int { return made(unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)) }
	gate := made(unix.EpollCreate1(unix.EPOLL_CLOEXEC))
	p := &poller{
		running: running, ports: map[int32]*polledPort{},
		sockets: made(unix.EpollCreate1(unix.EPOLL_CLOEXEC)), beatTimer: newTimer(), stuckTimer: newTimer(),
	}
	readable := &unix.EpollEvent{Events: unix.EPOLLIN}
	failure = errors.Join(failure, unix.SetNonblock(gate, true),
		unix.EpollCtl(gate, unix.EPOLL_CTL_ADD, p.sockets, readable), unix.EpollCtl(gate, unix.EPOLL_CTL_ADD, p.beatTimer, readable))
	p.gateFile, p.stuckFile = os.NewFile(uintptr(gate), "epoll"), os.NewFile(uintptr(p.stuckTimer), "timerfd")
	var err error
	p.gate, err = p.gateFile.SyscallConn()
	// A file that Go does not watch takes no deadline.
	if errors.Join(failure, err, p.gateFile.SetReadDeadline(time.Time{}), p.stuckFile.SetReadDeadline(time.Time{})) != nil {
		_ = p.Close()
		return nil
	}
	running.Go(func() { p.lead(0) })
	running.Go(p.replaceStuckLeaders)
	return p
}

// Close is called once.
func (p *poller) Close() error {
	return errors.Join(p.gateFile.Close(), p.stuckFile.Close(), unix.Close(p.sockets), unix.Close(p.beatTimer))
}

// lead does rounds until its term is over, or the poller is closed.
func (p *poller) lead(term int) {
	for begin := p.beginRound; p.gate.Read(begin) == nil; {
		if p.work(); !p.finishRound(term) {
			return
		}
	}
}

// work reads sockets until the round has none left.
func (p *poller) work() {
	for port := p.take(); port != nil; port = p.take() {
		if !port.slow.Load() && port.turn.TryLock() {
			port.serve()
		} else {
			p.running.Go(port.awaitTurn)
		}
	}
}

func (p *poller) replaceStuckLeaders() {
	for expiries := make([]byte, 8); ; {
		if _, err := p.stuckFile.Read(expiries); err != nil {
			return
		}
		p.mu.Lock()
		if term := p.term + 1; p.inRound && time.Since(p.movedAt) >= beat {
			p.term = term
			p.endRound()
			p.running.Go(func() { p.lead(term) })
		}
		p.mu.Unlock()
	}
}

// beginRound returns false if the leader is to wait: for the beat, or with the gate open.
func (p *poller) beginRound(gate uintptr) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if p.shut && now.Sub(p.began) < beat {
		return false
	}
	for count := len(p.events); count == len(p.events); {
		count = readyNow(p.sockets, p.events[:])
		for _, event := range p.events[:count] {
			if port := p.ports[event.Fd]; port != nil && !port.due.Swap(true) {
				p.round = append(p.round, port)
			}
		}
	}
	p.inRound, p.began, p.movedAt = len(p.round) > 0, now, now
	if p.setGate(int(gate), p.inRound && p.traffic.add(now, len(p.round))); p.shut {
		setTimer(p.beatTimer, beat)
	}
	if p.inRound {
		setTimer(p.stuckTimer, 2*beat)
	} else if p.watching {
		setTimer(p.stuckTimer, 0)
	}
	p.watching = p.inRound
	return p.inRound
}

// setTimer stops the timer for zero.
func setTimer(fd int, after time.Duration) {
	_ = unix.TimerfdSettime(fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(after))}, nil) // Its arguments are right.
}

func (p *poller) setGate(gate int, shut bool) {
	if shut == p.shut {
		return
	}
	var wanted unix.EpollEvent
	if p.shut = shut; !shut {
		wanted.Events = unix.EPOLLIN
	}
	_ = unix.EpollCtl(gate, unix.EPOLL_CTL_MOD, p.sockets, &wanted) // A change needs no memory, and cannot fail.
}

func (p *poller) take() *polledPort {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.next == len(p.round) {
		return nil
	}
	if now := time.Now(); now.Sub(p.movedAt) >= beat {
		p.movedAt = now
		_ = p.gate.Control(func(uintptr) { setTimer(p.stuckTimer, 2*beat) }) // It fails only after Close.
		p.running.Go(p.work)
	}
	p.next++
	return p.round[p.next-1]
}

// finishRound reports whether the caller is still the leader.
func (p *poller) finishRound(term int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if term == p.term {
		p.endRound()
	}
	return term == p.term
}

// endRound gives each socket that still waits a goroutine. It needs mu.
func (p *poller) endRound() {
	for _, late := range p.round[p.next:] {
		p.running.Go(late.awaitTurn)
	}
	clear(p.round)
	p.round, p.next, p.inRound = p.round[:0], 0, false
}

// watch is told of each packet once, so whoever reads the socket must empty it.
func (p *poller) watch(fd int) (err error) {
	if closed := p.gate.Control(func(uintptr) {
		err = unix.EpollCtl(p.sockets, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: int32(fd)})
	}); closed != nil {
		return closed
	}
	return err
}

// name says whose a descriptor is; nil for nobody's.
func (p *poller) name(fd int, port *polledPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ports[int32(fd)] = port; port == nil {
		delete(p.ports, int32(fd))
	}
}
