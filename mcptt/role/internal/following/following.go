// Package following is the subscriber's end of conference events (RFC 4575 4.6, RFC 6665 4.1), for a
// client and for a group that follows another in a regroup.
package following

import (
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	// refreshAfter bounds how long a notifier that has restarted goes unnoticed.
	refreshAfter = 5 * time.Minute
	longestPause = 30 * time.Second
	// pageWait is how long the rest of a list is waited for, and firstWait its start (RFC 6665 timer N).
	pageWait  = 5 * time.Second
	firstWait = 32 * time.Second
	// maxRefusals is how often a subscription is tried that may only have overtaken its call.
	maxRefusals = 3
	maxUsers    = 100_000
)

// Subscription follows one call, and subscribes anew whenever it is lost.
type Subscription struct {
	// to is the request, with the session while there is one.
	to      mcptt.Message
	call    mcptt.CallID
	attempt job.Attempt
	asked   mcptt.TransactionID
	// refusals counts those in a row.
	refusals int

	// users is nil until the session has had a full status. silentAt is when that is given up.
	users    map[mcptt.UserID]mcptt.AliasID
	version  uint32
	silentAt time.Time
	// whole is the last list that was complete, and wholeAt is when users is taken to be.
	whole   []mcptt.Participant
	wholeAt time.Time
	changed bool
}

// New returns a subscription that the next [Subscription.Settle] begins.
func New(to mcptt.Message, call mcptt.CallID) *Subscription {
	s := &Subscription{to: to, call: call}
	s.attempt.Want()
	return s
}

// Call is the one that was given to [New].
func (s *Subscription) Call() mcptt.CallID { return s.call }

// Participants returns who is in the call, by MCPTT ID. The caller must not change it.
func (s *Subscription) Participants() []mcptt.Participant { return s.whole }

// Deadline returns the next timer, for which [Subscription.Settle] is to be called.
func (s *Subscription) Deadline() time.Time {
	return deadline.Earliest(s.attempt.Due, s.wholeAt, s.silentAt)
}

// Settle sends what is due, and reports whether the participants have changed.
func (s *Subscription) Settle(step *part.Context) (changed bool) {
	if deadline.Due(s.silentAt, step.Now) {
		s.lose(step.Now, 0)
	}
	if s.attempt.Wake(step.Now, false) {
		if s.to.Session == "" {
			s.to.Session, s.silentAt = mcptt.SessionID(step.NewID()), step.Now.Add(firstWait)
		}
		s.attempt.Send(time.Time{})
		s.asked = step.Request(leg.With(s.to, &mcptt.Subscribe{Conference: true, Call: s.call, Expires: mcptt.Forever}))
	}
	if deadline.Due(s.wholeAt, step.Now) {
		s.publish()
	}
	changed, s.changed = s.changed, false
	return changed
}

// Renew begins a new session at peer, where the old one may be lost.
func (s *Subscription) Renew(peer mcptt.Address) {
	s.forget()
	s.to.Peer, s.refusals = peer, 0
	s.attempt.Want()
}

// Peer is where the requests go.
func (s *Subscription) Peer() mcptt.Address { return s.to.Peer }

// End tells the notifier. The subscription is not used again.
func (s *Subscription) End(step *part.Context) {
	if s.to.Session != "" {
		step.Request(leg.With(s.to, &mcptt.Subscribe{Conference: true, Call: s.call}))
	}
}

func (s *Subscription) forget() {
	s.to.Session, s.asked, s.users, s.silentAt, s.wholeAt = "", "", nil, time.Time{}, time.Time{}
	s.attempt = job.Attempt{Pause: s.attempt.Pause}
}

func (s *Subscription) lose(now time.Time, retryAfter time.Duration) {
	s.forget()
	s.attempt.Fail(now, retryAfter, longestPause)
}

// Awaits reports whether m is a response to the subscription's request.
func (s *Subscription) Awaits(m mcptt.Message) bool { return s.asked != "" && m.Transaction == s.asked }

// Answered takes a response. It returns one that accepts the subscription, or refuses it for good.
func (s *Subscription) Answered(now time.Time, m mcptt.Message) (verdict *mcptt.Response) {
	response, _ := m.Body.(*mcptt.Response)
	if response == nil || !s.Awaits(m) || !response.Status.Final() {
		return nil
	}
	s.asked = ""
	s.attempt.Answered()
	forbidden := response.Status == mcptt.StatusForbidden || response.Has(mcptt.WarningNoSubscriptionInBroadcast)
	switch {
	case response.Status.OK():
		if s.refusals = 0; s.attempt.Phase == job.Idle {
			s.attempt.Phase, s.attempt.Due = job.Resting, now.Add(min(max(time.Second, response.Expires/2), refreshAfter))
		}
		return response
	case !forbidden && (response.Status.Transient() || response.Status == mcptt.StatusNoSession):
	case !forbidden && s.refusals+1 < maxRefusals:
		s.refusals++
	default:
		s.forget()
		s.whole, s.changed = nil, false
		return response
	}
	s.lose(now, response.RetryAfter)
	return nil
}

// Notified takes a status, and reports whether it is of this subscription.
func (s *Subscription) Notified(step *part.Context, m mcptt.Message, status *mcptt.AffiliationStatus) bool {
	if s.to.Session == "" || m.Session != s.to.Session {
		return false
	}
	step.Reply(m, mcptt.Respond(mcptt.StatusOK))
	if status.Conference != nil {
		s.apply(step.Now, status.Conference)
	}
	if status.Expires == 0 {
		s.lose(step.Now, 0)
	}
	return true
}

// apply believes a full status whatever its version, since a notifier that has restarted counts anew.
func (s *Subscription) apply(now time.Time, status *mcptt.ConferenceStatus) {
	switch {
	case !status.Partial:
		s.users, s.silentAt = map[mcptt.UserID]mcptt.AliasID{}, time.Time{}
	case s.users != nil && status.Version <= s.version:
		return
	case s.users == nil || status.Version != s.version+1:
		s.attempt.Want() // A refresh brings the full state.
		return
	default:
		s.attempt.Pause = 0
	}
	s.version = status.Version
	for _, p := range status.Participants {
		if delete(s.users, p.User); !p.Absent && len(s.users) < maxUsers {
			s.users[p.User] = p.Alias
		}
	}
	if s.wholeAt = now.Add(pageWait); len(s.users) >= status.Count {
		s.publish()
	}
}

func (s *Subscription) publish() {
	var whole []mcptt.Participant
	for _, user := range slices.Sorted(maps.Keys(s.users)) {
		whole = append(whole, mcptt.Participant{User: user, Alias: s.users[user]})
	}
	s.whole, s.wholeAt, s.changed = whole, time.Time{}, s.changed || !slices.Equal(whole, s.whole)
}

// Stray answers a status that no subscription has taken. A last one needs no refusal.
func Stray(step *part.Context, m mcptt.Message, status *mcptt.AffiliationStatus) {
	if status.Expires == 0 {
		step.Reply(m, mcptt.Respond(mcptt.StatusOK))
	} else {
		step.Reply(m, mcptt.Respond(mcptt.StatusNoSession))
	}
}
