package main

import (
	"bufio"
	"context"
	"net"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	maxLinks   = 1024
	maxPerLink = 1024 // Of queued lines, of unanswered requests, and of sessions.
)

// transport is an mcptt.Transport that sends lines of JSON over TCP, between one
// server and its clients.
type transport struct {
	listener net.Listener // Only a server has one.
	server   string       // Only a client has one.
	timeout  time.Duration

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	deliver func(mcptt.Message)

	mu    sync.Mutex // Guards the links, and all in them.
	links map[mcptt.Address]*link
}

func newTransport(listener net.Listener, server string, timeout time.Duration) *transport {
	t := &transport{listener: listener, server: server, timeout: timeout, links: map[mcptt.Address]*link{}}
	t.ctx, t.stop = context.WithCancel(context.Background())
	return t
}

func serverTransport(listener net.Listener, timeout time.Duration) *transport {
	return newTransport(listener, "", timeout)
}

func clientTransport(server string, timeout time.Duration) *transport {
	return newTransport(nil, server, timeout)
}

func (t *transport) Start(deliver func(mcptt.Message)) error {
	t.deliver = deliver
	if t.listener != nil {
		t.running.Go(t.accept)
	}
	return nil
}

func (t *transport) Send(m mcptt.Message) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return
	}
	peer := m.Peer
	if t.listener == nil {
		peer = mcptt.Address(t.server)
		if t.links[peer] == nil {
			l := t.addLink(peer)
			t.running.Go(func() { t.dial(l) })
		}
	}
	if l := t.links[peer]; (l == nil || !l.send(m)) && m.WantsResponse() {
		t.makeUp(m.Reply(mcptt.Respond(mcptt.StatusOverloaded)))
	}
}

func (t *transport) Close() error {
	t.mu.Lock()
	t.stop()
	t.mu.Unlock()
	if t.listener != nil {
		t.listener.Close()
	}
	t.running.Wait()
	return nil
}

// makeUp delivers a message that no peer sent. The caller holds mu, and deliver may
// call Send.
func (t *transport) makeUp(m mcptt.Message) {
	if t.ctx.Err() == nil {
		t.running.Go(func() { t.deliver(m) })
	}
}

func (t *transport) accept() {
	for t.ctx.Err() == nil {
		conn, err := t.listener.Accept()
		if err != nil {
			time.Sleep(10 * time.Millisecond) // Closed, or out of descriptors for now.
			continue
		}
		t.mu.Lock()
		if len(t.links) < maxLinks {
			l := t.addLink(mcptt.Address(conn.RemoteAddr().String()))
			t.running.Go(func() { t.carry(l, conn) })
		} else {
			conn.Close()
		}
		t.mu.Unlock()
	}
}

func (t *transport) dial(l *link) {
	conn, err := (&net.Dialer{Timeout: t.timeout}).DialContext(t.ctx, "tcp", t.server)
	if err != nil {
		l.end(mcptt.StatusOverloaded)
		return
	}
	t.carry(l, conn)
}

// carry moves a link's lines until its connection ends.
func (t *transport) carry(l *link, conn net.Conn) {
	defer l.end(mcptt.StatusTimeout)
	ctx, hangUp := context.WithCancel(t.ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { conn.Close() })
	t.running.Go(func() {
		for ctx.Err() == nil {
			select {
			case line := <-l.out:
				if _, err := conn.Write(line); err != nil {
					hangUp()
				}
			case <-ctx.Done():
			}
		}
	})
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		m, yourSession, err := decode(lines.Bytes())
		if err != nil {
			return
		}
		if m, ok := l.receive(m, yourSession); ok {
			t.deliver(m)
		}
	}
}
