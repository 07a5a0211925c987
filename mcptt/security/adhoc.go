package security

import (
	"cmp"

	"github.com/mcptt-go/sdk/mcptt"
)

// An ad hoc group call speaks under the key of a preconfigured group, its template, which the server
// chooses (TS 24.379 17.4.2.2 step 11).

const (
	reasonNoTemplate   = "no preconfigured group has the caller of an ad hoc group call as a member"
	reasonNotInCovered = "each user of a protected ad hoc group call must be a member of one preconfigured group"
)

// chooseTemplate returns the caller's preconfigured group that has most of the users, and how many it
// lacks. Among equals it takes a protected one, and then the largest.
func (d *documents) chooseTemplate(caller mcptt.UserID, users []mcptt.UserID) (best mcptt.GroupID, chosen *roster, lacking int) {
	for id, r := range d.all() {
		if _, member := r.members[caller]; !member || !r.preconfigured {
			continue
		}
		lacks := 0
		for _, user := range users {
			if _, member := r.members[user]; !member {
				lacks++
			}
		}
		if chosen == nil || cmp.Or(cmp.Compare(lacking, lacks), cmp.Compare(r.policy&protectSpeech, chosen.policy&protectSpeech),
			cmp.Compare(len(r.members), len(chosen.members)), cmp.Compare(best, id)) > 0 {
			best, chosen, lacking = id, r, lacks
		}
	}
	return best, chosen, lacking
}

// protectAdHoc gives a device's ad hoc Invite its template. It returns false if it has refused it.
func (s *Server) protectAdHoc(m *mcptt.Message, c content, h hop) bool {
	invite, ok := m.Body.(*mcptt.Invite)
	if !ok || invite.Kind != mcptt.AdHoc || m.From != mcptt.Client {
		return true
	}
	protection := &invite.Offer.Protection
	if invite.Template = ""; invite.Participants.IsZero() || !invite.EndToEnd && protection.Speech == mcptt.SpeechClear {
		return true
	}
	caller := m.User
	if h.device != nil {
		caller = h.device.User
	}
	id, template, lacking := s.documents.chooseTemplate(caller, invite.Participants.Users)
	switch invite.Template = id; {
	case template != nil && !template.policy.has(protectSpeech):
		protection.Speech = mcptt.SpeechClear
	case template == nil && c.raises(): // As a private emergency call may (TS 33.180 7.3.6).
		protection.Speech = mcptt.SpeechClear
		s.warnOf(m, ErrUnprotected, reasonNoTemplate)
	case template == nil && h.device != nil:
		s.reply(*m, &mcptt.Response{Status: mcptt.StatusForbidden, Reason: reasonNoTemplate})
		return false
	case lacking > 0 && c.raises():
		s.warnOf(m, ErrUnheard, reasonNotInCovered)
	case lacking > 0 && h.device != nil:
		s.reply(*m, &mcptt.Response{Status: mcptt.StatusForbidden, Reason: reasonNotInCovered})
		return false
	case protection.Speech == mcptt.SpeechClear:
		return s.mute(m, c)
	}
	return true
}

// bringTemplateKey sees to it that one who is invited to an ad hoc group call has its key.
func (s *Server) bringTemplateKey(m mcptt.Message) {
	invite, ok := m.Body.(*mcptt.Invite)
	if !ok || invite.Template == "" || m.To == mcptt.Controlling {
		return
	}
	h := s.hopOf(&m, m.To, false)
	if m.Group = invite.Template; m.To != mcptt.Client { // To the courier she is a member who has affiliated.
		m.Body = &mcptt.GroupAffiliation{Clients: []mcptt.ClientID{""}}
	}
	s.courier.notice(&m, h)
}

// learnTemplate takes the template that the server names in an Invite, or in the answer to one.
func (k *keyring) learnTemplate(m *mcptt.Message) {
	var given, template mcptt.GroupID
	switch body := m.Body.(type) {
	case *mcptt.Invite:
		template = body.Template
	case *mcptt.Response:
		given, template = body.AdHocGroup, body.Template
	}
	if template == "" {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, id := range []mcptt.GroupID{m.Group, given} {
		if id != "" && len(k.groups[id]) == 0 { // A group that has a key speaks under no other.
			k.adHoc.put(id, template)
		}
	}
}
