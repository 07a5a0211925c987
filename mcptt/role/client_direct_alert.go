package role

import (
	"math"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

const (
	// clientCancelGrace is how long a radio may go on announcing an alert that the
	// server has cancelled. One that goes on for longer has not heard of the cancel,
	// or its user has pressed again: the announcement does not say which.
	clientCancelGrace = 10 * time.Second
	// clientSamePlace, in degrees, covers the rounding of a position on the network.
	clientSamePlace = 3e-5
)

// clientOwnAlert is an alert of the user's that the radio has been given.
type clientOwnAlert struct {
	group mcptt.GroupID
	press mcptt.Activation
	// refusal is why the radio cannot announce it, until the user has been told.
	refusal      error
	acknowledged bool
}

// clientHeardAlert is an alert that the radio hears, as the user knows it.
type clientHeardAlert struct {
	emergency.ClientAlert
	// cancelled is when the server ended it; zero while it stands.
	cancelled time.Time
}

func (d *clientDirect) ownAlert(id mcptt.GroupID) *clientOwnAlert {
	if i := slices.IndexFunc(d.own, func(a clientOwnAlert) bool { return a.group == id }); i >= 0 {
		return &d.own[i]
	}
	return nil
}

func (c *Client) alertRefused(id mcptt.GroupID) {
	if !slices.Contains(c.direct.refused, id) {
		c.direct.refused, c.dirty = append(c.direct.refused, id), true
	}
}

// standingAlerts returns what is to be on the air. A cancel counts at once if the
// user has the right to it.
func (c *Client) standingAlerts(state emergency.ClientState) (alerts []clientOwnAlert) {
	d := c.direct
	for _, standing := range state.Parties {
		if standing.Alert == 0 || standing.Private() {
			continue
		}
		d.refused = slices.DeleteFunc(d.refused, func(id mcptt.GroupID) bool { return id == standing.Group })
		if !standing.CancelAlert || !c.config.Profile.MayCancelAlert() {
			alerts = append(alerts, clientOwnAlert{group: standing.Group, press: standing.Alert})
		}
	}
	if !c.emergency.CallsAreEmergencies() {
		d.refused = nil
	}
	for _, id := range d.refused {
		alerts = append(alerts, clientOwnAlert{group: id})
	}
	return alerts
}

// followAlerts announces the user's alerts whether or not the server answers, since
// those nearest to her may be out of its reach (TS 24.379 12.2.3.1, 12.2.3.5).
func (c *Client) followAlerts(state emergency.ClientState) {
	d, alerts := c.direct, c.standingAlerts(state)
	for _, old := range d.own {
		if !slices.ContainsFunc(alerts, func(a clientOwnAlert) bool { return a.group == old.group }) {
			_ = c.stepRadio(offnet.DropEmergency{Alert: old.group}) // It is never refused.
		}
	}
	for i := range alerts {
		alert := &alerts[i]
		old := d.ownAlert(alert.group)
		if old != nil {
			alert.acknowledged, alert.refusal = old.acknowledged, old.refusal
		}
		if old == nil || alert.press > old.press {
			alert.refusal = c.stepRadio(offnet.AdoptEmergency{Alert: alert.group, Again: true})
		}
		if alert.refusal != nil && c.lost() {
			c.emit(&ClientRequestFailed{
				Party: mcptt.Party{Group: alert.group}, Request: mcptt.Indication{Alert: mcptt.True}, Err: alert.refusal, Retrying: alert.press != 0,
			})
			alert.refusal = nil
		}
	}
	inEmergency := len(alerts) > 0 || c.emergency.CallsAreEmergencies()
	switch {
	case inEmergency && !d.adopted:
		_ = c.stepRadio(offnet.AdoptEmergency{}) // Only an alert can be refused.
	case !inEmergency && d.adopted:
		_ = c.stepRadio(offnet.DropEmergency{}) // It is never refused.
	}
	d.own, d.adopted = alerts, inEmergency
}

func (c *Client) acknowledged(e *offnet.AlertAcknowledged) {
	if alert := c.direct.ownAlert(e.Group); alert != nil && !e.Cancel {
		alert.acknowledged = true
		c.emit(&ClientAlertAcknowledged{Group: e.Group, By: e.By})
	}
}

func clientSameAlert(a emergency.ClientAlert) func(emergency.ClientAlert) bool {
	return func(b emergency.ClientAlert) bool { return a.Party == b.Party && a.User == b.User }
}

func (d *clientDirect) heardAlert(alert emergency.ClientAlert) *clientHeardAlert {
	for i := range d.heard {
		if clientSameAlert(alert)(d.heard[i].ClientAlert) {
			return &d.heard[i]
		}
	}
	return nil
}

func (c *Client) networkAlert(alert emergency.ClientAlert) (emergency.ClientAlert, bool) {
	alerts := c.emergency.Alerts()
	if i := slices.IndexFunc(alerts, clientSameAlert(alert)); i >= 0 {
		return alerts[i], true
	}
	return alert, false
}

func clientAlertOf(heard offnet.Alert) emergency.ClientAlert {
	alert := emergency.ClientAlert{Party: mcptt.Party{Group: heard.Group}, User: heard.User, Received: heard.Heard}
	if heard.Organization != "-" { // what a radio with none sends
		alert.Organization = heard.Organization
	}
	if heard.Location.Position != nil {
		alert.Location = &mcptt.Location{Position: heard.Location.Position}
	}
	return alert
}

func clientMoved(from, to *mcptt.Location) bool {
	switch {
	case to == nil || to.Position == nil:
		return false
	case from == nil || from.Position == nil:
		return true
	}
	return math.Abs(from.Position.Latitude-to.Position.Latitude) > clientSamePlace ||
		math.Abs(from.Position.Longitude-to.Position.Longitude) > clientSamePlace
}

func (c *Client) directAlertHeard(news offnet.Alert) {
	d, alert := c.direct, clientAlertOf(news)
	heard := d.heardAlert(alert)
	if heard == nil {
		known, told := c.networkAlert(alert)
		d.heard = append(d.heard, clientHeardAlert{ClientAlert: known})
		heard = &d.heard[len(d.heard)-1]
		if !told {
			c.emit(&ClientAlertRaised{ClientAlert: alert})
		}
	}
	if clientMoved(heard.Location, alert.Location) {
		if heard.Location = alert.Location; heard.cancelled.IsZero() {
			c.emit(&ClientAlertUpdated{ClientAlert: heard.ClientAlert})
		}
	}
}

// directAlertEnded lets no silence end an alert that the server vouches for.
func (c *Client) directAlertEnded(e *offnet.AlertEnded) {
	d := c.direct
	found := d.heardAlert(clientAlertOf(e.Alert))
	if found == nil {
		return
	}
	heard := *found
	d.heard = slices.DeleteFunc(d.heard, func(other clientHeardAlert) bool { return clientSameAlert(heard.ClientAlert)(other.ClientAlert) })
	known, told := c.networkAlert(heard.ClientAlert)
	switch {
	case !heard.cancelled.IsZero():
	case told && e.Cause == offnet.AlertCancelled:
		cancel := mcptt.Indication{Alert: mcptt.False, Caller: e.By, OriginatedBy: known.User, Activation: known.Activation}
		c.hear(known.Party, &mcptt.Notice{Indication: cancel})
	case e.Cause == offnet.AlertCancelled:
		c.emit(&ClientAlertCancelled{ClientAlert: heard.ClientAlert, By: e.By})
	case !told:
		c.emit(&ClientAlertLapsed{ClientAlert: heard.ClientAlert})
	}
}

// networkAlertRaised reports whether the user knows of the alert already.
func (c *Client) networkAlertRaised(e *emergency.ClientAlertRaised) bool {
	heard := c.direct.heardAlert(e.Alert)
	if heard == nil {
		return false
	}
	before := *heard
	*heard = clientHeardAlert{ClientAlert: e.Alert}
	if heard.Location == nil || heard.Location.Position == nil && before.Location != nil {
		heard.Location = before.Location
	}
	if !before.cancelled.IsZero() || !e.Update && before.Activation != 0 {
		return false // a further press
	}
	heard.Received = before.Received
	if clientMoved(before.Location, heard.Location) || before.Location == nil && heard.Location != nil {
		c.emit(&ClientAlertUpdated{ClientAlert: heard.ClientAlert})
	}
	return true
}

// reviveAlerts shows again the cancelled alerts whose radios still call for help.
func (c *Client) reviveAlerts() {
	d := c.direct
	if !slices.ContainsFunc(d.heard, func(a clientHeardAlert) bool { return !a.cancelled.IsZero() }) {
		return
	}
	for _, news := range d.radio.Snapshot().Heard {
		alert := clientAlertOf(news)
		if heard := d.heardAlert(alert); heard != nil && !heard.cancelled.IsZero() && news.Heard.Sub(heard.cancelled) > clientCancelGrace {
			*heard = clientHeardAlert{ClientAlert: alert}
			c.emit(&ClientAlertRaised{ClientAlert: alert})
		}
	}
}

// mergeAlerts adds the alerts that are heard directly to the server's.
func (d *clientDirect) mergeAlerts(alerts []emergency.ClientAlert) []emergency.ClientAlert {
	for _, heard := range d.heard {
		switch i := slices.IndexFunc(alerts, clientSameAlert(heard.ClientAlert)); {
		case !heard.cancelled.IsZero():
		case i >= 0:
			alerts[i] = heard.ClientAlert
		default:
			alerts = append(alerts, heard.ClientAlert)
		}
	}
	return alerts
}

// cancelDirect does the radio's part of a cancel, and returns what is left for the
// server. A state that only the radios know is not cancelled there: by the time that
// such a cancel arrived, it might end another user's emergency.
func (c *Client) cancelDirect(in ClientCancel) (_ ClientCancel, remains bool) {
	d, status := c.direct, c.emergency.Status(in.Party)
	ownAlert := in.AlertOf == c.config.User && d.ownAlert(in.Party.Group) != nil && c.config.Profile.MayCancelAlert()
	// lowered is true when the call's part needs no word from the server.
	lowered := in.Type == mcptt.Normal ||
		in.Type == mcptt.Emergency && status.MEGC != emergency.ClientCallCapable ||
		in.Type == mcptt.ImminentPeril && status.MIGC != emergency.ClientCallCapable
	if call := d.call(in.Party); call != nil && in.Type != mcptt.Normal && call.Type == in.Type {
		call.lowering = true
		err := c.stepRadio(offnet.SetCallType{Call: call.Call})
		call.lowering = false
		if status.State != in.Type && !lowered {
			if err != nil || in.AlertOf == "" {
				c.done(in.Command, err)
				return in, false
			}
			in.Type = mcptt.Normal
		}
		lowered = err == nil
	} else if call == nil {
		c.dropLeftCall(in.Party, in.Type)
	}
	if ownAlert {
		d.refused = slices.DeleteFunc(d.refused, func(id mcptt.GroupID) bool { return id == in.Party.Group })
	}
	if lowered && (ownAlert || in.AlertOf == "" && in.Type != mcptt.Normal) {
		c.share(clientSharedCancel, ClientCall{Command: in.Command})
	}
	return in, true
}
