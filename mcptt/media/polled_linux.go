package media

import (
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// polledPort is an audio socket that a [poller] watches, and Go does not.
type polledPort struct {
	poller  *poller
	turn    *sync.Mutex
	deliver deliverFunc
	unsent  *atomic.Uint64
	// due is set from when the poller finds the socket ready until somebody has the turn to
	// read it. So a handler that blocks keeps one goroutine waiting, and no more.
	due atomic.Bool
	// slow says that the last reading took half a beat, as that of a big group does.
	slow atomic.Bool

	// inUse is read-locked in each system call, so that fd is not closed during one.
	inUse sync.RWMutex
	fd    int // negative once it is closed
}

// adopt takes conn's socket and closes conn. If it cannot, it returns nil and leaves conn.
func (p *poller) adopt(conn *net.UDPConn, turn *sync.Mutex, deliver deliverFunc, unsent *atomic.Uint64) speechPort {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil
	}
	port := &polledPort{poller: p, turn: turn, deliver: deliver, unsent: unsent}
	if raw.Control(func(fd uintptr) { port.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }) != nil || err != nil {
		return nil
	}
	if p.watch(port.fd) != nil {
		_ = unix.Close(port.fd)
		return nil
	}
	conn.Close()
	return port
}

// Control is that of [syscall.RawConn].
func (p *polledPort) Control(use func(fd uintptr)) error {
	p.inUse.RLock()
	defer p.inUse.RUnlock()
	if p.fd < 0 {
		return net.ErrClosed
	}
	use(uintptr(p.fd))
	return nil
}

func (p *polledPort) Close() error {
	p.inUse.Lock()
	defer p.inUse.Unlock()
	fd := p.fd
	p.fd = -1
	p.poller.name(fd, nil)
	return os.NewSyscallError("close", unix.Close(fd))
}

func (p *polledPort) newSender() sender { return newLinuxSender(p, p.unsent) }

func (p *polledPort) configure(set func(*net.UDPConn) error) error {
	copied, err := 0, net.ErrClosed
	if _ = p.Control(func(fd uintptr) { copied, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); err != nil {
		return err
	}
	file := os.NewFile(uintptr(copied), "udp")
	defer file.Close()
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return err
	}
	defer conn.Close()
	return set(conn.(*net.UDPConn))
}

// run returns as soon as the poller has taken over.
func (p *polledPort) run() {
	_ = p.Control(func(fd uintptr) { p.poller.name(int(fd), p) })
	p.awaitTurn()
}

func (p *polledPort) awaitTurn() {
	p.turn.Lock()
	p.serve()
}

// serve is called with the turn. It empties the socket, and gives the turn up.
func (p *polledPort) serve() {
	began := time.Now()
	for p.due.Store(false); !p.read(); p.turn.Lock() {
		p.turn.Unlock() // In a flood, the floor must have its turn too.
	}
	p.slow.Store(time.Since(began) >= beat/2)
	p.turn.Unlock()
}

func (p *polledPort) drain() {
	p.turn.Lock()
	defer p.turn.Unlock()
	p.read()
}

// read delivers up to maxDrain datagrams. It needs the turn.
func (p *polledPort) read() (emptied bool) {
	in := inboxes.Get().(*inbox)
	defer inboxes.Put(in)
	for reads := range maxDrain / inboxSize {
		count := 0
		_ = p.Control(func(fd uintptr) { count = in.fill(fd, reads == 0) })
		for i := range count {
			if length := in.messages[i].length; length <= maxDatagram {
				p.deliver(in.from[i].get(), in.buffers[i][:length])
			}
		}
		if count < inboxSize {
			return true
		}
	}
	return false
}

const inboxSize = 4

// inbox is the memory for one recvmmsg. With room for several datagrams, the call that
// reads one also shows that no other waits.
type inbox struct {
	messages [inboxSize]mmsghdr
	vectors  [inboxSize]unix.Iovec
	from     [inboxSize]sockaddr
	buffers  [inboxSize][maxDatagram + 1]byte
}

var inboxes = sync.Pool{New: func() any {
	in := &inbox{}
	for i := range inboxSize {
		in.vectors[i].Base = &in.buffers[i][0]
		in.vectors[i].SetLen(len(in.buffers[i]))
		in.messages[i].header = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&in.from[i])), Iov: &in.vectors[i], Iovlen: 1}
	}
	return in
}}

// fill returns how many datagrams it has read.
func (in *inbox) fill(fd uintptr, quick bool) int {
	for i := range in.messages {
		in.messages[i].header.Namelen = unix.SizeofSockaddrInet6
	}
	count, errno := transfer(unix.SYS_RECVMMSG, fd, in.messages[:], quick)
	if errno != 0 {
		return 0
	}
	return count
}

// readyNow is epoll_wait with no wait.
func readyNow(epoll int, events []unix.EpollEvent) int {
	count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(count)
}
