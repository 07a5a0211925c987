package membership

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
	maxWatchers = 64
	// watchLifetime is short, since a watcher learns only from a refresh that this server has
	// restarted, and is judged again then.
	watchLifetime = 10 * time.Minute
)

// watchers are other users' subscriptions to this one's affiliations.
type watchers struct {
	list []*watcher
	told leg.Table[*watcher]
}

type watcher struct {
	to      mcptt.Message
	only    mcptt.ClientID
	expires time.Time
}

func (w *watchers) deadline() (next time.Time) {
	for _, watcher := range w.list {
		next = deadline.Earliest(next, watcher.expires)
	}
	return next
}

func (w *watchers) answered(m mcptt.Message) {
	if watcher, response := w.told.Take(m); response != nil && response.Status == mcptt.StatusNoSession {
		w.list = part.Without(w.list, watcher)
	}
}

// Unwatch ends the subscription of a request, if there is one, with no word to its subscriber.
func (g *Groups) Unwatch(m mcptt.Message) {
	g.watchers.list = part.Without(g.watchers.list, g.watcherOf(m))
}

func (g *Groups) watcherOf(m mcptt.Message) *watcher {
	return part.Find(g.watchers.list, func(w *watcher) bool { return w.to.Session == m.Session && w.to.Partner == m.Partner })
}

// Watch is TS 24.379 9.2.2.2.4 for another user, who has the right.
func (g *Groups) Watch(m mcptt.Message, request *mcptt.Subscribe) *mcptt.Response {
	w := g.watcherOf(m)
	if w == nil && len(g.watchers.list) >= maxWatchers {
		return part.Busy(fmt.Sprintf("over the limit of %d subscriptions to one user", maxWatchers))
	} else if w == nil {
		w = &watcher{to: m.Reply(nil), only: request.Only}
		w.to.Seal, g.watchers.list = mcptt.Seal{}, append(g.watchers.list, w)
	}
	granted := max(0, min(request.Expires, watchLifetime))
	w.expires = g.Now.Add(granted)
	g.Reply(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: granted})
	g.tellWatcher(w, "")
	return nil
}

func (g *Groups) expireWatchers() {
	for _, w := range slices.Clone(g.watchers.list) {
		if deadline.Due(w.expires, g.Now) {
			g.tellWatcher(w, "")
		}
	}
}

func (g *Groups) tellWatchers(id mcptt.PublishID) {
	for _, w := range slices.Clone(g.watchers.list) {
		g.tellWatcher(w, id)
	}
}

// tellWatcher is TS 24.379 9.2.2.2.5. A change in mandatory mode is made to one device, so it lists
// them all: those with no group, and those that are away and still have theirs.
func (g *Groups) tellWatcher(w *watcher, id mcptt.PublishID) {
	status := &mcptt.AffiliationStatus{ID: id, Expires: max(0, w.expires.Sub(g.Now))}
	if status.Expires == 0 {
		g.watchers.list = part.Without(g.watchers.list, w)
	}
	all := g.Snapshot().Affiliations
	for _, device := range g.devices.Devices() {
		if w.only != "" && !device.IsCalled(w.only) {
			continue
		}
		before := len(status.Affiliations)
		for _, a := range all {
			if a.Client == device.ID() {
				a.Client = device.Name()
				status.Affiliations = append(status.Affiliations, a)
			}
		}
		if len(status.Affiliations) == before && device.Registered(g.Now) {
			status.Affiliations = append(status.Affiliations, mcptt.Affiliation{Client: device.Name()})
		}
	}
	g.watchers.told.Ask(g.Context, leg.With(w.to, status), w)
}
