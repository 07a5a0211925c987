package server

import (
	"context"
	"errors"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

const (
	activationWait  = 10 * time.Second
	activationRetry = 5 * time.Second
)

var (
	errNoRelay     = errors.New("the server has no Relay")
	errNoMulticast = errors.New("the Relay cannot multicast")
)

// steerMedia carries out an effect for the relay, and returns the role's answer, if any.
func (a *actor) steerMedia(effect role.Effect) role.Input {
	switch effect := effect.(type) {
	case *role.SendFloor:
		sendFloor(a.media[effect.Media], effect)
	case *role.SetTalkers:
		if tapped := a.tapped[effect.Media]; tapped != nil {
			tapped.setTalkers(a.media[effect.Media], effect)
		} else {
			a.media[effect.Media].SetTalkers(effect.Talkers)
		}
	case *role.SetLeg:
		a.media[effect.Media].SetLeg(effect.Leg)
	case *role.RemoveLeg:
		a.media[effect.Media].RemoveLeg(effect.Leg)
	case *role.OpenMedia:
		if relay, ok := a.server.config.Relay.(mcptt.SparingRelay); ok && effect.Spare && !relay.HasSpare() {
			return role.MediaOpened{Media: effect.Media}
		}
		return role.MediaOpened{Media: effect.Media, Endpoint: a.openMedia(effect.Media)}
	case *role.CloseMedia:
		a.closeMedia(effect.Media)
	case *role.SetListening:
		if session, ok := a.media[effect.Media].(mcptt.MulticastRelaySession); ok {
			session.SetListening(effect.Leg, effect.Listening)
		}
	case *role.SendMulticast: // A failure needs no remedy: clients that get no Map use unicast.
		if session, ok := a.media[effect.Media].(mcptt.MulticastRelaySession); ok {
			a.server.events.failed(PlugInMulticast, session.SendMulticast(effect.To, effect.Packet))
		}
	case *role.SetSubchannel:
		return a.setSubchannel(effect)
	}
	return nil
}

func sendFloor(session mcptt.RelaySession, effect *role.SendFloor) {
	if effect.Multicast {
		if session, ok := session.(mcptt.MulticastRelaySession); ok {
			session.MulticastFloor(effect.To, effect.Packet)
			return
		}
	}
	session.SendFloor(effect.To, effect.Packet)
}

func (a *actor) setSubchannel(effect *role.SetSubchannel) role.Input {
	err := errNoMulticast
	if session, ok := a.media[effect.Media].(mcptt.MulticastRelaySession); ok {
		err = session.SetSubchannel(effect.Subchannel)
	}
	if effect.Subchannel.Audio.IsValid() {
		if a.server.events.plugIn(PlugInMulticast, err); err != nil {
			return role.SubchannelRefused{Media: effect.Media}
		}
	}
	return nil
}

func (a *actor) openMedia(id role.MediaID) mcptt.Endpoint {
	err := errNoRelay
	if relay := a.server.config.Relay; relay != nil {
		err = a.holdMedia(id, relay.Open)
	}
	if a.server.events.plugIn(PlugInRelay, err); err != nil {
		return mcptt.Endpoint{}
	}
	return a.media[id].Endpoint()
}

func (a *actor) holdMedia(id role.MediaID, open func(mcptt.RelayHandler) (mcptt.RelaySession, error)) error {
	var handler mcptt.RelayHandler = relayHandler{actor: a, media: id}
	if queue := a.server.tap; queue != nil {
		handler = &tappedCall{relayHandler: relayHandler{actor: a, media: id}, queue: queue, talkers: map[mcptt.LegID]*tappedTalker{}}
	}
	session, err := guardedValue(func() (mcptt.RelaySession, error) { return open(handler) })
	if err != nil {
		return err
	}
	if a.media == nil {
		a.media = map[role.MediaID]mcptt.RelaySession{}
	}
	a.media[id] = session
	if tapped, ok := handler.(*tappedCall); ok {
		if a.tapped == nil {
			a.tapped = map[role.MediaID]*tappedCall{}
		}
		a.tapped[id] = tapped
	}
	return nil
}

func (a *actor) closeMedia(id role.MediaID) {
	a.server.events.failed(PlugInRelay, a.media[id].Close())
	if tapped := a.tapped[id]; tapped != nil {
		tapped.endAllBut(nil)
		delete(a.tapped, id)
	}
	if delete(a.media, id); len(a.media) == 0 {
		a.media, a.tapped = nil, nil
	}
}

type relayHandler struct {
	actor *actor
	media role.MediaID
}

func (h relayHandler) Floor(from mcptt.LegID, packet []byte) {
	a := h.actor
	a.mu.Lock()
	defer a.mu.Unlock()
	defer a.survive()
	in := role.FloorPacket{Media: h.media, From: from, Data: packet}
	a.carryOut(a.cell.StepFloor(time.Now(), in, func(effect role.Effect) { a.steerMedia(effect) }))
	a.arm()
}

func (h relayHandler) Speech(from mcptt.LegID) {
	h.actor.stepNow(role.SpeechHeard{Media: h.media, From: from})
}

// holdBearers keeps the multicast bearers for as long as the server runs. A device that
// has registered before they come is told of them with its next request.
func (s *Server) holdBearers() {
	bearers, err := s.activate()
	for ; err != nil; bearers, err = s.activate() {
		select {
		case <-s.ctx.Done():
			return
		case <-time.After(activationRetry):
		}
	}
	s.step(&core.Request{Command: core.Activated{Bearers: bearers}})
	<-s.ctx.Done()
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	for _, bearer := range bearers {
		s.events.plugIn(PlugInMulticast, guarded(func() error { return s.config.Multicast.Deactivate(ctx, bearer.TMGI) }))
	}
}

func (s *Server) activate() ([]mcptt.MulticastBearer, error) {
	ctx, cancel := context.WithTimeout(s.ctx, activationWait)
	defer cancel()
	bearers, err := guardedValue(func() ([]mcptt.MulticastBearer, error) { return s.config.Multicast.Activate(ctx) })
	s.events.plugIn(PlugInMulticast, err)
	return bearers, err
}
