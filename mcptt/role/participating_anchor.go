package role

import (
	"net/netip"

	"github.com/mcptt-go/sdk/mcptt"
)

// The two legs of an anchor.
const (
	anchorClient mcptt.LegID = 1 + iota
	anchorRemote
)

// anchor is the media of a leg whose controlling function is on another server. It
// passes through here, so that each client deals with its own server only
// (TS 24.380 6.4). A local call needs none.
type anchor struct {
	id MediaID
	// endpoint is zero when the ports could not be had.
	endpoint       mcptt.Endpoint
	client, remote mcptt.Media
}

func (p *Participating) withAnchor(peer mcptt.Address, next func(*anchor)) {
	if peer == "" {
		next(nil)
		return
	}
	p.openMedia(func(id MediaID, endpoint mcptt.Endpoint) { next(&anchor{id: id, endpoint: endpoint}) })
}

// mediaFromClient returns a client's description as the controlling function gets it.
func (p *Participating) mediaFromClient(leg *servedLeg, media mcptt.Media) mcptt.Media {
	if leg.anchor == nil || leg.ended || !hasSpeech(media) {
		return media
	}
	leg.anchor.client = media
	return p.connect(leg.anchor, media)
}

// mediaFromControlling is mediaFromClient for the other direction.
func (p *Participating) mediaFromControlling(leg *servedLeg, media mcptt.Media) mcptt.Media {
	if leg.anchor == nil || leg.ended || !hasSpeech(media) {
		return media
	}
	leg.anchor.remote = media
	return p.connect(leg.anchor, media)
}

func (p *Participating) connect(a *anchor, media mcptt.Media) mcptt.Media {
	if !a.endpoint.Audio.IsValid() {
		return mcptt.Media{}
	}
	if hasSpeech(a.client) && hasSpeech(a.remote) {
		p.emit(&SetLeg{Media: a.id, Leg: anchorLeg(anchorClient, a.client, a.remote)})
		p.emit(&SetLeg{Media: a.id, Leg: anchorLeg(anchorRemote, a.remote, a.client)})
		p.emit(&SetTalkers{Media: a.id, Talkers: []mcptt.Talker{{Leg: anchorClient}, {Leg: anchorRemote}}})
	}
	return describeAt(a.endpoint, media)
}

func anchorLeg(id mcptt.LegID, own, given mcptt.Media) mcptt.Leg {
	return mcptt.Leg{ID: id, Remote: own, Speech: own.Speech, FloorSSRC: given.Floor.SSRC, AudioSSRC: given.Floor.AudioSSRC}
}

// describeAt returns a description with this server's ports in place of its own.
func describeAt(endpoint mcptt.Endpoint, media mcptt.Media) mcptt.Media {
	if !media.Endpoint.Floor.IsValid() {
		endpoint.Floor = netip.AddrPort{}
	}
	media.Endpoint, media.Origin = endpoint, netip.Addr{}
	return media
}

func (p *Participating) forwardFloor(in FloorPacket) {
	if p.findLeg(func(l *servedLeg) bool { return l.anchor != nil && l.anchor.id == in.Media }) != nil {
		p.emit(&SendFloor{Media: in.Media, To: []mcptt.LegID{anchorClient + anchorRemote - in.From}, Packet: in.Data})
	}
}

func (p *Participating) releaseAnchor(a *anchor) {
	if a != nil && a.endpoint.Audio.IsValid() && p.findLeg(func(l *servedLeg) bool { return l.anchor == a }) == nil {
		p.emit(&CloseMedia{Media: a.id})
	}
}
