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

// poller needs Linux. Elsewhere each socket has a goroutine.
type poller struct{}

func newPoller(*sync.WaitGroup) *poller { return nil }

func (*poller) adopt(*net.UDPConn, *sync.Mutex, deliverFunc, *atomic.Uint64) speechPort { return nil }

func (*poller) Close() error { return nil }

// Elsewhere a socket hears only the groups that it has joined itself.
func onlyJoinedGroups(string, string, syscall.RawConn) error { return nil }
