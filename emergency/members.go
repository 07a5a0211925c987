package emergency

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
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
	// Runs takes the place of Heard in [Group.CompactMembers]. [NewGroup] reads both.
	Runs []Run `json:",omitzero"`
	// Left marks a device that is no longer affiliated. It left while something stood,
	// and hears of the cancel if it returns.
	Left bool `json:",omitzero"`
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
func (g *Group) Members(user mcptt.UserID) []Member { return g.members(user, (*listener).snapshot) }

// CompactMembers is [Group.Members] with [Member.Runs] for [Member.Heard], so that
// neither its size nor its cost grows with the alerts that stand.
func (g *Group) CompactMembers(user mcptt.UserID) []Member {
	return g.members(user, (*listener).compact)
}

func (g *Group) members(user mcptt.UserID, form func(*listener, *Standing) Member) []Member {
	var members []Member
	for _, l := range g.byUser[user] {
		members = append(members, form(l, &g.standing))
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
			case l.User == user || g.rules.IsLink(l.User):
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

// addListener leaves it to the caller to say what the device is owed.
func (g *Group) addListener(device mcptt.Device) *listener {
	g.rounds++
	l := &listener{Device: device, since: g.standing.Latest, index: len(g.listeners), round: g.rounds}
	if i := slices.IndexFunc(g.left[device.User], func(m Member) bool { return m.Device == device }); i >= 0 {
		l.since = g.left[device.User][i].Since
		if g.left[device.User] = slices.Delete(g.left[device.User], i, i+1); len(g.left[device.User]) == 0 {
			delete(g.left, device.User)
		}
	}
	g.listeners = append(g.listeners, l)
	g.byUser[device.User] = append(g.byUser[device.User], l)
	g.classify(l)
	return l
}

// classify follows the group document's word on who is a dispatcher.
func (g *Group) classify(l *listener) {
	member, _ := g.rules.Member(l.User)
	g.setDispatcher(l, member.Dispatcher)
}

func (g *Group) setDispatcher(l *listener, dispatcher bool) {
	switch {
	case dispatcher == l.dispatcher:
	case dispatcher:
		g.dispatchers++
	default:
		g.dispatchers--
	}
	l.dispatcher = dispatcher
}

func (g *Group) restoreListener(member Member) *listener {
	l, s := g.addListener(member.Device), &g.standing
	l.since = min(member.Since, s.Latest)
	for _, seq := range member.Heard {
		if seq > 0 && seq <= s.Latest {
			l.heard.add(s.around(seq), s)
		}
	}
	for _, run := range member.Runs {
		if run = (Run{max(run.First, 1), min(run.Last, s.Latest)}); run.First <= run.Last {
			l.heard.add(run, s)
		}
	}
	l.oweLacking(s)
	return l
}

func (g *Group) enrol(device mcptt.Device) {
	l := g.listener(device)
	if l == nil {
		if _, member := g.rules.Member(device.User); !member {
			return
		}
		l = g.addListener(device)
	}
	// What is on its way may be going to the device's old address.
	for i := range l.flying {
		l.oweAgain(l.flying[i].Seq, &g.standing)
	}
	g.rounds++
	l.round, l.flying, l.heard = g.rounds, nil, nil
	l.oweLacking(&g.standing)
	l.revive()
	g.keep(l)
	g.tell(l)
}

// sureOf returns the news up to which a device that leaves now needs no cancel again. A repeat that
// it has yet to get may be what puts right a late message, so that is owed on its return.
func (g *Group) sureOf(l *listener) Seq {
	since := l.since
	if !g.reviewAt.IsZero() {
		since = min(since, g.settled)
	}
	for i := range l.flying {
		since = min(since, l.flying[i].Seq-1)
	}
	for in := range l.owed {
		if news := l.owed[in].next(0, &g.standing); news != nil {
			since = min(since, news.Seq-1)
		}
	}
	return since
}

func (g *Group) withdraw(device mcptt.Device) {
	l := g.listener(device)
	if l == nil {
		return
	}
	g.setDispatcher(l, false)
	g.waves.remove(l)
	last := g.listeners[len(g.listeners)-1]
	g.listeners[l.index], last.index = last, l.index
	g.listeners = slices.Delete(g.listeners, len(g.listeners)-1, len(g.listeners))
	g.byUser[device.User] = slices.DeleteFunc(g.byUser[device.User], func(other *listener) bool { return other == l })
	if len(g.byUser[device.User]) == 0 {
		delete(g.byUser, device.User)
	}
	since := g.sureOf(l)
	if slices.ContainsFunc(g.standing.News, func(n News) bool { return raises(n.Indication) || n.Seq > since }) {
		left := g.left[device.User]
		g.left[device.User] = append(left[max(0, len(left)+1-maxLeft):], Member{Device: device, Since: since, Left: true})
	}
	g.emit(&Keep{User: device.User})
}
