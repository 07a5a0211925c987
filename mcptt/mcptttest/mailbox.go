package mcptttest

import "sync"

// mailbox hands items to one function, in order, on a goroutine that exists only
// while there is work.
type mailbox[T any] struct {
	mu      sync.Mutex
	handle  func(T)
	queue   []T
	running bool
	closed  bool
	workers sync.WaitGroup
}

// start names the receiver. What was put before waits for it.
func (m *mailbox[T]) start(handle func(T)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.handle = handle
	m.wake()
}

func (m *mailbox[T]) put(item T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed {
		m.queue = append(m.queue, item)
		m.wake()
	}
}

func (m *mailbox[T]) wake() {
	if m.running || m.handle == nil || len(m.queue) == 0 {
		return
	}
	m.running = true
	m.workers.Go(func() {
		for item, handle := m.next(); handle != nil; item, handle = m.next() {
			handle(item)
		}
	})
}

func (m *mailbox[T]) next() (item T, handle func(T)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.queue) == 0 {
		m.running, m.queue = false, nil
		return item, nil
	}
	item, m.queue = m.queue[0], m.queue[1:]
	return item, m.handle
}

// close drops what waits. An item that is being handled is left to finish.
func (m *mailbox[T]) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed, m.queue = true, nil
}
