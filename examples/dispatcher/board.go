package main

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// view is all that the page shows. It has this host's time, so that a browser's own clock
// does not matter.
type view struct {
	Now    time.Time    `json:"now"`
	User   mcptt.UserID `json:"user"`
	Online bool         `json:"online"`
	// Operator is who has logged in.
	Operator mcptt.UserID `json:"operator,omitzero"`
	// Trouble is why the page may not show all that stands; empty if it does.
	Trouble string `json:"trouble,omitzero"`
	// API is true with -api, and Speech with a codec.
	API    bool `json:"api"`
	Speech bool `json:"speech"`

	// Alerts and Groups are what the client knows. Incidents adds what the API does.
	Alerts    []alertView     `json:"alerts"`
	Groups    []groupView     `json:"groups"`
	Incidents []incidentView  `json:"incidents"`
	Ended     []endedIncident `json:"ended,omitzero"`
	Talk      talkView        `json:"talk"`
	// Outcomes are the latest reports of radios on what was asked of them, oldest first.
	Outcomes []control.Event `json:"outcomes,omitzero"`
	// Listening is whose microphone the console hears.
	Listening mcptt.UserID `json:"listening,omitzero"`
}

type alertView struct {
	User         mcptt.UserID    `json:"user"`
	Group        mcptt.GroupID   `json:"group"`
	Alias        mcptt.AliasID   `json:"alias,omitzero"`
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
	Call       mcptt.CallID  `json:"call,omitzero"`
}

// incidentView has no ID if the client alone knows of it, and Since is then when it was first heard.
type incidentView struct {
	control.Incident
	// Press changes with each press of the button.
	Press mcptt.Activation `json:"press,string,omitzero"`
	// Note is how a cancel through the client is going.
	Note string `json:"note,omitzero"`
}

// subject is what the client and the API both know an incident by.
type subject string

func subjectOf(i control.Incident) subject {
	switch {
	case i.Kind == control.Alert:
		return subject(fmt.Sprint(i.Kind, " ", i.Group, " ", i.User))
	case i.Group == "":
		return subject(fmt.Sprint(i.Kind, " ", i.Place()))
	}
	return subject(fmt.Sprint(i.Kind, " ", i.Group)) // A client knows only the group's state.
}

// view returns what stands now, and a channel that is closed when that may have changed.
func (c *console) view() (view, <-chan struct{}) {
	changed := c.changes.next()
	v := view{Now: time.Now(), User: c.user, API: c.api != nil, Speech: c.codec != nil, Talk: c.mic.view()}
	c.handset.describe(&v)
	if c.room != nil {
		c.room.describe(&v)
	}
	slices.SortStableFunc(v.Incidents, func(a, b incidentView) int { return cmp.Or(a.Since.Compare(b.Since), cmp.Compare(a.User, b.User)) })
	return v, changed
}

// changes wakes the pages.
type changes struct {
	mu      sync.Mutex
	changed chan struct{}
}

func newChanges() *changes { return &changes{changed: make(chan struct{})} }

func (c *changes) next() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.changed
}

func (c *changes) announce() {
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.changed)
	c.changed = make(chan struct{})
}
