// Package incident is the control room's side of a controlling function's emergency state:
// what an operator has acknowledged, who was reached when, and where it has been escalated.
package incident

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	// The first storedTimes times of reaching are always kept, and stored. A group keeps
	// further ones while it has fewer than maxTimes.
	storedTimes = 32
	maxTimes    = 1 << 16
	// Timers fall on a multiple of grain, so that many incidents share one pass.
	grain = 250 * time.Millisecond
	// saveDelay is how long what was promised to nobody waits to be stored.
	saveDelay = time.Second
)

// Outlet takes the effects that only a book has.
type Outlet interface {
	Note(control.Event)
	// Errand has an order obeyed elsewhere. [Book.ErrandDone] gets the result.
	Errand(ErrandID, control.Order)
}

// Book has a file for each user who has something standing in one group or pair.
type Book struct {
	*part.Context
	desk   *news.Desk
	out    Outlet
	plan   func(control.Incident) control.Plan
	files  map[mcptt.UserID]*file
	times  int
	wakeAt time.Time

	// operator is whose order is being obeyed.
	operator   mcptt.UserID
	errands    map[ErrandID]errand
	lastErrand ErrandID
	receipts   leg.Table[*file]
}

// file is one user's incidents. Its exported fields are stored.
type file struct {
	User mcptt.UserID
	// Alert and State are nil when she has no such thing standing.
	Alert, State *entry          `json:",omitzero"`
	Organization string          `json:",omitzero"`
	Location     *mcptt.Location `json:",omitzero"`
	escalation
	// SeenBy is the operator of whom her handset has yet to be told.
	SeenBy mcptt.UserID `json:",omitzero"`
	seen   attempt

	stored bool
	saveAt time.Time
}

// entry is one incident.
type entry struct {
	Kind           control.Kind
	Alias          mcptt.AliasID `json:",omitzero"`
	Since          time.Time
	RaisedBy       mcptt.UserID     `json:",omitzero"`
	AcknowledgedBy mcptt.UserID     `json:",omitzero"`
	AcknowledgedAt time.Time        `json:",omitzero"`
	First          []control.Device `json:",omitzero"`

	reached bool
	later   map[mcptt.Device]time.Time
}

func (f *file) entries() []*entry {
	return slices.DeleteFunc([]*entry{f.Alert, f.State}, func(e *entry) bool { return e == nil })
}

func (f *file) slot(kind control.Kind) **entry {
	if kind == control.Alert {
		return &f.Alert
	}
	return &f.State
}

func (e *entry) reachedAt(device mcptt.Device) time.Time {
	for _, first := range e.First {
		if first.User == device.User && first.Client == device.Client {
			return first.At
		}
	}
	return e.later[device]
}

// Empty reports that nothing stands, and that nothing is under way.
func (b *Book) Empty() bool { return len(b.files) == 0 }

// Deadline returns the next timer.
func (b *Book) Deadline() time.Time { return b.wakeAt }

// Expire fires the timers that are due.
func (b *Book) Expire() {
	if deadline.Due(b.wakeAt, b.Now) {
		b.wakeAt = time.Time{}
		for _, f := range b.ordered() {
			b.tend(f)
		}
	}
}

// due reports whether a time has come, and if not sees to it that the book wakes then.
func (b *Book) due(at time.Time) bool {
	if at.After(b.Now) {
		b.wakeAt = deadline.Earliest(b.wakeAt, at.Add(grain-1).Truncate(grain))
	}
	return deadline.Due(at, b.Now)
}

// tend does all that is due in a file.
func (b *Book) tend(f *file) {
	b.escalate(f)
	b.runErrands(f)
	b.tellSeen(f)
	if over := f.Alert == nil && f.State == nil && len(f.Copies) == 0; over {
		if delete(b.files, f.User); f.stored {
			b.Save(mcptt.Record{Key: b.key(f.User)})
		}
	} else if b.due(f.saveAt) {
		f.stored, f.saveAt = true, time.Time{}
		b.Save(part.Record(b.key(f.User), f))
	}
}

func (b *Book) saveNow(f *file)  { f.saveAt = b.Now }
func (b *Book) saveSoon(f *file) { f.saveAt = deadline.Earliest(f.saveAt, b.Now.Add(saveDelay)) }

func (b *Book) ordered() []*file {
	return slices.SortedFunc(maps.Values(b.files), func(x, y *file) int { return cmp.Compare(x.User, y.User) })
}

func (b *Book) identify(user mcptt.UserID, e *entry) control.Incident {
	incident := control.Incident{Kind: e.Kind, Group: b.Group, User: user, Since: e.Since}
	if b.Private() {
		incident.Partner = b.OtherThan(user)
	}
	incident.ID = incident.Identify()
	return incident
}

func (b *Book) note(f *file, e *entry, event control.Event) {
	i := b.identify(f.User, e)
	event.Incident, event.Kind, event.Group, event.User, event.Partner = i.ID, i.Kind, i.Group, i.User, i.Partner
	event.Alias = e.Alias
	b.out.Note(event)
}

// open returns a user's entry of a kind, which it makes if need be.
func (b *Book) open(user mcptt.UserID, kind control.Kind, since time.Time) (*file, *entry) {
	f := b.files[user]
	if f == nil {
		f = &file{User: user}
		b.files[user] = f
	}
	slot := f.slot(kind)
	if *slot == nil {
		if f.unacknowledged() == nil {
			f.Steps = 0
		}
		if *slot = (&entry{Kind: kind, Since: since, RaisedBy: b.operator}); f.stored || b.operator != "" {
			b.saveNow(f)
		}
	}
	return f, *slot
}

// close takes an entry out of its file.
func (b *Book) close(f *file, e *entry) {
	*f.slot(e.Kind), b.times = nil, b.times-len(e.later)
	if e.Kind == control.Alert {
		f.Origin = nil
	}
	if f.Alert == nil && f.State == nil {
		f.Location, f.SeenBy = nil, ""
		for _, c := range f.Copies {
			c.Over = true
		}
	}
	if f.stored {
		b.saveNow(f)
	}
}

// Follow takes a change of the desk's state.
func (b *Book) Follow(change emergency.Change) {
	switch change.Kind {
	case emergency.AlertRaised, emergency.AlertMoved:
		f, e := b.open(change.Alert.User, control.Alert, change.Alert.Since)
		f.Organization, f.Location = change.Alert.Organization, cmp.Or(change.Alert.Location, f.Location)
		e.Alias = change.Alert.Alias
		event := control.Event{Type: control.Raised, By: change.By, Location: f.Location}
		if change.Kind == emergency.AlertMoved {
			event.Type, event.By = control.Moved, cmp.Or(b.operator, change.By)
		}
		b.note(f, e, event)
		b.tend(f)
	case emergency.AlertCancelled:
		if f := b.files[change.Alert.User]; f != nil && f.Alert != nil {
			b.end(f, f.Alert, control.Event{Type: control.Cancelled, By: change.By})
		}
	case emergency.StateRaised:
		if change.Type == mcptt.Emergency {
			b.endState(control.ImminentPeril, control.Event{Type: control.Superseded, By: cmp.Or(b.operator, change.By)})
		}
		f, e := b.open(change.By, control.KindOf(change.Type), b.Now)
		e.Alias = change.Alias
		b.note(f, e, control.Event{Type: control.Raised, By: cmp.Or(b.operator, change.By), Location: f.Location})
		b.tend(f)
	case emergency.StateCancelled:
		b.endState(control.KindOf(change.Type), control.Event{Type: control.Cancelled, By: change.By})
	case emergency.StateExpired:
		b.endState(control.KindOf(change.Type), control.Event{Type: control.Expired})
	}
}

func (b *Book) end(f *file, e *entry, event control.Event) {
	b.note(f, e, event)
	if b.close(f, e); event.Type != control.Superseded || f.User != event.By { // Her escalation goes on.
		b.tend(f)
	}
}

func (b *Book) endState(kind control.Kind, event control.Event) {
	var ended []*file
	for _, f := range b.files {
		if f.State != nil && f.State.Kind == kind {
			ended = append(ended, f)
		}
	}
	slices.SortFunc(ended, func(x, y *file) int { return cmp.Compare(x.User, y.User) })
	for _, f := range ended {
		b.end(f, f.State, event)
	}
}

// Move takes a newer position of a user.
func (b *Book) Move(user mcptt.UserID, given *mcptt.Location) {
	b.desk.Step(emergency.Move{User: user, Location: given})
	b.Place(user, given)
}

// Place takes the position of a user who has no alert, which the desk has no place for.
func (b *Book) Place(user mcptt.UserID, given *mcptt.Location) {
	f := b.files[user]
	if given == nil || f == nil || f.Alert != nil || f.State == nil {
		return
	}
	known := location.LastKnown{Location: f.Location}
	if !known.Observe(b.Now, given) {
		return
	}
	f.Location = known.Location
	b.note(f, f.State, control.Event{Type: control.Moved, By: cmp.Or(b.operator, user), Location: f.Location})
	b.saveSoon(f)
	b.tend(f)
}

// Heard takes a device's acknowledgement of news.
func (b *Book) Heard(device mcptt.Device, told mcptt.Indication) {
	f := b.files[told.Caller]
	if f == nil || device.User == f.User {
		return
	}
	if told.Alert == mcptt.True && f.Alert != nil {
		b.reach(f, f.Alert, device)
	}
	if f.State != nil && told.CallType() == f.State.Kind.CallType() {
		b.reach(f, f.State, device)
	}
}

func (b *Book) reach(f *file, e *entry, device mcptt.Device) {
	if !e.reached {
		e.reached = true
		b.note(f, e, control.Event{Type: control.Reached, By: device.User})
	}
	switch full := len(e.First) >= storedTimes; {
	case full && b.times >= maxTimes, !e.reachedAt(device).IsZero():
	case !full:
		e.First = append(e.First, control.Device{User: device.User, Client: device.Client, At: b.Now})
		b.saveSoon(f)
		b.due(f.saveAt)
	case e.later == nil:
		e.later, b.times = map[mcptt.Device]time.Time{device: b.Now}, b.times+1
	default:
		e.later[device], b.times = b.Now, b.times+1
	}
}
