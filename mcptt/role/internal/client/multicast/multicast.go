// Package multicast is a client's side of the multicast bearers: it listens to those that are
// announced, follows calls onto their subchannels, and tells the server (TS 24.379 14.3).
package multicast

import (
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/calls"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/groups"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	// missedMaps is how many Map Group To Bearer messages may be missed in a row before a
	// subchannel counts as lost.
	missedMaps = 4
	// maxSeen is how many multicast requests are remembered, to know their repeats.
	maxSeen    = 256
	firstRetry = time.Second
	lastRetry  = 30 * time.Second
)

// Config is role.ClientMulticast.
type Config struct{ Listen, Signalling, Acknowledge bool }

// Part is the client's listening.
type Part struct {
	*client.Context
	config   Config
	signOn   *signon.Part
	groups   *groups.Part
	distress *distress.Part
	calls    *calls.Part

	poor        bool
	bearers     []*bearer
	subchannels []*subchannel
	pending     leg.Table[*report]
	seen        []mcptt.TransactionID
	// entered is the latest call of each group that the user has been in.
	entered map[mcptt.GroupID]mcptt.CallID
	// early is the latest Map of a call that the client was not yet in.
	early mapping
}

type bearer struct {
	*mcptt.Announcement
	poor bool
	// at is where the client listens; zero when it does not.
	at     netip.AddrPort
	report report
}

func (b *bearer) heard() bool { return b != nil && !b.poor && len(b.ServiceAreas) > 0 }

// mapping is a Map Group To Bearer.
type mapping struct {
	group      mcptt.GroupID
	bearer     mcptt.TMGI
	subchannel mcptt.Subchannel
	until      time.Time
}

// subchannel is the multicast side of a call.
type subchannel struct {
	call   *calls.Call
	bearer mcptt.TMGI
	// joined is what media, the call's ports at the time, have joined.
	joined mcptt.Subchannel
	media  part.MediaID
	// until is when the subchannel counts as lost; zero once it does.
	until time.Time
	// sessionless is true in a call that came by multicast.
	refused, sessionless bool
	report               report
}

// report is what the server has of one listening status. One is under way at a time, so that
// none overtakes another.
type report struct {
	job.Attempt
	listening bool
}

// counts reports whether the server may believe that the client listens.
func (r *report) counts() bool { return r.listening || r.Phase == job.Sent }

// New returns a part that knows of no bearer.
func New(s *signon.Part, g *groups.Part, d *distress.Part, c *calls.Part, config Config) *Part {
	return &Part{Context: s.Context, config: config, signOn: s, groups: g, distress: d, calls: c, entered: map[mcptt.GroupID]mcptt.CallID{}}
}

func (p *Part) named(name mcptt.TMGI) *bearer {
	return part.Find(p.bearers, func(b *bearer) bool { return strings.EqualFold(string(b.Bearer), string(name)) })
}

func (p *Part) subchannelOf(media part.MediaID) *subchannel {
	return part.Find(p.subchannels, func(s *subchannel) bool { return s.call.Media() == media })
}

func (p *Part) affiliated(id mcptt.GroupID) bool { return slices.Contains(p.groups.Groups(), id) }

func (p *Part) after(maps time.Duration) time.Time {
	return p.Now.Add(maps * part.BearerTimersOf(p.Service).T16)
}

// Announced is TS 24.379 14.3.2.
func (p *Part) Announced(announcement *mcptt.Announcement) {
	b := p.named(announcement.Bearer)
	if !p.config.Listen || len(announcement.ServiceAreas) > 0 && !announcement.Control.Addr().IsMulticast() || b == nil && len(p.bearers) >= part.MaxBearers {
		return
	}
	if b == nil {
		b = &bearer{poor: p.poor}
		p.bearers = append(p.bearers, b)
	}
	// The server announces anew when it has forgotten who listens.
	if b.Announcement = announcement; b.report.listening {
		b.report.Want()
	}
	for _, s := range p.subchannels {
		if s.report.listening && !s.sessionless {
			s.report.Want()
		}
	}
}

// SetReception says whether a bearer is received well; or all of them, if it is empty.
func (p *Part) SetReception(name mcptt.TMGI, good bool) {
	if name == "" {
		p.poor = !good
	}
	for _, b := range p.bearers {
		if name == "" || b == p.named(name) {
			b.poor = !good
		}
	}
}

// Move listens anew, since the device may have another address.
func (p *Part) Move() {
	for _, b := range p.bearers {
		if b.at.IsValid() {
			p.Listen(b.Bearer, b.at)
		}
	}
}

// Refused keeps a call on unicast, since its subchannel could not be joined.
func (p *Part) Refused(media part.MediaID) {
	if s := p.subchannelOf(media); s != nil {
		s.until, s.refused = time.Time{}, true
	}
}

// BearerPacket takes a datagram of a general purpose subchannel (TS 24.380 10.3.2).
func (p *Part) BearerPacket(from mcptt.TMGI, data []byte) {
	var message floor.BearerMessage
	if message.Unmarshal(data) != nil || message.Type != floor.TypeMapGroup {
		return
	}
	named, announced := message.Subchannel, p.named(from)
	m := mapping{group: message.Group, bearer: mcptt.TMGI(hex.EncodeToString(message.TMGI)), until: p.after(1)}
	m.subchannel.Audio = netip.AddrPortFrom(named.Address, named.AudioPort)
	for _, s := range p.subchannels {
		// Another group's speech would pass for the call's (TS 24.380 10.3.3 step 2).
		if s.joined.Audio == m.subchannel.Audio && s.call.Party().Group != m.group {
			p.leave(s)
		}
	}
	line := int(named.AudioLine) - 1
	if announced == nil || line < 0 || line >= len(announced.Lines) || announced.Lines[line].PayloadType == 0 || !named.Address.IsMulticast() {
		return
	}
	if m.subchannel.Speech = announced.Lines[line]; named.FloorLine > 0 {
		m.subchannel.Floor = netip.AddrPortFrom(named.Address, named.FloorPort)
	}
	if !p.join(m) && p.affiliated(m.group) {
		p.early = m
	}
}

// join reports false if the client is not yet in the group's call.
func (p *Part) join(m mapping) bool {
	call := p.calls.With(mcptt.Party{Group: m.group})
	switch {
	case !p.named(m.bearer).heard():
		return true
	case !call.Active() || p.calls.Describe(call).ID == "":
		return false
	}
	s := p.subchannelOf(call.Media())
	if s == nil {
		s = &subchannel{call: call}
		p.subchannels = append(p.subchannels, s)
	}
	// A call keeps its subchannel until that is unmapped or lost.
	if s.refused || s.joined != m.subchannel && s.joined.Audio.IsValid() {
		return true
	}
	if s.bearer, s.until = p.named(m.bearer).Bearer, p.after(missedMaps); s.joined != m.subchannel {
		s.joined, s.media = m.subchannel, call.Media()
		p.SetSubchannel(call.Media(), m.subchannel)
	}
	return true
}

func (p *Part) leave(s *subchannel) {
	if s.until = (time.Time{}); s.joined.Audio.IsValid() {
		s.joined = mcptt.Subchannel{}
		p.SetSubchannel(s.call.Media(), s.joined)
	}
}

// FloorPacket reports whether a datagram of a call's floor stream is about its bearer
// (TS 24.380 10.3.4).
func (p *Part) FloorPacket(media part.MediaID, data []byte) bool {
	var message floor.BearerMessage
	s := p.subchannelOf(media)
	if s == nil || message.Unmarshal(data) != nil {
		return false
	}
	if message.Type == floor.TypeUnmapGroup && message.Group == s.call.Party().Group {
		if p.leave(s); s.sessionless {
			p.calls.End(s.call, nil, false)
		}
	}
	return true
}

// Overheard takes a request that came by multicast, which every group shares.
func (p *Part) Overheard(m mcptt.Message, news mcptt.Indication) {
	party := mcptt.Party{Group: m.Group}
	if p.signOn.Away() || p.named(m.Bearer) == nil || news.Caller == p.User || !p.affiliated(m.Group) {
		return
	}
	if m.Transaction != "" && !slices.Contains(p.seen, m.Transaction) {
		p.seen = append(p.seen[max(0, len(p.seen)+1-maxSeen):], m.Transaction)
		if p.distress.Hear(party, &mcptt.Notice{Indication: news}); p.config.Acknowledge {
			p.Request(p.Message(party, "", &mcptt.Acknowledgement{Of: m.Transaction}))
		}
	}
	if invite, invites := m.Body.(*mcptt.Invite); invites && p.entered[m.Group] != invite.Call {
		if call := p.calls.Overhear(party, invite); call != nil {
			p.subchannels = append(p.subchannels, &subchannel{call: call, bearer: m.Bearer, until: p.after(missedMaps), sessionless: true, report: report{listening: true}})
		}
	}
}

// Deadline returns the next timer. Settle fires it.
func (p *Part) Deadline() (due time.Time) {
	for _, b := range p.bearers {
		due = deadline.Earliest(due, b.report.Due)
	}
	for _, s := range p.subchannels {
		due = deadline.Earliest(due, s.until, s.report.Due)
	}
	return due
}

// Settle ends every step. It is TS 24.379 14.3.3.
func (p *Part) Settle() {
	if len(p.bearers) == 0 && len(p.subchannels) == 0 {
		return
	}
	if p.Now.Before(p.early.until) && p.join(p.early) {
		p.early = mapping{}
	}
	for _, call := range p.calls.All() {
		if info := p.calls.Describe(call); info.ID != "" && p.affiliated(info.Group) {
			p.entered[info.Group] = info.ID
		}
	}
	p.bearers = slices.DeleteFunc(p.bearers, p.settleBearer)
	p.subchannels = slices.DeleteFunc(p.subchannels, func(s *subchannel) bool { return p.calls.On(s.call.Media()) == nil || p.settleSubchannel(s) })
}

// settleBearer reports whether a bearer is cancelled and done with. The client listens from
// before it says so until the server knows that it does not.
func (p *Part) settleBearer(b *bearer) bool {
	var at netip.AddrPort
	if b.heard() {
		at = b.Control
	} else if b.report.counts() {
		at = b.at
	}
	if at != b.at {
		b.at = at
		p.Listen(b.Bearer, at)
	}
	p.report(&b.report, &mcptt.ListeningStatus{
		Listening: b.heard(), Bearers: []mcptt.TMGI{b.Bearer}, Signalling: p.config.Signalling, Acknowledges: p.config.Acknowledge,
	})
	return len(b.ServiceAreas) == 0 && !b.at.IsValid()
}

// settleSubchannel reports whether it has ended the call.
func (p *Part) settleSubchannel(s *subchannel) bool {
	if !p.named(s.bearer).heard() || p.Due(s.until) {
		s.until = time.Time{}
	}
	if s.joined.Audio.IsValid() && s.media != s.call.Media() {
		s.media = s.call.Media()
		p.SetSubchannel(s.media, s.joined)
	}
	p.report(&s.report, &mcptt.ListeningStatus{Listening: !s.until.IsZero(), Bearers: []mcptt.TMGI{s.bearer}, Call: p.calls.Describe(s.call).ID})
	switch {
	case s.report.counts():
	case s.sessionless: // If the call still runs, the server invites the client by unicast.
		p.calls.End(s.call, client.ErrCallLost, false)
		return true
	case s.joined.Audio.IsValid():
		p.leave(s)
	}
	return false
}

// report sends a status that has changed. One that the server has lost waits until it is back.
func (p *Part) report(r *report, status *mcptt.ListeningStatus) {
	due := r.Wake(p.Now, false) && p.signOn.Online() || r.Phase == job.Idle && r.listening != status.Listening
	if due && !p.signOn.Away() {
		r.listening = status.Listening
		r.Send(time.Time{})
		p.pending.Ask(p, p.Message(mcptt.Party{}, "", status), r)
	}
}

// Response takes a response, if it is to one of those.
func (p *Part) Response(m mcptt.Message) {
	if r, response := p.pending.Take(m); response != nil && response.Status.Transient() {
		r.Fail(p.Now, max(firstRetry, response.RetryAfter), max(lastRetry, response.RetryAfter))
	} else if response != nil {
		r.Answered()
		r.Pause = 0
	}
}
