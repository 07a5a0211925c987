package emergency

import (
	"math"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

// A retry falls on a multiple of retryGrain, so that a big group's retries share
// one pass over the members.
const (
	firstRetry = time.Second
	lastRetry  = 30 * time.Second
	retryGrain = 250 * time.Millisecond
)

// A device's window is how much news may await its answer. The members share groupWindow,
// and so do the dispatchers, but each has at least one. What waits here costs nothing,
// while what is sent stands in the server's queues ahead of the next emergency call.
const (
	groupWindow      = 512
	memberWindow     = 16
	dispatcherWindow = 128
	// After patience, news leaves the window and may be overtaken, since a transport gives
	// up only after 32 s. At most maxOverdue do so.
	patience   = 2 * time.Second
	maxOverdue = 16
)

// keepEvery is how many acknowledgements of a device that is catching up share one [Keep].
const keepEvery = 32

// round counts the times that devices have arrived.
type round uint32

// Ticket pairs a [Told] with its [Tell].
type Ticket struct {
	seq   Seq
	round round
	// alert and state are what the news was about, since it may be struck out before its Told.
	alert mcptt.UserID
	state bool
}

// Tell asks that a device be told something, in a notice or inside the invitation
// or update of a call. Each Tell must be answered by one [Told].
type Tell struct {
	Device     mcptt.Device
	Ticket     Ticket
	Indication mcptt.Indication
	// Fresh numbers news that all the members are being told for the first time, so that
	// one multicast will do. It is zero in any other Tell.
	Fresh Seq
}

// Delivery is how a [Tell] ended.
type Delivery uint8

// The outcomes of a [Tell].
const (
	// Acknowledged means that the device has the news.
	Acknowledged Delivery = iota
	// NotCarried means that the call's message failed. The Tell is repeated at once.
	NotCarried
	// Unanswered means that the device may answer later. The Tell is repeated after
	// a pause, which doubles with each retry up to 30 s, and ends with any sign of life.
	Unanswered
	// Away means that there is no use in trying before the device shows a sign of
	// life, or the group has more news.
	Away
	// Multicast means that the news was sent where nobody answers. The device has not
	// acknowledged it, and is not told again before it is enrolled again.
	Multicast
)

// Told says how a [Tell] ended.
type Told struct {
	Device   mcptt.Device
	Ticket   Ticket
	Delivery Delivery
}

func (g *Group) keep(l *listener) {
	l.unkept = 0
	g.emit(&Keep{User: l.User})
}

// repeat tells a device the matching news again, with whatever else it is owed.
func (g *Group) repeat(l *listener, match func(News) bool) {
	if l == nil {
		return
	}
	for i := range g.standing.News {
		if news := &g.standing.News[i]; match(*news) {
			l.owe(news, againLine, &g.standing)
		}
	}
	l.away = false
	g.serve(l, turn{urged: true})
}

// alive ends a device's pause. A retry that left while it was out of reach is not waited for.
func (g *Group) alive(l *listener) {
	if l == nil || !l.paused() && l.pause == 0 {
		return
	}
	for i := range l.flying {
		if f := &l.flying[i]; f.after > 0 && !f.doubted {
			f.doubted, f.overdueAt = true, g.now
			l.oweAgain(f.Seq, &g.standing)
		}
	}
	l.revive()
	g.tell(l)
}

// announce tells the latest news to all who lack it.
func (g *Group) announce() {
	s := &g.standing
	news := &s.News[len(s.News)-1]
	for _, l := range g.listeners {
		if l.lacks(news) {
			l.owe(news, firstLine, s)
		}
	}
	g.tellAll(news.Seq)
}

// turn says why a device is served.
type turn struct {
	// fresh is the news that has just been published, if any.
	fresh Seq
	// after is the pause that has just ended, if any.
	after time.Duration
	// urged is true when a pause does not count.
	urged bool
}

func (g *Group) tell(l *listener) { g.serve(l, turn{}) }

// serve sends what a device is owed, as far as its window allows.
func (g *Group) serve(l *listener, t turn) {
	l.wakeAt = time.Time{}
	repeats := t.urged || !l.paused()
	if repeats {
		g.serveLine(l, stateLine, Run{1, math.MaxInt64}, t)
	}
	g.serveLine(l, firstLine, Run{1, math.MaxInt64}, t)
	if last := l.repeated; repeats {
		g.serveLine(l, againLine, Run{last + 1, math.MaxInt64}, t)
		g.serveLine(l, againLine, Run{1, last}, t)
	}
}

// serveLine sends a part of one line. News that could be applied backwards waits for the
// answer to what came before it; all other news goes side by side.
func (g *Group) serveLine(l *listener, in line, part Run, t turn) {
	if len(l.owed[in]) == 0 {
		return
	}
	s, room := &g.standing, g.room(l, in == stateLine)
	var held []*News
	news := l.owed[in].next(part.First-1, s)
	for ; news != nil && news.Seq <= part.Last; news = l.owed[in].next(news.Seq, s) {
		if room <= 0 || len(held) > len(l.flying) {
			g.wakeWhenOverdue(l)
			return
		}
		if g.heldUp(l, news) || slices.ContainsFunc(held, func(n *News) bool { return conflict(n.Indication, news.Indication) }) {
			held = append(held, news)
			g.wakeWhenOverdue(l)
			continue
		}
		if in == againLine {
			l.repeated = news.Seq
		}
		g.send(l, news, t)
		room--
	}
}

// room returns how much more news of the state, or else of alerts, a device may be sent.
// Each has a window of its own, so that no number of alerts delays an emergency.
func (g *Group) room(l *listener, state bool) int {
	window := min(max(groupWindow/len(g.listeners), 1), memberWindow)
	if l.dispatcher {
		window = min(max(groupWindow/g.dispatchers, 1), dispatcherWindow)
	}
	if state {
		window++
	}
	overdue := 0
	for i := range l.flying {
		if f := &l.flying[i]; touchesState(f.Indication) == state {
			if window--; deadline.Due(f.overdueAt, g.now) {
				overdue++
			}
		}
	}
	return window + min(overdue, maxOverdue)
}

func (g *Group) heldUp(l *listener, news *News) bool {
	for i := range l.flying {
		if f := &l.flying[i]; f.Seq == news.Seq && !f.doubted || conflict(f.Indication, news.Indication) && !deadline.Due(f.overdueAt, g.now) {
			return true
		}
	}
	return false
}

func (g *Group) wakeWhenOverdue(l *listener) {
	for i := range l.flying {
		if at := l.flying[i].overdueAt; at.After(g.now) {
			l.wakeAt = at
			g.retryAt = deadline.Earliest(g.retryAt, at)
			return
		}
	}
}

func (g *Group) send(l *listener, news *News, t turn) {
	for in := range l.owed {
		if len(l.owed[in]) > 0 {
			l.owed[in].remove(g.standing.around(news.Seq))
		}
	}
	for i := range l.flying {
		f := &l.flying[i]
		f.overtaken = f.overtaken || f.Seq != news.Seq && conflict(f.Indication, news.Indication)
	}
	l.flying = append(l.flying, flight{News: *news, overdueAt: g.after(patience), after: t.after})
	ticket := Ticket{seq: news.Seq, round: l.round, alert: alertUser(news.Indication), state: touchesState(news.Indication)}
	tell := &Tell{Device: l.Device, Ticket: ticket, Indication: news.Indication}
	if news.Seq == t.fresh {
		tell.Fresh = t.fresh
	}
	g.emit(tell)
}

func (g *Group) after(wait time.Duration) time.Time {
	return g.now.Add(wait + retryGrain - 1).Truncate(retryGrain)
}

func (g *Group) told(told Told) {
	l := g.listener(told.Device)
	if l == nil {
		return
	}
	if told.Ticket.round != l.round {
		g.toldLate(l, told)
		return
	}
	at := l.flightOf(told)
	if at < 0 {
		return
	}
	f, s := l.flying[at], &g.standing
	l.flying = slices.Delete(l.flying, at, at+1)
	if f.overtaken { // It may have landed on top of the newer news.
		for i := range s.News {
			if news := &s.News[i]; news.Seq != f.Seq && conflict(f.Indication, news.Indication) {
				l.owe(news, firstLine, s)
			}
		}
	}
	g.settle(l, f, told.Delivery)
	waiting := len(l.flying)
	g.tell(l)
	if catchingUp := len(l.flying) > waiting; l.unkept >= keepEvery || l.unkept > 0 && !catchingUp {
		g.keep(l)
	}
	if len(l.flying) == 0 {
		l.flying = nil
	}
}

func (g *Group) settle(l *listener, f flight, delivery Delivery) {
	if f.doubted && delivery != Acknowledged {
		return
	}
	if delivery != Acknowledged && delivery != Multicast {
		l.oweAgain(f.Seq, &g.standing)
	}
	switch delivery {
	case Acknowledged:
		// It has not heard for good what older news may yet undo.
		unsafe := slices.ContainsFunc(l.flying, func(old flight) bool { return old.Seq < f.Seq && conflict(old.Indication, f.Indication) })
		if l.revive(); !unsafe && !l.heard.has(f.Seq) {
			l.hear(f.Seq, &g.standing)
		}
	case NotCarried, Multicast:
	case Away:
		l.away = true
	default:
		// Only a failed retry lengthens the pause, so it is the same for one message as for many.
		l.pause = min(max(l.pause, 2*f.after, firstRetry), lastRetry)
		l.retryAt = deadline.Earliest(l.retryAt, g.after(l.pause))
		g.retryAt = deadline.Earliest(g.retryAt, l.retryAt)
	}
}

// toldLate takes the end of a Tell from before the device was last enrolled. That may have
// landed on top of newer news, so the newer is told again.
func (g *Group) toldLate(l *listener, told Told) {
	s, seq := &g.standing, told.Ticket.seq
	if told.Delivery == Away || told.Delivery == Multicast || seq >= s.Latest {
		return
	}
	if told.Delivery != Acknowledged { // Perhaps only the answer was lost.
		newer := s.newsAfter(seq)
		for i := range newer {
			if about := newer[i].Indication; told.Ticket.state && touchesState(about) || told.Ticket.alert != "" && told.Ticket.alert == alertUser(about) {
				l.owe(&newer[i], firstLine, s)
			}
		}
		g.tell(l)
		return
	}
	l.since = min(l.since, seq)
	l.heard.remove(Run{seq + 1, s.Latest})
	l.oweLacking(s)
	g.keep(l)
	g.serve(l, turn{urged: true})
}

func (g *Group) retry() {
	g.retryAt = time.Time{}
	for _, l := range g.listeners {
		if deadline.Due(l.retryAt, g.now) {
			l.retryAt = time.Time{}
			g.serve(l, turn{after: l.pause, urged: true})
		} else if deadline.Due(l.wakeAt, g.now) {
			g.tell(l)
		}
		g.retryAt = deadline.Earliest(g.retryAt, l.retryAt, l.wakeAt)
	}
}
