package audit

import (
	"encoding/json"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// line is one line of the log. It holds no position.
type line struct {
	Number control.Number `json:"number"`
	Time   time.Time      `json:"time"`
	Event  string         `json:"event"`
	// By is absent when the server did it.
	By      mcptt.UserID   `json:"by,omitzero"`
	Group   mcptt.GroupID  `json:"group,omitzero"`
	Between []mcptt.UserID `json:"between,omitzero"`
	AlertOf mcptt.UserID   `json:"alert_of,omitzero"`
	State   string         `json:"state,omitzero"`
	// User is whom a state's event, or a command, is about.
	User    mcptt.UserID   `json:"user,omitzero"`
	To      control.Target `json:"to,omitzero"`
	Command string         `json:"command,omitzero"`
	// Listener hears the microphone of User.
	Listener mcptt.UserID        `json:"listener,omitzero"`
	Reason   mcptt.ReleaseReason `json:"reason,omitzero"`
	Error    string              `json:"error,omitzero"`
}

const dropped = "events dropped"

// lineOf reports false for an event that is not logged. before is the event before it.
func lineOf(e, before control.Event) (line, bool) {
	l := line{Number: e.Number, Time: e.Time.UTC(), Event: string(e.Type), By: e.By, To: e.To, Error: e.Error}
	switch e.Type {
	case control.Missed:
		l.Event = dropped
	case control.AmbientStarted, control.AmbientRefused, control.AmbientEnded:
		l.User, l.Listener, l.Reason = e.User, e.Partner, e.Reason
	case control.Commanded, control.RemoteRequested, control.RemoteDone:
		l.describe(e.Order)
	case control.Raised, control.Moved, control.Cancelled, control.Expired, control.Acknowledged, control.Escalated, control.EscalationFailed:
		l.about(control.Incident{Kind: e.Kind, Group: e.Group, User: e.User, Partner: e.Partner})
		if e.Kind == control.Alert {
			l.Event = "alert " + l.Event
			break
		}
		l.Event = "state " + l.Event
		// A state ends once, however many were in it.
		if e.Type == control.Cancelled || e.Type == control.Expired {
			l.User = ""
			return l, before.Type != e.Type || before.Kind != e.Kind || before.Group != e.Group || !before.Time.Equal(e.Time)
		}
		return l, e.Type != control.Moved
	default:
		return l, false
	}
	return l, true
}

func (l *line) about(i control.Incident) {
	if l.Group = i.Group; i.Partner != "" {
		l.Between = []mcptt.UserID{min(i.User, i.Partner), max(i.User, i.Partner)}
	}
	if i.Kind == control.Alert {
		l.AlertOf = i.User
	} else if l.User = i.User; i.Kind != "" {
		l.State = i.Kind.CallType().String()
	}
}

// describe goes by the JSON names that commands share, and so knows those of later releases too.
func (l *line) describe(order *control.Order) {
	if order == nil || order.Command == nil {
		return
	}
	var fields struct {
		control.Incident
		Named control.IncidentID `json:"incident"`
	}
	data, _ := json.Marshal(order.Command) // It has been through the feed.
	_ = json.Unmarshal(data, &fields)
	if named, err := fields.Named.Parse(); err == nil {
		fields.Incident = named
	}
	l.about(fields.Incident)
	l.Command = order.Command.Name()
}
