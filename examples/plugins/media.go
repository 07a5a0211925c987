package main

import (
	"bytes"
	"log/slog"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

type mediaKey struct {
	subject role.Subject
	id      role.MediaID
}

// mediaHandler passes what a call's relay receives to the call's machine.
type mediaHandler struct {
	mediaKey
	loop *loop
}

func (h mediaHandler) Floor(from mcptt.LegID, packet []byte) {
	h.loop.post(input{h.subject, role.FloorPacket{Media: h.id, From: from, Data: bytes.Clone(packet)}})
}

func (h mediaHandler) Speech(from mcptt.LegID) {
	h.loop.post(input{h.subject, role.SpeechHeard{Media: h.id, From: from}})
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

func (l *loop) steerMedia(subject role.Subject, effect role.Effect) {
	with := func(id role.MediaID, act func(mcptt.RelaySession)) {
		if session := l.media[mediaKey{subject, id}]; session != nil {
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
		delete(l.media, mediaKey{subject, effect.Media})
	}
}
