package xcap

import (
	"context"
	"sync"
)

// crew runs jobs on at most size goroutines, and has none while it is idle. Its users bound
// the jobs: each subscription or document has at most one.
type crew struct {
	ctx  context.Context
	stop context.CancelFunc
	size int

	mu               sync.Mutex
	urgent, ordinary []func(context.Context)
	working          int
	workers          sync.WaitGroup
}

func newCrew(size int) *crew {
	c := &crew{size: size}
	c.ctx, c.stop = context.WithCancel(context.Background())
	return c
}

// add queues a job, behind the other urgent ones or behind all.
func (c *crew) add(urgent bool, job func(context.Context)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.ctx.Err() != nil:
		return
	case urgent:
		c.urgent = append(c.urgent, job)
	default:
		c.ordinary = append(c.ordinary, job)
	}
	if c.working < c.size {
		c.working++
		c.workers.Go(func() {
			for job := c.next(); job != nil; job = c.next() {
				job(c.ctx)
			}
		})
	}
}

func (c *crew) next() (job func(context.Context)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, queue := range []*[]func(context.Context){&c.urgent, &c.ordinary} {
		if len(*queue) > 0 && c.ctx.Err() == nil {
			job, (*queue)[0], *queue = (*queue)[0], nil, (*queue)[1:]
			return job
		}
	}
	c.working--
	return nil
}

// close cancels the jobs that run, drops the others, and waits.
func (c *crew) close() {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.workers.Wait()
}
