package core

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Job is a piece of work for a cell: a message, a command, or a look at its timers. It is
// an effect of one cell, an input of the table, and then an input of another cell.
type Job struct {
	effect //nolint:unused // See its type.
	role.Received
	Trail

	// cell is set in a job that a cell gives itself.
	cell    *Cell
	vetted  *role.Vetted
	request *Request
	report  *Report
	timer   bool
	// resumes is true for the first job of a cell that has a priority call to go on with.
	resumes bool
	// counted is true for a request from outside, which is subject to the limits.
	counted bool
	// borrows asks for subchannels, and returned gives some back.
	borrows  bool
	returned []subchannel
	// areas are the server's when the job was queued. sweeps is true if it brings nothing else.
	areas  *role.Areas
	sweeps bool
}

// Trail follows a request through the roles that it passes.
type Trail struct {
	Arrived time.Time
	// Spent is how long it has waited for plug-ins. A driver adds its own waits.
	Spent time.Duration
	// urgent is true for a request about an emergency, and all that it causes.
	urgent bool
	// shard is the store of the shard whose group has answered it, if any.
	shard Store
}

// turnsPerRound is how many turns each lane gets in one round, the best lane first. Ordinary work
// has few, so that a big group's invitations do not wait for its answers, or for storing them.
var turnsPerRound = [lanes]int{callerLane: 64, newsLane: 64, ordinaryLane: 4}

// lane is a line of cells that have work. A short one is fast, and none starves.
type lane uint8

const (
	ordinaryLane lane = iota
	// newsLane tells the members of an emergency.
	newsLane
	// callerLane takes a request about an emergency to its group, and the answer back.
	callerLane
	lanes
)

func (j *Job) lane() lane {
	_, answers := j.Message.Body.(*mcptt.Response)
	switch {
	case j.urgent && (answers || j.request != nil), j.resumes:
		return callerLane
	case j.timer && j.cell.subject.Role() == mcptt.Controlling: // It may bring the next wave, or a retry.
		return newsLane
	case !mcptt.Urgent(j.Message.Body):
		return ordinaryLane
	case j.Message.From == mcptt.Controlling:
		return newsLane
	}
	return callerLane
}

// mailbox is the part of a cell that belongs to the table.
type mailbox struct {
	queue []*Job
	// lane is the best that anything in queue has.
	lane             lane
	running, retired bool
}

// crowds reports whether m's sender has too many requests waiting.
func (b *mailbox) crowds(m mcptt.Message) bool {
	if len(b.queue) < maxFromPeer {
		return false
	}
	count := 0
	for _, job := range b.queue {
		if job.counted && job.Message.Peer == m.Peer && job.Message.User == m.User {
			count++
		}
	}
	return count >= maxFromPeer
}

func (t *Table) enqueue(c *Cell, job *Job) {
	in := job.lane()
	job.areas = t.atlas.current
	job.urgent = job.urgent || in == callerLane
	// A cell that waits in one lane may join a better one too; its later turn is then void.
	if c.queue = append(c.queue, job); len(c.queue) == 1 || in > c.lane {
		if c.lane = in; !c.running {
			t.lanes[in] = append(t.lanes[in], c)
		}
	}
}

// Waiting reports whether [Table.Next] may have a turn to give.
func (t *Table) Waiting() bool {
	return len(t.lanes[ordinaryLane])+len(t.lanes[newsLane])+len(t.lanes[callerLane]) > 0
}

// Next begins a turn: a cell, and the jobs that wait for it. The cell is nil if there is
// no work. No cell has two turns at once.
func (t *Table) Next() (*Cell, []*Job) {
	for t.Waiting() {
		line := &t.lanes[t.nextLane()]
		c := (*line)[0]
		if (*line)[0], *line = nil, (*line)[1:]; len(*line) == 0 {
			*line = nil
		}
		if jobs := c.queue; !c.running && len(jobs) > 0 {
			c.queue, c.running = nil, true
			t.pool.lend(c, jobs)
			return c, jobs
		}
	}
	clear(t.turns[:])
	return nil, nil
}

func (t *Table) nextLane() lane {
	for ; ; clear(t.turns[:]) {
		for _, in := range [...]lane{callerLane, newsLane, ordinaryLane} {
			if len(t.lanes[in]) > 0 && t.turns[in] < turnsPerRound[in] {
				t.turns[in]++
				return in
			}
		}
	}
}

// Done ends a turn. If the cell is retired it holds nothing, and has no more turns.
func (t *Table) Done(c *Cell, jobs []*Job) (effects []role.Effect, retired bool) {
	t.followAreas(c)
	for _, job := range jobs {
		if t.swept(job); job.counted {
			t.pending--
		} else if job.request != nil && job.request.collect(job.report) {
			t.chart(job.request)
			effects = append(effects, job.request)
		}
	}
	if c.running = false; len(c.queue) > 0 {
		t.lanes[c.lane] = append(t.lanes[c.lane], c)
	} else if c.retired = c.empty; c.retired && t.cells[c.subject] == c {
		if delete(t.cells, c.subject); c.shard != nil {
			delete(c.shard.cells, c.subject)
		}
	}
	t.sweepOn()
	return effects, c.retired
}
