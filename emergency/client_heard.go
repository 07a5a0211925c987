package emergency

import (
	"cmp"
	"reflect"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// clientReceiptLife is the longest that a Receipt or Notice can be under way (RFC 3261 Timer F).
const clientReceiptLife = 32 * time.Second

// clientEnded is a cancelled alert. It stays dead while a late copy may be under way;
// after that, the server's word that it stands is believed.
type clientEnded struct {
	party      mcptt.Party
	user       mcptt.UserID
	activation mcptt.Activation
	at         time.Time
}

func (c *Client) heard(in ClientHeard) {
	if !clientValidParty(in.Party) {
		return
	}
	p := c.party(in.Party)
	switch body := in.Body.(type) {
	case *mcptt.Notice:
		c.told(p, body.Indication, true)
	case *mcptt.Update:
		c.told(p, body.Indication, true)
	case *mcptt.Invite:
		c.called(p, body.Indication, in.Complete)
	case *mcptt.Response:
		// An answer's alert-ind is about the user's own request.
		c.called(p, mcptt.Indication{Emergency: body.Emergency, ImminentPeril: body.ImminentPeril}, in.Complete)
	case *mcptt.Receipt:
		c.receipt(p, body.Indication)
	case *mcptt.Info:
		c.info(p, body.Indication)
	}
}

// called handles the start of a call leg. Its Caller may be anyone who calls a
// group that is in emergency already.
func (c *Client) called(p *clientParty, said mcptt.Indication, complete bool) {
	// Neither what the user was granted, nor fresh news, is lowered by a message that it
	// may have crossed.
	if complete && said.CallType() < p.state && p.own == mcptt.Normal && c.now.Sub(p.entered) > clientReceiptLife {
		c.change(p, said.CallType(), "")
	}
	if said.CallType() == mcptt.Normal && said.Alert != mcptt.True {
		return
	}
	c.told(p, said, false)
}

// told follows TS 24.379 12.1.1.3, 10.1.1.2.1.2, 10.1.1.2.1.6 and 11.1.1.2.1.3.
func (c *Client) told(p *clientParty, said mcptt.Indication, declares bool) {
	level := said.CallType()
	if p.Private() && said.Caller == "" {
		said.Caller = p.Partner
	}
	switch {
	case said.Alert == mcptt.True:
		c.alertRaised(p, said)
	// Beside a priority, a false alert-ind only says that no alert was asked for.
	case said.Alert == mcptt.False && (level == mcptt.Normal || said.OriginatedBy != ""):
		c.alertEnded(p, said)
	}
	if said.Emergency == mcptt.False && declares {
		c.lower(p, mcptt.Emergency, said.Caller)
	}
	for _, job := range c.jobs {
		job.Overtaken = job.Overtaken || job.party == p.Party && level != mcptt.Normal && job.Lowers() == level
		if job.party == p.Party && job.Lowers() == mcptt.Emergency && (level != mcptt.Normal || said.ImminentPeril == mcptt.False) {
			job.peril = level == mcptt.ImminentPeril
		}
		if raises := job.Raises(); job.party == p.Party && raises != mcptt.Normal && declares {
			job.ended = job.ended || *flagOf(&said, raises) == mcptt.False
		}
	}
	c.outdateCancels(p, said, declares)
	if level > p.state || level == p.state && level != mcptt.Normal && declares {
		before := len(c.effects)
		c.enter(p, level, said.Caller)
		for _, e := range c.effects[before:] {
			if change, ok := e.(*ClientGroupChange); ok {
				change.Alias = said.Alias
			}
		}
		if level == mcptt.ImminentPeril && said.Caller == c.user && p.call != 0 {
			p.own = level
		}
	}
	if said.ImminentPeril == mcptt.False && declares {
		c.lower(p, mcptt.ImminentPeril, said.Caller)
	}
}

// outdateCancels marks the cancels of a group's state that news has overtaken.
func (c *Client) outdateCancels(p *clientParty, said mcptt.Indication, declares bool) {
	newcomer := said.Caller != "" && said.Caller != c.user && !slices.Contains(p.causes, said.Caller)
	for _, job := range c.jobs {
		if level := job.Lowers(); job.party == p.Party && level != mcptt.Normal && !p.Private() {
			job.needless = job.needless || declares && *flagOf(&said, level) == mcptt.False
			job.outdated = job.outdated || newcomer && said.CallType() == level
		}
	}
}

// enter records a priority. An emergency ends the user's imminent peril.
func (c *Client) enter(p *clientParty, level mcptt.CallType, by mcptt.UserID) {
	if p.entered = c.now; p.own != level {
		p.own = mcptt.Normal
	}
	if p.state != level || by != "" && by != p.by {
		c.change(p, level, by)
	}
}

func (c *Client) lower(p *clientParty, level mcptt.CallType, by mcptt.UserID) {
	if p.own == level {
		p.own = mcptt.Normal
	}
	if p.state == level {
		c.change(p, mcptt.Normal, by)
	}
	// A cancel that rests has nothing left to do, and later might end a new emergency.
	resting := func(j *clientJob) bool { return j.Phase == clientResting && j.Lowers() == level && !j.CancelsAlert() }
	for _, command := range c.replace(p.Party, resting, clientDropCall) {
		c.done(command, nil)
	}
}

func (c *Client) change(p *clientParty, state mcptt.CallType, by mcptt.UserID) {
	if state != p.state {
		p.causes = nil
	}
	if state != mcptt.Normal && !slices.Contains(p.causes, by) {
		p.causes = clientAppendBounded(p.causes, by, clientMaxCauses)
	}
	if state == mcptt.Normal {
		p.began = ""
	} else if state != p.state || p.began == "" {
		p.began = by
	}
	p.state, p.by = state, by
	c.emit(&ClientGroupChange{Party: p.Party, State: state, By: by})
}

func (c *Client) alertIndex(party mcptt.Party, user mcptt.UserID) int {
	return slices.IndexFunc(c.alerts, func(a ClientAlert) bool { return a.Party == party && a.User == user })
}

func clientOtherPress(a, b mcptt.Activation) bool { return a != 0 && b != 0 && a != b }

func (c *Client) alertRaised(p *clientParty, said mcptt.Indication) {
	alert := ClientAlert{Party: p.Party, User: said.Caller, Alias: said.Alias, Organization: said.Organization, Location: said.Location, Activation: said.Activation, Received: c.now, Forwarder: said.Forwarder}
	for _, job := range c.jobs {
		job.Overtaken = job.Overtaken || job.party == p.Party && job.CancelsAlert() && job.Asked.OriginatedBy == alert.User
	}
	if alert.User == c.user && c.hasAlert(p) {
		return
	}
	if slices.ContainsFunc(c.ended, func(e clientEnded) bool {
		return e.party == p.Party && e.user == alert.User && e.activation == alert.Activation && c.now.Sub(e.at) <= clientReceiptLife
	}) {
		return
	}
	if i := c.alertIndex(p.Party, alert.User); i >= 0 {
		known := &c.alerts[i]
		if !clientOtherPress(known.Activation, alert.Activation) {
			if known.Forwarder != "" && alert.Forwarder == "" { // She has reached the server herself.
				alert.Received, alert.Location = known.Received, cmp.Or(alert.Location, known.Location)
				*known = alert
				c.emit(&ClientAlertRaised{Alert: alert, Update: true})
			} else if clientNewerLocation(known.Location, alert.Location) {
				known.Location = alert.Location
				c.emit(&ClientAlertRaised{Alert: *known, Update: true})
			}
			return
		}
		c.alerts = slices.Delete(c.alerts, i, i+1)
	}
	c.alerts = clientAppendBounded(c.alerts, alert, clientMaxAlerts)
	c.emit(&ClientAlertRaised{Alert: alert})
}

func clientNewerLocation(known, told *mcptt.Location) bool {
	if known == nil || told == nil {
		return told != nil
	}
	return (told.Time.IsZero() || !told.Time.Before(known.Time)) && !reflect.DeepEqual(known, told)
}

func clientAppendBounded[T any](alerts []T, alert T, limit int) []T {
	if len(alerts) >= limit {
		alerts = slices.Delete(alerts, 0, 1)
	}
	return append(alerts, alert)
}

// alertEnded takes the cancel of an alert. One alert may stand for several presses, and
// its cancel names the latest.
func (c *Client) alertEnded(p *clientParty, said mcptt.Indication) {
	alert := ClientAlert{Party: p.Party, User: cmp.Or(said.OriginatedBy, said.Caller), Activation: said.Activation}
	i := c.alertIndex(p.Party, alert.User)
	shown := i >= 0 && (said.Activation == 0 || c.alerts[i].Activation <= said.Activation)
	if shown {
		alert = c.alerts[i]
		c.alerts = slices.Delete(c.alerts, i, i+1)
	}
	own := alert.User == c.user && c.ownAlertEnded(p, said.Activation)
	if own {
		alert.Activation = p.alert
	}
	if shown || own {
		c.emit(&ClientAlertCancelled{Alert: alert, By: said.Caller})
	}
	// A server that names no press, or another, may not know of the one that was shown.
	if alert.Activation != 0 && (own || said.Activation == alert.Activation) {
		c.ended = clientAppendBounded(c.ended, clientEnded{p.Party, alert.User, alert.Activation, c.now}, clientMaxEnded)
	}
}

// ownAlertEnded clears the emergency state too (TS 24.379 G.1). A press that is
// still unanswered ends only by name: the cancel may be of the one before. A cancel
// that names another device's press may or may not cover ours, and so may one that names
// none, so the server is asked.
func (c *Client) ownAlertEnded(p *clientParty, named mcptt.Activation) bool {
	unanswered := c.waits(p.Party, (*clientJob).RaisesAlert)
	if c.hasAlert(p) && named > p.alert || unanswered && named == 0 {
		for _, job := range c.jobs {
			job.Overtaken = job.Overtaken || job.party == p.Party && job.RaisesAlert()
		}
		c.repeatAlert(p)
	}
	if unanswered && named == 0 {
		p.confirmed = 0 // If the new press is refused, there is no earlier one to fall back on.
	}
	if !c.hasAlert(p) || clientOtherPress(p.alert, named) || unanswered && named == 0 {
		return false
	}
	c.withdraw(p.Party, (*clientJob).RaisesAlert, clientDropAlert)
	p.alerting, p.confirmed, c.ending = false, 0, c.set
	return true
}

// receipt follows TS 24.379 12.1.1.2 and 12.1.1.5. A Receipt does not name its
// request, and that of a raise can come after the cancel has left. So "the alert
// stands" is believed only after the cancel's own 200, and only if nothing follows.
func (c *Client) receipt(p *clientParty, said mcptt.Indication) {
	exact := c.waits(p.Party, func(j *clientJob) bool { return j.CancelsAlert() && j.Asked.OriginatedBy == said.OriginatedBy })
	for _, job := range c.jobs {
		otherAlert := job.CancelsAlert() && job.Asked.OriginatedBy != said.OriginatedBy && (exact || said.OriginatedBy != "")
		if job.party != p.Party || job.IsRaise() || job.Phase == clientReady || otherAlert || !clientConcerns(job, said) {
			continue
		}
		if job.byNotice() && said.Alert == mcptt.True {
			job.denied = job.Phase == clientAccepted
			continue
		}
		c.cancelSettled(job, said, mcptt.False, nil)
		return
	}
	if said.Alert != mcptt.False || said.OriginatedBy != "" && said.OriginatedBy != c.user {
		return
	}
	// No cancel of ours explains it: the alert that was repeated had been cancelled.
	if said.Activation == p.alert || said.Activation == 0 && c.now.Sub(p.cancelled) > clientReceiptLife {
		c.alertEnded(p, mcptt.Indication{OriginatedBy: c.user, Activation: said.Activation})
	}
}

func clientConcerns(job *clientJob, said mcptt.Indication) bool {
	switch job.Lowers() {
	case mcptt.Emergency:
		return said.Emergency != mcptt.Absent
	case mcptt.ImminentPeril:
		return said.ImminentPeril != mcptt.Absent
	default:
		return said.Alert != mcptt.Absent && !clientOtherPress(job.Asked.Activation, said.Activation) &&
			(said.OriginatedBy == "" || said.OriginatedBy == job.Asked.OriginatedBy)
	}
}

// info follows TS 24.379 6.2.8.1.13 and 6.2.8.3.7.
func (c *Client) info(p *clientParty, said mcptt.Indication) {
	for _, job := range slices.Clone(c.jobs) {
		switch {
		case job.party != p.Party || job.Phase != clientAccepted || said.Alert == mcptt.Absent:
		case job.CancelsAlert():
			c.cancelSettled(job, said, mcptt.False, nil)
		case job.RaisesAlert():
			c.finish(job, nil)
			if p.alerting = said.Alert == mcptt.True; !p.alerting {
				c.emit(&ClientFailure{Party: p.Party, Indication: job.Asked, Err: mcptt.Respond(mcptt.StatusForbidden).Err()})
			}
		}
	}
	if said.Emergency == mcptt.True {
		c.enter(p, mcptt.Emergency, "")
	}
}
