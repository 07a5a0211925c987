package server

import (
	"runtime"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// lane is a line of actors that have work. The lanes take turns, so a short one is fast
// and none starves.
type lane uint8

const (
	ordinaryLane lane = iota
	// newsLane tells the members of an emergency.
	newsLane
	// callerLane takes a request about an emergency to its group, and the answer back.
	callerLane
	lanes
)

func (e *envelope) lane() lane {
	_, answers := e.message.Body.(*mcptt.Response)
	switch {
	case answers && e.budget.urgent:
		return callerLane
	case !mcptt.Urgent(e.message.Body):
		return ordinaryLane
	case e.message.From == mcptt.Controlling:
		return newsLane
	}
	return callerLane
}

// turnsPerYield lets the store and the sockets have the processor during a fan-out, which
// the runtime would do only every 10 ms.
const turnsPerYield = 16

// scheduler runs actors on as few goroutines as will do, since a goroutine for each
// member spends a quarter of a fan-out on growing its stack. While work waits, one spare
// goroutine is always about to start, so a worker that blocks holds up nobody.
type scheduler struct {
	work *sync.WaitGroup

	mu      sync.Mutex
	waiting [lanes][]*actor
	count   int
	turn    lane
	// spares counts the goroutines that are about to start, or to go on after yielding.
	spares int
}

func (s *scheduler) add(a *actor, in lane) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting[in] = append(s.waiting[in], a)
	s.count++
	s.keepSpare()
}

func (s *scheduler) keepSpare() {
	if s.count > 0 && s.spares == 0 {
		s.spares++
		s.work.Go(s.run)
	}
}

func (s *scheduler) run() {
	for turns := 0; ; turns++ {
		a := s.next(turns%turnsPerYield == 0)
		if a == nil {
			return
		}
		if a.takeTurn(); (turns+1)%turnsPerYield == 0 {
			s.mu.Lock()
			s.spares++
			s.mu.Unlock()
			runtime.Gosched()
		}
	}
}

func (s *scheduler) next(wasSpare bool) *actor {
	s.mu.Lock()
	defer s.mu.Unlock()
	if wasSpare {
		s.spares--
	}
	if s.count == 0 || wasSpare && s.spares > 0 {
		return nil
	}
	for s.turn = (s.turn + 1) % lanes; len(s.waiting[s.turn]) == 0; {
		s.turn = (s.turn + 1) % lanes
	}
	line := &s.waiting[s.turn]
	a := (*line)[0]
	if (*line)[0], *line = nil, (*line)[1:]; len(*line) == 0 {
		*line = nil
	}
	s.count--
	s.keepSpare()
	return a
}
