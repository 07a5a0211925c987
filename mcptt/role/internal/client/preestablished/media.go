package preestablished

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"net/netip"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxEarly is how many floor packets wait for their call to start.
const maxEarly = 8

// stand returns a call's offer as the session makes it.
func (s *session) stand(offer mcptt.Media) mcptt.Media {
	media := s.leg.Local
	media.SSRC, media.Floor.ImplicitRequest = offer.SSRC, offer.Floor.ImplicitRequest
	return media
}

// answer returns the answer to the server's latest offer.
func (s *session) answer() *mcptt.Response {
	media := s.leg.Local
	media.Speech, media.Floor = s.leg.Remote.Speech, floor.ClientAnswer(s.leg.Remote.Floor)
	media.Floor.SSRC = s.leg.Local.Floor.SSRC
	return &mcptt.Response{Status: mcptt.StatusOK, Answer: &media}
}

// remote returns the server's description for the call. Nothing says whether the server has
// counted an implicit request, so a user who holds the button asks again.
func (s *session) remote() mcptt.Media {
	media := s.leg.Remote
	media.Floor.ImplicitRequest, media.Floor.Granted, media.Floor.AudioSSRC = false, false, 0
	media.Protection = s.call.protection
	return media
}

// protectionOf leaves it to the guard, if there is one, whether a call's speech is encrypted.
func (s *session) protectionOf(party mcptt.Party) mcptt.Protection {
	if keys := s.leg.Remote.Protection.Keys; keys != "" {
		return mcptt.Protection{Speech: mcptt.SpeechEncrypted, Keys: keys, Carries: party}
	}
	return mcptt.Protection{}
}

// aim tells the media plane what the session now carries. A call that is being made waits for its
// Connect, by which time the guard has its key.
func (p *Part) aim() {
	switch s, c := p.session, p.session.call; {
	case s.leg.State != leg.Established:
	case c == nil || c.state == calling && c.identity == "":
		p.driver.Connect(s.media, mcptt.Party{}, s.leg.Remote, s.leg.Local.SSRC)
	default:
		p.driver.Connect(s.media, c.party, s.remote(), cmp.Or(c.source, s.leg.Local.SSRC))
	}
}

// CallAt returns the name by which the calls know some ports.
func (p *Part) CallAt(media part.MediaID) part.MediaID {
	if s := p.session; s != nil && s.media == media && s.call != nil && s.call.media != 0 {
		return s.call.media
	}
	return media
}

// PortsOf is the inverse of [Part.CallAt].
func (p *Part) PortsOf(media part.MediaID) part.MediaID {
	if s := p.session; s != nil && s.call != nil && s.call.media == media && media != 0 {
		return s.media
	}
	return media
}

// FloorPacket reports whether a packet was for this part, and not for a call that runs.
func (p *Part) FloorPacket(media part.MediaID, data []byte) bool {
	s := p.session
	if s == nil || s.media != media || s.leg.State != leg.Established {
		return false
	}
	var m floor.CallControl
	switch c := s.call; {
	case m.Unmarshal(data) != nil:
		if c == nil {
			return true
		}
		if c.probeAt = p.Now.Add(quietLimit); c.media == 0 && len(c.early) < maxEarly {
			c.early = append(c.early, bytes.Clone(data))
		}
		return c.media == 0
	case m.Type == floor.TypeConnect:
		p.connectHeard(m)
	case m.Type == floor.TypeDisconnect:
		p.disconnectHeard(m)
	}
	p.signOn.Heard()
	return true
}

// connectHeard is TS 24.380 9.2.2.3.2 and 9.2.2.4.2.
func (p *Part) connectHeard(m floor.CallControl) {
	s, c, party := p.session, p.session.call, mcptt.Party{Group: m.Group}
	if m.Group == "" && m.Caller != p.User {
		party.Partner = m.Caller
	}
	byOther := m.Caller != "" && m.Caller != p.User
	switch {
	case m.Identity == "", c.is(offered), s.leaving != "" && (m.Identity == s.left || !byOther):
	case c.is(calling) && (byOther || m.Group != "" && m.Group != c.party.Group):
		// It has crossed the Refer, for which the server takes that call elsewhere.
	case c.is(calling):
		c.identity, c.warning = m.Identity, m.Warning
		p.acknowledge(floor.ReasonAccepted)
		p.aim()
		p.proceed()
	case c != nil && (c.identity == "" || c.identity == m.Identity):
		c.identity, c.due = m.Identity, time.Time{}
		p.acknowledge(floor.ReasonAccepted)
	case !p.ValidParty(party) || p.signOn.Away():
		p.acknowledge(floor.ReasonNotAccepted)
	default:
		if c != nil { // Its Disconnect was lost.
			p.end()
		}
		invite := &mcptt.Invite{Indication: mcptt.Indication{Caller: m.Caller}, Kind: m.Kind, Call: callOf(m.Identity)}
		p.offer(party, invite, base64.StdEncoding.EncodeToString(m.KeyMessage), nil)
		if s.call.identity = m.Identity; m.NoFloor {
			invite.Offer.Endpoint.Floor = netip.AddrPort{}
		}
	}
}

// disconnectHeard is TS 24.380 9.2.2.3.4 and 9.2.2.4.5.
func (p *Part) disconnectHeard(m floor.CallControl) {
	c := p.session.call
	if c.is(calling) && c.refer != "" {
		return // It may be of the call before. If not, it comes again.
	}
	p.acknowledge(floor.ReasonAccepted)
	switch {
	case c == nil || c.identity != "" && m.Identity != "" && m.Identity != c.identity:
	case c.state != calling:
		p.end()
	case c.invite().HasIndicator():
		p.onDemand()
	case m.Warning != 0:
		p.respond(*p.detach().invitation, mcptt.Respond(mcptt.StatusUnavailable, m.Warning))
	default:
		p.respond(*p.detach().invitation, mcptt.Respond(mcptt.StatusUnavailable))
	}
}

func (p *Part) acknowledge(reason floor.ReasonCode) {
	m := floor.CallControl{Type: floor.TypeAcknowledge, SSRC: p.session.leg.Local.SSRC, Reason: reason}
	packet, _ := m.Marshal() // It has no field that could be too long.
	p.out.SendFloor(p.session.media, nil, packet, false)
}

// callOf returns the user part of a session identity.
func callOf(identity string) mcptt.CallID {
	_, rest, _ := strings.Cut(identity, ":")
	user, _, _ := strings.Cut(rest, "@")
	if strings.Trim(user, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-._~%") != "" {
		return ""
	}
	return mcptt.CallID(user)
}
