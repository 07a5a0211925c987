// Package raised follows what a user has raised in each group, as far as her participating
// function sees it pass.
package raised

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// Entry is what stands in one group.
type Entry struct {
	Group     mcptt.GroupID
	Alert     bool `json:",omitzero"`
	Emergency bool `json:",omitzero"`
	// Press is the latest of the alert, which the cancel of an earlier one does not end.
	Press mcptt.Activation `json:",omitzero"`
	// Epoch is that of the other server which accepted it, if one did and said so.
	Epoch mcptt.Epoch `json:",omitzero"`
}

// List is the entries of one user.
type List struct {
	devices *signon.Registry
	entries []Entry
	// ended has the epoch of each group's last entry that a cancel has ended. If that cancel came
	// from a later run, which had lost the device that raised it, the device has not been told.
	ended map[mcptt.GroupID]mcptt.Epoch
}

// New returns a list of the stored entries.
func New(devices *signon.Registry, stored []Entry) List {
	return List{devices: devices, entries: stored}
}

// Entries returns the entries, which the caller must not change.
func (l *List) Entries() []Entry { return l.entries }

// In returns a group's entry, and whether anything stands there.
func (l *List) In(group mcptt.GroupID) (Entry, bool) {
	for _, entry := range l.entries {
		if entry.Group == group {
			return entry, true
		}
	}
	return Entry{Group: group}, false
}

// Raises reports whether a request that was accepted has raised anything.
func Raises(asked mcptt.Indication, response *mcptt.Response) bool {
	return asked.Alert == mcptt.True && response.Alert != mcptt.False || asked.CallType() != mcptt.Normal
}

// Granted follows a request that a group has accepted.
func (l *List) Granted(group mcptt.GroupID, asked mcptt.Indication, response *mcptt.Response) {
	l.CheckEpoch(group, response.Epoch)
	entry, _ := l.In(group)
	if asked.Alert == mcptt.True && response.Alert != mcptt.False {
		entry.Alert, entry.Press = true, max(entry.Press, asked.Activation)
	}
	entry.Emergency, entry.Epoch = entry.Emergency || asked.Emergency == mcptt.True, response.Epoch
	l.set(entry)
}

// CheckEpoch takes the epoch of a group's controlling function. If that is not the run which
// accepted the user's emergency, it may have lost it.
func (l *List) CheckEpoch(group mcptt.GroupID, epoch mcptt.Epoch) {
	if entry, stands := l.In(group); stands && entry.Epoch != epoch {
		entry.Epoch = epoch
		l.set(entry)
		l.devices.DoubtRaised()
	}
	if before, ended := l.ended[group]; ended && before != epoch {
		delete(l.ended, group)
		l.devices.DoubtRaised()
	}
}

// Track follows the cancels that pass on their way to the user.
func (l *List) Track(group mcptt.GroupID, news mcptt.Indication) {
	entry, stands := l.In(group)
	if !stands {
		return
	}
	own := cmp.Or(news.OriginatedBy, news.Caller, l.devices.User) == l.devices.User
	stale := news.Activation != 0 && news.Activation < entry.Press
	entry.Alert = entry.Alert && (news.Alert != mcptt.False || news.CallType() != mcptt.Normal || !own || stale)
	entry.Emergency = entry.Emergency && news.Emergency != mcptt.False
	if !entry.Alert && !entry.Emergency && entry.Epoch != "" && !group.IsAdHoc() {
		if l.ended == nil {
			l.ended = map[mcptt.GroupID]mcptt.Epoch{}
		}
		l.ended[group] = entry.Epoch
	}
	l.set(entry)
}

func (l *List) set(entry Entry) {
	before, stood := l.In(entry.Group)
	stands := entry.Alert || entry.Emergency
	if entry == before || !stood && !stands {
		return
	}
	if l.entries = slices.DeleteFunc(l.entries, func(e Entry) bool { return e == before }); stands {
		l.entries = append(l.entries, entry)
	}
	l.devices.Changed()
}
