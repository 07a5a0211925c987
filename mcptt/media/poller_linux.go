package media

import (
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
// beat. If a round lasts longer than a beat, because of a big group or a slow handler, a new
// leader takes over and gives each socket that still waits a goroutine of its own.
type poller struct {
	running *sync.WaitGroup
	// sockets is an epoll set of the sockets. gate is an epoll set of that set alone, and is
	// what Go watches: while the gate is shut, packets wake no thread.
	sockets  int
	gateFile *os.File
	gate     syscall.RawConn
	// relief starts the next leader. While it is set, it counts in running.
	relief  *time.Timer
	collect func(gate uintptr) bool

	mu      sync.Mutex
	ports   map[int32]*polledPort
	round   []*polledPort
	next    int
	events  [128]unix.EpollEvent
	shut    bool
	traffic traffic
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
	sockets, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil
	}
	gate, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		_ = unix.Close(sockets)
		return nil
	}
	_ = unix.SetNonblock(gate, true) // If Go then does not watch it, it takes no deadline.
	p := &poller{running: running, sockets: sockets, gateFile: os.NewFile(uintptr(gate), "epoll"), ports: map[int32]*polledPort{}}
	if p.gate, err = p.gateFile.SyscallConn(); err != nil || p.gateFile.SetReadDeadline(time.Time{}) != nil ||
		unix.EpollCtl(gate, unix.EPOLL_CTL_ADD, sockets, &unix.EpollEvent{Events: unix.EPOLLIN}) != nil {
		_ = p.Close()
		return nil
	}
	p.collect = p.beginRound
	p.relief = time.AfterFunc(time.Hour, p.lead)
	running.Add(1)
	p.relief.Reset(0)
	return p
}

// Close is called once. sockets is used only while the gate is held, and closing the gate
// waits for that.
func (p *poller) Close() error {
	err := p.gateFile.Close()
	_ = unix.Close(p.sockets)
	return err
}

// lead does rounds until another leader is due, or the poller is closed.
func (p *poller) lead() {
	defer p.running.Done()
	for p.gate.Read(p.collect) == nil {
		p.running.Add(1)
		p.relief.Reset(beat)
		port, busy := p.take()
		for ; port != nil; port, busy = p.take() {
			if port.turn.TryLock() {
				port.serve()
			} else {
				p.running.Go(port.awaitTurn)
			}
		}
		if busy || !p.relief.Stop() {
			return
		}
		p.running.Done()
	}
}

// beginRound returns false, with the gate open, if no socket is ready.
func (p *poller) beginRound(gate uintptr) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, late := range p.round[p.next:] {
		p.running.Go(late.awaitTurn)
	}
	clear(p.round)
	p.round, p.next = p.round[:0], 0
	for count := len(p.events); count == len(p.events); {
		count = readyNow(p.sockets, p.events[:])
		for _, event := range p.events[:count] {
			if port := p.ports[event.Fd]; port != nil && !port.due.Swap(true) {
				p.round = append(p.round, port)
			}
		}
	}
	found := len(p.round) > 0
	p.setGate(int(gate), found && p.traffic.add(time.Now(), len(p.round)))
	return found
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

// take returns the round's next socket, or nil.
func (p *poller) take() (port *polledPort, busy bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.next < len(p.round) {
		port = p.round[p.next]
		p.next++
	}
	return port, p.shut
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
