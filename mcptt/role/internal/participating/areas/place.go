package areas

import (
	"slices"

	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// place works out what a device is to be told.
func (w *Watch) place(t *tracked, present bool) {
	var at *mcptt.Location
	if present && w.recent(t.seen) {
		at = t.known.Location
	}
	now := w.areas.Map.Place(w.devices.User, t.Presence, at)
	if !slices.Equal(now.Alerts, t.Alerts) || !slices.Equal(now.Groups, t.Groups) {
		t.Presence = now
		w.devices.Changed()
	}
	if len(now.Alerts) > 0 && w.areas.Map.Empty() {
		w.lookAt = w.devices.Now.Add(incompletePause)
	}
	w.placeInAlerts(t, at != nil)
	w.placeInGroups(t, at)
}

func (w *Watch) placeInAlerts(t *tracked, located bool) {
	inside, notice := len(t.Alerts) > 0, t.notice("")
	again := t.doubted && (located || !inside && w.areas.Map.Empty())
	switch {
	case again:
		t.doubted = false
		w.tell(t, "", inside)
	case notice == nil && inside, notice != nil && notice.Inside != inside:
		w.tell(t, "", inside)
	case notice != nil && !inside && notice.Heard:
		w.drop(t, notice)
	}
}

// placeInGroups says "left" only where the device must de-affiliate, since that is what it then
// does (TS 24.379 12.1.1.4). Nobody is put out of a group in an emergency.
func (w *Watch) placeInGroups(t *tracked, at *mcptt.Location) {
	var excluded []mcptt.GroupID
	if w.areas.Map.HasGroups() && !w.owner.InEmergency() {
		for _, a := range w.groups.Snapshot().Affiliations {
			if a.Client == t.Client && a.State == mcptt.Affiliated && w.areas.Map.Excludes(a.Group, at) {
				excluded = append(excluded, a.Group)
			}
		}
	}
	for _, id := range slices.Concat(t.Groups, excluded) {
		inside := !slices.Contains(excluded, id)
		if notice := t.notice(id); notice == nil || notice.Inside != inside {
			w.tell(t, id, inside)
		}
	}
	for i := len(t.Notices) - 1; i >= 0; i-- {
		notice := t.Notices[i]
		holds := notice.Inside && slices.Contains(t.Groups, notice.Group) || slices.Contains(excluded, notice.Group)
		if notice.Group != "" && !holds && notice.Phase != job.Sent {
			w.drop(t, notice)
		}
	}
}

func (t *tracked) notice(id mcptt.GroupID) *Notice {
	return part.Find(t.Notices, func(n *Notice) bool { return n.Group == id })
}

// tell has a notice sent once the last about the same area is answered, so that none overtakes another.
func (w *Watch) tell(t *tracked, id mcptt.GroupID, inside bool) {
	notice := t.notice(id)
	if notice == nil {
		notice = &Notice{Group: id}
		t.Notices = append(t.Notices, notice)
	}
	notice.Inside, notice.Heard = inside, false
	notice.Want()
	w.devices.Changed()
}

func (w *Watch) drop(t *tracked, notice *Notice) {
	t.Notices = part.Without(t.Notices, notice)
	w.devices.Changed()
}
