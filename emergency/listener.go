package emergency

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// line is one of the queues in which news waits for a device. They are served in this order.
type line uint8

const (
	// stateLine is all news of the group's state.
	stateLine line = iota
	// firstLine is news of alerts that the device has not been sent.
	firstLine
	// againLine is news of alerts that it has been sent before.
	againLine
	lines
)

// flight is news that was sent and not yet answered, as it was sent.
type flight struct {
	News
	// overdueAt is when it stops holding up other news.
	overdueAt time.Time
	// after is the pause that came before it, if it is a retry.
	after time.Duration
	// overtaken is true once news has been sent that it could undo.
	overtaken bool
	// doubted is true once it has been queued again, so that its failure means nothing.
	doubted bool
}

// listener is an affiliated device: what it has heard, is being told, and is owed.
type listener struct {
	mcptt.Device
	index      int
	round      round
	dispatcher bool
	// queued is true while it waits for a wave.
	queued bool

	// since is [Member.Since]. unkept counts the acknowledgements that no [Keep] has followed.
	since  Seq
	heard  seqSet
	unkept int

	owed   [lines]seqSet
	flying []flight
	// repeated is the latest news that left againLine. That line goes round, so that
	// news which the device always refuses does not keep the rest from it.
	repeated Seq

	// Until retryAt, or while away, only firstLine is served.
	pause   time.Duration
	retryAt time.Time
	away    bool
	// wakeAt is when a flight that holds up other news is overdue.
	wakeAt time.Time
}

func (l *listener) snapshot(s *Standing) Member {
	member := Member{Device: l.Device, Since: l.since}
	for _, run := range l.heard {
		for _, news := range s.newsIn(run) {
			if news.Seq > l.since || raises(news.Indication) {
				member.Heard = append(member.Heard, news.Seq)
			}
		}
	}
	return member
}

func (l *listener) compact(s *Standing) Member {
	member := Member{Device: l.Device, Since: l.since}
	for _, run := range l.heard {
		if len(s.newsIn(run)) > 0 {
			member.Runs = append(member.Runs, run)
		}
	}
	return member
}

func (l *listener) lacks(news *News) bool {
	return (news.Seq > l.since || raises(news.Indication)) && !l.heard.has(news.Seq)
}

// hear records an acknowledgement.
func (l *listener) hear(seq Seq, s *Standing) {
	l.heard.add(s.around(seq), s)
	l.unkept++
	for {
		next := s.newsAfter(l.since)
		if len(next) == 0 {
			l.since = s.Latest
			return
		}
		if l.since = next[0].Seq - 1; !l.heard.has(next[0].Seq) {
			return
		}
		l.since = l.heard[l.heard.from(next[0].Seq)].Last
	}
}

// owe queues news in the given line, unless it is of the state.
func (l *listener) owe(news *News, in line, s *Standing) {
	if touchesState(news.Indication) {
		in = stateLine
	}
	l.owed[in].add(s.around(news.Seq), s)
}

// oweAgain does nothing for news that has been struck out.
func (l *listener) oweAgain(seq Seq, s *Standing) {
	if news := s.newsIn(Run{seq, seq}); len(news) > 0 {
		l.owe(&news[0], againLine, s)
	}
}

func (l *listener) oweLacking(s *Standing) {
	for i := range s.News {
		if l.lacks(&s.News[i]) {
			l.owe(&s.News[i], firstLine, s)
		}
	}
}

// awaits reports whether something that could undo i is on its way.
func (l *listener) awaits(i mcptt.Indication) bool {
	return slices.ContainsFunc(l.flying, func(f flight) bool { return conflict(f.Indication, i) })
}

// flightOf returns the index of the flight that has ended, or -1. Two copies of one piece of
// news share a ticket: a failure is put down to the doubted one, and a success to the other.
func (l *listener) flightOf(told Told) int {
	at := -1
	for i := range l.flying {
		if f := &l.flying[i]; f.Seq == told.Ticket.seq && (at < 0 || f.doubted != (told.Delivery == Acknowledged)) {
			at = i
		}
	}
	return at
}

func (l *listener) paused() bool { return l.away || !l.retryAt.IsZero() }

// revive follows a sign of life, after which earlier failures count for nothing.
func (l *listener) revive() {
	if l.pause > 0 {
		for i := range l.flying {
			l.flying[i].after = 0
		}
	}
	l.pause, l.retryAt, l.away = 0, time.Time{}, false
}
