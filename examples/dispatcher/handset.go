package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const stillTried = "The server has not answered yet. The cancel is still being tried."

// handset is what the console knows and does as a client.
type handset struct {
	client  *client.Client
	groups  []mcptt.GroupID
	changes *changes

	mu      sync.Mutex
	ages    *ages
	offline error
	notes   map[subject]string
}

func newHandset(c *client.Client, groups []mcptt.GroupID, changes *changes, ages *ages) *handset {
	return &handset{client: c, groups: groups, changes: changes, ages: ages, notes: map[subject]string{}}
}

func (h *handset) take(event client.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if connection, ok := event.(*client.Connection); ok {
		h.offline = connection.Err
	}
	h.standing() // Ages count even while no page is open.
}

// standing also forgets the ages and notes of what has ended.
func (h *handset) standing() []incidentView {
	all := []incidentView{}
	for _, alert := range h.client.Alerts() {
		all = append(all, incidentView{Press: alert.Activation, Incident: control.Incident{
			Kind: control.Alert, Group: alert.Group, User: alert.User, Alias: alert.Alias, Organization: alert.Organization, Location: alert.Location, Since: alert.Received,
		}})
	}
	parties := []mcptt.Party{}
	for _, id := range h.groups {
		parties = append(parties, client.Group(id))
	}
	for _, call := range h.client.Calls() {
		if call.Private() {
			parties = append(parties, call.Party)
		}
	}
	for _, party := range parties {
		if status := h.client.Status(party); status.State != mcptt.Normal {
			i := control.Incident{Kind: control.KindOf(status.State), Group: party.Group, User: cmp.Or(status.By, mcptt.UserID(party.Group)), Since: time.Now()}
			if party.Private() {
				i.User, i.Partner = party.Partner, h.client.Device().User
			}
			all = append(all, incidentView{Incident: i})
		}
	}
	h.ages.apply(all)
	notes := map[subject]string{}
	for i := range all {
		about := subjectOf(all[i].Incident)
		all[i].Note, notes[about] = h.notes[about], ""
	}
	maps.DeleteFunc(h.notes, func(about subject, _ string) bool { _, stands := notes[about]; return !stands })
	return all
}

func (h *handset) describe(v *view) {
	h.mu.Lock()
	defer h.mu.Unlock()
	v.Online, v.Incidents, v.Alerts = h.client.Online(), h.standing(), []alertView{}
	for _, i := range v.Incidents {
		if i.Kind == control.Alert {
			v.Alerts = append(v.Alerts, alertView{i.User, i.Group, i.Alias, i.Organization, i.Location, i.Since})
		}
	}
	affiliated, calls := h.client.Groups(), h.client.Calls()
	for _, call := range calls {
		if call.OneWay.Ambient() {
			v.Listening = call.Partner
		}
	}
	var unwatched []string
	for _, id := range h.groups {
		status := h.client.Status(client.Group(id))
		g := groupView{ID: id, Affiliated: slices.Contains(affiliated, id), State: status.State.String(), By: status.By}
		for _, call := range calls {
			if call.Group == id {
				g.InCall, g.Talker, g.Call = call.Active, call.Talker, call.ID
			}
		}
		if v.Groups = append(v.Groups, g); !g.Affiliated {
			unwatched = append(unwatched, string(id))
		}
	}
	v.Trouble = h.trouble(v, unwatched)
}

func (h *handset) trouble(v *view, unwatched []string) string {
	refusal, refused := errors.AsType[*mcptt.RefusedError](h.offline)
	switch {
	case !v.Online && refused && !errors.Is(refusal, mcptt.ErrUnreachable):
		return fmt.Sprintf("Watching nothing: the server does not know or accept %s (%v).", v.User, refusal)
	case !v.Online:
		return "No link to the MCPTT server. New alerts cannot arrive."
	case len(unwatched) == len(h.groups):
		return fmt.Sprintf("Watching nothing: %s is affiliated to no group. The user has no profile, or is no member of those in -groups.", v.User)
	case len(unwatched) > 0:
		return fmt.Sprintf("Not watching %s: the server has not affiliated %s.", strings.Join(unwatched, ", "), v.User)
	}
	return ""
}

// cancelLimit ends the wait for a cancel that the server never answers.
const cancelLimit = time.Hour

// cancel goes on after its caller has stopped waiting, and leaves its outcome as a note.
func (h *handset) cancel(i control.Incident) <-chan error {
	done := make(chan error, 1)
	go func() {
		ctx, stop := context.WithTimeout(context.Background(), cancelLimit)
		defer stop()
		outcome := make(chan error, 1)
		go func() { outcome <- h.send(ctx, i) }()
		var err error
		select {
		case err = <-outcome:
		case <-time.After(time.Second):
			h.note(i, stillTried)
			err = <-outcome
		}
		h.note(i, h.explain(i, err))
		done <- err
	}()
	return done
}

func (h *handset) send(ctx context.Context, i control.Incident) error {
	switch i.Kind {
	case control.Alert:
		return h.client.CancelAlertOf(ctx, i.Group, i.User)
	case control.Emergency:
		return h.client.CancelEmergency(ctx, client.Group(i.Group))
	default:
		return h.client.CancelImminentPeril(ctx, client.Group(i.Group))
	}
}

func (h *handset) note(i control.Incident, text string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.notes[subjectOf(i)] = text
	h.changes.announce()
}

// toCancel has the elements of the user profile (TS 24.484 8.3.2.7). A 403 does not name them.
var toCancel = map[control.Kind]string{
	control.Alert:         "allow-cancel-emergency-alert",
	control.Emergency:     "allow-cancel-group-emergency",
	control.ImminentPeril: "allow-cancel-imminent-peril",
}

func (h *handset) explain(i control.Incident, err error) string {
	switch {
	case err == nil:
		return ""
	case errors.Is(err, mcptt.ErrForbidden):
		return "Not cancelled: the server does not allow it. It takes the right " + toCancel[i.Kind] + "."
	}
	return "Not cancelled: " + err.Error()
}
