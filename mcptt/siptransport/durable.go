package siptransport

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

var _ mcptt.DurableTransport = (*Transport)(nil)

const savedLegFormat = 1

// savedLeg is a call leg between two exchanges. Stores keep it, so the JSON names and their
// meanings must stay. They are short because one record holds all the legs of a call.
type savedLeg struct {
	Format int `json:"v"`
	// At is when it was saved, in microseconds of Unix time.
	At int64 `json:"at"`

	Session mcptt.SessionID `json:"s"`
	From    mcptt.Role      `json:"fr,omitzero"`
	To      mcptt.Role      `json:"to,omitzero"`
	Peer    mcptt.Address   `json:"p"`
	Origin  mcptt.Address   `json:"o,omitzero"`
	User    mcptt.UserID    `json:"u,omitzero"`
	Client  mcptt.ClientID  `json:"c,omitzero"`
	Group   mcptt.GroupID   `json:"g,omitzero"`
	Partner mcptt.UserID    `json:"pa,omitzero"`
	Call    mcptt.CallID    `json:"ca,omitzero"`

	CallID     string   `json:"i"`
	LocalURI   string   `json:"lu"`
	LocalTag   string   `json:"lt"`
	RemoteURI  string   `json:"ru"`
	RemoteTag  string   `json:"rt"`
	Target     string   `json:"t"`
	Routes     []string `json:"r,omitempty"`
	LocalSeq   uint32   `json:"ls,omitzero"`
	NextRemote uint32   `json:"rs,omitzero"`
	Secure     bool     `json:"sips,omitzero"`
	ICID       icid     `json:"icid,omitzero"`

	// FarPeer is where the leg has been followed to, if that is not Peer.
	FarPeer    mcptt.Address   `json:"fp,omitzero"`
	IsServer   bool            `json:"srv,omitzero"`
	Protocol   socket.Protocol `json:"tp"`
	Remote     netip.AddrPort  `json:"a"`
	DialPort   uint16          `json:"dp,omitzero"`
	ServerName string          `json:"sn,omitzero"`
	Trunk      bool            `json:"tr,omitzero"`
	Datagrams  netip.AddrPort  `json:"udp,omitzero"`

	Negotiation body.Negotiation         `json:"n"`
	LocalMedia  mcptt.Media              `json:"lm"`
	RemoteMedia mcptt.Media              `json:"rm"`
	Priority    []mcptt.ResourcePriority `json:"rp,omitempty"`

	Interval     time.Duration `json:"se"`
	Refreshes    bool          `json:"rf,omitzero"`
	MinInterval  time.Duration `json:"min,omitzero"`
	AllowsUpdate bool          `json:"up,omitzero"`
}

// SaveLeg implements [mcptt.DurableTransport]. The result is about 1 KB, and holds no secret
// but the dialog's ID. A client's transport saves nothing.
func (t *Transport) SaveLeg(id mcptt.SessionID) []byte {
	t.mu.Lock()
	s := t.sessions.byID[id]
	if t.client != nil || s == nil || !s.isAcceptedLeg() {
		t.mu.Unlock()
		return nil
	}
	saved := s.save()
	t.mu.Unlock()
	text, _ := json.Marshal(&saved) // nothing in it can fail
	return text
}

func (s *session) isAcceptedLeg() bool {
	return s.leg != nil && s.Established && s.leg.opening == nil && (s.leg.answering == nil || !s.leg.answering.opens)
}

// save shares the slices of s, which are replaced but never changed.
func (s *session) save() savedLeg {
	m, l, to, sequence := s.envelope, s.leg, s.far.to, s.Sequence()
	saved := savedLeg{
		Format: savedLegFormat, At: time.Now().UnixMicro(),
		Session: m.Session, From: m.From, To: m.To, Peer: m.Peer, Origin: m.Origin,
		User: m.User, Client: m.Client, Group: m.Group, Partner: m.Partner, Call: l.call,
		CallID: s.CallID, LocalURI: s.Local.URI, LocalTag: s.Local.Tag, RemoteURI: s.Remote.URI, RemoteTag: s.Remote.Tag,
		Target: s.Target, Routes: s.Routes, LocalSeq: sequence.Local, NextRemote: sequence.NextRemote, Secure: s.secure, ICID: s.icid,
		IsServer: s.far.server != nil, Protocol: to.Protocol, Remote: to.Remote, DialPort: to.DialPort,
		ServerName: to.ServerName, Trunk: to.Trunk, Datagrams: s.datagrams.Remote,
		Negotiation: l.negotiation, LocalMedia: l.local, RemoteMedia: l.remote, Priority: l.priority,
		Interval: l.refresh.Interval, Refreshes: l.refresh.Refreshes, MinInterval: l.minInterval, AllowsUpdate: l.allowsUpdate,
	}
	if s.far.peer != m.Peer {
		saved.FarPeer = s.far.peer
	}
	return saved
}

// RestoreLeg implements [mcptt.DurableTransport]. A leg with another server needs that
// server among the peers. Within an eighth of the session interval the transport refreshes
// the session, since it cannot know when that was last done.
func (t *Transport) RestoreLeg(text []byte) error {
	var saved savedLeg
	if json.Unmarshal(text, &saved) != nil || !saved.valid() {
		return errors.New("siptransport: not a saved call leg, or one of a later release")
	}
	s, err := saved.restore()
	if err != nil {
		return fmt.Errorf("siptransport: the saved call leg is too old: %w", err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if saved.IsServer {
		s.far.server = t.directory.peers[saved.Peer]
	}
	switch {
	case t.closed || t.client != nil:
		return configError("only an open server restores a call leg")
	case saved.IsServer && s.far.server == nil:
		return fmt.Errorf("siptransport: the saved call leg is with %q, which is not a peer", saved.Peer)
	case t.sessions.byID[saved.Session] != nil || t.sessions.byTag[saved.LocalTag] != nil:
		return errors.New("siptransport: the saved call leg is there already")
	case len(t.sessions.byID)/2 >= t.limits.Sessions:
		return fmt.Errorf("siptransport: over the limit of %d sessions", t.limits.Sessions)
	}
	t.sessions.open(s)
	if s.isFocus() && s.leg.call != "" {
		t.composer.calls.note("", s.leg.call, "ours")
	}
	if t.deliver != nil {
		t.refresher.retryRefresh(s)
	}
	return nil
}

func (l *savedLeg) valid() bool {
	return l.Format == savedLegFormat && l.Session != "" && l.CallID != "" && l.LocalTag != "" && l.Remote.IsValid() &&
		l.Interval >= time.Second && (l.Protocol == socket.UDP || l.Protocol == socket.TCP || l.Protocol == socket.TLS)
}

// skipped is more than the requests, or the descriptions, that can have been sent since l
// was saved. It grows with time, so that a second restart from the same save goes above the
// first. Its fixed part is for a clock that was set back.
func (l *savedLeg) skipped() uint64 {
	const fixed, perRequest = 1 << 12, time.Millisecond
	return fixed + uint64(max(time.Since(time.UnixMicro(l.At)), 0)/perRequest)
}

func (l *savedLeg) restore() (*session, error) {
	s := &session{
		Dialog: dialog.Dialog{
			CallID: l.CallID, Target: l.Target, Routes: l.Routes,
			Local: dialog.Party{URI: l.LocalURI, Tag: l.LocalTag}, Remote: dialog.Party{URI: l.RemoteURI, Tag: l.RemoteTag},
		},
		envelope: mcptt.Message{
			From: l.From, To: l.To, Peer: l.Peer, Origin: l.Origin,
			User: l.User, Client: l.Client, Group: l.Group, Partner: l.Partner, Session: l.Session,
		},
		far: farEnd{peer: cmp.Or(l.FarPeer, l.Peer), to: socket.Destination{
			Flow: socket.Flow{Protocol: l.Protocol, Remote: l.Remote}, DialPort: l.DialPort, ServerName: l.ServerName, Trunk: l.Trunk,
		}},
		secure: l.Secure, icid: l.ICID,
		leg: &leg{
			call: l.Call, negotiation: l.Negotiation, local: l.LocalMedia, remote: l.RemoteMedia, priority: l.Priority,
			refresh: dialog.Timer{Interval: l.Interval, Refreshes: l.Refreshes}, minInterval: l.MinInterval, allowsUpdate: l.AllowsUpdate,
		},
	}
	if l.Datagrams.IsValid() {
		s.datagrams = socket.Flow{Protocol: socket.UDP, Remote: l.Datagrams}
	}
	skipped := l.skipped()
	s.leg.negotiation.Skip(skipped)
	return s, s.Resume(dialog.Sequence{Local: l.LocalSeq, NextRemote: l.NextRemote}, skipped)
}
