package adhoc

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// SearchWait is how long a search may take.
	SearchWait = 2 * time.Second
	// A priority call searches again and again, so that whoever comes near is called too. It does
	// so sooner while no search has been whole.
	searchAgain, searchRetry = 10 * time.Second, time.Second
)

// SearchID names one search of one role.
type SearchID uint64

type search struct {
	id      SearchID
	running bool
	// due is when the running search is given up, or else when the next one starts.
	due     time.Time
	matches []mcptt.ParticipantMatch
	// owed is true while a priority call has had no search without a failure.
	owed bool
}

func (r *record) query(callType mcptt.CallType) mcptt.ParticipantSearch {
	return mcptt.ParticipantSearch{Caller: r.Caller, Criteria: r.Criteria, Position: r.Position, Type: callType}
}

func (p *Part) startSearch(query mcptt.ParticipantSearch) {
	p.search = search{id: p.search.id + 1, running: true, due: p.Now.Add(SearchWait), owed: p.search.owed}
	query.Limit = p.limit()
	p.owner.Search(p.search.id, query)
}

// widens reports whether all who are found are brought in.
func (p *Part) widens() bool {
	return p.stored != nil && len(p.stored.Criteria) > 0 && p.desk.State().Type() != mcptt.Normal
}

func (p *Part) wantsSearch() bool { return p.widens() && (p.search.owed || p.conference.Running()) }

func (p *Part) planSearch() {
	if !p.search.due.IsZero() || !p.wantsSearch() {
		return
	}
	if p.search.due = p.Now.Add(searchAgain); p.search.owed {
		p.search.due = p.Now.Add(searchRetry)
	}
}

func (p *Part) expireSearch() {
	switch {
	case !deadline.Due(p.search.due, p.Now):
	case p.search.running:
		p.endSearch(true)
	case p.wantsSearch():
		p.startSearch(p.stored.query(p.desk.State().Type()))
	default:
		p.search.due = time.Time{}
	}
}

// Moved takes a user's position. The first of the caller's is searched around at once.
func (p *Part) Moved(user mcptt.UserID, location *mcptt.Location) {
	if !p.widens() || user != p.stored.Caller || location == nil || location.Position == nil {
		return
	}
	first := p.stored.Position == nil
	if p.stored.Position = location.Position; first {
		p.Save(p.Snapshot()[0])
		p.startSearch(p.stored.query(p.desk.State().Type()))
	}
}

// Found takes some of a search's matches. Those that come late still count in a priority call.
func (p *Part) Found(id SearchID, matches []mcptt.ParticipantMatch, last, failed bool) {
	if p.widens() {
		known := p.users()
		newcomers := nearest(matches, p.limit()+1-len(known), slices.Concat(known, p.stored.Removed)...)
		if len(newcomers) > 0 {
			p.setUsers(slices.Concat(known, newcomers))
			p.bringIn(newcomers)
		}
	}
	if id != p.search.id || !p.search.running {
		return
	}
	if p.search.matches = append(p.search.matches, matches...); last {
		p.endSearch(failed)
	}
}

func (p *Part) endSearch(failed bool) {
	held, matches := p.held, p.search.matches
	p.held, p.search = nil, search{id: p.search.id, owed: p.search.owed && failed}
	if p.stored == nil {
		p.forgetAt = p.Now // A timer's step lets the role be thrown away.
	}
	for _, in := range held {
		meets := slices.ContainsFunc(matches, func(m mcptt.ParticipantMatch) bool { return m.User == in.User })
		founds := p.stored == nil || in.User == p.stored.Caller && !p.conference.Running()
		switch users := nearest(matches, p.limit(), in.User); {
		case founds && len(users) > 0:
			p.begin(in, users)
		case founds:
			p.refuse(in, forbid(mcptt.WarningNoAdHocParticipants))
		case !p.conference.Running():
			p.refuse(in, mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningNoSuchCall))
		case meets || failed || p.desk.Stands(): // She met the criteria once, and nothing says otherwise.
			p.join(in)
		default:
			p.refuse(in, forbid(mcptt.WarningMayNotJoinAdHoc)) // 17.4.4.1.1 step 7
		}
	}
}

// nearest returns at most count of the matches. What a plug-in calls a user may be no identity.
func nearest(matches []mcptt.ParticipantMatch, count int, leftOut ...mcptt.UserID) []mcptt.UserID {
	users := make([]mcptt.UserID, len(matches))
	for i, match := range slices.SortedStableFunc(slices.Values(matches), func(a, b mcptt.ParticipantMatch) int { return cmp.Compare(a.Metres, b.Metres) }) {
		users[i], _ = mcptt.ParseUserID(string(match.User))
	}
	users = distinct(users, leftOut...)
	return users[:max(0, min(len(users), count))]
}
