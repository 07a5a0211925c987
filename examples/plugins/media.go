package main

import (
	"bytes"
	"log/slog"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

type mediaKey struct {
	cell *core.Cell
	id   role.MediaID
}

// mediaHandler passes what a call's relay receives to the call's machine.
type mediaHandler struct {
	mediaKey
	loop *loop
}

func (h mediaHandler) Floor(from mcptt.LegID, packet []byte) {
	h.loop.post(input{h.cell, role.FloorPacket{Media: h.id, From: from, Data: bytes.Clone(packet)}})
}

func (h mediaHandler) Speech(from mcptt.LegID) {
	h.loop.post(input{h.cell, role.SpeechHeard{Media: h.id, From: from}})
}

func (l *loop) openMedia(key mediaKey) role.MediaOpened {
	session, err := l.relay.Open(mediaHandler{key, l})
	if err != nil {
		slog.Warn("plug-in failed", "name", "relay", "error", err)
		return role.MediaOpened{Media: key.id}
	}
	l.media[key] = session
	return role.MediaOpened{Media: key.id, Endpoint: session.Endpoint()}
}

func (l *loop) steerMedia(cell *core.Cell, effect role.Effect) {
	with := func(id role.MediaID, act func(mcptt.RelaySession)) {
		if session := l.media[mediaKey{cell, id}]; session != nil {
			act(session)
		}
	}
	switch effect := effect.(type) {
	case *role.SetLeg:
		with(effect.Media, func(s mcptt.RelaySession) { s.SetLeg(effect.Leg) })
	case *role.RemoveLeg:
		with(effect.Media, func(s mcptt.RelaySession) { s.RemoveLeg(effect.Leg) })
	case *role.SetTalkers:
		with(effect.Media, func(s mcptt.RelaySession) { s.SetTalkers(effect.Talkers) })
	case *role.SendFloor:
		with(effect.Media, func(s mcptt.RelaySession) { s.SendFloor(effect.To, effect.Packet) })
	case *role.CloseMedia:
		with(effect.Media, func(s mcptt.RelaySession) { s.Close() })
		delete(l.media, mediaKey{cell, effect.Media})
	}
}
