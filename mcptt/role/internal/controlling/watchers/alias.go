package watchers

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// Holders is what the owner of a functional alias knows.
type Holders interface {
	// RefuseUnknown returns the answer to a subscription if the group is no alias, or nil.
	RefuseUnknown() *mcptt.Response
	// Holdings returns one user's, or with no user everybody's.
	Holdings(mcptt.UserID) []mcptt.AliasHolding
}

func (l *List) refuse(user mcptt.UserID, topic mcptt.AliasTopic) *mcptt.Response {
	if topic != 0 {
		return l.holders.RefuseUnknown()
	}
	return l.members.RefuseWatcher(user)
}

// aliasStatus is TS 24.379 9A.2.2.3.5 and 9A.2.2.3.8.
func (l *List) aliasStatus(w *watcher) *mcptt.AliasStatus {
	if w.topic == mcptt.HoldersOfAlias {
		return &mcptt.AliasStatus{Holdings: l.holders.Holdings("")}
	}
	return &mcptt.AliasStatus{Holdings: l.holders.Holdings(w.to.User)}
}

// FollowHolders tells those who watch the whole alias, or one of the users, after a publication or
// a change.
func (l *List) FollowHolders(id mcptt.PublishID, users ...mcptt.UserID) {
	for _, w := range l.all() {
		if w.topic == mcptt.HoldersOfAlias || w.topic != 0 && slices.Contains(users, w.to.User) {
			l.notify(w, id)
		}
	}
}
