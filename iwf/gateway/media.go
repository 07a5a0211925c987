package gateway

import (
	"errors"
	"time"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

var errNotConfigured = errors.New("the gateway has none")

// steerMedia returns the error of a frame that could not be sent.
func (g *Gateway) steerMedia(effect role.Effect) error {
	switch effect := effect.(type) {
	case *iwf.SendFrame:
		return g.voices[effect.Media].SendFrame(effect.Frame)
	case *iwf.OpenVoice:
		return g.opened(effect.Media, g.openVoice(effect.Media))
	case *role.OpenMedia:
		return g.opened(effect.Media, g.openRelay(effect.Media))
	case *iwf.ConnectVoice:
		g.voices[effect.Media].Connect(effect.Remote, effect.Source)
	case *role.SendFloor:
		if voice := g.voices[effect.Media]; voice != nil {
			voice.SendFloor(effect.Packet)
		} else {
			g.relays[effect.Media].SendFloor(effect.To, effect.Packet)
		}
	case *role.SetTalkers:
		g.relays[effect.Media].SetTalkers(effect.Talkers)
	case *role.SetLeg:
		g.relays[effect.Media].SetLeg(effect.Leg)
	case *role.RemoveLeg:
		g.relays[effect.Media].RemoveLeg(effect.Leg)
	case *role.CloseMedia:
		g.closeMedia(effect.Media)
	}
	return nil
}

func (g *Gateway) opened(id role.MediaID, endpoint mcptt.Endpoint) error {
	return g.carryOut(g.filter(g.function.Step(time.Now(), role.MediaOpened{Media: id, Endpoint: endpoint})))
}

func (g *Gateway) openVoice(id role.MediaID) mcptt.Endpoint {
	if g.config.Voice == nil {
		g.report("voice", errNotConfigured)
		return mcptt.Endpoint{}
	}
	session, err := g.config.Voice.Open(voiceHandler{g, id})
	if err != nil {
		g.report("voice", err)
		return mcptt.Endpoint{}
	}
	g.voices[id] = session
	return session.Endpoint()
}

func (g *Gateway) openRelay(id role.MediaID) mcptt.Endpoint {
	if g.config.Relay == nil {
		g.report("relay", errNotConfigured)
		return mcptt.Endpoint{}
	}
	session, err := g.config.Relay.Open(relayHandler{g, id})
	if err != nil {
		g.report("relay", err)
		return mcptt.Endpoint{}
	}
	g.relays[id] = session
	return session.Endpoint()
}

func (g *Gateway) closeMedia(id role.MediaID) {
	if voice := g.voices[id]; voice != nil {
		g.report("voice", voice.Close())
	} else {
		g.report("relay", g.relays[id].Close())
	}
	delete(g.voices, id)
	delete(g.relays, id)
}

// The handlers' steps fail only once the gateway is closed.
type (
	voiceHandler struct {
		gateway *Gateway
		media   role.MediaID
	}
	relayHandler voiceHandler
)

func (h voiceHandler) Floor(packet []byte) {
	_ = h.gateway.step(role.FloorPacket{Media: h.media, Data: packet})
}

func (h voiceHandler) Frame(source mcptt.SSRC, frame mcptt.Frame) {
	_ = h.gateway.step(iwf.FrameHeard{Media: h.media, Source: source, Frame: frame})
}

func (h relayHandler) Floor(from mcptt.LegID, packet []byte) {
	_ = h.gateway.step(role.FloorPacket{Media: h.media, From: from, Data: packet})
}

func (h relayHandler) Speech(from mcptt.LegID) {
	_ = h.gateway.step(role.SpeechHeard{Media: h.media, From: from})
}
