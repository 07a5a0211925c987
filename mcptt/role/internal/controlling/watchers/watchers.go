// Package watchers tells other servers which devices of their users are affiliated to a group
// (TS 24.379 9.2.2.3.4, 9.2.2.3.5), or who holds a functional alias (9A.2.2.3).
package watchers

import (
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// perUser is how many subscriptions one member may have. One more ends the oldest.
const perUser = 4

// Members is what the group knows.
type Members interface {
	// RefuseWatcher returns the answer to a subscription for somebody who is no member, or nil.
	RefuseWatcher(mcptt.UserID) *mcptt.Response
	// ClientsAt returns the affiliated devices of a user that a server has named.
	ClientsAt(mcptt.UserID, mcptt.Address) []mcptt.ClientID
}

// List is the subscriptions to one group. They are not stored.
type List struct {
	*part.Context
	members       Members
	holders       Holders
	of            map[mcptt.UserID][]*watcher
	notifications leg.Table[*watcher]
	// next is no later than the first expiry.
	next time.Time
}

type watcher struct {
	to      mcptt.Message
	expires time.Time
	topic   mcptt.AliasTopic
	told    []mcptt.ClientID
}

// New returns an empty list.
func New(step *part.Context, members Members, holders Holders) List {
	return List{Context: step, members: members, holders: holders}
}

// Empty reports that there is no subscription, and that nothing is under way.
func (l *List) Empty() bool { return len(l.of) == 0 && len(l.notifications) == 0 }

// Deadline returns the next timer.
func (l *List) Deadline() time.Time { return l.next }

// Expire ends the subscriptions whose time is up.
func (l *List) Expire() {
	if !deadline.Due(l.next, l.Now) {
		return
	}
	l.next = time.Time{}
	for _, w := range l.all() {
		if deadline.Due(w.expires, l.Now) {
			l.notify(w, "")
		} else {
			l.next = deadline.Earliest(l.next, w.expires)
		}
	}
}

func (l *List) all() (all []*watcher) {
	for _, user := range slices.Sorted(maps.Keys(l.of)) {
		all = append(all, l.of[user]...)
	}
	return all
}

// Subscribe starts, refreshes or ends a subscription. Unlike step 3 of the standard, it grants
// a lifetime below the longest too.
func (l *List) Subscribe(m mcptt.Message, request *mcptt.Subscribe) {
	topic, known := request.Aliases, part.Find(l.of[m.User], func(w *watcher) bool { return w.to.Session == m.Session })
	if known != nil {
		topic = known.topic
	}
	if refusal := l.refuse(m.User, topic); refusal != nil {
		l.Reply(m, refusal)
		return
	}
	l.drop(known)
	if own := l.of[m.User]; len(own) >= perUser && request.Expires > 0 {
		own[0].expires = l.Now
		l.notify(own[0], "")
	}
	expires := max(0, min(request.Expires, mcptt.Forever))
	w := &watcher{to: m.Reply(nil), topic: topic, expires: l.Now.Add(expires)}
	if l.of == nil {
		l.of = map[mcptt.UserID][]*watcher{}
	}
	l.of[m.User], l.next = append(l.of[m.User], w), deadline.Earliest(l.next, w.expires)
	l.Reply(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: expires})
	l.notify(w, "")
}

// Follow tells a user's watchers what has changed. A publication that has an ID is reported
// even if it has changed nothing.
func (l *List) Follow(user mcptt.UserID, id mcptt.PublishID) {
	for _, w := range slices.Clone(l.of[user]) {
		if w.topic == 0 && (id != "" || !slices.Equal(w.told, l.members.ClientsAt(user, w.to.Peer))) {
			l.notify(w, id)
		}
	}
}

// FollowRules ends the subscriptions of those who are no longer members.
func (l *List) FollowRules() {
	for _, w := range l.all() {
		if refusal := l.refuse(w.to.User, w.topic); refusal != nil && !refusal.Status.Transient() {
			w.expires = l.Now
			l.notify(w, "")
		}
	}
}

// Answered takes a response. A subscriber that refuses or is silent has gone (RFC 6665 4.2.2).
func (l *List) Answered(m mcptt.Message) {
	if w, response := l.notifications.Take(m); response != nil && !response.Status.OK() && response.Status != mcptt.StatusOverloaded {
		l.drop(w)
	}
}

func (l *List) notify(w *watcher, id mcptt.PublishID) {
	status := &mcptt.AffiliationStatus{ID: id, Expires: max(0, w.expires.Sub(l.Now))}
	if status.Expires == 0 {
		l.drop(w)
	}
	if w.topic != 0 {
		status.Aliases = l.aliasStatus(w)
	} else {
		w.told = l.members.ClientsAt(w.to.User, w.to.Peer)
	}
	for _, client := range w.told {
		status.Affiliations = append(status.Affiliations, mcptt.Affiliation{Client: client, Group: l.Group, State: mcptt.Affiliated})
	}
	l.notifications.Ask(l.Context, leg.With(w.to, status), w)
}

func (l *List) drop(w *watcher) {
	if w == nil {
		return
	}
	if others := part.Without(l.of[w.to.User], w); others != nil {
		l.of[w.to.User] = others
	} else if delete(l.of, w.to.User); len(l.of) == 0 {
		l.next = time.Time{}
	}
}
