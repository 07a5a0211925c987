package testetcd

import (
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// Link carries TCP connections on loopback, and can be cut.
type Link struct {
	// Address is its host and port.
	Address string

	mu          sync.Mutex
	changed     *sync.Cond
	target      string
	cut, closed bool
	connections []net.Conn
}

// Links returns a link to each member, and the endpoints that lead through them.
func (c *Cluster) Links() (links []*Link, endpoints []string) {
	for _, endpoint := range c.Endpoints {
		link := NewLink(c.t, strings.TrimPrefix(endpoint, "http://"))
		links, endpoints = append(links, link), append(endpoints, "http://"+link.Address)
	}
	return links, endpoints
}

// NewLink leads to target until the test ends.
func NewLink(t testing.TB, target string) *Link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	l := &Link{Address: listener.Addr().String(), target: target}
	l.changed = sync.NewCond(&l.mu)
	var work sync.WaitGroup
	work.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			if far := l.connect(near); far != nil {
				work.Go(func() { l.carry(near, far) })
				work.Go(func() { l.carry(far, near) })
			}
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		l.change(func() {
			l.closed = true
			for _, connection := range l.connections {
				_ = connection.Close()
			}
		})
		work.Wait()
	})
	return l
}

// SetCut stops or resumes all traffic. As in a real partition nobody is told, and what
// was sent meanwhile arrives late.
func (l *Link) SetCut(cut bool) { l.change(func() { l.cut = cut }) }

// SetTarget leads new connections elsewhere.
func (l *Link) SetTarget(target string) { l.change(func() { l.target = target }) }

func (l *Link) change(apply func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	apply()
	l.changed.Broadcast()
}

func (l *Link) connect(near net.Conn) net.Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		if far, err := net.Dial("tcp", l.target); err == nil {
			l.connections = append(l.connections, near, far)
			return far
		}
	}
	_ = near.Close()
	return nil
}

func (l *Link) carry(from, to net.Conn) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		l.mu.Lock()
		for l.cut && !l.closed {
			l.changed.Wait()
		}
		l.mu.Unlock()
		if _, refused := to.Write(buffer[:n]); err != nil || refused != nil {
			return
		}
	}
}
