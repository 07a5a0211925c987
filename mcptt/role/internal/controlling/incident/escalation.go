package incident

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

const (
	firstRetry = time.Second
	lastRetry  = 8 * time.Second
)

// ErrandID pairs an errand with its result.
type ErrandID uint64

// escalation is where a user's incidents have gone, or where her alert has come from.
type escalation struct {
	// Steps counts those of the plan that have been taken, the last at StepAt.
	Steps  int       `json:",omitzero"`
	StepAt time.Time `json:",omitzero"`
	Copies []*link   `json:",omitzero"`
	// Origin is set if her alert here is a copy.
	Origin *link `json:",omitzero"`
}

// link is the same trouble in another place, and what that place has been told.
type link struct {
	// ID is the incident there, and Of the one here that it is a copy of.
	ID control.IncidentID
	Of control.IncidentID `json:",omitzero"`
	To control.Target     `json:",omitzero"`
	// Over is true when the copy is to be cancelled.
	Raised, Acknowledged, Over bool `json:",omitzero"`

	location *mcptt.Location
	attempt
}

// attempt is a request that is repeated until it succeeds.
type attempt struct {
	busy    bool
	pause   time.Duration
	retryAt time.Time
}

func (b *Book) ready(a *attempt) bool { return !a.busy && (a.retryAt.IsZero() || b.due(a.retryAt)) }

func (a *attempt) failed(now time.Time) {
	a.pause = min(max(2*a.pause, firstRetry), lastRetry)
	a.busy, a.retryAt = false, now.Add(a.pause)
}

type errand struct {
	file *file
	link *link
	control.Command
}

// unacknowledged returns the oldest entry that no operator has acknowledged, or nil.
func (f *file) unacknowledged() (oldest *entry) {
	for _, e := range [...]*entry{f.Alert, f.State} {
		if e != nil && e.AcknowledgedBy == "" && (e != f.Alert || f.Origin == nil) && (oldest == nil || e.Since.Before(oldest.Since)) {
			oldest = e
		}
	}
	return oldest
}

func (f *file) acknowledger() mcptt.UserID {
	var by mcptt.UserID
	for _, e := range f.entries() {
		by = cmp.Or(by, e.AcknowledgedBy)
	}
	return by
}

func (f *file) escalates(id control.IncidentID) bool {
	return slices.ContainsFunc(f.Copies, func(c *link) bool { return c.Of == id && !c.Over })
}

// escalate takes the next step of the plan, if its time has come.
func (b *Book) escalate(f *file) {
	e := f.unacknowledged()
	if e == nil || b.plan == nil {
		return
	}
	incident := b.identify(f.User, e)
	plan := b.plan(incident)
	if f.Steps >= len(plan.Steps) || !b.due(b.stepTime(f, e, plan)) {
		return
	}
	for _, to := range plan.Steps[f.Steps] {
		b.addCopy(f, incident, to)
	}
	f.Steps, f.StepAt = f.Steps+1, b.Now
	if b.saveNow(f); f.Steps < len(plan.Steps) {
		b.due(b.stepTime(f, e, plan))
	}
}

func (b *Book) stepTime(f *file, e *entry, plan control.Plan) time.Time {
	wait, state := cmp.Or(max(plan.After, 0), control.DefaultAfter), b.desk.State()
	switch {
	case f.Steps > 0:
		return f.StepAt.Add(wait)
	case slices.ContainsFunc(f.entries(), func(e *entry) bool { return e.reached }):
		return e.Since.Add(wait)
	case !b.Private() && state.Affiliations() <= 1 && !slices.ContainsFunc(state.Devices(), func(d mcptt.Device) bool { return d.User != f.User }):
		return e.Since
	}
	return e.Since.Add(min(wait, cmp.Or(max(plan.Unreached, 0), control.DefaultUnreached)))
}

func (b *Book) addCopy(f *file, of control.Incident, to control.Target) {
	there := control.Incident{Kind: control.Alert, Group: to.Group, User: f.User, Partner: to.User, Since: of.Since}
	if there.Place() == of.Place() || to.User == f.User {
		return
	}
	for _, old := range f.Copies {
		if old.To == to && !old.Over && !old.Acknowledged {
			return
		}
		old.Over = old.Over || old.To == to // It makes way for one that calls for attention again.
	}
	f.Copies = append(f.Copies, &link{ID: there.Identify(), Of: of.ID, To: to})
}

// openCopy makes the entry of an alert that another place escalates, unless it stands.
func (b *Book) openCopy(user mcptt.UserID, origin control.IncidentID) (stands bool, err error) {
	of, err := origin.Parse()
	if f := b.files[user]; err != nil || f != nil && f.Alert != nil {
		if err == nil && (f.Origin == nil || f.Origin.ID != origin) {
			err = errOccupied
		}
		return true, err
	}
	f, _ := b.open(user, control.Alert, of.Since)
	f.Origin = &link{ID: origin, Raised: true}
	b.saveNow(f)
	return false, nil
}

// runErrands brings each linked incident in line with this one, an order at a time.
func (b *Book) runErrands(f *file) {
	if o := f.Origin; o != nil && !o.Acknowledged && f.Alert.AcknowledgedBy != "" {
		b.send(f, o, f.Alert.AcknowledgedBy, control.Acknowledge{Incident: o.ID})
	}
	for _, c := range f.Copies {
		switch {
		case c.Over:
			b.send(f, c, "", control.Cancel{Incident: c.ID, EscalationOf: c.Of})
		case !c.Raised:
			b.send(f, c, "", control.Raise{
				Kind: control.Alert, Group: c.To.Group, User: f.User, Partner: c.To.User,
				Location: f.Location, Organization: f.Organization, Alias: f.alias(), EscalationOf: c.Of,
			})
		case !c.Acknowledged && f.unacknowledged() == nil && f.acknowledger() != "":
			b.send(f, c, f.acknowledger(), control.Acknowledge{Incident: c.ID})
		case c.location != f.Location && f.Location != nil:
			b.send(f, c, "", control.Move{Incident: c.ID, Location: f.Location})
		}
	}
}

func (b *Book) send(f *file, l *link, by mcptt.UserID, command control.Command) {
	if !b.ready(&l.attempt) {
		return
	}
	if b.errands == nil {
		b.errands = map[ErrandID]errand{}
	}
	b.lastErrand++
	l.busy, b.errands[b.lastErrand] = true, errand{f, l, command}
	b.out.Errand(b.lastErrand, control.Order{By: by, Command: command})
}

// ErrandDone takes the result of an errand.
func (b *Book) ErrandDone(id ErrandID, err error) {
	sent, found := b.errands[id]
	if delete(b.errands, id); !found || b.files[sent.file.User] != sent.file {
		return
	}
	f, l := sent.file, sent.link
	defer b.tend(f)
	if err != nil && !errors.Is(err, control.ErrNotFound) && !errors.Is(err, control.ErrRefused) && !errors.Is(err, control.ErrBadCommand) {
		l.failed(b.Now)
		return
	}
	l.attempt = attempt{}
	switch command := sent.Command.(type) {
	case control.Move:
		l.location = command.Location
		return
	case control.Acknowledge:
		l.Acknowledged = true
	case control.Cancel:
		f.Copies = slices.DeleteFunc(f.Copies, func(c *link) bool { return c == l })
	case control.Raise:
		of, _ := l.Of.Parse() // This book has made it.
		event := control.Event{Type: control.Escalated, To: l.To}
		if l.Raised, l.location = true, command.Location; err != nil {
			event.Type, event.Error = control.EscalationFailed, err.Error()
			f.Copies = slices.DeleteFunc(f.Copies, func(c *link) bool { return c == l })
			if len(f.Copies) == 0 {
				f.StepAt = time.Unix(0, 0) // The step has told nobody, so the next does not wait.
			}
		}
		b.note(f, &entry{Kind: of.Kind, Since: of.Since}, event)
	}
	b.saveNow(f)
}

// alias returns the one under which the user has raised anything.
func (f *file) alias() (alias mcptt.AliasID) {
	for _, e := range f.entries() {
		alias = cmp.Or(alias, e.Alias)
	}
	return alias
}
