package server

import (
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

// actor runs one cell. Signalling reaches it in turns, and may wait for plug-ins on the
// way; floor control takes mu directly, and waits for nothing.
type actor struct {
	server *Server
	cell   *core.Cell

	mu       sync.Mutex
	timer    *time.Timer
	armedFor time.Time
	media    map[role.MediaID]mcptt.RelaySession
	tapped   map[role.MediaID]*tappedCall
}

func (a *actor) work(job *core.Job) {
	if documents := a.server.documents.gather(a.cell, job); documents != a.cell.Documents() {
		a.stepNow(documents)
	}
	// The caller's own record follows her group's, and then her answer waits for both.
	if m := job.Message; m.To == mcptt.Controlling && m.Peer == "" && mcptt.Urgent(m.Body) && a.server.feed.Queue != nil {
		a.server.feed.Gather()
	}
	a.stepNow(job)
}

// stepNow takes the lock for one input, or with nil for the timer.
func (a *actor) stepNow(in role.Input) {
	a.mu.Lock()
	defer a.mu.Unlock()
	defer a.survive()
	if in == nil {
		a.armedFor = time.Time{}
		a.carryOut(a.cell.Expire(time.Now()))
	} else {
		a.step(in)
	}
	a.arm()
}

// survive keeps a fault in one role, or in a policy hook, from ending the vendor's
// process and every other group's emergency with it.
func (a *actor) survive() {
	if cause := recover(); cause != nil {
		a.server.events.plugIn(PlugInRole, panicError(cause))
	}
}

func (a *actor) step(in role.Input) { a.carryOut(a.cell.Step(time.Now(), in)) }

// arm moves the timer only forwards in time. One that fires early finds nothing due,
// which is cheaper than moving it for each packet.
func (a *actor) arm() {
	next := a.cell.Deadline()
	if next.IsZero() || !a.armedFor.IsZero() && !next.Before(a.armedFor) {
		return
	}
	if a.armedFor = next; a.timer == nil {
		a.timer = time.AfterFunc(time.Until(next), func() { a.stepNow(nil) })
	} else {
		a.timer.Reset(time.Until(next))
	}
}

// halt frees what a cell that has retired or stopped still has.
func (a *actor) halt() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.timer != nil {
		a.timer.Stop()
	}
	for id := range a.media {
		a.closeMedia(id)
	}
}

func (a *actor) carryOut(effects []role.Effect) {
	s := a.server
	var answers []role.Input
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *core.Job:
			s.step(effect)
		case *role.Send:
			s.send(effect.Message)
		case *core.Write:
			if len(effect.Events) == 0 {
				effect.Store.Put(effect.Records...)
			} else {
				s.logOf(effect.Store).Append(effect.Events, effect.Records)
			}
		case *role.FeedEvent:
			s.logOf(a.cell.Store()).Note(&effect.Event)
		case *role.Errand:
			a.runErrand(effect)
		case *role.FindParticipants:
			a.search(effect)
		case *core.Keep:
			effect.Store.Put(effect.Record(s.saveLeg, a.saveMedia))
		case *core.Flush:
			if !s.logOf(effect.Store).Then(effect.Urgent, func() { a.stepNow(effect) }) {
				a.step(effect)
			}
		case *core.StoreStatus:
			s.events.store(effect.Err)
		case *core.Registered:
			if s.step(effect); s.config.Cluster != nil {
				s.config.Cluster.Registered(effect.User, effect.Until)
			}
		case *role.Transition:
			s.events.transition(effect)
		case *role.SetBearer:
			s.bearers.want(effect.Bearer.ID, &effect.Bearer)
		case *role.ReleaseBearer:
			s.bearers.want(effect.ID, nil)
		default:
			if answer := a.steerMedia(effect); answer != nil {
				answers = append(answers, answer)
			}
		}
	}
	for _, in := range answers {
		a.step(in)
	}
}
