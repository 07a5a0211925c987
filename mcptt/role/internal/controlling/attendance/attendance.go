// Package attendance tells those who subscribe who is in a group's call (TS 24.379 10.1.3.4, 10.1.3.5).
//
// Nothing is sent in the step in which somebody joins or leaves. A timer does it later, for a few
// subscribers at a time, and each status has all that has changed since the subscriber's last.
package attendance

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	// A group sends at most perRound statuses in each round.
	round    = 100 * time.Millisecond
	perRound = 20
	// A subscriber hears of changes at most once in a pause, which grows with the call up to the 5 s
	// of RFC 4575 3.9.
	leastPause    = time.Second
	greatestPause = 5 * time.Second
	pausePerUser  = 25 * time.Millisecond

	longestLife    = time.Hour // TS 24.379 6.3.3.4
	maxSubscribers = 4096
	// perUser is how many subscriptions one user may have. One more ends the oldest.
	perUser = 16
)

// Call is what the group knows of its call.
type Call interface {
	// Call returns an empty ID if none runs.
	Call() (_ mcptt.CallID, caller mcptt.UserID)
	IsBroadcast() bool
	// HasLeg reports whether a user, or a linked group, has a leg.
	HasLeg(mcptt.UserID) bool
	// Attending returns a user for each leg, in a fixed order. Those who have yet to join are Absent.
	Attending() []mcptt.Participant
}

// List is the subscriptions to one group's call. They are not stored.
type List struct {
	*part.Context
	call        Call
	roster      roster
	subscribers []*subscriber
	// turn is the subscriber that the next round begins with.
	turn int
	sent leg.Table[*subscriber]
	// links follow the calls of the linked groups.
	links []*link
	// next is when the next round is, and last when the last one was.
	next, last time.Time
}

type subscriber struct {
	to      mcptt.Message
	call    mcptt.CallID
	link    bool
	expires time.Time
	version uint32
	// heard is the last revision that it has been sent. since is the one at which its last full status began.
	heard, since uint64
	// full asks for a full status, and paging is true until the rest of that is sent.
	full, paging bool
	// waiting is true while a status is unanswered, and over when it has no call to follow.
	waiting, over bool
	quietUntil    time.Time
}

// New returns a list with no subscription.
func New(step *part.Context, call Call) List { return List{Context: step, call: call} }

// Empty reports that there is no subscription, and that nothing is under way.
func (l *List) Empty() bool { return len(l.subscribers)+len(l.sent)+len(l.links) == 0 }

// Deadline returns the next timer.
func (l *List) Deadline() time.Time { return l.next }

// Touch says that the call, or who may follow it, may have changed.
func (l *List) Touch() {
	if len(l.subscribers)+len(l.links) > 0 {
		l.wake(l.Now)
	}
}

func (l *List) wake(at time.Time) {
	if earliest := l.last.Add(round); !at.IsZero() && at.Before(earliest) {
		at = earliest
	}
	l.next = deadline.Earliest(l.next, at)
}

func (l *List) allowed(user mcptt.UserID) bool {
	member, _ := l.Rules.Member(user)
	return member.SeesParticipants || l.Rules.IsLink(user)
}

// refuse is TS 24.379 10.1.3.4.1 and 10.1.3.5.1.
func (l *List) refuse(m mcptt.Message, request *mcptt.Subscribe) *mcptt.Response {
	switch id, _ := l.call.Call(); {
	case l.Private() || id == "" || request.Call != "" && request.Call != id || !l.call.HasLeg(m.User):
		return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchCall)
	case l.call.IsBroadcast():
		return mcptt.Respond(mcptt.StatusUnavailable, mcptt.WarningNoSubscriptionInBroadcast)
	case l.Rules == nil && l.Unavailable:
		return part.TryAgain(mcptt.WarningGroupUnavailable)
	case !l.allowed(m.User):
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotSeeParticipants)
	case len(l.subscribers) >= maxSubscribers && !l.Rules.IsLink(m.User):
		refusal := part.Busy(fmt.Sprintf("over the limit of %d subscriptions to one call", maxSubscribers))
		refusal.RetryAfter = time.Minute
		return refusal
	}
	return nil
}

// Subscribe starts, refreshes or ends a subscription.
func (l *List) Subscribe(m mcptt.Message, request *mcptt.Subscribe) {
	s := part.Find(l.subscribers, func(s *subscriber) bool { return s.to.Session == m.Session && s.to.User == m.User })
	expires, refresh := max(0, min(request.Expires, longestLife)), s != nil
	if !refresh {
		if refusal := l.refuse(m, request); refusal != nil {
			l.Reply(m, refusal)
			return
		}
		l.makeRoom(m.User)
		s = &subscriber{to: m.Reply(nil), link: l.Rules.IsLink(m.User)}
		s.call, _ = l.call.Call()
		l.subscribers = append(l.subscribers, s)
	}
	s.expires, s.full = l.Now.Add(expires), s.full || !refresh || expires > 0
	l.Reply(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: expires})
	l.wake(l.Now)
}

func (l *List) makeRoom(user mcptt.UserID) {
	var own []*subscriber
	for _, s := range l.subscribers {
		if s.to.User == user {
			own = append(own, s)
		}
	}
	if len(own) >= perUser {
		own[0].over = true
		l.notify(own[0])
	}
}

// Answered takes a response, and reports whether it is to one of the list's requests. A subscriber
// that is silent or refuses has gone (RFC 6665 4.2.2). One that is only busy starts afresh.
func (l *List) Answered(m mcptt.Message) bool {
	s, response := l.sent.Take(m)
	if response == nil {
		return l.linkAnswered(m)
	}
	if s.waiting = false; response.Status == mcptt.StatusOverloaded {
		s.full, s.paging, s.quietUntil = false, false, l.Now.Add(greatestPause)
		s.heard, s.version = 0, s.version+1 // The gap makes it ask for the full state.
	} else if !response.Status.OK() {
		l.subscribers = part.Without(l.subscribers, s)
	}
	l.wake(l.due(s))
	return true
}

// due returns when a subscriber is next sent something.
func (l *List) due(s *subscriber) time.Time {
	switch {
	case s.waiting:
		return time.Time{}
	case s.over || s.full || s.paging:
		return l.Now
	case s.heard < l.roster.revision:
		return deadline.Earliest(s.expires, latest(s.quietUntil, l.Now))
	}
	return s.expires
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// Expire runs a round, if one is due.
func (l *List) Expire() {
	if !deadline.Due(l.next, l.Now) {
		return
	}
	l.next, l.last = time.Time{}, l.Now
	l.survey()
	all, budget := slices.Clone(l.subscribers), perRound
	for i, first := 0, l.turn; i < len(all) && budget > 0; i++ {
		if at := (first + i) % len(all); deadline.Due(l.due(all[at]), l.Now) {
			l.notify(all[at])
			l.turn, budget = at+1, budget-1
		}
	}
	for _, s := range l.subscribers {
		l.wake(l.due(s))
	}
	if len(l.subscribers) == 0 {
		l.roster = roster{}
		l.Touch() // The links are let go.
	}
}

// survey brings the roster up to date, and marks the subscribers that are to follow it no longer.
func (l *List) survey() {
	id, _ := l.call.Call()
	legs, heard := map[mcptt.UserID]bool{}, l.roster.revision
	var present []entry
	for _, p := range l.call.Attending() {
		if legs[p.User] = legs[p.User] || !p.Absent; !p.Absent && !l.Rules.IsLink(p.User) {
			present = append(present, entry{Participant: p})
		}
	}
	for _, s := range l.subscribers {
		_, hasLeg := legs[s.to.User]
		s.over = s.over || s.call != id || !hasLeg || l.call.IsBroadcast() || !l.allowed(s.to.User)
		heard = min(heard, s.heard)
	}
	l.roster.update(append(present, l.followLinks(legs)...), heard)
}

func (l *List) notify(s *subscriber) {
	s.version++
	conference := &mcptt.ConferenceStatus{Version: s.version, Partial: !s.full, Over: s.over}
	if s.full {
		s.full, s.heard, s.since = false, 0, l.roster.revision
	}
	status := &mcptt.AffiliationStatus{Conference: conference}
	if !s.over {
		conference.Participants, conference.Count = l.roster.page(s)
		if s.paging, status.Expires = s.heard < l.roster.revision, max(0, s.expires.Sub(l.Now)); s.paging {
			status.Expires = max(status.Expires, time.Second) // A fetch lasts until it has all.
		}
	}
	if status.Expires == 0 {
		l.subscribers = part.Without(l.subscribers, s)
	}
	s.waiting, s.quietUntil = true, l.Now.Add(max(leastPause, min(pausePerUser*time.Duration(l.roster.present), greatestPause)))
	l.sent.Ask(l.Context, leg.With(s.to, status), s)
}
