// Package multicast is a controlling function's use of multicast bearers: an [Audience]
// takes news there, and a [Conversation] the speech of a call.
package multicast

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	// Nobody confirms multicast news, so it is repeated, after a pause that doubles:
	// a raise while it stands, and a cancel for cancelLife.
	firstRepeat = time.Second
	lastRepeat  = 30 * time.Second
	cancelLife  = 2 * time.Minute
	// acknowledgementWait is how long a device that acknowledges multicast has to do so,
	// before it is told by unicast.
	acknowledgementWait = 2 * time.Second
)

// Audience is the devices of a group that listen to a bearer, and the news that they were
// sent there. Without a pool it has none.
type Audience struct {
	*part.Context
	pool       part.BearerPool
	signalling bool
	listeners  map[mcptt.Device]*mcptt.ListeningStatus

	sent     []broadcast
	pause    time.Duration
	repeatAt time.Time
	// awaited are the tells of the devices that acknowledge, oldest first.
	awaited []awaitedTell
}

type broadcast struct {
	seq    emergency.Seq
	bearer mcptt.TMGI
	at     time.Time
}

type awaitedTell struct {
	tell  emergency.Tell
	until time.Time
}

// Use turns multicast on. signalling says that requests can go there too.
func (a *Audience) Use(pool part.BearerPool, signalling bool) {
	a.pool, a.signalling, a.listeners = pool, signalling, map[mcptt.Device]*mcptt.ListeningStatus{}
}

// InUse reports whether multicast is on.
func (a *Audience) InUse() bool { return a.pool != nil }

// Deadline returns the next timer.
func (a *Audience) Deadline() time.Time {
	if len(a.awaited) > 0 {
		return deadline.Earliest(a.repeatAt, a.awaited[0].until)
	}
	return a.repeatAt
}

// SetListener takes a device's status, and reports whether it has left the bearer that
// brought its requests. Nobody knows then what it has missed.
func (a *Audience) SetListener(device mcptt.Device, status *mcptt.ListeningStatus, affiliated bool) (left bool) {
	was := a.bearerOf(device)
	if delete(a.listeners, device); affiliated && status.Listening {
		a.listeners[device] = status
	}
	return affiliated && was != "" && was != a.bearerOf(device)
}

// bearerOf returns the bearer on which a device takes requests, if any.
func (a *Audience) bearerOf(device mcptt.Device) mcptt.TMGI {
	if status := a.listeners[device]; status != nil && status.Signalling && a.signalling {
		return status.Bearers[0]
	}
	return ""
}

// Covers reports whether a tell goes by multicast. A client takes its own user's news for
// an echo.
func (a *Audience) Covers(tell *emergency.Tell) bool {
	return tell != nil && tell.Fresh != 0 && tell.Indication.Caller != tell.Device.User && a.bearerOf(tell.Device) != ""
}

func (a *Audience) newsID(seq emergency.Seq) mcptt.TransactionID {
	return mcptt.TransactionID(fmt.Sprintf("%s-%d-news%d", a.Epoch, a.Serial, seq))
}

// SendOn sends a request to all who listen to a bearer.
func (a *Audience) SendOn(bearer mcptt.TMGI, id mcptt.TransactionID, body mcptt.Body) {
	a.Send(mcptt.Message{From: mcptt.Participating, To: mcptt.Client, Bearer: bearer, Group: a.Group, Transaction: id, Body: body})
}

// Copy shows a device's participating function what the device was sent by multicast.
func (a *Audience) Copy(m mcptt.Message) {
	m.Bearer = a.bearerOf(m.Device())
	a.Send(m)
}

// Tell sends a tell on its device's bearer, unless that has carried the news. It reports
// whether the device will acknowledge it.
func (a *Audience) Tell(tell *emergency.Tell, body mcptt.Body) (awaited bool) {
	bearer := a.bearerOf(tell.Device)
	if !slices.ContainsFunc(a.sent, func(old broadcast) bool { return old.seq == tell.Fresh && old.bearer == bearer }) {
		a.sent = append(a.sent, broadcast{seq: tell.Fresh, bearer: bearer, at: a.Now})
		a.pause, a.repeatAt = firstRepeat, deadline.Earliest(a.repeatAt, a.Now.Add(firstRepeat))
		a.SendOn(bearer, a.newsID(tell.Fresh), body)
	}
	if awaited = a.listeners[tell.Device].Acknowledges; awaited {
		a.awaited = append(a.awaited, awaitedTell{tell: *tell, until: a.Now.Add(acknowledgementWait)})
	}
	return awaited
}

// Acknowledged returns the tell that a device acknowledges, or nil.
func (a *Audience) Acknowledged(device mcptt.Device, of mcptt.TransactionID) *emergency.Tell {
	i := slices.IndexFunc(a.awaited, func(w awaitedTell) bool { return w.tell.Device == device && a.newsID(w.tell.Fresh) == of })
	if i < 0 {
		return nil
	}
	tell := a.awaited[i].tell
	a.awaited = slices.Delete(a.awaited, i, i+1)
	return &tell
}

// Overdue returns the tells that were not acknowledged in time.
func (a *Audience) Overdue() (tells []*emergency.Tell) {
	for ; len(a.awaited) > 0 && deadline.Due(a.awaited[0].until, a.Now); a.awaited = a.awaited[1:] {
		tells = append(tells, &a.awaited[0].tell)
	}
	return tells
}

// Repeat sends news as it stands now, so that it never revives what later news has struck
// out. It does so when the time has come, and returns the bearers that it used.
func (a *Audience) Repeat(state *emergency.Group) (bearers []mcptt.TMGI) {
	if !deadline.Due(a.repeatAt, a.Now) {
		return nil
	}
	standing := state.Standing().News
	a.sent = slices.DeleteFunc(a.sent, func(old broadcast) bool {
		i := slices.IndexFunc(standing, func(news emergency.News) bool { return news.Seq == old.seq })
		if i < 0 || len(a.listeners) == 0 {
			return true
		}
		news := standing[i].Indication
		if news.Alert != mcptt.True && news.CallType() == mcptt.Normal && a.Now.Sub(old.at) > cancelLife {
			return true
		}
		if news.Emergency == mcptt.False && state.Type() == mcptt.ImminentPeril {
			news.ImminentPeril = mcptt.True // A listener may get this after the peril, whose repeats it ignores.
		}
		if !slices.Contains(bearers, old.bearer) {
			bearers = append(bearers, old.bearer)
		}
		a.SendOn(old.bearer, a.newsID(old.seq), &mcptt.Notice{Indication: news})
		return false
	})
	if a.pause, a.repeatAt = min(2*a.pause, lastRepeat), (time.Time{}); len(a.sent) > 0 {
		a.repeatAt = a.Now.Add(a.pause)
	}
	return bearers
}
