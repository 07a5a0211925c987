package main

import (
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// view is all that the page shows. Times are this host's, so that a browser's own
// clock does not matter.
type view struct {
	Now    time.Time    `json:"now"`
	User   mcptt.UserID `json:"user"`
	Online bool         `json:"online"`
	Alerts []alertView  `json:"alerts"`
	Groups []groupView  `json:"groups"`
}

type alertView struct {
	User         mcptt.UserID    `json:"user"`
	Group        mcptt.GroupID   `json:"group"`
	Organization string          `json:"organization"`
	Location     *mcptt.Location `json:"location"`
	Heard        time.Time       `json:"heard"`
}

type groupView struct {
	ID         mcptt.GroupID `json:"id"`
	Affiliated bool          `json:"affiliated"`
	State      string        `json:"state"`
	By         mcptt.UserID  `json:"by"`
	InCall     bool          `json:"inCall"`
	Talker     mcptt.UserID  `json:"talker"`
}

// board tells the pages when a client's state may have changed.
type board struct {
	client *client.Client
	groups []mcptt.GroupID

	mu      sync.Mutex
	changed chan struct{} // Closed and replaced on each event.
}

func newBoard(c *client.Client, groups []mcptt.GroupID) *board {
	return &board{client: c, groups: groups, changed: make(chan struct{})}
}

// follow runs until the client is closed.
func (b *board) follow() {
	for range b.client.Events() {
		b.mu.Lock()
		close(b.changed)
		b.changed = make(chan struct{})
		b.mu.Unlock()
	}
}

// view returns what stands now, and a channel that is closed when that may have changed.
func (b *board) view() (view, <-chan struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	v := view{Now: time.Now(), User: b.client.Device().User, Online: b.client.Online(), Alerts: []alertView{}}
	for _, alert := range b.client.Alerts() {
		v.Alerts = append(v.Alerts, alertView{alert.User, alert.Group, alert.Organization, alert.Location, alert.Received})
	}
	affiliated, calls := b.client.Groups(), b.client.Calls()
	for _, id := range b.groups {
		status := b.client.Status(client.Group(id))
		g := groupView{ID: id, Affiliated: slices.Contains(affiliated, id), State: status.State.String(), By: status.By}
		for _, call := range calls {
			if call.Group == id {
				g.InCall, g.Talker = call.Active, call.Talker
			}
		}
		v.Groups = append(v.Groups, g)
	}
	return v, b.changed
}
