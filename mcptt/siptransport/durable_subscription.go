package siptransport

import (
	"encoding/json"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// perNotify is the least time between two notifications, in the long run. A subscription may
// last for ever, and at this pace its CSeq lasts for eight months.
const perNotify = 10 * time.Millisecond

// savedSubscription is an [mcptt.SavedDialog].
type savedSubscription struct {
	savedDialog
	Event string `json:"ev"`
}

// saveSubscription returns nothing for another server's subscription, which it refreshes itself.
func (s *session) saveSubscription() mcptt.SavedDialog {
	if s.far.server != nil {
		return ""
	}
	text, _ := json.Marshal(&savedSubscription{s.saveDialog(), s.event}) // nothing in it can fail
	return mcptt.SavedDialog(text)
}

// restoreSubscription brings back the dialog in which a status is to go, to where the device is
// registered now. It returns nil if it cannot.
func (st *sessionTable) restoreSubscription(m mcptt.Message, status *mcptt.AffiliationStatus) *session {
	var saved savedSubscription
	contact, err := parseContact(m.Peer)
	if err != nil || json.Unmarshal([]byte(status.Dialog), &saved) != nil || !saved.valid() ||
		st.byTag[saved.LocalTag] != nil || len(st.byID) >= st.limits.Sessions {
		return nil
	}
	s, err := saved.restoreDialog(saved.skipped(perNotify))
	s.adopt(m.Reply(nil))
	if s.event, s.envelope.Peer = saved.Event, saved.Peer; err != nil || !s.rebind(contact, st.network) {
		return nil
	}
	st.open(s)
	st.grantSubscription(s, status.Expires)
	st.fileSubscription(s)
	return s
}
