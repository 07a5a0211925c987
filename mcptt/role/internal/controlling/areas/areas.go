// Package areas keeps the emergency alert areas of one group, and knows which its alerts put in force.
package areas

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxSet is how many areas operators may set in one group.
const maxSet = 256

// List is the areas of one group.
type List struct {
	desk *news.Desk
	// configured are the server's, and set are the operators'.
	configured, set []mcptt.AlertArea
	// states is replaced, never changed.
	states []location.AlertAreaState
}

type record struct{ Areas []mcptt.AlertArea }

// New returns the group's share of the server's areas, and those in its records.
func New(desk *news.Desk, configured []mcptt.AlertArea, records []mcptt.Record) (List, error) {
	l := List{desk: desk}
	for _, area := range configured {
		if area.Group != "" && area.Group == desk.Group {
			l.configured = append(l.configured, area)
		}
	}
	for _, saved := range records {
		if saved.Key != l.key() {
			continue
		}
		stored, err := part.Read[record](saved)
		if err != nil {
			return l, err
		}
		for _, area := range stored.Areas {
			if err := area.Validate(); err != nil {
				return l, part.Unreadable(saved.Key, err)
			}
		}
		l.set = slices.DeleteFunc(stored.Areas, func(area mcptt.AlertArea) bool { return find(l.configured, area.Name) >= 0 })
	}
	l.list()
	return l, nil
}

func (l *List) key() mcptt.Key { return l.desk.Key() + "||areas" }

func find(areas []mcptt.AlertArea, name string) int {
	return slices.IndexFunc(areas, func(area mcptt.AlertArea) bool { return area.Name == name })
}

// Empty reports that no operator has set an area.
func (l *List) Empty() bool { return len(l.set) == 0 }

// Snapshot returns the record, if there is one.
func (l *List) Snapshot() []mcptt.Record {
	if l.Empty() {
		return nil
	}
	return []mcptt.Record{part.Record(l.key(), record{l.set})}
}

// States returns all the areas. It is the same slice until one of them changes.
func (l *List) States() []location.AlertAreaState { return l.states }

func inForce(area mcptt.AlertArea, alerts []emergency.Alert) bool {
	return area.Always || slices.ContainsFunc(alerts, func(alert emergency.Alert) bool { return area.User == "" || area.User == alert.User })
}

func (l *List) list() {
	if l.states = nil; len(l.configured)+len(l.set) == 0 {
		return
	}
	alerts := l.desk.State().Standing().Alerts
	for _, area := range slices.Concat(l.configured, l.set) {
		l.states = append(l.states, location.AlertAreaState{AlertArea: area, InForce: inForce(area, alerts)})
	}
}

func (l *List) save() {
	if l.list(); l.Empty() {
		l.desk.Save(mcptt.Record{Key: l.key()})
	} else {
		l.desk.Save(l.Snapshot()[0])
	}
}

// Settle follows the group's alerts, at the end of a step that may have changed them.
func (l *List) Settle() {
	if len(l.states) == 0 {
		return
	}
	alerts := l.desk.State().Standing().Alerts
	if ended := func(area mcptt.AlertArea) bool { return area.User != "" && !inForce(area, alerts) }; slices.ContainsFunc(l.set, ended) {
		l.set = slices.DeleteFunc(l.set, ended)
		l.save()
	} else if slices.ContainsFunc(l.states, func(s location.AlertAreaState) bool { return s.InForce != inForce(s.AlertArea, alerts) }) {
		l.list()
	}
}

var errConfigured = fmt.Errorf("%w: the area is one of the server's configuration", control.ErrRefused)

// Set adds an area, or replaces the one of the same name.
func (l *List) Set(area mcptt.AlertArea) error {
	at := find(l.set, area.Name)
	switch {
	case l.desk.Rules == nil && l.desk.Unavailable:
		return fmt.Errorf("%w: the directory has not answered", control.ErrUnavailable)
	case l.desk.Rules == nil:
		return fmt.Errorf("%w: there is no such group", control.ErrNotFound)
	case find(l.configured, area.Name) >= 0:
		return errConfigured
	case area.User != "" && !inForce(area, l.desk.State().Standing().Alerts):
		return fmt.Errorf("%w: no alert of that user stands in the group", control.ErrNotFound)
	case at < 0 && len(l.set) >= maxSet:
		return fmt.Errorf("%w: over the limit of %d areas in one group", control.ErrRefused, maxSet)
	}
	if area.Shape.Corners = slices.Clone(area.Shape.Corners); at < 0 {
		l.set = append(l.set, area)
	} else {
		l.set[at] = area
	}
	l.save()
	return nil
}

// Remove ends an area that was set.
func (l *List) Remove(name string) error {
	at := find(l.set, name)
	if find(l.configured, name) >= 0 {
		return errConfigured
	} else if at < 0 {
		return fmt.Errorf("%w: the group has no such area", control.ErrNotFound)
	}
	l.set = slices.Delete(l.set, at, at+1)
	l.save()
	return nil
}
