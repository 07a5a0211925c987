package emergency

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// waveGrowth is how many times the first a wave may be. Each is twice the one before, so that
// a busy server, where steps come slowly, still needs few of them.
const waveGrowth = 8

// Wave names the devices that were [Group.Queued], and whose turn has come. It follows their Tells.
type Wave struct{ Devices []mcptt.Device }

func (*Wave) isGroupEffect() {}

// waves is the line in which the devices of a big group wait for fresh news.
type waves struct {
	first, size int
	queue       []*listener
	// at is when the queue began; it is due from then.
	at time.Time
}

// Queued reports whether a device is still to be told of the latest news, in a [Wave].
func (g *Group) Queued(device mcptt.Device) bool {
	if len(g.waves.queue) == 0 {
		return false
	}
	l := g.listener(device)
	return l != nil && l.queued
}

// tellAll follows fresh news, which no pause holds back. The dispatchers come first. They
// and the linked groups, each of which stands for many, wait for no wave.
func (g *Group) tellAll(fresh Seq) {
	w, room := &g.waves, len(g.listeners)
	if g.retryAt = (time.Time{}); len(w.queue) > 0 {
		room = 0
	} else if w.first > 0 {
		room, w.size = w.first, w.first
	}
	for _, dispatchers := range [...]bool{true, false} {
		for _, l := range g.listeners {
			if l.dispatcher != dispatchers {
				continue
			}
			switch l.retryAt, l.away = (time.Time{}), false; {
			case dispatchers || g.rules.IsLink(l.User):
				g.serve(l, turn{fresh: fresh})
			case room > 0:
				g.serve(l, turn{fresh: fresh})
				room--
			case !l.queued:
				if l.queued, w.queue = true, append(w.queue, l); w.at.IsZero() {
					w.at = g.now
				}
			}
		}
	}
}

func (g *Group) tellWave() {
	w := &g.waves
	w.size = min(2*w.size, waveGrowth*w.first)
	count := min(w.size, len(w.queue))
	wave := &Wave{Devices: make([]mcptt.Device, count)}
	for i, l := range w.queue[:count] {
		l.queued, wave.Devices[i] = false, l.Device
		g.tell(l)
	}
	if w.queue = w.queue[count:]; len(w.queue) == 0 {
		w.queue, w.at = nil, time.Time{}
	}
	g.emit(wave)
}

func (w *waves) remove(l *listener) {
	if l.queued {
		w.queue = slices.DeleteFunc(w.queue, func(other *listener) bool { return other == l })
	}
}
