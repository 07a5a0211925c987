package direct

import (
	"math"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/offnet"
)

// ownAlerts is what the radio has been given of the user's emergency.
type ownAlerts struct {
	alerts []*ownAlert
	// refused are the groups whose alert the server would not take. The user still needs help,
	// so they stay on the air.
	refused []mcptt.GroupID
	// adopted is the radio's emergency state.
	adopted bool
}

type ownAlert struct {
	group mcptt.GroupID
	press mcptt.Activation
	// refusal is why the radio cannot announce it, until the user has been told.
	refusal error
	// again is true when a new radio is yet to be given it.
	acknowledged, again bool
	// cancelledBy is who has ended it at the server.
	cancelledBy mcptt.UserID
}

func (o *ownAlerts) find(id mcptt.GroupID) *ownAlert {
	return part.Find(o.alerts, func(a *ownAlert) bool { return a.group == id })
}

func (o *ownAlerts) dropRefused(id mcptt.GroupID) {
	o.refused = part.Without(o.refused, id)
}

// Refused returns the groups that are alerted directly although the server said no.
func (p *Part) Refused() []mcptt.GroupID { return append([]mcptt.GroupID(nil), p.own.refused...) }

// KeepRefused adds to those.
func (p *Part) KeepRefused(ids ...mcptt.GroupID) {
	for _, id := range ids {
		if !slices.Contains(p.own.refused, id) {
			p.own.refused = append(p.own.refused, id)
		}
	}
}

// standing returns what is to be on the air. A cancel counts at once if the user has the right to it.
func (p *Part) standing() (next ownAlerts) {
	for _, standing := range p.distress.Snapshot().Parties {
		if standing.Alert == 0 || standing.Private() {
			continue
		}
		if p.own.dropRefused(standing.Group); !standing.CancelAlert || !p.Profile.MayCancelAlert() {
			next.alerts = append(next.alerts, &ownAlert{group: standing.Group, press: standing.Alert})
		}
	}
	if p.distress.CallsAreEmergencies() {
		next.refused = p.own.refused
	}
	for _, id := range next.refused {
		next.alerts = append(next.alerts, &ownAlert{group: id})
	}
	next.adopted = len(next.alerts) > 0 || p.distress.CallsAreEmergencies()
	return next
}

// followAlerts announces the user's alerts whether or not the server answers, since those
// nearest to her may be out of its reach (TS 24.379 12.2.3.1, 12.2.3.5).
func (p *Part) followAlerts() {
	next := p.standing()
	for _, old := range p.own.alerts {
		if next.find(old.group) == nil {
			p.Step(offnet.DropEmergency{Alert: old.group, By: old.cancelledBy})
		}
	}
	for _, alert := range next.alerts {
		old := p.own.find(alert.group)
		if old != nil {
			alert.acknowledged, alert.refusal = old.acknowledged, old.refusal
		}
		if old == nil || old.again || alert.press > old.press {
			alert.refusal = p.Try(offnet.AdoptEmergency{Alert: alert.group, Again: true})
		}
		if alert.refusal != nil && p.On() && p.signOn.Lost() {
			p.TellEmergency(&emergency.ClientFailure{
				Party: mcptt.Party{Group: alert.group}, Indication: mcptt.Indication{Alert: mcptt.True}, Err: alert.refusal, Retrying: alert.press != 0,
			})
			alert.refusal = nil
		}
	}
	if next.adopted && !p.own.adopted {
		p.Step(offnet.AdoptEmergency{})
	} else if !next.adopted && p.own.adopted {
		p.Step(offnet.DropEmergency{})
	}
	p.own = next
}

const (
	// cancelGrace is how long a radio may go on announcing an alert that the server has
	// cancelled. One that goes on for longer has not heard of the cancel, or its user has
	// pressed again: the announcement does not say which.
	cancelGrace = 10 * time.Second
	// samePlace, in degrees, covers the rounding of a position on the network.
	samePlace = 3e-5
)

// heardAlert is an alert that the radio hears, as the user knows it.
type heardAlert struct {
	emergency.ClientAlert
	// cancelled is when the server ended it; zero while it stands.
	cancelled time.Time
	forward   *forwarding
}

func sameAs(a emergency.ClientAlert) func(emergency.ClientAlert) bool {
	return func(b emergency.ClientAlert) bool { return a.Party == b.Party && a.User == b.User }
}

func (p *Part) findHeard(alert emergency.ClientAlert) *heardAlert {
	return part.Find(p.heard, func(heard *heardAlert) bool { return sameAs(alert)(heard.ClientAlert) })
}

// onNetwork returns the server's version of an alert, if it has told of one.
func (p *Part) onNetwork(alert emergency.ClientAlert) (emergency.ClientAlert, bool) {
	alerts := p.distress.Alerts()
	if i := slices.IndexFunc(alerts, sameAs(alert)); i >= 0 {
		return alerts[i], true
	}
	return alert, false
}

func alertOf(heard offnet.Alert) emergency.ClientAlert {
	alert := emergency.ClientAlert{Party: mcptt.Party{Group: heard.Group}, User: heard.User, Received: heard.Heard}
	if heard.Organization != "-" { // what a radio with none sends
		alert.Organization = heard.Organization
	}
	if heard.Location.Position != nil {
		alert.Location = &mcptt.Location{Position: heard.Location.Position}
	}
	return alert
}

func moved(from, to *mcptt.Location) bool {
	return to != nil && to.Position != nil && (from == nil || from.Position == nil ||
		math.Abs(from.Position.Latitude-to.Position.Latitude) > samePlace || math.Abs(from.Position.Longitude-to.Position.Longitude) > samePlace)
}

func (p *Part) alertHeard(news offnet.Alert) {
	alert := alertOf(news)
	heard := p.findHeard(alert)
	if heard == nil {
		known, told := p.onNetwork(alert)
		heard = &heardAlert{ClientAlert: known, forward: &forwarding{}}
		p.wantForward(heard)
		if p.heard = append(p.heard, heard); !told {
			p.TellEmergency(&emergency.ClientAlertRaised{Alert: alert})
		}
	}
	if moved(heard.Location, alert.Location) {
		p.wantForward(heard)
		if heard.Location = alert.Location; heard.cancelled.IsZero() {
			p.TellEmergency(&emergency.ClientAlertRaised{Alert: heard.ClientAlert, Update: true})
		}
	}
}

// alertEnded lets no silence end an alert that the server vouches for.
func (p *Part) alertEnded(e *offnet.AlertEnded) {
	heard := p.findHeard(alertOf(e.Alert))
	if p.heard = part.Without(p.heard, heard); heard == nil {
		return
	}
	switch known, told := p.onNetwork(heard.ClientAlert); {
	case !heard.cancelled.IsZero():
	case told && e.Cause == offnet.AlertCancelled:
		cancel := mcptt.Indication{Alert: mcptt.False, Caller: e.By, OriginatedBy: known.User, Activation: known.Activation}
		p.distress.Hear(known.Party, &mcptt.Notice{Indication: cancel})
	case e.Cause == offnet.AlertCancelled:
		p.TellEmergency(&emergency.ClientAlertCancelled{Alert: heard.ClientAlert, By: e.By})
	case !told:
		p.TellLapsed(heard.ClientAlert)
	}
}

// networkAlertRaised reports whether the user knows of the alert already.
func (p *Part) networkAlertRaised(e *emergency.ClientAlertRaised) bool {
	heard := p.findHeard(e.Alert)
	if heard == nil {
		return false
	}
	before := *heard
	*heard = heardAlert{ClientAlert: e.Alert, forward: heard.forward}
	if heard.Location == nil || heard.Location.Position == nil && before.Location != nil {
		heard.Location = before.Location
	}
	if !before.cancelled.IsZero() || !e.Update && before.Activation != 0 {
		return false // a further press
	}
	if heard.Received = before.Received; moved(before.Location, heard.Location) || before.Location == nil && heard.Location != nil {
		p.TellEmergency(&emergency.ClientAlertRaised{Alert: heard.ClientAlert, Update: true})
	}
	return true
}

// reviveAlerts shows again the cancelled alerts whose radios still call for help.
func (p *Part) reviveAlerts() {
	if !slices.ContainsFunc(p.heard, func(a *heardAlert) bool { return !a.cancelled.IsZero() }) {
		return
	}
	for _, news := range p.radio.Snapshot().Heard {
		if heard := p.findHeard(alertOf(news)); heard != nil && !heard.cancelled.IsZero() && news.Heard.Sub(heard.cancelled) > cancelGrace {
			*heard = heardAlert{ClientAlert: alertOf(news), forward: heard.forward}
			p.TellEmergency(&emergency.ClientAlertRaised{Alert: heard.ClientAlert})
		}
	}
}

// Alerts returns the server's alerts, and then those that are only heard directly.
func (p *Part) Alerts() []emergency.ClientAlert {
	alerts := p.distress.Alerts()
	for _, heard := range p.heard {
		switch i := slices.IndexFunc(alerts, sameAs(heard.ClientAlert)); {
		case !heard.cancelled.IsZero():
		case i >= 0:
			alerts[i] = heard.ClientAlert
		default:
			alerts = append(alerts, heard.ClientAlert)
		}
	}
	return alerts
}
