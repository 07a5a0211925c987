// Package pace keeps a device that raises and cancels without end from filling its groups
// with news. What it asks too fast waits, and only the latest of it is carried out.
package pace

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// Each request books some of its device's time, and waits while more than credit is booked.
const (
	credit = 4 * time.Second
	// cost is that of a request from a device that keeps up its half of the exchange, and
	// of a dispatcher's cancel of another's alert.
	cost = 10 * time.Millisecond
	// hastyCost is that of any other: 16 pass at once, and then 4 a second.
	hastyCost = 250 * time.Millisecond
	// A device is hasty once this many exchanges with it are unfinished.
	hastyAfter = 8
	maxHeld    = 64
)

// Request is a device's notice or update that raises or cancels something.
type Request struct {
	mcptt.Message
	Device  *signon.Device
	Asked   mcptt.Indication
	Located *mcptt.Location
}

// replaces reports whether r leaves nothing for the earlier request to do.
func (r Request) replaces(old Request) bool {
	covers := func(newer, older mcptt.Flag) bool { return newer != mcptt.Absent || older == mcptt.Absent }
	a, b := r.Asked, old.Asked
	return part.PartyOf(r.Message) == part.PartyOf(old.Message) && r.Session == old.Session && a.OriginatedBy == b.OriginatedBy &&
		covers(a.Alert, b.Alert) && covers(a.Emergency, b.Emergency) && covers(a.ImminentPeril, b.ImminentPeril)
}

func (r Request) cost(hasty bool) time.Duration {
	if hasty && (r.Asked.OriginatedBy == "" || r.Asked.OriginatedBy == r.User || r.Asked.Alert != mcptt.False) {
		return hastyCost
	}
	return cost
}

// lane is one device's requests.
type lane struct {
	device *signon.Device
	booked time.Time
	held   []Request
}

func (l *lane) opens() time.Time { return l.booked.Add(-credit) }

func (l *lane) book(now time.Time, cost time.Duration) {
	if l.booked.Before(now) {
		l.booked = now
	}
	l.booked = l.booked.Add(cost)
}

// Lanes paces each of a user's devices by itself. The zero value is ready.
type Lanes struct{ lanes []*lane }

// Admit reports whether a request may be carried out now. If not, [Lanes.Expire] returns it
// later, or it is answered here. unfinished counts the exchanges with the device.
func (p *Lanes) Admit(step *part.Context, r Request, unfinished int) bool {
	p.lanes = slices.DeleteFunc(p.lanes, func(l *lane) bool { return len(l.held) == 0 && l.booked.Before(step.Now) })
	l := part.Find(p.lanes, func(l *lane) bool { return l.device == r.Device })
	if l == nil {
		l = &lane{device: r.Device}
		p.lanes = append(p.lanes, l)
	}
	if len(l.held) == 0 && !l.opens().After(step.Now) {
		l.book(step.Now, r.cost(unfinished >= hastyAfter))
		return true
	}
	l.held = slices.DeleteFunc(l.held, func(old Request) bool {
		if !r.replaces(old) {
			return false
		}
		// Not a status that invites a retry, which would undo the later request.
		step.Reply(old.Message, part.Refusal(mcptt.StatusRequestTerminated, "a later request of this device has replaced it"))
		return true
	})
	if len(l.held) == maxHeld {
		step.Reply(r.Message, part.Busy(fmt.Sprintf("over the limit of %d waiting alerts and cancels from one device", maxHeld)))
	} else {
		l.held = append(l.held, r)
	}
	return false
}

// Deadline returns when the next request may go on; zero when none waits.
func (p *Lanes) Deadline() (next time.Time) {
	for _, l := range p.lanes {
		if len(l.held) > 0 {
			next = deadline.Earliest(next, l.opens())
		}
	}
	return next
}

// Expire returns the requests that may go on, at most one of each device.
func (p *Lanes) Expire(now time.Time) (due []Request) {
	for _, l := range p.lanes {
		if len(l.held) > 0 && !l.opens().After(now) {
			due = append(due, l.held[0])
			l.book(now, l.held[0].cost(true))
			l.held = slices.Delete(l.held, 0, 1)
		}
	}
	return due
}
