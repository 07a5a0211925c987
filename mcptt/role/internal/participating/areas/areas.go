// Package areas follows where a user's devices are, and tells each when it enters or leaves an
// emergency alert area or a group geographic area (TS 24.379 6.3.2.4, 13.2.4).
package areas

import (
	"hash/fnv"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/job"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/membership"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

const (
	// staleAfter is how long a position counts, and the least time between two requests for one.
	staleAfter   = 10 * time.Minute
	longestPause = 30 * time.Second
	// incompletePause is how often a device is placed anew while the map lacks the area that it is in.
	incompletePause = time.Second
)

// Owner is the role.
type Owner interface{ InEmergency() bool }

// Areas is role.Areas. Configures is true when the server tells devices nothing else of when to report.
type Areas struct {
	Map        *location.Map
	AskWithin  time.Duration
	Roaming    bool
	Configures bool
}

// Entry is what is stored of one device. Its position is not.
type Entry struct {
	Client mcptt.ClientID
	location.Presence
	Notices []*Notice `json:",omitzero"`
}

// Notice is what a device is to know of one group's area, or with no Group of the alert areas.
type Notice struct {
	Group       mcptt.GroupID `json:",omitzero"`
	Inside      bool          `json:",omitzero"`
	Heard       bool          `json:",omitzero"`
	job.Attempt `json:"-"`
}

type tracked struct {
	Entry
	known location.LastKnown
	// seen is when the position came, asked when one was last asked for, and askAt when one is to be.
	seen, asked, askAt time.Time
	configured         bool
	// doubted is true while it is not known what the device believes of the alert areas.
	doubted bool
}

// sent is the purpose of a request: a notice, or else to have the position of a device.
type sent struct {
	notice *Notice
	inside bool
	about  *tracked
}

// Watch is the devices of one user that have a position, or are in an area.
type Watch struct {
	devices *signon.Registry
	groups  *membership.Groups
	owner   Owner
	areas   Areas
	tracked []*tracked
	sent    leg.Table[sent]
	// lookAt is when the devices are placed anew though nothing has happened, and due asks for that in this step.
	lookAt time.Time
	due    bool
}

// New returns a watch that goes on from the stored entries.
func New(devices *signon.Registry, groups *membership.Groups, owner Owner, stored []Entry) Watch {
	w := Watch{devices: devices, groups: groups, owner: owner}
	for _, entry := range stored {
		entry.Notices = part.Without(entry.Notices, nil)
		for _, notice := range entry.Notices {
			if !notice.Heard {
				notice.Want()
			}
		}
		w.tracked = append(w.tracked, &tracked{Entry: entry})
	}
	return w
}

// Entries returns what is stored, which the caller must not change.
func (w *Watch) Entries() (entries []Entry) {
	for _, t := range w.tracked {
		if t.placed() {
			entries = append(entries, t.Entry)
		}
	}
	return entries
}

func (t *tracked) placed() bool { return len(t.Alerts)+len(t.Groups)+len(t.Notices) > 0 }

// Empty reports that no request is unanswered.
func (w *Watch) Empty() bool { return len(w.sent) == 0 }

// Deadline returns the next timer.
func (w *Watch) Deadline() time.Time {
	next := w.lookAt
	for _, t := range w.tracked {
		next = deadline.Earliest(next, t.askAt)
		for _, notice := range t.Notices {
			next = deadline.Earliest(next, notice.Due)
		}
	}
	return next
}

// Expire notes the timers that are due, for [Watch.Settle].
func (w *Watch) Expire() { w.due = w.due || deadline.Due(w.Deadline(), w.devices.Now) }

func (w *Watch) of(device *signon.Device) *tracked {
	t := part.Find(w.tracked, func(t *tracked) bool { return t.Client == device.ID() })
	if t == nil {
		t = &tracked{Entry: Entry{Client: device.ID()}}
		w.tracked = append(w.tracked, t)
	}
	return t
}

// Use takes the server's areas, which have changed.
func (w *Watch) Use(areas Areas) {
	if w.areas, w.due = areas, true; areas.Map.Empty() {
		return
	}
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(w.devices.User)) // It cannot fail.
	for _, device := range w.devices.Devices() {
		w.wantPosition(w.of(device), time.Duration(hash.Sum64()%uint64(max(1, areas.AskWithin))))
	}
}

func (w *Watch) recent(at time.Time) bool { return !at.IsZero() && w.devices.Now.Sub(at) < staleAfter }

func (w *Watch) wantPosition(t *tracked, after time.Duration) {
	if !w.recent(t.seen) && !w.recent(t.asked) || w.areas.Configures && !t.configured {
		t.askAt = deadline.Earliest(t.askAt, w.devices.Now.Add(after))
	}
}

// Observe takes a location from any request of a device. It may be nil.
func (w *Watch) Observe(device *signon.Device, at *mcptt.Location) {
	if at == nil || at.Position == nil || !at.Position.Valid() {
		return
	}
	if t := w.of(device); t.known.Observe(w.devices.Now, at) {
		t.seen, w.due = w.devices.Now, true
	}
}

// Compare doubts the record of a device that reports having left, though it has answered "inside".
// An earlier run has then told it "outside", and could not store that.
func (w *Watch) Compare(device *signon.Device, body mcptt.Body) {
	report, ok := body.(*mcptt.LocationReport)
	if !ok || !slices.Contains(report.Triggers, part.LeftAlertArea) {
		return
	}
	t := w.of(device)
	if notice := t.notice(""); notice != nil && notice.Inside && notice.Heard {
		t.doubted, w.due = true, true
	}
}

// Bound follows a registration. A device that has been away may be anywhere.
func (w *Watch) Bound(device *signon.Device, arrival signon.Arrival) {
	if w.areas.Map.Empty() && !w.areas.Roaming && len(w.tracked) == 0 {
		return
	}
	t := w.of(device)
	if w.due = true; !arrival.Back && !arrival.Fresh {
		return
	}
	t.seen, t.asked, t.doubted = time.Time{}, time.Time{}, t.doubted || w.areas.Roaming
	for _, notice := range t.Notices {
		if notice.Phase == job.Resting {
			notice.Want()
		}
	}
	if arrival.Fresh {
		w.startAnew(t)
	}
	if !w.areas.Map.Empty() {
		w.wantPosition(t, 0)
	}
}

// startAnew follows a device that may have restarted, and forgotten what it was told. It is told again
// when it has said where it is, and no sooner: to hear that it is inside makes it raise an alert.
func (w *Watch) startAnew(t *tracked) {
	if t.placed() {
		w.devices.Changed()
	}
	alert := t.notice("")
	if t.known, t.configured, t.Groups, t.Notices = (location.LastKnown{}), false, nil, nil; alert != nil {
		t.Notices, t.doubted = []*Notice{alert}, true
	}
}

// Answered takes a response. A device that refuses a notice for good is not sent it again.
func (w *Watch) Answered(m mcptt.Message) {
	request, response := w.sent.Take(m)
	if response == nil {
		return
	}
	notice, lost := request.notice, response.Status.Transient() || response.Status == mcptt.StatusBusy
	if t := request.about; t != nil {
		if lost {
			t.configured, t.askAt = false, w.devices.Now.Add(longestPause)
		}
		return
	}
	notice.Answered()
	if w.due = true; lost {
		notice.Fail(w.devices.Now, response.RetryAfter, longestPause)
	} else if notice.Pause = 0; notice.Phase == job.Idle && notice.Inside == request.inside {
		notice.Heard = true
		w.devices.Changed()
	}
}

// Settle ends every step. changed says that the user's affiliations or emergencies may have.
func (w *Watch) Settle(changed bool) {
	if !w.due && !changed {
		return
	}
	w.due, w.lookAt = false, time.Time{}
	for _, t := range w.tracked {
		device := w.devices.Device(t.Client)
		present := device != nil && device.Registered(w.devices.Now)
		if w.areas.Map != nil && (!w.areas.Map.Empty() || t.placed() || t.doubted) {
			w.place(t, present)
		}
		w.send(t, device, present)
	}
	w.tracked = slices.DeleteFunc(w.tracked, func(t *tracked) bool { return w.devices.Device(t.Client) == nil })
}

func (w *Watch) send(t *tracked, device *signon.Device, present bool) {
	step := w.devices.Context
	for _, notice := range t.Notices {
		unplaced := notice.Inside && t.doubted && t.known.Location == nil
		if notice.Wake(step.Now, false) && present && !unplaced {
			notice.Send(time.Time{})
			body := &mcptt.AreaNotice{Group: notice.Group, Inside: notice.Inside}
			w.sent.Ask(afterSave{step}, w.devices.ToClient(device, mcptt.Party{}, body), sent{notice: notice, inside: notice.Inside})
		}
	}
	if deadline.Due(t.askAt, step.Now) {
		if t.askAt = (time.Time{}); present && !w.areas.Map.Empty() {
			w.askForPosition(t, device)
		}
	}
}

// afterSave sends a request once the step's record is stored, so that a restart cannot forget a
// device that has been told that it is inside.
type afterSave struct{ *part.Context }

func (a afterSave) Request(m mcptt.Message) mcptt.TransactionID {
	m.Transaction = mcptt.TransactionID(a.NewID())
	a.SendStored(m)
	return m.Transaction
}

// reporting is what areas need of a device, where the server has no configuration of its own.
func reporting() *mcptt.LocationConfiguration {
	return &mcptt.LocationConfiguration{Update: true, Normal: mcptt.Reporting{Position: true, MinInterval: 5 * time.Second, Triggers: []mcptt.Trigger{
		{ID: "area-distance", Kind: mcptt.TriggerDistance, Distance: 25},
		{ID: "area-period", Kind: mcptt.TriggerPeriod, Period: 5 * time.Minute},
	}}}
}

// askForPosition is TS 24.379 13.2.2 and 13.2.3.
func (w *Watch) askForPosition(t *tracked, device *signon.Device) {
	step := w.devices.Context
	ask := func(body mcptt.Body) {
		w.sent.Ask(step, w.devices.ToClient(device, mcptt.Party{}, body), sent{about: t})
	}
	if w.areas.Configures && !t.configured {
		t.configured = true
		ask(reporting())
	}
	if !w.recent(t.seen) {
		t.asked = step.Now
		ask(&mcptt.LocationRequest{ID: mcptt.LocationRequestID(step.NewID())})
	}
}
