package adhoc

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// An ad hoc group knows users, not devices, and is content when one device has its news. That falls
// short for a second device, and for one that restarts. So where something has been raised, such
// devices are affiliated at the group, which then tells each of them as any group would.

const (
	// maxWatched is how many groups are kept. The oldest goes first.
	maxWatched = 32
	watchRetry = 2 * time.Second
)

// Watch is the ad hoc groups in which the user has heard of something being raised.
type Watch struct {
	devices *signon.Registry
	groups  []mcptt.GroupID
	asked   leg.Table[arrival]
	// again are the requests that have failed, and are repeated at retryAt.
	again   []arrival
	retryAt time.Time
}

// arrival has no Client unless that device has come back.
type arrival struct {
	Group  mcptt.GroupID
	Client mcptt.ClientID
}

// NewWatch returns a watch over the stored groups.
func NewWatch(devices *signon.Registry, stored []mcptt.GroupID) Watch {
	return Watch{devices: devices, groups: stored}
}

// Groups returns what is stored, in a list that the caller must not change.
func (w *Watch) Groups() []mcptt.GroupID { return w.groups }

// Deadline returns the next timer.
func (w *Watch) Deadline() time.Time { return w.retryAt }

// Expire fires it.
func (w *Watch) Expire() {
	if !deadline.Due(w.retryAt, w.devices.Now) {
		return
	}
	again := w.again
	w.again, w.retryAt = nil, time.Time{}
	for _, a := range again {
		w.affiliate(a)
	}
}

// Overhear takes what a controlling function says to the user.
func (w *Watch) Overhear(m mcptt.Message, news mcptt.Indication) {
	id := m.Group
	if !id.IsAdHoc() || news.CallType() == mcptt.Normal && news.Alert != mcptt.True || len(w.devices.Devices()) == 0 {
		return
	}
	if !slices.Contains(w.groups, id) {
		w.groups = append(w.groups[max(0, len(w.groups)+1-maxWatched):], id)
		w.devices.Changed()
	} else if _, notice := m.Body.(*mcptt.Notice); notice { // The group would answer a request with the same again.
		return
	}
	if len(w.devices.Devices()) > 1 { // With each call, since the group may have ended and been made anew.
		w.affiliate(arrival{Group: id})
	}
}

// Returned follows the registration of a device that may have missed something.
func (w *Watch) Returned(device *signon.Device) {
	for _, id := range w.groups {
		w.affiliate(arrival{id, device.ID()})
	}
}

func (w *Watch) affiliate(a arrival) {
	var clients []mcptt.ClientID
	for _, device := range w.devices.Devices() {
		clients = append(clients, device.ID())
	}
	if step := w.devices.Context; len(clients) > 0 && slices.Contains(w.groups, a.Group) {
		w.asked.Ask(step, step.ToControlling(a.Client, mcptt.Party{Group: a.Group}, &mcptt.GroupAffiliation{Clients: clients}), a)
	}
}

// Answered takes a response.
func (w *Watch) Answered(m mcptt.Message) {
	switch a, response := w.asked.Take(m); {
	case response == nil || response.Status.OK():
	case !response.Status.Transient(): // The group is no more.
		w.groups = slices.DeleteFunc(slices.Clone(w.groups), func(id mcptt.GroupID) bool { return id == a.Group })
		w.devices.Changed()
	case !slices.Contains(w.again, a):
		w.again, w.retryAt = append(w.again, a), deadline.Earliest(w.retryAt, w.devices.Now.Add(watchRetry))
	}
}
