package emergency

import (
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

// maxLeft is how many of a user's former devices are remembered.
const maxLeft = 4

// Member is a device that is or was affiliated, and how much it has heard.
type Member struct {
	mcptt.Device
	// Since is the news up to which the device is owed no cancel.
	Since Seq `json:",omitzero"`
	// Heard is the other news that it has acknowledged.
	Heard []Seq `json:",omitzero"`
	// Left marks a device that is no longer affiliated. It left while something stood,
	// and hears of the cancel if it returns.
	Left bool `json:",omitzero"`
}

// round counts the times that devices have arrived.
type round uint32

// Ticket pairs a [Told] with its [Tell].
type Ticket struct {
	seq   Seq
	round round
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
	// a pause, which doubles up to 30 s.
	Unanswered
	// Away means that there is no use in trying before the device is enrolled
	// again, or the group has more news.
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

type listener struct {
	Member
	index int
	round round
	// flying is the news that was sent and not yet answered, as it was sent.
	flying []News
	// again is heard news that is to be told once more.
	again []Seq
	// unsure is the news that it was sent by multicast.
	unsure  []Seq
	pause   time.Duration
	retryAt time.Time
	away    bool
}

func (l *listener) snapshot() Member {
	member := l.Member
	member.Heard = slices.Clone(l.Heard)
	return member
}

func (l *listener) lacks(news *News) bool {
	return (news.Seq > l.Since || raises(news.Indication)) && !slices.Contains(l.Heard, news.Seq)
}

func (l *listener) owe(seq Seq) {
	if !slices.Contains(l.again, seq) {
		l.again = append(l.again, seq)
	}
}

// awaits reports whether something that must come before i is on its way.
func (l *listener) awaits(i mcptt.Indication) bool {
	return slices.ContainsFunc(l.flying, func(n News) bool { return conflict(n.Indication, i) })
}

// hear records an acknowledgement, and keeps the record as short as what stands.
func (l *listener) hear(seq Seq, s *Standing) {
	l.Heard = append(l.Heard, seq)
	upto := s.Latest
	for i := range s.News {
		if l.lacks(&s.News[i]) {
			upto = s.News[i].Seq - 1
			break
		}
	}
	l.Since = max(l.Since, upto)
	var kept []Seq
	for _, news := range s.News {
		if (news.Seq > l.Since || raises(news.Indication)) && slices.Contains(l.Heard, news.Seq) {
			kept = append(kept, news.Seq)
		}
	}
	l.Heard = kept
}

// Devices returns the affiliated devices.
func (g *Group) Devices() []mcptt.Device {
	devices := make([]mcptt.Device, len(g.listeners))
	for i, l := range g.listeners {
		devices[i] = l.Device
	}
	return devices
}

// Affiliations returns how many users have an affiliated device.
func (g *Group) Affiliations() int { return len(g.byUser) }

// Members returns the devices of one user, those that have [Member.Left] last.
func (g *Group) Members(user mcptt.UserID) []Member {
	var members []Member
	for _, l := range g.byUser[user] {
		members = append(members, l.snapshot())
	}
	return append(members, g.left[user]...)
}

// Affiliated reports whether the device is affiliated (TS 24.379 6.3.6).
func (g *Group) Affiliated(device mcptt.Device) bool { return g.listener(device) != nil }

// Acknowledgements divides the other users' devices by whether they have
// acknowledged the alert that user raised, and likewise the emergency or imminent
// peril. A pair is empty when the user has raised no such thing.
func (g *Group) Acknowledgements(user mcptt.UserID) (alert, state Acknowledgements) {
	divide := func(news *News) (split Acknowledgements) {
		if news == nil {
			return split
		}
		for _, l := range g.listeners {
			switch {
			case l.User == user:
			case l.lacks(news):
				split.Waiting = append(split.Waiting, l.Device)
			default:
				split.Heard = append(split.Heard, l.Device)
			}
		}
		return split
	}
	return divide(g.standing.findNews(func(i mcptt.Indication) bool { return i.Caller == user && i.Alert == mcptt.True })),
		divide(g.standing.findNews(func(i mcptt.Indication) bool { return i.Caller == user && i.CallType() != mcptt.Normal }))
}

// Acknowledgements says which devices have acknowledged something, and which not.
type Acknowledgements struct{ Heard, Waiting []mcptt.Device }

func (g *Group) listener(device mcptt.Device) *listener {
	for _, l := range g.byUser[device.User] {
		if l.Client == device.Client {
			return l
		}
	}
	return nil
}

func (g *Group) addListener(device mcptt.Device) *listener {
	g.rounds++
	l := &listener{Member: Member{Device: device, Since: g.standing.Latest}, index: len(g.listeners), round: g.rounds}
	if i := slices.IndexFunc(g.left[device.User], func(m Member) bool { return m.Device == device }); i >= 0 {
		l.Since = g.left[device.User][i].Since
		if g.left[device.User] = slices.Delete(g.left[device.User], i, i+1); len(g.left[device.User]) == 0 {
			delete(g.left, device.User)
		}
	}
	g.listeners = append(g.listeners, l)
	g.byUser[device.User] = append(g.byUser[device.User], l)
	return l
}

func (g *Group) enrol(device mcptt.Device) {
	l := g.listener(device)
	if l == nil {
		if _, member := g.document.Member(device.User); !member {
			return
		}
		l = g.addListener(device)
	}
	// What is on its way may be going to the device's old address.
	g.rounds++
	for _, news := range l.flying {
		l.owe(news.Seq)
	}
	*l = listener{Member: Member{Device: device, Since: l.Since}, again: l.again, index: l.index, round: g.rounds}
	g.emit(&Keep{User: device.User})
	g.tell(l)
}

func (g *Group) withdraw(device mcptt.Device) {
	l := g.listener(device)
	if l == nil {
		return
	}
	last := g.listeners[len(g.listeners)-1]
	g.listeners[l.index], last.index = last, l.index
	g.listeners = slices.Delete(g.listeners, len(g.listeners)-1, len(g.listeners))
	g.byUser[device.User] = slices.DeleteFunc(g.byUser[device.User], func(other *listener) bool { return other == l })
	if len(g.byUser[device.User]) == 0 {
		delete(g.byUser, device.User)
	}
	if slices.ContainsFunc(g.standing.News, func(n News) bool { return raises(n.Indication) || n.Seq > l.Since }) {
		left := g.left[device.User]
		g.left[device.User] = append(left[max(0, len(left)+1-maxLeft):], Member{Device: device, Since: l.Since, Left: true})
	}
	g.emit(&Keep{User: device.User})
}

// repeat tells a device the matching news again, with whatever else it is owed.
func (g *Group) repeat(l *listener, match func(News) bool) {
	if l == nil {
		return
	}
	for _, news := range g.standing.News {
		if match(news) {
			l.owe(news.Seq)
		}
	}
	l.away = false
	g.tell(l)
}

// tellAll follows fresh news, which no pause holds back.
func (g *Group) tellAll() {
	g.effects = slices.Grow(g.effects, len(g.listeners))
	for _, l := range g.listeners {
		l.retryAt, l.away = time.Time{}, false
		g.tellWith(l, g.standing.Latest)
	}
	g.retryAt = time.Time{}
}

// tell sends what a device is owed. News that could be applied backwards waits for
// the answer to what came before it; all other news goes side by side.
func (g *Group) tell(l *listener) { g.tellWith(l, 0) }

func (g *Group) tellWith(l *listener, fresh Seq) {
	var held []mcptt.Indication
	for i := range g.standing.News {
		news := &g.standing.News[i]
		again := slices.Contains(l.again, news.Seq)
		if !again && (!l.lacks(news) || slices.Contains(l.unsure, news.Seq)) {
			continue
		}
		flying := slices.ContainsFunc(l.flying, func(n News) bool { return n.Seq == news.Seq })
		behind := slices.ContainsFunc(held, func(i mcptt.Indication) bool { return conflict(i, news.Indication) })
		if flying || behind || l.awaits(news.Indication) {
			held = append(held, news.Indication)
			continue
		}
		l.again = slices.DeleteFunc(l.again, func(seq Seq) bool { return seq == news.Seq })
		l.flying = append(l.flying, *news)
		tell := &Tell{Device: l.Device, Ticket: Ticket{seq: news.Seq, round: l.round}, Indication: news.Indication}
		if news.Seq == fresh && !again {
			tell.Fresh = fresh
		}
		g.emit(tell)
	}
	if len(held) == 0 {
		l.again = nil
	}
}

func (g *Group) told(now time.Time, told Told) {
	l := g.listener(told.Device)
	if l == nil {
		return
	}
	seq := told.Ticket.seq
	if told.Ticket.round != l.round {
		if told.Delivery == Acknowledged && seq < g.standing.Latest {
			// Old news may have landed on top of newer, so the newer is told again.
			l.Since = min(l.Since, seq)
			l.Heard = slices.DeleteFunc(l.Heard, func(heard Seq) bool { return heard > seq })
			for _, flying := range l.flying {
				l.owe(flying.Seq)
			}
			g.emit(&Keep{User: l.User})
			g.tell(l)
		}
		return
	}
	l.flying = slices.DeleteFunc(l.flying, func(n News) bool { return n.Seq == seq })
	if len(l.flying) == 0 {
		l.flying = nil
	}
	if told.Delivery != Acknowledged && told.Delivery != Multicast {
		l.owe(seq)
	}
	switch told.Delivery {
	case Acknowledged:
		l.pause, l.retryAt, l.away = 0, time.Time{}, false
		if !slices.Contains(l.Heard, seq) {
			l.hear(seq, &g.standing)
			g.emit(&Keep{User: l.User})
		}
	case NotCarried:
	case Multicast:
		l.unsure = append(slices.DeleteFunc(l.unsure, func(old Seq) bool {
			return !slices.ContainsFunc(g.standing.News, func(n News) bool { return n.Seq == old })
		}), seq)
	case Away:
		l.away = true
	default:
		l.pause = min(max(2*l.pause, firstRetry), lastRetry)
		l.retryAt = now.Add(l.pause + retryGrain - 1).Truncate(retryGrain)
		g.retryAt = deadline.Earliest(g.retryAt, l.retryAt)
	}
	if !l.away && l.retryAt.IsZero() {
		g.tell(l)
	}
}

func (g *Group) retry(now time.Time) {
	g.retryAt = time.Time{}
	for _, l := range g.listeners {
		if deadline.Due(l.retryAt, now) {
			l.retryAt = time.Time{}
			g.tell(l)
		}
		g.retryAt = deadline.Earliest(g.retryAt, l.retryAt)
	}
}
