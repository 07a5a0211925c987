//go:build !linux

package socket

import (
	"context"
	"errors"
	"net"
	"net/netip"
)

func dialFrom(context.Context, *net.TCPListener, netip.AddrPort) (net.Conn, error) {
	return nil, errors.ErrUnsupported
}
