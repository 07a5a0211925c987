package role

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// clientMissedMaps is how many Map Group To Bearer messages may be missed in a row
	// before a subchannel counts as lost.
	clientMissedMaps = 4
	// clientMaxSeen is how many multicast requests are remembered, to know their repeats.
	clientMaxSeen = 256
)

// ClientMulticast says what a [Client] can take from a multicast bearer.
type ClientMulticast struct {
	// Listen is true if [ClientListen] and [SetSubchannel] are carried out.
	Listen bool
	// Signalling is true if the transport is an [mcptt.MulticastTransport].
	Signalling bool
	// Acknowledge makes the client acknowledge what such a transport brings.
	Acknowledge bool
}

// ClientListen starts to listen to a bearer, or stops if Control is zero. What arrives
// at Control goes in [ClientBearerPacket]. Answer a failure with [ClientReception].
type ClientListen struct {
	effect
	Bearer  mcptt.TMGI
	Control netip.AddrPort
}

// ClientBearerPacket is a datagram of a bearer's general purpose subchannel.
type ClientBearerPacket struct {
	input
	Bearer mcptt.TMGI
	Data   []byte
}

// ClientReception says whether the device receives a bearer well (TS 24.379 14.3.3.1).
// At first it does.
type ClientReception struct {
	input
	// Bearer is empty for all of them, those that are announced later included.
	Bearer mcptt.TMGI
	Good   bool
}

type clientListening struct {
	poor    bool
	bearers []*clientBearer
	calls   []*clientSubchannel
	seen    []mcptt.TransactionID
	// entered is the latest call of each group that the user has been in.
	entered map[mcptt.GroupID]mcptt.CallID
	// early is the latest Map of a call that the client was not yet in.
	early      ClientBearerPacket
	earlyUntil time.Time
}

type clientBearer struct {
	*mcptt.Announcement
	poor bool
	// at is where the client listens; zero when it does not.
	at     netip.AddrPort
	report clientReport
}

func (b *clientBearer) heard() bool { return !b.poor && len(b.ServiceAreas) > 0 }

// clientSubchannel is the multicast side of a call.
type clientSubchannel struct {
	call   *clientCall
	bearer mcptt.TMGI
	joined mcptt.Subchannel
	// until is when the subchannel counts as lost; zero once it does.
	until   time.Time
	refused bool
	// sessionless is true in a call that came by multicast.
	sessionless bool
	report      clientReport
}

// clientReport is what the server has of one listening status. One report is under way
// at a time, so that none overtakes another.
type clientReport struct {
	listening, flying, stale bool
	retryAt                  time.Time
}

func (c *Client) bearerNamed(name mcptt.TMGI) *clientBearer {
	for _, b := range c.listening.bearers {
		if strings.EqualFold(string(b.Bearer), string(name)) {
			return b
		}
	}
	return nil
}

func (c *Client) subchannelOf(call *clientCall) *clientSubchannel {
	if i := slices.IndexFunc(c.listening.calls, func(s *clientSubchannel) bool { return s.call == call }); i >= 0 {
		return c.listening.calls[i]
	}
	return nil
}

// announced is TS 24.379 14.3.2.
func (c *Client) announced(m mcptt.Message, announcement *mcptt.Announcement) {
	c.reply(m, mcptt.Respond(mcptt.StatusOK))
	l, b := &c.listening, c.bearerNamed(announcement.Bearer)
	if !c.config.Multicast.Listen || len(announcement.ServiceAreas) > 0 && !announcement.Control.Addr().IsMulticast() {
		return
	}
	if b == nil {
		if len(l.bearers) >= maxBearers {
			return
		}
		b = &clientBearer{poor: l.poor}
		l.bearers = append(l.bearers, b)
	}
	// The server announces anew when it has forgotten who listens.
	b.Announcement, b.report.stale = announcement, b.report.listening
	for _, s := range l.calls {
		s.report.stale = s.report.stale || s.report.listening && !s.sessionless
	}
}

// stepMulticast reports whether an input needs nothing more.
func (c *Client) stepMulticast(in Input) bool {
	switch in := in.(type) {
	case ClientReception:
		if in.Bearer == "" {
			c.listening.poor = !in.Good
		}
		for _, b := range c.listening.bearers {
			if in.Bearer == "" || b == c.bearerNamed(in.Bearer) {
				b.poor = !in.Good
			}
		}
	case ClientBearerPacket:
		c.yieldSubchannel(in)
		c.mapGroup(in)
	case SubchannelRefused:
		if s := c.subchannelOf(c.callOn(in.Media)); s != nil {
			s.until, s.refused = time.Time{}, true
		}
	case FloorPacket:
		return c.unmapGroup(in)
	case Received:
		if in.Message.Bearer == "" {
			return false
		}
		c.overheard(in.Message)
	default:
		return c.stepSessionless(in)
	}
	return true
}

func (c *Client) mapPatience() time.Time {
	return c.now.Add(clientMissedMaps * bearerTimersOf(c.config.Service).t16)
}

// mapGroup is TS 24.380 10.3.2.
func (c *Client) mapGroup(in ClientBearerPacket) {
	var message floor.BearerMessage
	announced := c.bearerNamed(in.Bearer)
	if announced == nil || message.Unmarshal(in.Data) != nil || message.Type != floor.TypeMapGroup {
		return
	}
	b, named := c.bearerNamed(mcptt.TMGI(hex.EncodeToString(message.TMGI))), message.Subchannel
	line := int(named.AudioLine) - 1
	if b == nil || !b.heard() || line < 0 || line >= len(announced.Lines) || announced.Lines[line].PayloadType == 0 || !named.Address.IsMulticast() {
		return
	}
	call := c.callWith(mcptt.Party{Group: message.Group})
	if call == nil || call.phase != clientActive || call.id == "" {
		if slices.Contains(c.Groups(), message.Group) {
			c.listening.early, c.listening.earlyUntil = in, c.now.Add(bearerTimersOf(c.config.Service).t16)
		}
		return
	}
	subchannel := mcptt.Subchannel{Audio: netip.AddrPortFrom(named.Address, named.AudioPort), Speech: announced.Lines[line]}
	if named.FloorLine > 0 {
		subchannel.Floor = netip.AddrPortFrom(named.Address, named.FloorPort)
	}
	s := c.subchannelOf(call)
	if s == nil {
		s = &clientSubchannel{call: call}
		c.listening.calls = append(c.listening.calls, s)
	}
	// A call keeps its subchannel until that is unmapped or lost.
	if s.refused || s.joined != subchannel && s.joined.Audio.IsValid() {
		return
	}
	if s.bearer, s.until = b.Bearer, c.mapPatience(); s.joined != subchannel {
		s.joined = subchannel
		c.emit(&SetSubchannel{Media: call.media, Subchannel: subchannel})
	}
}

// yieldSubchannel leaves a subchannel that is now mapped to another group, whose speech
// would pass for the call's (TS 24.380 10.3.3 step 2).
func (c *Client) yieldSubchannel(in ClientBearerPacket) {
	var message floor.BearerMessage
	if len(c.listening.calls) == 0 || message.Unmarshal(in.Data) != nil || message.Type != floor.TypeMapGroup {
		return
	}
	audio := netip.AddrPortFrom(message.Subchannel.Address, message.Subchannel.AudioPort)
	for _, s := range c.listening.calls {
		if s.joined.Audio == audio && s.call.party.Group != message.Group {
			c.leaveSubchannel(s)
		}
	}
}

func (c *Client) leaveSubchannel(s *clientSubchannel) {
	if s.until = (time.Time{}); s.joined.Audio.IsValid() {
		s.joined = mcptt.Subchannel{}
		c.emit(&SetSubchannel{Media: s.call.media})
	}
}

// unmapGroup is TS 24.380 10.3.4.
func (c *Client) unmapGroup(in FloorPacket) bool {
	var message floor.BearerMessage
	s := c.subchannelOf(c.callOn(in.Media))
	if s == nil || message.Unmarshal(in.Data) != nil {
		return false
	}
	if message.Type == floor.TypeUnmapGroup && message.Group == s.call.party.Group {
		if c.leaveSubchannel(s); s.sessionless {
			c.end(s.call, nil, false)
		}
	}
	return true
}

func (c *Client) multicastDue() (due time.Time) {
	for _, b := range c.listening.bearers {
		due = deadline.Earliest(due, b.report.retryAt)
	}
	for _, s := range c.listening.calls {
		due = deadline.Earliest(due, s.until, s.report.retryAt)
	}
	return due
}

// settleMulticast ends every step. It is TS 24.379 14.3.3.
func (c *Client) settleMulticast() {
	l := &c.listening
	if len(l.bearers) == 0 && len(l.calls) == 0 {
		return
	}
	if early := l.early; early.Data != nil && !c.reached(l.earlyUntil) {
		until := l.earlyUntil
		l.early = ClientBearerPacket{}
		c.mapGroup(early)
		l.earlyUntil = until
	}
	for _, call := range c.calls {
		if call.id != "" && !call.party.Private() && slices.Contains(c.Groups(), call.party.Group) {
			l.entered[call.party.Group] = call.id
		}
	}
	l.bearers = slices.DeleteFunc(l.bearers, c.settleBearer)
	for _, s := range slices.Clone(l.calls) {
		c.settleSubchannel(s)
	}
	l.calls = slices.DeleteFunc(l.calls, func(s *clientSubchannel) bool { return s.call.phase == clientEnded })
}

// settleBearer reports whether a bearer is cancelled and done with. The client listens
// from before it says so until the server knows that it does not.
func (c *Client) settleBearer(b *clientBearer) bool {
	var at netip.AddrPort
	if b.heard() {
		at = b.Control
	} else if b.report.listening || b.report.flying {
		at = b.at
	}
	if at != b.at {
		b.at = at
		c.emit(&ClientListen{Bearer: b.Bearer, Control: at})
	}
	c.reportListening(&b.report, &mcptt.ListeningStatus{
		Listening: b.heard(), Bearers: []mcptt.TMGI{b.Bearer},
		Signalling: c.config.Multicast.Signalling, Acknowledges: c.config.Multicast.Acknowledge,
	})
	return len(b.ServiceAreas) == 0 && !b.at.IsValid()
}

func (c *Client) settleSubchannel(s *clientSubchannel) {
	if s.call.phase == clientEnded {
		return
	}
	if b := c.bearerNamed(s.bearer); b == nil || !b.heard() || c.reached(s.until) {
		s.until = time.Time{}
	}
	c.reportListening(&s.report, &mcptt.ListeningStatus{Listening: !s.until.IsZero(), Bearers: []mcptt.TMGI{s.bearer}, Call: s.call.id})
	switch {
	case s.report.listening || s.report.flying:
	case s.sessionless: // If the call still runs, the server invites the client by unicast.
		c.end(s.call, ErrClientCallLost, false)
	case s.joined.Audio.IsValid():
		c.leaveSubchannel(s)
	}
}

func (c *Client) reportListening(r *clientReport, status *mcptt.ListeningStatus) {
	if c.reached(r.retryAt) {
		r.retryAt = time.Time{}
	}
	if r.flying || !r.retryAt.IsZero() || c.registration.stopped || r.stale && !c.registration.online || r.listening == status.Listening && !r.stale {
		return
	}
	r.listening, r.flying, r.stale = status.Listening, true, false
	c.request(c.message(mcptt.Party{}, "", status), func(response *mcptt.Response) {
		if r.flying = !response.Status.Final(); response.Status.Transient() {
			r.stale, r.retryAt = true, c.now.Add(max(clientFirstRetry, min(response.RetryAfter, clientLastRetry)))
		}
	})
}

// overheard takes a request that came by multicast, which every group shares.
func (c *Client) overheard(m mcptt.Message) {
	l, party, news := &c.listening, mcptt.Party{Group: m.Group}, IndicationOf(m.Body)
	if c.registration.stopped || c.bearerNamed(m.Bearer) == nil || news.Caller == c.config.User || !slices.Contains(c.Groups(), m.Group) {
		return
	}
	if m.Transaction != "" && !slices.Contains(l.seen, m.Transaction) {
		l.seen = append(l.seen[max(0, len(l.seen)+1-clientMaxSeen):], m.Transaction)
		c.hear(party, &mcptt.Notice{Indication: news})
		if c.config.Multicast.Acknowledge {
			c.request(c.message(party, "", &mcptt.Acknowledgement{Of: m.Transaction}), nil)
		}
	}
	invite, invites := m.Body.(*mcptt.Invite)
	if !invites || c.config.NoMedia || c.callWith(party) != nil || l.entered[m.Group] == invite.Call || !c.makeRoom(party, news.CallType(), false) {
		return
	}
	call := c.open(ClientCall{Party: party, Kind: invite.Kind, Type: news.CallType()})
	call.id, call.session, call.caller, call.remote = invite.Call, mcptt.SessionID(c.newName()), news.Caller, invite.Offer
	l.calls = append(l.calls, &clientSubchannel{call: call, bearer: m.Bearer, until: c.mapPatience(), sessionless: true, report: clientReport{listening: true}})
}

// stepSessionless handles a call that came by multicast. To do more in it than listen,
// the client first joins it by unicast.
func (c *Client) stepSessionless(in Input) bool {
	for _, s := range c.listening.calls {
		call := s.call
		if !s.sessionless {
			continue
		}
		switch in := in.(type) {
		case MediaOpened:
			if in.Media == call.media && in.Endpoint.Audio.IsValid() {
				call.local = mcptt.Media{Endpoint: in.Endpoint, SSRC: c.newSSRC()}
				c.activate(call, false)
				return true
			}
		case ClientHangup:
			if in.Party == call.party {
				c.end(call, nil, false)
				c.done(in.Command, nil)
				return true
			}
		case ClientCall:
			if in.Party == call.party {
				c.remove(call, ErrClientReplaced)
			}
		case ClientPress:
			c.joinByUnicast(call, in.Party)
		case ClientCancel:
			c.joinByUnicast(call, in.Party)
		}
	}
	return false
}

func (c *Client) joinByUnicast(call *clientCall, party mcptt.Party) {
	if party == call.party {
		c.remove(call, ErrClientReplaced)
		c.open(ClientCall{Party: party, Kind: call.kind, Rejoin: call.id})
	}
}
