// Package regroups keeps the temporary groups that a user is in, and tells her devices of them
// (TS 24.379 16.2.2, 16.3.2).
package regroups

import (
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/membership"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// maxEntries bounds those whose removal never came. The oldest goes first.
const maxEntries = 32

// Entry is one regroup. Group is the one through which the user takes part: a constituent, or
// for a regroup of users its own ID.
type Entry struct {
	mcptt.Regroup
	Group mcptt.GroupID
}

// List is the regroups of one user.
type List struct {
	devices  *signon.Registry
	groups   *membership.Groups
	entries  []Entry
	requests leg.Table[mcptt.Message]
}

// New returns a list of the stored entries.
func New(devices *signon.Registry, groups *membership.Groups, stored []Entry) List {
	return List{devices: devices, groups: groups, entries: stored}
}

// Entries returns the entries, which the caller must not change.
func (l *List) Entries() []Entry { return l.entries }

// Waiting counts the devices' requests that are unanswered.
func (l *List) Waiting() int { return len(l.requests) }

// Refuse is TS 24.379 16.2.2.2 and 16.2.2.3, step 3.
func Refuse(profile *group.Profile, unavailable bool, asked mcptt.Regroup) *mcptt.Response {
	switch {
	case profile.Has(group.AllowRegroup):
		return nil
	case profile == nil && unavailable:
		return part.TryAgain()
	case asked.Remove:
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotRemoveRegroup)
	}
	return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotRegroup)
}

// Requested passes on a device's request.
func (l *List) Requested(m mcptt.Message, device *signon.Device, asked mcptt.Regroup) {
	step := l.devices.Context
	if refusal := Refuse(step.Profile, step.Unavailable, asked); refusal != nil {
		step.Reply(m, refusal)
	} else if asked.By = step.User; asked.ID == "" {
		step.Reply(m, part.Refusal(mcptt.StatusBadRequest, "the request names no regroup"))
	} else {
		l.requests.Ask(step, step.ToControlling(device.ID(), mcptt.Party{Group: asked.ID}, &asked), m)
	}
}

// Answered takes a response.
func (l *List) Answered(m mcptt.Message) {
	if request, response := l.requests.Take(m); response != nil {
		l.devices.Acknowledge(request, response)
	}
}

// Told takes a controlling function's news. A user who is not signed on hears of it later.
func (l *List) Told(m mcptt.Message, told mcptt.Regroup) {
	step := l.devices.Context
	if step.Profile == nil && len(l.devices.Devices()) == 0 && !told.Remove {
		if step.Unavailable {
			step.Reply(m, part.TryAgain())
		} else {
			step.Reply(m, mcptt.Respond(mcptt.StatusNotFound))
		}
		return
	}
	told.Users = nil
	entry := Entry{told, m.Group}
	if l.entries = slices.DeleteFunc(l.entries, func(e Entry) bool { return e.Group == m.Group || told.Remove && e.ID == told.ID }); !told.Remove {
		l.entries = append(l.entries[max(0, len(l.entries)+1-maxEntries):], entry)
	}
	step.Changed()
	step.Acknowledge(m, mcptt.Respond(mcptt.StatusOK))
	if m.Group == told.ID {
		m.Group = "" // It is for every device, affiliated or not.
	}
	for _, device := range l.groups.Targets(m) {
		l.tell(device, entry)
	}
}

func (l *List) tell(device *signon.Device, entry Entry) {
	if entry.Group == entry.ID {
		if entry.Users = []mcptt.UserID{l.devices.User}; entry.Remove {
			l.groups.Revoke(entry.ID)
		} else {
			l.groups.Join(device, entry.ID)
		}
	}
	l.devices.Request(l.devices.ToClient(device, mcptt.Party{Group: entry.Group}, &entry.Regroup))
}

// Bound tells a device that is back of the regroups of users. A constituent tells of its own.
func (l *List) Bound(device *signon.Device) {
	for _, entry := range l.entries {
		if entry.Group == entry.ID {
			l.tell(device, entry)
		}
	}
}

// Constituent returns the group to which a device's request for a group goes. A standard client
// names the regroup, and only in a call the constituent too.
func (l *List) Constituent(id mcptt.GroupID) mcptt.GroupID {
	for _, entry := range l.entries {
		if entry.ID == id {
			return entry.Group
		}
	}
	return id
}

// Affiliating returns a device's request with the regroups of users in it, to which it is
// affiliated without asking, and without the regroups of groups.
func (l *List) Affiliating(request *mcptt.Affiliate) *mcptt.Affiliate {
	whole := *request
	for _, entry := range l.entries {
		whole.Groups = slices.DeleteFunc(slices.Clone(whole.Groups), func(id mcptt.GroupID) bool { return id == entry.ID })
		if entry.Group == entry.ID {
			whole.Groups = append(whole.Groups, entry.ID)
		}
	}
	return &whole
}
