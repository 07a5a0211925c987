package remote

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

const (
	// maxWatches is for all of the user's devices.
	maxWatches = 4096
	// lastWordWait is how long a subscription is kept past its end, for its last notification.
	lastWordWait = time.Minute
)

// watches are the devices' subscriptions to other users (TS 24.379 9.2.2.2.10).
type watches struct {
	list        []*watch
	asked, told leg.Table[*watch]
}

// watch joins a device's subscription to the one towards the other user.
type watch struct {
	device   *signon.Device
	user     mcptt.UserID
	down, up mcptt.SessionID
	// waiting is the device's request, until it is answered.
	waiting mcptt.Message
	until   time.Time
}

// subscribes reports whether a device's request is a subscription, and then sends it onward.
func (p *Part) subscribes(m mcptt.Message, device *signon.Device, onward mcptt.Message) bool {
	if _, ok := m.Body.(*mcptt.Subscribe); !ok {
		return false
	}
	w := part.Find(p.watches.list, func(w *watch) bool { return w.down == m.Session && w.device == device && w.user == m.Partner })
	if w == nil && len(p.watches.list) >= maxWatches {
		p.Reply(m, part.Busy(fmt.Sprintf("over the limit of %d subscriptions to other users", maxWatches)))
		return true
	} else if w == nil {
		w = &watch{device: device, user: m.Partner, down: m.Session, up: mcptt.SessionID(p.NewID())}
		p.watches.list = append(p.watches.list, w)
	}
	p.answer(w, mcptt.Respond(mcptt.StatusRequestPending))
	w.waiting, onward.Session = m, w.up
	p.watches.asked.Ask(p.Context, onward, w)
	return true
}

func (p *Part) answer(w *watch, response *mcptt.Response) {
	p.Reply(w.waiting, response)
	w.waiting = mcptt.Message{}
}

func (p *Part) watchAnswered(m mcptt.Message) {
	if w, response := p.watches.asked.Take(m); response != nil {
		if p.answer(w, response); response.Status.OK() {
			w.until = p.Now.Add(response.Expires).Add(lastWordWait)
		} else if w.until.IsZero() || !response.Status.Transient() {
			p.watches.list = part.Without(p.watches.list, w)
		}
	} else if w, response := p.watches.told.Take(m); response != nil && response.Status == mcptt.StatusNoSession {
		p.watches.list = part.Without(p.watches.list, w)
	}
}

// notified passes on another user's status, which may come ahead of the answer (RFC 6665 4.1.2.4).
func (p *Part) notified(m mcptt.Message, status *mcptt.AffiliationStatus) {
	w := part.Find(p.watches.list, func(w *watch) bool { return w.up == m.Session && w.user == m.Partner })
	if w == nil || p.devices.Device(w.device.ID()) != w.device {
		p.watches.list = part.Without(p.watches.list, w)
		p.Reply(m, mcptt.Respond(mcptt.StatusNoSession))
		return
	}
	p.Reply(m, mcptt.Respond(mcptt.StatusOK))
	p.answer(w, &mcptt.Response{Status: mcptt.StatusOK, Expires: status.Expires})
	if p.Profile != nil && p.Profile.RefuseWatchAffiliations() != nil {
		status = &mcptt.AffiliationStatus{}
	}
	if w.until = p.Now.Add(status.Expires).Add(lastWordWait); status.Expires == 0 {
		p.watches.list = part.Without(p.watches.list, w)
	}
	if w.device.Registered(p.Now) {
		down := p.devices.ToClient(w.device, mcptt.Party{Partner: w.user}, status)
		down.Session = w.down
		p.watches.told.Ask(p.Context, down, w)
	}
}

// Sessions returns a device's subscriptions.
func (p *Part) Sessions(device *signon.Device) (sessions []mcptt.SessionID) {
	for _, w := range p.watches.list {
		if w.device == device {
			sessions = append(sessions, w.down)
		}
	}
	return sessions
}

func (p *Part) expireWatches() {
	p.watches.list = slices.DeleteFunc(p.watches.list, func(w *watch) bool { return deadline.Due(w.until, p.Now) })
}
