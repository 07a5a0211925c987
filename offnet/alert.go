package offnet

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// Clause numbers in this file are those of TS 24.379.

const (
	// The standard sends a cancel once. Whoever misses it sees the alert lapse,
	// and must fear the worst, so it is sent more often.
	cancelCopies   = 3
	cancelInterval = time.Second

	// maxStrangers bounds the acknowledgements of users whom the group document
	// does not list. Off the network, that document may be out of date.
	maxStrangers = 256
	// maxOrganization keeps an alert within one unfragmented packet.
	maxOrganization = 128
)

// ownAlert is the emergency alert state machine of one group (12.2.2).
type ownAlert struct {
	*talkGroup
	raised bool // E2, or else E1
	// announced is set once others may know of the alert.
	announced bool
	// acknowledged lists who has answered the alert or, in E1, its cancel.
	acknowledged []mcptt.UserID
	tfe2         timer
	cancel       retry
	canceller    mcptt.UserID
}

// raiseAlert is 12.2.3.1. A second press announces again at once.
func (r *Radio) raiseAlert(id mcptt.GroupID) error {
	g := r.group(id)
	switch {
	case g == nil:
		return fmt.Errorf("%w: %q", ErrUnknownGroup, id)
	case !g.doc.MayAlert(r.config.Profile):
		return fmt.Errorf("%w to alert %s", ErrNotAuthorised, id)
	}
	first := !g.alert.raised
	if first {
		g.alert = ownAlert{talkGroup: g, raised: true, announced: g.alert.cancel.running()}
	}
	if r.on {
		g.alert.announce()
	}
	if first {
		r.setEmergency(true)
	}
	return nil
}

func (r *Radio) adoptEmergency(in AdoptEmergency) (err error) {
	if g := r.group(in.Alert); in.Alert != "" && (g == nil || !g.alert.raised || in.Again) {
		err = r.raiseAlert(in.Alert)
	}
	if !r.emergency {
		r.setEmergency(true)
	}
	return err
}

func (r *Radio) setEmergency(active bool) {
	r.emergency = active
	changed := &EmergencyChanged{Active: active}
	for _, g := range r.alerted() {
		changed.Alerts = append(changed.Alerts, g.doc.ID)
	}
	r.emit(changed)
}

func (r *Radio) alerted() []*talkGroup {
	return slices.DeleteFunc(slices.Clone(r.groups), func(g *talkGroup) bool { return !g.alert.raised })
}

func (r *Radio) setLocation(location Location) error {
	raw, err := location.encode()
	if err == nil {
		r.location = raw
	}
	return err
}

// cancelAlerts is 12.2.3.5.
func (r *Radio) cancelAlerts(in CancelAlert) (err error) {
	alerted := r.alerted()
	switch {
	case !r.emergency:
		return fmt.Errorf("%w: the user is not in emergency", ErrWrongState)
	case len(alerted) > 0 && !r.config.Profile.MayCancelAlert():
		return fmt.Errorf("%w to cancel an alert", ErrNotAuthorised)
	}
	r.endEmergency()
	for _, g := range alerted {
		if in.EndGroupEmergency && g.call.priority.callType == mcptt.Emergency {
			err = errors.Join(err, g.call.downgrade())
		}
	}
	return err
}

func (r *Radio) endEmergency() {
	if !r.emergency {
		return
	}
	for _, g := range r.alerted() {
		g.alert.end(r.user)
	}
	r.setEmergency(false)
}

func (r *Radio) dropEmergency(id mcptt.GroupID, by mcptt.UserID) {
	if id == "" {
		r.endEmergency()
	} else if g := r.group(id); g != nil && g.alert.raised {
		g.alert.end(cmp.Or(by, r.user))
		r.setEmergency(true)
	}
}

func (a *ownAlert) end(by mcptt.UserID) {
	announced := a.announced
	*a = ownAlert{talkGroup: a.talkGroup, canceller: by}
	if announced {
		a.sendCancel()
	}
}

// announce is 12.2.3.1 and 12.2.3.2.
func (a *ownAlert) announce() {
	r := a.radio
	organization := []rune(cmp.Or(r.config.Profile.Organization, "-")) // the element may not be empty
	a.signal(mcptt.Emergency, monp.Message{
		Type: monp.GroupEmergencyAlert, Originator: r.user, Location: r.location,
		Organization: string(organization[:min(len(organization), maxOrganization)]),
	})
	a.announced = true
	a.tfe2.start(r.now, r.timers.TFE2)
}

func (a *ownAlert) sendCancel() {
	a.signal(mcptt.Emergency, monp.Message{Type: monp.GroupEmergencyAlertCancel, Originator: a.radio.user, Sender: a.canceller})
	a.cancel.sent(a.radio.now, cancelInterval)
	if a.cancel.count == cancelCopies {
		a.cancel.stop()
	}
}

func (a *ownAlert) expire() {
	if a.tfe2.fired(a.radio.now) {
		a.announce()
	}
	if a.cancel.fired(a.radio.now) {
		a.sendCancel()
	}
}

func (a *ownAlert) hearAcknowledgement(m *monp.Message) {
	cancel := m.Type == monp.GroupEmergencyAlertCancelAck
	awaited := a.raised && !cancel || a.cancel.count > 0 && cancel
	if !awaited || m.Originator != a.radio.user || m.Sender == a.radio.user || slices.Contains(a.acknowledged, m.Sender) {
		return
	}
	if len(a.acknowledged) < maxStrangers || a.lists(m.Sender) {
		a.acknowledged = append(a.acknowledged, m.Sender)
		a.radio.emit(&AlertAcknowledged{Group: a.doc.ID, By: m.Sender, Cancel: cancel})
	}
}

func (g *talkGroup) reply(kind monp.Type, originator mcptt.UserID) {
	g.signal(mcptt.Emergency, monp.Message{Type: kind, Originator: originator, Sender: g.radio.user})
}

func (r *Radio) findAlert(id mcptt.GroupID, user mcptt.UserID) int {
	for i := range r.heard {
		if r.heard[i].User == user && r.heard[i].Group == id {
			return i
		}
	}
	return -1
}

// hearAlert is 12.2.3.3 and 12.2.3.4.
func (g *talkGroup) hearAlert(m *monp.Message) {
	r := g.radio
	if m.Originator == r.user {
		return
	}
	if i := r.findAlert(m.Group, m.Originator); i >= 0 {
		alert := &r.heard[i]
		alert.Heard = r.now
		if m.Location != nil && !bytes.Equal(m.Location, alert.Location.Raw) {
			alert.Location = decodeLocation(m.Location)
			r.emit(&AlertHeard{Alert: *alert, Moved: true})
		}
		return
	}
	if len(r.heard) >= r.config.MaxAlerts && !r.displaceAlert(g.lists(m.Originator)) {
		return
	}
	alert := Alert{m.Group, m.Originator, m.Organization, decodeLocation(m.Location), r.now}
	r.heard = append(r.heard, alert)
	r.emit(&AlertHeard{Alert: alert})
	g.reply(monp.GroupEmergencyAlertAck, m.Originator)
}

// displaceAlert makes room by dropping the alert that has been silent longest. A
// stranger's goes first, and never displaces a member's.
func (r *Radio) displaceAlert(forMember bool) bool {
	r.stats.Overflow++
	victim, victimIsMember := -1, true
	for i, alert := range r.heard {
		member := r.group(alert.Group).lists(alert.User)
		if member && !forMember {
			continue
		}
		if victim < 0 || victimIsMember && !member || victimIsMember == member && alert.Heard.Before(r.heard[victim].Heard) {
			victim, victimIsMember = i, member
		}
	}
	if victim >= 0 {
		r.endAlert(victim, AlertDisplaced, "")
	}
	return victim >= 0
}

// hearCancel is 12.2.3.6.
func (g *talkGroup) hearCancel(m *monp.Message) {
	if i := g.radio.findAlert(m.Group, m.Originator); i >= 0 {
		g.radio.endAlert(i, AlertCancelled, m.Sender)
		g.reply(monp.GroupEmergencyAlertCancelAck, m.Originator)
	}
}

func (r *Radio) tfe1(alert *Alert) timer { return timer{alert.Heard.Add(r.timers.TFE1)} }

// lapseAlerts is 12.2.3.7.
func (r *Radio) lapseAlerts() {
	for i := 0; i < len(r.heard); {
		if r.tfe1(&r.heard[i]).at.After(r.now) {
			i++
		} else {
			r.endAlert(i, AlertLapsed, "")
		}
	}
}

func (r *Radio) endAlert(i int, cause AlertEnd, by mcptt.UserID) {
	alert := r.heard[i]
	r.heard = slices.Delete(r.heard, i, i+1)
	if !r.group(alert.Group).lists(alert.User) {
		delete(r.addresses, alert.User)
	}
	r.emit(&AlertEnded{Alert: alert, Cause: cause, By: by})
}
