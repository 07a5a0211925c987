package emergency

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// maxCancels is how many cancelled alerts are kept for members who are out of reach. One
// more for each affiliated device is kept while any of them has yet to hear of it.
const maxCancels = 256

// Seq numbers a group's news, from 1.
type Seq uint64

// News is one thing that the members are told. Later news strikes out the
// indicators that it overtakes, so a member who was away hears only what holds.
type News struct {
	Seq Seq
	mcptt.Indication
}

// alertUser returns the user whose alert an indication raises or cancels.
func alertUser(i mcptt.Indication) mcptt.UserID {
	if i.Alert == mcptt.Absent {
		return ""
	}
	return cmp.Or(i.OriginatedBy, i.Caller)
}

func raises(i mcptt.Indication) bool { return i.Alert == mcptt.True || i.CallType() != mcptt.Normal }

func touchesState(i mcptt.Indication) bool {
	return i.Emergency != mcptt.Absent || i.ImminentPeril != mcptt.Absent
}

// conflict reports whether it matters in which order a member hears a and b.
func conflict(a, b mcptt.Indication) bool {
	if user := alertUser(a); user != "" && user == alertUser(b) {
		return true
	}
	return touchesState(a) && touchesState(b) && (a.CallType() != b.CallType() || a.CallType() == mcptt.Normal)
}

// strike returns what is left of an old flag after a newer one. Two users' raises
// stand side by side.
func strike(old, newer mcptt.Flag, sameCaller bool) mcptt.Flag {
	if newer == mcptt.Absent || old == mcptt.True && newer == mcptt.True && !sameCaller {
		return old
	}
	return mcptt.Absent
}

// publish adds news, and strikes out what it overtakes.
func (g *Group) publish(latest mcptt.Indication) News {
	s, cancels, heardByAll := &g.standing, 0, g.standing.Latest
	for _, l := range g.listeners {
		heardByAll = min(heardByAll, l.since)
	}
	for i := len(s.News) - 1; i >= 0; i-- {
		old := &s.News[i].Indication
		old.Emergency = strike(old.Emergency, latest.Emergency, old.Caller == latest.Caller)
		old.ImminentPeril = strike(old.ImminentPeril, latest.ImminentPeril, old.Caller == latest.Caller)
		if old.Alert == mcptt.False {
			cancels++
		}
		spare := cancels > maxCancels && s.News[i].Seq <= heardByAll || cancels > maxCancels+len(g.listeners)
		if old.Alert != mcptt.Absent && alertUser(*old) == alertUser(latest) || old.Alert == mcptt.False && spare {
			old.Alert, old.OriginatedBy, old.Forwarder, old.Organization, old.Location = mcptt.Absent, "", "", "", nil
		}
	}
	s.Latest++
	news := News{Seq: s.Latest, Indication: latest}
	s.News = append(slices.DeleteFunc(s.News, func(n News) bool { return !n.HasIndicator() }), news)
	g.emit(&Keep{})
	return news
}

// numbered reports whether the news has rising numbers, from 1 to at most Latest.
func (s *Standing) numbered() bool {
	var last Seq
	for i := range s.News {
		if s.News[i].Seq <= last {
			return false
		}
		last = s.News[i].Seq
	}
	return last <= s.Latest
}

// findNews returns the latest news that matches, or nil.
func (s *Standing) findNews(match func(mcptt.Indication) bool) *News {
	for i := len(s.News) - 1; i >= 0; i-- {
		if match(s.News[i].Indication) {
			return &s.News[i]
		}
	}
	return nil
}

func (s *Standing) newsOfAlert(user mcptt.UserID) *News {
	return s.findNews(func(i mcptt.Indication) bool { return alertUser(i) == user })
}

// flagOf returns the indicator that stands for a state.
func flagOf(i *mcptt.Indication, state mcptt.CallType) *mcptt.Flag {
	if state == mcptt.Emergency {
		return &i.Emergency
	}
	return &i.ImminentPeril
}
