package gateway

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	untoldPrefix  = iwf.KeyPrefix + "untold|"
	untoldVersion = 1
)

// storedCancel is a cancel that the LMR system has not taken. The function tells again
// what stands after a restart, but it keeps no account of what has ended.
type storedCancel struct {
	Version int `json:"v"`
	Party   iwf.Party
	// Of is zero for the cancel of a state.
	Of, By iwf.Identity `json:",omitzero"`
}

func cancelOf(event iwf.Event) (_ storedCancel, isCancel bool) {
	switch e := event.(type) {
	case *iwf.AlertCancelled:
		return storedCancel{Version: untoldVersion, Party: e.Party, Of: e.Of, By: e.By}, true
	case *iwf.StateChanged:
		return storedCancel{Version: untoldVersion, Party: e.Party, By: e.By}, e.Type == mcptt.Normal && !e.Private()
	}
	return storedCancel{}, false
}

func (c storedCancel) event() iwf.Event {
	if c.Of.User == "" {
		state := &iwf.StateChanged{By: c.By}
		state.Party = c.Party
		return state
	}
	alert := &iwf.AlertCancelled{Of: c.Of, By: c.By}
	alert.Party = c.Party
	return alert
}

func readUntold(records []mcptt.Record) (events []iwf.Event, err error) {
	for _, record := range records {
		if !strings.HasPrefix(string(record.Key), string(untoldPrefix)) {
			continue
		}
		var cancel storedCancel
		if err := json.Unmarshal(record.Value, &cancel); err != nil {
			return nil, fmt.Errorf("%w %q: %w", role.ErrBadRecord, record.Key, err)
		}
		if cancel.Version != untoldVersion {
			return nil, fmt.Errorf("%w %q: format %d is not this release's %d", role.ErrBadRecord, record.Key, cancel.Version, untoldVersion)
		}
		events = append(events, cancel.event())
	}
	return events, nil
}

func (s subject) key() mcptt.Key {
	return untoldPrefix + mcptt.Key(fmt.Sprintf("%d|%d|%d|%s", s.party.Talkgroup, s.party.Radio, s.party.Partner, s.alertOf))
}

// noteUntold adds the record that keeps a cancel, or that drops one which the event overtakes.
func (g *Gateway) noteUntold(records []mcptt.Record, event iwf.Event) []mcptt.Record {
	about, urgent := subjectOf(event)
	if cancel, isCancel := cancelOf(event); isCancel {
		value, _ := json.Marshal(cancel) // It holds only numbers and strings.
		g.untold[about] = event
		return append(records, mcptt.Record{Key: about.key(), Value: value})
	}
	if urgent && g.untold[about] != nil {
		delete(g.untold, about)
		return append(records, mcptt.Record{Key: about.key()})
	}
	return records
}

// overtaken reports whether an event is a cancel that no longer holds.
func (g *Gateway) overtaken(event iwf.Event) bool {
	e, isAlert := event.(*iwf.AlertCancelled)
	if !isAlert || e.Private() || e.Radio == 0 {
		return false // A later event follows it.
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.untold[subject{e.Party, e.Of.User}] != event
}

// taken forgets a cancel that the LMR system has.
func (g *Gateway) taken(event iwf.Event) {
	if _, isCancel := cancelOf(event); !isCancel {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if about, _ := subjectOf(event); g.untold[about] == event {
		g.forget(about)
	}
}

// alertedAnew withdraws the cancel of a radio's earlier alert, which would end the new one.
func (g *Gateway) alertedAnew(radio iwf.Party) {
	for about := range g.untold {
		if about.party == radio && radio.Radio != 0 {
			g.forget(about)
		}
	}
}

func (g *Gateway) forget(about subject) {
	if delete(g.untold, about); g.store != nil {
		g.store.Put(mcptt.Record{Key: about.key()})
	}
}
