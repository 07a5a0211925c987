package attendance

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/following"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// link is this group's subscription to the call of a linked one.
type link struct {
	group mcptt.GroupID
	*following.Subscription
}

// followLinks subscribes to each linked group that has joined the call, for as long as anybody else
// subscribes here (TS 24.379 10.1.3.4.3, 10.1.3.5.3). It returns the users that they have told of.
func (l *List) followLinks(joined map[mcptt.UserID]bool) (present []entry) {
	wanted := func(id mcptt.GroupID) bool {
		return l.Rules.IsLink(mcptt.UserID(id)) && joined[mcptt.UserID(id)] &&
			slices.ContainsFunc(l.subscribers, func(s *subscriber) bool { return !s.over && s.to.User != mcptt.UserID(id) })
	}
	for _, k := range slices.Clone(l.links) {
		if !wanted(k.group) {
			k.End(l.Context)
			l.links = part.Without(l.links, k)
		}
	}
	for _, id := range l.Links {
		if wanted(id) && part.Find(l.links, func(k *link) bool { return k.group == id }) == nil {
			to := mcptt.Message{From: mcptt.Participating, To: mcptt.Controlling, User: mcptt.UserID(l.Group), Group: id}
			l.links = append(l.links, &link{id, following.New(to, "")})
		}
	}
	for _, k := range l.links {
		if peer := l.Locate(part.Subject{Group: k.group}); peer != k.Peer() {
			k.Renew(peer)
		}
		k.Settle(l.Context)
		l.wake(k.Deadline())
		for _, p := range k.Participants() {
			present = append(present, entry{Participant: p, through: k.group})
		}
	}
	return present
}

func (l *List) linkAnswered(m mcptt.Message) bool {
	for _, k := range l.links {
		if k.Awaits(m) {
			k.Answered(l.Now, m)
			l.Touch()
			return true
		}
	}
	return false
}

// Notified takes a status from a linked group.
func (l *List) Notified(m mcptt.Message, status *mcptt.AffiliationStatus) {
	for _, k := range l.links {
		if k.group == m.Group && k.Notified(l.Context, m, status) {
			l.Touch()
			return
		}
	}
	following.Stray(l.Context, m, status)
}
