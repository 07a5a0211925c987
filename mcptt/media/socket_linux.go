package media

import (
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The system calls are made here because x/net's batches wait when a socket is
// full, and its reads cannot be made from a second goroutine.

// sockaddr has room for either family.
type sockaddr unix.RawSockaddrInet6

func (a *sockaddr) inet4() *unix.RawSockaddrInet4 { return (*unix.RawSockaddrInet4)(unsafe.Pointer(a)) }
func (a *sockaddr) port() []byte                  { return (*[2]byte)(unsafe.Pointer(&a.Port))[:] }

func (a *sockaddr) get() netip.AddrPort {
	port := binary.BigEndian.Uint16(a.port())
	if a.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4(a.inet4().Addr), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(a.Addr).Unmap(), port)
}

// set returns the address's length. Linux takes an IPv4 address on a dual socket.
func (a *sockaddr) set(address netip.AddrPort) uint32 {
	*a = sockaddr{Family: unix.AF_INET6}
	binary.BigEndian.PutUint16(a.port(), address.Port())
	if host := address.Addr(); host.Is4() {
		a.Family, a.inet4().Addr = unix.AF_INET, host.As4()
		return unix.SizeofSockaddrInet4
	}
	a.Addr = address.Addr().As16()
	return unix.SizeofSockaddrInet6
}

// linuxReader reads only while it has the turn, so no datagram is ever out of the
// socket and not yet delivered when another goroutine drains.
type linuxReader struct {
	raw     syscall.RawConn
	turn    *sync.Mutex
	deliver deliverFunc

	// Guarded by turn.
	message [1]mmsghdr
	vector  unix.Iovec
	from    sockaddr
	buffer  [maxDatagram + 1]byte
	length  int // negative when nothing was read
	streak  int // reads since the socket was empty
	receive func(fd uintptr)
}

func newSystemReader(conn *net.UDPConn, turn *sync.Mutex, deliver deliverFunc) reader {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil
	}
	r := &linuxReader{raw: raw, turn: turn, deliver: deliver}
	r.vector.Base = &r.buffer[0]
	r.vector.SetLen(len(r.buffer))
	header := &r.message[0].header
	*header = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&r.from)), Iov: &r.vector, Iovlen: 1}
	r.receive = func(fd uintptr) {
		header.Namelen = unix.SizeofSockaddrInet6
		if _, errno := transfer(unix.SYS_RECVMMSG, fd, r.message[:], r.streak < quickBatch); errno != 0 {
			r.length, r.streak = -1, 0
		} else {
			r.length, r.streak = int(r.message[0].length), r.streak+1
		}
	}
	return r
}

func (r *linuxReader) run() {
	// Closing the socket waits for ready, and a handler may close it. So ready
	// neither waits for the turn nor delivers.
	var haveTurn bool
	ready := func(fd uintptr) bool {
		if haveTurn = r.turn.TryLock(); !haveTurn {
			return true
		}
		if r.receive(fd); r.length < 0 {
			r.turn.Unlock()
			return false
		}
		return true
	}
	for r.raw.Read(ready) == nil {
		if !haveTurn {
			r.drain()
			continue
		}
		r.deliverRead()
		r.turn.Unlock()
	}
}

func (r *linuxReader) drain() {
	r.turn.Lock()
	defer r.turn.Unlock()
	for range maxDrain {
		if r.raw.Control(r.receive) != nil || r.length < 0 {
			return
		}
		r.deliverRead()
	}
}

func (r *linuxReader) deliverRead() {
	if r.length <= maxDatagram {
		r.deliver(r.from.get(), r.buffer[:r.length])
	}
}

const (
	maxBatch = 128
	// A batch or a streak up to this size takes less time than telling the scheduler of it.
	quickBatch = 4
)

// mmsghdr is an element of the array of sendmmsg and recvmmsg.
type mmsghdr struct {
	header unix.Msghdr
	length uint32
}

// transfer is sendmmsg or recvmmsg, with no wait. A quick call is kept from Go's scheduler,
// which would wake its monitor thread for it. A long run of calls must not be, since that
// thread is what lets other goroutines run meanwhile.
func transfer(call, fd uintptr, messages []mmsghdr, quick bool) (int, syscall.Errno) {
	if quick {
		n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), unix.MSG_DONTWAIT, 0, 0)
		return int(n), errno
	}
	n, _, errno := unix.Syscall6(call, fd, uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), unix.MSG_DONTWAIT, 0, 0)
	return int(n), errno
}

type outgoing struct {
	to       sockaddr
	toLength uint32
	vector   unix.Iovec
}

// linuxSender sends batches with sendmmsg, and never waits.
type linuxSender struct {
	raw      descriptor
	unsent   *atomic.Uint64
	queue    []outgoing
	messages []mmsghdr
	write    func(fd uintptr)
}

func newSystemSender(conn *net.UDPConn, unsent *atomic.Uint64) sender {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil
	}
	return newLinuxSender(raw, unsent)
}

// descriptor lends a socket's number, unless the socket is closed.
type descriptor interface {
	Control(func(fd uintptr)) error
}

func newLinuxSender(raw descriptor, unsent *atomic.Uint64) *linuxSender {
	s := &linuxSender{raw: raw, unsent: unsent}
	s.write = s.writeMessages
	return s
}

func (s *linuxSender) send(to netip.AddrPort, packet []byte) {
	if len(s.queue) == maxBatch {
		s.flush()
	}
	s.queue = append(s.queue, outgoing{})
	o := &s.queue[len(s.queue)-1]
	o.toLength = o.to.set(to)
	o.vector.Base = unsafe.SliceData(packet)
	o.vector.SetLen(len(packet))
}

func (s *linuxSender) flush() {
	if len(s.queue) == 0 {
		return
	}
	s.messages = s.messages[:0]
	for i := range s.queue {
		o := &s.queue[i]
		s.messages = append(s.messages, mmsghdr{header: unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(&o.to)), Namelen: o.toLength, Iov: &o.vector, Iovlen: 1,
		}})
	}
	_ = s.raw.Control(s.write) // fails only when the session has closed
	s.queue = s.queue[:0]
}

func (s *linuxSender) writeMessages(fd uintptr) {
	for rest := s.messages; len(rest) > 0; {
		n, errno := transfer(unix.SYS_SENDMMSG, fd, rest, len(rest) <= quickBatch)
		if errno != 0 {
			// The error is the first message's. Those behind it must still go.
			s.unsent.Add(1)
			n = 1
		}
		rest = rest[n:]
	}
}

// onlyJoinedGroups keeps a socket from hearing the groups that other sockets have
// joined on its port. Before Linux 4.20 that is not possible for IPv6.
func onlyJoinedGroups(_, _ string, raw syscall.RawConn) error {
	return raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
	})
}
