//go:build !linux

package media

import (
	"net"
	"sync"
	"sync/atomic"
	"syscall"
)

func newSystemReader(*net.UDPConn, *sync.Mutex, deliverFunc) reader { return nil }

func newSystemSender(*net.UDPConn, *atomic.Uint64) sender { return nil }

// Elsewhere a socket hears only the groups that it has joined itself.
func onlyJoinedGroups(string, string, syscall.RawConn) error { return nil }
