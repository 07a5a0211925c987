package server

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/persist"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

var errNoRelay = errors.New("the server has no Relay")

// actor runs one role. Signalling reaches it through its queue, and may wait for
// plug-ins on the way; floor control takes mu directly, and waits for nothing.
type actor struct {
	server  *Server
	subject role.Subject
	// shard is nil but for a group in a cluster. unstored keeps such a group from
	// overwriting records that could not be read.
	shard    *shard
	unstored bool

	queueMu sync.Mutex
	queue   []envelope
	// lane is the best that anything in queue has.
	lane    lane
	running bool
	empty   atomic.Bool

	mu        sync.Mutex
	machine   role.Server
	documents role.Documents
	halted    bool
	// changed is when a group in a cluster last had a transition.
	changed  time.Time
	timer    *time.Timer
	armedFor time.Time
	media    map[role.MediaID]mcptt.RelaySession
	held     map[recipient][]*heldSend
}

func (s *Server) newActor(subject role.Subject, state []mcptt.Record) (*actor, error) {
	machine, err := role.NewServer(role.ServerConfig{Host: s.host, Subject: subject, Serial: s.serial.Add(1), State: state})
	s.useMulticast(machine)
	a := &actor{server: s, subject: subject, machine: machine, documents: role.Documents{Unavailable: true}}
	a.empty.Store(len(state) == 0)
	return a, err
}

func (a *actor) handle(e *envelope) {
	received := role.Received{Message: e.message}
	documents := a.server.documents.gather(a, e, &received)

	a.mu.Lock()
	defer a.mu.Unlock()
	defer a.survive()
	if a.halted {
		if a.shard != nil {
			a.server.turnAway(e)
		}
		return
	}
	if documents != a.documents {
		a.documents = documents
		a.step(documents, e.budget)
	}
	switch vetted, isVetted := e.input.(role.Vetted); {
	case isVetted:
		vetted.Received = received
		a.step(vetted, e.budget)
	case e.message.Body != nil:
		a.step(received, e.budget)
	case e.merged != nil && documents.Unavailable:
		e.merged <- nil
	case e.merged != nil:
		a.step(e.input, e.budget)
		a.changed = time.Now()
		e.merged <- a.shard
	case e.moved != nil:
		a.followMove(e)
	case !e.refresh:
		a.armedFor = time.Time{}
		if now := time.Now(); deadline.Due(a.machine.Deadline(), now) {
			a.carryOut(a.machine.Expire(now), e.budget)
		}
	}
	a.arm()
	a.empty.Store(a.machine.Empty() && len(a.held) == 0)
}

// survive keeps a fault in one role, or in a policy hook, from ending the vendor's
// process and every other group's emergency with it.
func (a *actor) survive() {
	if cause := recover(); cause != nil {
		a.server.events.plugIn(PlugInRole, panicError(cause))
	}
}

// store returns the queue of the actor's records; nil when they are not kept.
func (a *actor) store() *persist.Queue {
	switch {
	case a.shard == nil:
		return a.server.store
	case a.unstored:
		return nil
	}
	return a.shard.queue
}

func (a *actor) step(in role.Input, b budget) { a.carryOut(a.machine.Step(time.Now(), in), b) }

// arm moves the timer only forwards in time. One that fires early finds nothing due,
// which is cheaper than moving it for each packet.
func (a *actor) arm() {
	next := a.machine.Deadline()
	if next.IsZero() {
		if a.timer != nil && a.machine.Empty() {
			a.timer.Stop()
			a.armedFor = time.Time{}
		}
		return
	}
	if a.halted || !a.armedFor.IsZero() && !next.Before(a.armedFor) {
		return
	}
	a.armedFor = next
	if a.timer == nil {
		a.timer = time.AfterFunc(time.Until(next), a.wake)
	} else {
		a.timer.Reset(time.Until(next))
	}
}

func (a *actor) wake() { a.server.post(a.subject, envelope{budget: budget{arrived: time.Now()}}) }

func (a *actor) halt() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.halted = true
	if a.timer != nil {
		a.timer.Stop()
	}
	for id := range a.media {
		a.closeMedia(id)
		a.server.subchannels.Give(a.subject.Group)
	}
}

func (a *actor) carryOut(effects []role.Effect, b budget) {
	s := a.server
	var records []mcptt.Record
	for _, effect := range effects {
		if save, ok := effect.(*role.Save); ok {
			records = append(records, save.Record)
		}
	}
	// One step's records are one transaction, queued before anything is answered.
	if len(records) > 0 {
		if store := a.store(); store != nil {
			store.Put(records...)
		}
		a.announce()
	}
	var refused []role.SubchannelRefused
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *role.Send:
			a.send(effect, b)
		case *role.Transition:
			a.changed = time.Now()
			s.events.transition(effect)
		case *role.SetBearer:
			s.bearers.want(effect.Bearer.ID, &effect.Bearer)
		case *role.ReleaseBearer:
			s.bearers.want(effect.ID, nil)
		case *role.OpenMedia:
			a.step(role.MediaOpened{Media: effect.Media, Endpoint: a.openMedia(effect.Media)}, b)
		case *role.SetSubchannel:
			if !a.setSubchannel(effect) {
				refused = append(refused, role.SubchannelRefused{Media: effect.Media})
			}
		default:
			a.steerMedia(effect)
		}
	}
	for _, in := range refused {
		a.step(in, b)
	}
}

func (a *actor) steerMedia(effect role.Effect) {
	switch effect := effect.(type) {
	case *role.SendFloor:
		a.sendFloor(effect)
	case *role.SetListening:
		a.setListening(effect)
	case *role.SendMulticast:
		a.sendMulticast(effect)
	case *role.SetTalkers:
		a.media[effect.Media].SetTalkers(effect.Talkers)
	case *role.SetLeg:
		a.media[effect.Media].SetLeg(effect.Leg)
	case *role.RemoveLeg:
		a.media[effect.Media].RemoveLeg(effect.Leg)
	case *role.CloseMedia:
		a.closeMedia(effect.Media)
	}
}

func (a *actor) openMedia(id role.MediaID) mcptt.Endpoint {
	relay := a.server.config.Relay
	if relay == nil {
		a.server.events.plugIn(PlugInRelay, errNoRelay)
		return mcptt.Endpoint{}
	}
	var session mcptt.RelaySession
	err := guarded(func() (err error) {
		session, err = relay.Open(relayHandler{actor: a, media: id})
		return err
	})
	a.server.events.plugIn(PlugInRelay, err)
	if err != nil {
		return mcptt.Endpoint{}
	}
	if a.media == nil {
		a.media = map[role.MediaID]mcptt.RelaySession{}
	}
	a.media[id] = session
	return session.Endpoint()
}

func (a *actor) closeMedia(id role.MediaID) {
	if err := a.media[id].Close(); err != nil {
		a.server.events.plugIn(PlugInRelay, err)
	}
	if delete(a.media, id); len(a.media) == 0 {
		a.media = nil
	}
}

type relayHandler struct {
	actor *actor
	media role.MediaID
}

func (h relayHandler) Floor(from mcptt.LegID, packet []byte) {
	h.actor.stepNow(role.FloorPacket{Media: h.media, From: from, Data: packet})
}

func (h relayHandler) Speech(from mcptt.LegID) {
	h.actor.stepNow(role.SpeechHeard{Media: h.media, From: from})
}

func (a *actor) stepNow(in role.Input) {
	a.mu.Lock()
	defer a.mu.Unlock()
	defer a.survive()
	if !a.halted {
		now := time.Now()
		a.carryOut(a.machine.Step(now, in), budget{arrived: now})
		a.arm()
	}
}
