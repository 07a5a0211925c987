// Package holders is the owner of a functional alias: it decides who holds it (TS 24.379
// 9A.2.2.3). It is part of the controlling function whose group has the alias's name, so an
// alias is routed, stored and moved between the nodes of a cluster as a group is.
package holders

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Holder is a user who holds the alias.
type Holder struct {
	User  mcptt.UserID
	Since time.Time
	// via is the server that has last claimed it for her, where that is known.
	via *mcptt.Address
}

// Change says that a user has gained or lost the alias.
type Change struct {
	User mcptt.UserID
	Held bool
	// By is who has taken it from her, if anybody has.
	By mcptt.UserID
}

// List is empty in a group that is no alias.
type List struct {
	*part.Context
	// holders has the longest-standing first.
	holders []Holder
}

// New returns the list that saved one of the records, if it did.
func New(step *part.Context, records []mcptt.Record) (l List, err error) {
	l.Context = step
	if i := slices.IndexFunc(records, func(r mcptt.Record) bool { return r.Key == l.key() }); i >= 0 {
		var stored record
		stored, err = part.Read[record](records[i])
		l.holders = stored.Holders
	}
	return l, err
}

type record struct{ Holders []Holder }

func (l *List) key() mcptt.Key { return l.Key() + "||holders" }

// ID returns the alias.
func (l *List) ID() mcptt.AliasID { return mcptt.AliasID(l.Group) }

// Empty reports that nobody holds it.
func (l *List) Empty() bool { return len(l.holders) == 0 }

// Holders returns a copy of the list.
func (l *List) Holders() []Holder { return slices.Clone(l.holders) }

// Snapshot returns the record, if there is one.
func (l *List) Snapshot() []mcptt.Record {
	if l.Empty() {
		return nil
	}
	return []mcptt.Record{part.Record(l.key(), record{l.holders})}
}

func (l *List) save() {
	if l.Empty() {
		l.Save(mcptt.Record{Key: l.key()})
	} else {
		l.Save(l.Snapshot()[0])
	}
}

// Holdings returns one user's, or with no user everybody's.
func (l *List) Holdings(user mcptt.UserID) (holdings []mcptt.AliasHolding) {
	for _, h := range l.holders {
		if user == "" || h.User == user {
			holdings = append(holdings, mcptt.AliasHolding{Alias: l.ID(), User: h.User, State: mcptt.AliasActivated})
		}
	}
	return holdings
}

// RefuseUnknown returns the answer to a request about an alias that the service lacks, or nil.
// While the directory is silent, one that has holders is known by them.
func (l *List) RefuseUnknown() *mcptt.Response {
	switch _, owned := l.Service.Alias(l.ID()); {
	case owned || l.Service == nil && !l.Empty():
		return nil
	case l.Service == nil && l.Unavailable:
		return part.TryAgain()
	}
	return part.Refusal(mcptt.StatusForbidden, "there is no such functional alias")
}

func (l *List) find(user mcptt.UserID) int {
	return slices.IndexFunc(l.holders, func(h Holder) bool { return h.User == user })
}

// Claim is 9A.2.2.3.3. profile is the user's, or nil; unavailable says that it may yet be found.
func (l *List) Claim(m mcptt.Message, claim *mcptt.AliasClaim, profile *group.Profile, unavailable bool) (changes []Change) {
	switch at := l.find(m.User); {
	case at >= 0 && claim.Hold:
		l.holders[at].via = &m.Peer
	case claim.Hold:
		if refusal := l.refuse(m.User, claim.TakeOver, profile, unavailable); refusal != nil {
			l.Reply(m, refusal)
			return nil
		}
		if l.full() {
			changes, l.holders = append(changes, Change{User: l.holders[0].User, By: m.User}), l.holders[1:]
		}
		changes, l.holders = append(changes, Change{User: m.User, Held: true}), append(l.holders, Holder{m.User, l.Now, &m.Peer})
		l.save()
	case at >= 0 && (l.holders[at].via == nil || *l.holders[at].via == m.Peer):
		// A node that the user has left forgets her in the end, and must not end what she holds through another.
		changes = l.Remove(m.User, "")
	}
	answer := mcptt.Respond(mcptt.StatusOK)
	if claim.Hold {
		answer.Expires = mcptt.Forever
	}
	l.Acknowledge(m, answer)
	return changes
}

func (l *List) full() bool {
	alias, _ := l.Service.Alias(l.ID())
	return len(l.holders) >= max(1, alias.MaxHolders)
}

// refuse is 9A.2.2.3.3, steps 4 to 6.
func (l *List) refuse(user mcptt.UserID, takeOver bool, profile *group.Profile, unavailable bool) *mcptt.Response {
	switch alias, owned := l.Service.Alias(l.ID()); {
	case l.Service == nil && l.Unavailable:
		return part.TryAgain()
	case !owned:
		return part.Refusal(mcptt.StatusForbidden, "there is no such functional alias")
	case !slices.Contains(alias.Users, user):
		return part.Refusal(mcptt.StatusForbidden, "the user may not activate this alias")
	case !l.full():
		return nil
	case !takeOver:
		return part.Refusal(mcptt.StatusForbidden, fmt.Sprintf("the alias has its limit of %d holders", max(1, alias.MaxHolders)))
	case profile == nil && unavailable:
		return part.TryAgain()
	case !alias.TakeOver || !profile.Has(group.AllowAliasTakeOver):
		return part.Refusal(mcptt.StatusForbidden, "the user may not take this alias over")
	}
	return nil
}

// Remove takes the alias from a user, if she holds it (9A.2.2.3.6).
func (l *List) Remove(user, by mcptt.UserID) []Change {
	at := l.find(user)
	if at < 0 {
		return nil
	}
	l.holders = slices.Delete(l.holders, at, at+1)
	l.save()
	return []Change{{User: user, By: by}}
}

// FollowService takes the alias from those whom the service configuration no longer lists.
func (l *List) FollowService() (changes []Change) {
	alias, _ := l.Service.Alias(l.ID())
	for _, h := range l.Holders() {
		if l.Service != nil && !slices.Contains(alias.Users, h.User) {
			changes = append(changes, l.Remove(h.User, "")...)
		}
	}
	return changes
}
