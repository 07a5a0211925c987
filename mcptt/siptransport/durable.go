package siptransport

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/internal/dialog"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

var _ mcptt.DurableTransport = (*Transport)(nil)

// savedLeg is a call leg between two exchanges.
type savedLeg struct {
	savedDialog

	Session mcptt.SessionID `json:"s"`
	From    mcptt.Role      `json:"fr,omitzero"`
	To      mcptt.Role      `json:"to,omitzero"`
	Origin  mcptt.Address   `json:"o,omitzero"`
	User    mcptt.UserID    `json:"u,omitzero"`
	Client  mcptt.ClientID  `json:"c,omitzero"`
	Group   mcptt.GroupID   `json:"g,omitzero"`
	Partner mcptt.UserID    `json:"pa,omitzero"`
	Call    mcptt.CallID    `json:"ca,omitzero"`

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
	m, l := s.envelope, s.leg
	return savedLeg{
		savedDialog: s.saveDialog(), Session: m.Session, From: m.From, To: m.To, Origin: m.Origin,
		User: m.User, Client: m.Client, Group: m.Group, Partner: m.Partner, Call: l.call,
		Negotiation: l.negotiation, LocalMedia: l.local, RemoteMedia: l.remote, Priority: l.priority,
		Interval: l.refresh.Interval, Refreshes: l.refresh.Refreshes, MinInterval: l.minInterval, AllowsUpdate: l.allowsUpdate,
	}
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
	return l.savedDialog.valid() && l.Session != "" && l.Interval >= time.Second
}

func (l *savedLeg) restore() (*session, error) {
	skipped := l.skipped(time.Millisecond)
	s, err := l.restoreDialog(skipped)
	s.envelope = mcptt.Message{
		From: l.From, To: l.To, Peer: l.Peer, Origin: l.Origin,
		User: l.User, Client: l.Client, Group: l.Group, Partner: l.Partner, Session: l.Session,
	}
	s.leg = &leg{
		call: l.Call, negotiation: l.Negotiation, local: l.LocalMedia, remote: l.RemoteMedia, priority: l.Priority,
		refresh: dialog.Timer{Interval: l.Interval, Refreshes: l.Refreshes}, minInterval: l.MinInterval, allowsUpdate: l.AllowsUpdate,
	}
	s.leg.negotiation.Skip(skipped)
	return s, err
}
