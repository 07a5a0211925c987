package incident

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/news"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// keySuffix follows the key of the user's record at the desk. No identity looks like it.
const keySuffix = "|incident"

func (b *Book) key(user mcptt.UserID) mcptt.Key { return b.Key() + "|" + mcptt.Key(user) + keySuffix }

// Owns reports whether a record is a book's.
func Owns(record mcptt.Record) bool { return strings.HasSuffix(string(record.Key), keySuffix) }

// New returns the book that saved its own among the records. plan may be nil. With no
// outlet, the book follows nothing and stays empty.
func New(desk *news.Desk, out Outlet, plan func(control.Incident) control.Plan, records []mcptt.Record) (*Book, error) {
	b := &Book{Context: desk.Context, desk: desk, out: out, plan: plan, files: map[mcptt.UserID]*file{}}
	if out == nil {
		return b, nil
	}
	desk.Watcher = b
	for _, record := range records {
		if !Owns(record) {
			continue
		}
		f, err := part.Read[file](record)
		if err != nil {
			return nil, err
		} else if record.Key != b.key(f.User) || slices.Contains(f.Copies, nil) || !f.sound() {
			return nil, part.Unreadable(record.Key, errors.New("no book could have written it"))
		}
		f.stored, b.files[f.User] = true, &f
	}
	b.Reconcile()
	return b, nil
}

func (f *file) sound() bool {
	return (f.Alert == nil || f.Alert.Kind == control.Alert) && (f.State == nil || f.State.Kind.CallType() != mcptt.Normal)
}

// Reconcile brings the files in line with a state that has changed unreported: one that was
// restored or merged.
func (b *Book) Reconcile() {
	if b.out == nil {
		return
	}
	standing, stands := b.desk.State().Standing(), map[*entry]bool{}
	find := func(user mcptt.UserID, kind control.Kind, since time.Time) *file {
		if f := b.files[user]; f != nil {
			if old := *f.slot(kind); old != nil && (old.Kind != kind || !old.Since.Equal(since)) {
				b.close(f, old)
			}
		}
		f, e := b.open(user, kind, since)
		if stands[e], e.reached = true, e.reached || len(e.First) > 0; !e.reached {
			e.reached = len(b.acknowledgements(user, kind).Heard) > 0
		}
		return f
	}
	for _, alert := range standing.Alerts {
		f := find(alert.User, control.Alert, alert.Since)
		f.Alert.Alias, f.Organization, f.Location = alert.Alias, alert.Organization, alert.Location
	}
	for _, cause := range standing.Causes {
		find(cause.User, control.KindOf(standing.Type), cause.Since).State.Alias = cause.Alias
	}
	for _, f := range b.files {
		for _, e := range f.entries() {
			if !stands[e] {
				b.close(f, e)
			}
		}
		b.wakeAt = deadline.AtOnce()
	}
}

// Snapshot returns the records that have been saved.
func (b *Book) Snapshot() (records []mcptt.Record) {
	for _, f := range b.ordered() {
		if f.stored {
			records = append(records, part.Record(b.key(f.User), f))
		}
	}
	return records
}
