package emergency

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

// request carries out what Judge grants, in the order of TS 23.379 10.6.2.6:
// record, affiliate, tell the members.
func (g *Group) request(now time.Time, r Request) {
	d := g.Judge(r)
	g.emit(&d)
	if d.Refusal != nil {
		return
	}
	defer g.alive(g.listener(r.From))
	if d.forwarded != "" {
		g.forward(now, r, d.forwarded)
		return
	}
	if noted := g.noteCancels(r, d); !d.Affiliates && d.cancel == mcptt.Normal && d.cancelAlert == "" {
		if noted {
			g.emit(&Keep{})
		}
		return
	}
	newcomer := d.Affiliates && g.listener(r.From) == nil
	if newcomer {
		g.addListener(r.From) // 9.2.2.3.7
	}
	news := mcptt.Indication{Caller: r.caller(), Alias: r.Indication.Alias}
	if d.cancel != mcptt.Normal {
		g.cancelState(r, d.cancel, &news)
	}
	if d.Priority != mcptt.Normal && d.Priority >= g.standing.Type {
		g.raiseState(now, r, &news)
	}
	if d.cancelAlert != "" {
		g.cancelAlert(r, d.cancelAlert, &news)
	}
	if d.raiseAlert {
		g.raiseAlert(now, r, &news)
	}
	if !news.HasIndicator() {
		g.emit(&Keep{})
		if newcomer {
			g.enrol(r.From)
		}
		// The late copy of a cancelled alert gets the cancel again, since a receipt may be lost.
		late := r.Indication.Alert == mcptt.True && !d.raiseAlert
		g.repeat(g.listener(r.From), func(news News) bool {
			return late && news.Alert == mcptt.False && alertUser(news.Indication) == r.caller()
		})
		return
	}
	published, sender := g.publish(news), g.listener(r.From)
	if sender != nil && (answerTells(r, news) || g.rules.IsLink(r.From.User)) && !sender.awaits(news) {
		sender.hear(published.Seq, &g.standing)
		sender.unkept = 0
	}
	if newcomer {
		sender.oweLacking(&g.standing)
	}
	g.emit(&Keep{User: r.From.User})
	g.announce()
}

// answerTells reports whether the sender learns the news from its answer. A cancel by
// notice goes to all (12.1.3.2, 12.1.3.3), and so does one that ends a press which the
// sender did not know, or may not have: another user's that has no number.
func answerTells(r Request, news mcptt.Indication) bool {
	unnamed := news.OriginatedBy != "" && r.Indication.Activation == 0
	return raises(news) || r.Carrier != InNotice && news.Activation <= r.Indication.Activation && !unnamed
}

// raiseState is TS 24.379 10.1.1.4.7 step 6, and 10.1.1.4.8 step 1.
func (g *Group) raiseState(now time.Time, r Request, news *mcptt.Indication) {
	wanted, s := r.Indication.CallType(), &g.standing
	if wanted > s.Type {
		if s.Type == mcptt.ImminentPeril {
			news.ImminentPeril = mcptt.False // 6.3.3.1.6 step 3 d)
		}
		g.endState()
		s.Type = wanted
		if s.Until = deadline.After(now, g.rules.EmergencyTimeout); wanted == mcptt.ImminentPeril {
			s.Until = deadline.After(now, g.rules.ImminentPerilTimeout)
		}
	}
	cause, activation := s.causeOf(r.caller()), r.Indication.Activation
	// A further press is news too (10.1.1.4.2 step 15 f) iv). A client that numbers none
	// may repeat its indicator in every update, so from it only a new call counts.
	fresh := cause == nil || activation != 0 && !slices.Contains(cause.Presses, activation) || activation == 0 && r.Carrier != InUpdate
	if cause == nil {
		s.Causes = append(s.Causes, Cause{User: r.caller(), Since: now})
		cause, g.causing[r.caller()] = &s.Causes[len(s.Causes)-1], true
	}
	if fresh {
		*flagOf(news, wanted), cause.Alias = mcptt.True, r.Indication.Alias
		g.emit(&Change{Kind: StateRaised, By: r.caller(), Alias: cause.Alias, Type: wanted})
	}
	cause.Presses = withPress(cause.Presses, activation)
}

// repeats reports whether a cancel of nothing is known to repeat an earlier one. After
// a restart it may be that of a raise which was told and never stored.
func (g *Group) repeats(earlier *News) bool { return earlier != nil && earlier.Seq > g.restored }

func (g *Group) cancelState(r Request, state mcptt.CallType, news *mcptt.Indication) {
	if g.standing.Type == state {
		g.emit(&Change{Kind: StateCancelled, By: r.caller(), Type: state})
		g.endState()
	} else if g.repeats(g.standing.findNews(func(i mcptt.Indication) bool { return *flagOf(&i, state) == mcptt.False })) {
		return
	}
	*flagOf(news, state) = mcptt.False
}

// raiseAlert is TS 24.379 12.1.3.1 step 4 b), and 6.3.3.1.12.
func (g *Group) raiseAlert(now time.Time, r Request, news *mcptt.Indication) {
	s, activation := &g.standing, r.Indication.Activation
	alert := s.alertOf(r.caller())
	if alert != nil && slices.Contains(alert.Presses, activation) {
		g.move(now, r.caller(), r.Indication.Location)
		return
	}
	if alert == nil {
		s.Alerts = append(s.Alerts, Alert{User: r.caller(), Since: now})
		alert, g.alerting[r.caller()] = &s.Alerts[len(s.Alerts)-1], true
	}
	if alert.Organization = r.Indication.Organization; r.Profile != nil {
		alert.Organization = r.Profile.Organization
	}
	alert.Location = cmp.Or(usable(now, r.Indication.Location), alert.Location)
	alert.Presses, alert.Forwarder, alert.Alias = withPress(alert.Presses, activation), "", r.Indication.Alias
	news.Alert, news.Organization, news.Location, news.Activation = mcptt.True, alert.Organization, alert.Location, activation
	g.emit(&Change{Kind: AlertRaised, By: r.caller(), Alert: *alert})
}

// cancelAlert is TS 24.379 12.1.3.2 step 2.
func (g *Group) cancelAlert(r Request, user mcptt.UserID, news *mcptt.Indication) {
	s := &g.standing
	s.end(user, mcptt.Normal, r.Indication.Activation) // The cancel may have overtaken its alert.
	if alert := s.alertOf(user); alert != nil {
		g.emit(&Change{Kind: AlertCancelled, By: r.caller(), Alert: *alert})
		s.end(user, mcptt.Normal, alert.Presses...)
		s.Alerts = slices.DeleteFunc(s.Alerts, func(a Alert) bool { return a.User == user })
		delete(g.alerting, user)
	} else if told := s.newsOfAlert(user); g.repeats(told) && told.Activation >= r.Indication.Activation {
		return
	}
	// A member may have heard of any of the presses, and ends all up to the one named.
	for _, press := range s.Ended {
		if press.User == user && press.Type == mcptt.Normal {
			news.Activation = max(news.Activation, press.Activation)
		}
	}
	news.Alert = mcptt.False
	if user != r.caller() {
		news.OriginatedBy = user
	}
}

// usable returns a location that is sound and has a time, or nil.
func usable(now time.Time, given *mcptt.Location) *mcptt.Location {
	var known location.LastKnown
	if !known.Observe(now, given) {
		return nil
	}
	checked := *known.Location
	checked.Source = given.Source
	return &checked
}

func (g *Group) move(now time.Time, user mcptt.UserID, given *mcptt.Location) {
	alert, latest := g.standing.alertOf(user), usable(now, given)
	if alert == nil || latest == nil {
		return
	}
	old := alert.Location
	if old != nil && old.Position != nil && (latest.Position == nil || !latest.Time.After(old.Time)) {
		return
	}
	alert.Location = latest
	if news := g.standing.newsOfAlert(user); news != nil {
		news.Location = latest
	}
	g.emit(&Change{Kind: AlertMoved, By: user, Alert: *alert})
	if len(g.standing.Alerts) <= fewAlerts {
		g.emit(&Keep{})
	}
	if old != nil && old.Position != nil && *old.Position == *latest.Position {
		return
	}
	if !slices.Contains(g.moved, user) {
		g.moved = append(g.moved, user)
	}
	if old == nil || !now.Before(g.moveAt) {
		g.tellMoves(now)
	}
}

// tellMoves repeats alerts with their new locations. Who has acknowledged them
// stays as it is.
func (g *Group) tellMoves(now time.Time) {
	for _, user := range g.moved {
		news := g.standing.newsOfAlert(user)
		if news == nil || news.Alert != mcptt.True {
			continue
		}
		for _, l := range g.listeners {
			if l.User != user {
				l.owe(news, againLine, &g.standing)
			}
		}
	}
	g.moved, g.moveAt = nil, now.Add(moveInterval)
	if len(g.standing.Alerts) > fewAlerts {
		g.emit(&Keep{})
	}
	g.tellAll(0)
}
