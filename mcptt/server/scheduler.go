package server

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// turnsPerYield lets the store and the sockets have the processor during a fan-out, which
// the runtime would do only every 10 ms.
const turnsPerYield = 16

// step gives the table an input.
func (s *Server) step(in role.Input) {
	s.mu.Lock()
	effects := s.table.Step(time.Now(), in)
	s.keepSpare()
	s.mu.Unlock() // A transport may deliver from within Send.
	s.carryOut(effects)
}

func (s *Server) carryOut(effects []role.Effect) {
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *role.Send:
			s.send(effect.Message)
		case *role.Verify:
			s.verify(effect)
		case *core.Request:
			if done, awaited := s.awaited.LoadAndDelete(effect); awaited {
				close(done.(chan struct{}))
			}
		}
	}
}

func (s *Server) send(m mcptt.Message) {
	if m.Bearer != "" && m.To == mcptt.Client {
		s.config.Transport.(mcptt.MulticastTransport).Multicast(m)
		return
	}
	s.events.refused(m)
	s.transmit(m)
}

// ask has a command obeyed. The request must not be read if ctx has ended first.
func (s *Server) ask(ctx context.Context, command core.Command) (*core.Request, error) {
	request, done := &core.Request{Command: command}, make(chan struct{})
	s.awaited.Store(request, done)
	if s.step(request); !s.serving.Load() {
		s.run(false)
	}
	select {
	case <-done:
		return request, request.Err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// keepSpare needs mu. Cells run on as few goroutines as will do, since one for each member
// spends a quarter of a fan-out on growing its stack. While work waits, one spare goroutine
// is always about to start, so a worker that blocks holds up nobody.
func (s *Server) keepSpare() {
	if s.spares == 0 && s.table.Waiting() && s.serving.Load() {
		s.spares++
		s.work.Go(func() { s.run(true) })
	}
}

// run takes turns until none is left, or another spare is there to take them.
func (s *Server) run(spare bool) {
	for turns := 1; ; turns++ {
		a, jobs := s.next(spare)
		if a == nil {
			return
		}
		for _, job := range jobs {
			a.work(job)
		}
		s.mu.Lock()
		effects, retired := s.table.Done(a.cell, jobs)
		if retired {
			delete(s.actors, a.cell)
		}
		if spare = turns%turnsPerYield == 0; spare {
			s.spares++
		}
		s.mu.Unlock()
		if retired {
			a.halt()
		}
		if s.carryOut(effects); spare {
			runtime.Gosched()
		}
	}
}

func (s *Server) next(wasSpare bool) (*actor, []*core.Job) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if wasSpare {
		if s.spares--; s.spares > 0 {
			return nil, nil
		}
	}
	cell, jobs := s.table.Next()
	s.keepSpare()
	return s.actorOf(cell), jobs
}

// actorOf needs mu, once the server serves. It returns nil for nil.
func (s *Server) actorOf(cell *core.Cell) *actor {
	if cell != nil && s.actors[cell] == nil {
		s.actors[cell] = &actor{server: s, cell: cell}
	}
	return s.actors[cell]
}

// together is [core.Config.Together].
func together(count int, do func(int)) {
	var workers sync.WaitGroup
	var taken atomic.Int64
	for range min(count, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			for i := int(taken.Add(1)); i <= count; i = int(taken.Add(1)) {
				do(i - 1)
			}
		})
	}
	workers.Wait()
}
