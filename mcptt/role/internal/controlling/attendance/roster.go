package attendance

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// pageSize is the most users in one status. Encrypted, that is about 45 kB.
const pageSize = 100

// entry is a user who is in the call, or was.
type entry struct {
	mcptt.Participant
	// through is the linked group that has told of her; empty for a member of this group.
	through  mcptt.GroupID
	revision uint64
}

// roster has one entry for each user, in the order of their last changes. So all that a subscriber
// has yet to hear is what follows one revision, however much has happened.
type roster struct {
	entries  []entry
	revision uint64
	present  int
}

// update takes who is in the call now; of a user's entries the first counts. Those who left up to
// the revision heard, which every subscriber has, are forgotten.
func (r *roster) update(now []entry, heard uint64) {
	fresh := make(map[mcptt.UserID]entry, len(now))
	for _, e := range slices.Backward(now) {
		fresh[e.User] = e
	}
	r.present = len(fresh)
	var changes []entry
	r.entries = slices.DeleteFunc(r.entries, func(old entry) bool {
		e, present := fresh[old.User]
		switch {
		case present && e.Participant == old.Participant && e.through == old.through:
			delete(fresh, old.User)
			return false
		case !present && old.Absent:
			return old.revision <= heard
		case !present:
			changes = append(changes, entry{Participant: mcptt.Participant{User: old.User, Absent: true}})
		}
		return true
	})
	for _, e := range now {
		if first, changed := fresh[e.User]; changed {
			changes = append(changes, first)
			delete(fresh, e.User)
		}
	}
	for _, e := range changes {
		r.revision++
		e.revision = r.revision
		r.entries = append(r.entries, e)
	}
}

// page returns the next of what a subscriber has yet to hear, and moves it on. A linked group is
// not told of those that it has told of, or the two would keep each other's leavers in the call.
func (r *roster) page(s *subscriber) (users []mcptt.Participant, count int) {
	next, _ := slices.BinarySearchFunc(r.entries, s.heard+1, func(e entry, revision uint64) int { return cmp.Compare(e.revision, revision) })
	own := func(e entry) bool { return e.through != "" && e.through == mcptt.GroupID(s.to.User) }
	for ; next < len(r.entries) && len(users) < pageSize; next++ {
		e := r.entries[next]
		if s.heard = e.revision; own(e) {
			e.Participant = mcptt.Participant{User: e.User, Absent: true}
		}
		if !e.Absent || e.revision > s.since {
			users = append(users, e.Participant)
		}
	}
	if count = r.present; next == len(r.entries) {
		s.heard = r.revision
	}
	for i := 0; s.link && i < len(r.entries); i++ {
		if own(r.entries[i]) {
			count--
		}
	}
	return users, count
}
