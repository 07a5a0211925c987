package socket

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// sharing keeps one bind from closing the port to another.
var sharing sync.Mutex

// dialFrom connects from the address of listener.
func dialFrom(ctx context.Context, listener *net.TCPListener, remote netip.AddrPort) (net.Conn, error) {
	local := addrPort(listener.Addr())
	host := local.Addr()
	var address unix.Sockaddr
	switch {
	case remote.Addr().Is4() && host.Is4():
		address = &unix.SockaddrInet4{Port: int(local.Port()), Addr: host.As4()}
	case remote.Addr().Is4():
		address = &unix.SockaddrInet4{Port: int(local.Port())}
	default:
		address = &unix.SockaddrInet6{Port: int(local.Port()), Addr: host.As16()}
	}
	listening, err := listener.SyscallConn()
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{Control: func(_, _ string, dialling syscall.RawConn) error {
		var inner, bound error
		outer := listening.Control(func(owner uintptr) {
			inner = dialling.Control(func(guest uintptr) { bound = bindBeside(int(owner), int(guest), address) })
		})
		return errors.Join(outer, inner, bound)
	}}
	return dialer.DialContext(ctx, "tcp", remote.String())
}

// bindBeside shares the port of owner only for the moment of the bind. SO_REUSEADDR lets a
// restarted server listen while the connection lingers.
func bindBeside(owner, guest int, address unix.Sockaddr) error {
	sharing.Lock()
	defer sharing.Unlock()
	set := func(socket, option, value int) error {
		return unix.SetsockoptInt(socket, unix.SOL_SOCKET, option, value)
	}
	return errors.Join(
		set(guest, unix.SO_REUSEADDR, 1), set(guest, unix.SO_REUSEPORT, 1), set(owner, unix.SO_REUSEPORT, 1),
		unix.Bind(guest, address), set(owner, unix.SO_REUSEPORT, 0),
	)
}
