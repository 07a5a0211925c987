package main

import (
	"maps"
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

type alertKey struct {
	party mcptt.Party
	user  mcptt.UserID
}

// board adds to a client's state what only its events tell: when, and by whom.
type board struct {
	client *client.Client
	groups []mcptt.GroupID

	mu      sync.Mutex
	heard   map[alertKey]time.Time
	by      map[mcptt.GroupID]mcptt.UserID
	changed chan struct{} // Closed and replaced on each event.
}

func newBoard(c *client.Client, groups []mcptt.GroupID) *board {
	return &board{
		client: c, groups: groups, changed: make(chan struct{}),
		heard: map[alertKey]time.Time{}, by: map[mcptt.GroupID]mcptt.UserID{},
	}
}

// follow runs until the client is closed.
func (b *board) follow() {
	for event := range b.client.Events() {
		b.mu.Lock()
		switch event := event.(type) {
		case *client.AlertRaised:
			standing := b.client.Alerts()
			maps.DeleteFunc(b.heard, func(key alertKey, _ time.Time) bool {
				return !slices.ContainsFunc(standing, func(a client.Alert) bool { return key == alertKey{a.Party, a.User} })
			})
			b.heard[alertKey{event.Party, event.User}] = time.Now()
		case *client.GroupState:
			b.by[event.Group] = event.By
		}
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
		heard, known := b.heard[alertKey{alert.Party, alert.User}]
		if !known { // Its event is on the way.
			heard = v.Now
		}
		v.Alerts = append(v.Alerts, alertView{alert.User, alert.Group, alert.Organization, alert.Location, heard})
	}
	affiliated, calls := b.client.Groups(), b.client.Calls()
	for _, id := range b.groups {
		g := groupView{ID: id, Affiliated: slices.Contains(affiliated, id), By: b.by[id]}
		g.State = b.client.Status(client.Group(id)).State.String()
		for _, call := range calls {
			if call.Group == id {
				g.InCall, g.Talker = call.Active, call.Talker
			}
		}
		v.Groups = append(v.Groups, g)
	}
	return v, b.changed
}
