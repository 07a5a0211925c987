package server

import (
	"context"
	"errors"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	activationWait  = 10 * time.Second
	activationRetry = 5 * time.Second
)

var errNoMulticast = errors.New("the Relay cannot multicast")

// useMulticast prepares a new role.
func (s *Server) useMulticast(machine role.Server) {
	if s.config.Multicast != nil && machine != nil {
		_, signalling := s.config.Transport.(mcptt.MulticastTransport)
		machine.Step(time.Now(), role.UseMulticast{Pool: &s.subchannels, Signalling: signalling})
	}
}

// holdBearers keeps the bearers for as long as the server runs. A device that has
// registered before they come is told of them with its next request.
func (s *Server) holdBearers() {
	for !s.activate() {
		select {
		case <-s.ctx.Done():
			return
		case <-time.After(activationRetry):
		}
	}
	<-s.ctx.Done()
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	for _, bearer := range s.subchannels.Bearers() {
		s.events.plugIn(PlugInMulticast, guarded(func() error { return s.config.Multicast.Deactivate(ctx, bearer.TMGI) }))
	}
}

func (s *Server) activate() bool {
	ctx, cancel := context.WithTimeout(s.ctx, activationWait)
	defer cancel()
	err := guarded(func() error {
		bearers, err := s.config.Multicast.Activate(ctx)
		if err == nil {
			s.subchannels.Fill(bearers)
		}
		return err
	})
	s.events.plugIn(PlugInMulticast, err)
	return err == nil
}

// setSubchannel reports whether the relay has taken it.
func (a *actor) setSubchannel(effect *role.SetSubchannel) bool {
	err := errNoMulticast
	if session, ok := a.media[effect.Media].(mcptt.MulticastRelaySession); ok {
		err = session.SetSubchannel(effect.Subchannel)
	}
	if !effect.Subchannel.Audio.IsValid() {
		return true
	}
	a.server.events.plugIn(PlugInMulticast, err)
	return err == nil
}

func (a *actor) sendFloor(effect *role.SendFloor) {
	if session, ok := a.media[effect.Media].(mcptt.MulticastRelaySession); ok && effect.Multicast {
		session.MulticastFloor(effect.To, effect.Packet)
		return
	}
	a.media[effect.Media].SendFloor(effect.To, effect.Packet)
}

func (a *actor) setListening(effect *role.SetListening) {
	if session, ok := a.media[effect.Media].(mcptt.MulticastRelaySession); ok {
		session.SetListening(effect.Leg, effect.Listening)
	}
}

// sendMulticast needs no remedy for a failure: clients that get no Map use unicast.
func (a *actor) sendMulticast(effect *role.SendMulticast) {
	if session, ok := a.media[effect.Media].(mcptt.MulticastRelaySession); ok {
		if err := session.SendMulticast(effect.To, effect.Packet); err != nil {
			a.server.events.plugIn(PlugInMulticast, err)
		}
	}
}
