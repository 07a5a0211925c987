package emergency

import (
	"cmp"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// Carrier is the kind of message that a [Request] came in.
type Carrier uint8

// The carriers.
const (
	InNotice Carrier = iota
	InInvite
	InUpdate
)

// Request is the emergency content of a message from a user.
type Request struct {
	// From is the device that sent it, as authenticated.
	From mcptt.Device
	// Caller, if set, is the user whom From speaks for, as an interworking function
	// does for a radio. From is affiliated; Caller is named to the members.
	Caller mcptt.UserID
	// Profile holds the sender's rights. Without one, Rights do, and the organization is
	// that of Indication.
	Profile    *group.Profile
	Rights     group.Rights
	Carrier    Carrier
	Indication mcptt.Indication
	// Talkers are the users who have the floor in the group's call.
	Talkers []mcptt.UserID
}

func (r Request) caller() mcptt.UserID { return cmp.Or(r.Caller, r.From.User) }

// Decision is the answer to a [Request], and the first of its effects.
type Decision struct {
	// Refusal is nil when the request is granted, in whole or in part. A refused
	// request has no other effect.
	Refusal *mcptt.Response
	// Priority is the type of call that the sender asked for and may have.
	Priority mcptt.CallType
	// Affiliates is true for an authorised alert or priority call, which affiliates
	// its sender (TS 24.379 9.2.2.3.7).
	Affiliates bool
	// Outcome gives the state that holds for each part of the request.
	Outcome mcptt.Indication
	// Partial is true when a part was denied. In a call, Outcome then follows the
	// answer as an [mcptt.Info] (TS 24.379 6.3.3.1.18).
	Partial bool

	raiseAlert  bool
	forwarded   mcptt.UserID
	cancelAlert mcptt.UserID
	cancel      mcptt.CallType
}

// CancelRequest is what a [CancelPolicy] decides on.
type CancelRequest struct {
	Group   *group.Group
	Profile *group.Profile
	// Causes are the users in emergency. The first began it.
	Causes []Cause
}

// CancelPolicy says who may end a group's emergency (TS 24.379 6.3.3.1.13.4). It
// is asked only about members who have a profile, and must not block.
type CancelPolicy func(CancelRequest) bool

func forbid(holds mcptt.Indication, warnings ...mcptt.Warning) Decision {
	return Decision{Refusal: &mcptt.Response{Status: mcptt.StatusForbidden, Indication: holds, Warnings: warnings}}
}

// Judge returns the decision that stepping r would bring, and changes nothing.
func (g *Group) Judge(r Request) Decision {
	asked := r.Indication
	switch {
	case asked.Emergency == mcptt.True && asked.ImminentPeril == mcptt.True:
		return forbid(mcptt.Indication{}, mcptt.WarningInvalidCombination) // 6.3.3.1.17
	case g.crosses(r):
		return g.judgeCrossing(r)
	case r.Carrier == InNotice:
		return g.judgeNotice(r)
	case asked.CallType() != mcptt.Normal:
		return g.judgeRaise(r)
	case r.Carrier == InUpdate && g.standing.Type != mcptt.Normal && *flagOf(&asked, g.standing.Type) == mcptt.False:
		return g.judgeCancelInCall(r)
	}
	var d Decision
	g.judgeAlertInCall(r, &d)
	if r.Carrier == InUpdate && asked.Emergency == mcptt.False && asked.ImminentPeril == mcptt.Absent {
		// No emergency stands here, but the members may remember one, and the alert may stand.
		if d.Outcome.Emergency = mcptt.False; g.standing.Type == mcptt.Normal && g.mayCancel(r, mcptt.Emergency) {
			d.cancel = mcptt.Emergency
		}
		g.judgeAlertCancelInCall(r, &d)
	}
	return d
}

// judgeNotice is TS 24.379 12.1.3.1.
func (g *Group) judgeNotice(r Request) Decision {
	asked := r.Indication
	switch {
	case !asked.HasIndicator():
		return Decision{Refusal: &mcptt.Response{Status: mcptt.StatusBadRequest, Reason: "the message raises and cancels nothing"}}
	case g.rules != nil && g.rules.PreconfiguredOnly && raises(asked):
		return g.forbidAlert(r, mcptt.WarningNoAlertsOnPreconfigured)
	case asked.Alert == mcptt.True && asked.Forwarder != "":
		return g.judgeForward(r)
	case asked.Alert == mcptt.True:
		return g.judgeAlert(r)
	case asked.Alert == mcptt.Absent && asked.CallType() != mcptt.Normal:
		return g.judgeRaise(r)
	}
	return g.judgeCancels(r)
}

func (g *Group) judgeAlert(r Request) Decision {
	if !g.holds(r, group.AllowAlert) || !g.rules.Grants(r.From.User, group.MemberAlert) {
		return g.forbidAlert(r, g.whyNot(r)...)
	}
	activation := r.Indication.Activation
	stands := !g.standing.hasEnded(Press{User: r.caller(), Activation: activation})
	return Decision{Affiliates: true, raiseAlert: stands, Outcome: mcptt.Indication{Alert: mcptt.FlagOf(stands), Activation: activation}}
}

// forbidAlert names the press if no alert of the sender stands, since she may believe that an earlier one does.
func (g *Group) forbidAlert(r Request, warnings ...mcptt.Warning) Decision {
	holds := mcptt.Indication{Alert: mcptt.False}
	if r.Indication.Alert == mcptt.True && g.standing.alertOf(r.caller()) == nil {
		holds.Activation = r.Indication.Activation
	}
	return forbid(holds, warnings...)
}

func (g *Group) whyNot(r Request) []mcptt.Warning {
	if _, member := g.rules.Member(r.From.User); !member {
		return []mcptt.Warning{mcptt.WarningNotAffiliated}
	}
	if g.rules.Disabled {
		return []mcptt.Warning{mcptt.WarningGroupDisabled}
	}
	return nil
}

// judgeRaise is TS 24.379 10.1.1.4.2 steps 10 and 11, and 10.1.1.4.7 steps 3 and 4.
func (g *Group) judgeRaise(r Request) Decision {
	wanted := r.Indication.CallType()
	outranked := wanted < g.standing.Type
	late := !outranked && g.standing.hasEnded(Press{User: r.caller(), Activation: r.Indication.Activation, Type: wanted})
	if late || !g.mayRaise(r, wanted) {
		d := forbid(mcptt.Indication{ImminentPeril: mcptt.False}, g.whyNot(r)...)
		if wanted == mcptt.Emergency {
			d.Refusal.Indication = mcptt.Indication{Emergency: mcptt.False, Alert: mcptt.False} // 6.3.3.1.14
		}
		if late {
			d.Refusal.Reason, d.Refusal.Activation = "this request was cancelled", r.Indication.Activation
		}
		return d
	}
	d := Decision{Priority: wanted, Affiliates: true}
	*flagOf(&d.Outcome, wanted) = mcptt.True
	if outranked {
		d.Partial, d.Outcome = true, mcptt.Indication{Emergency: mcptt.True, ImminentPeril: mcptt.False} // 6.3.3.1.18 step 3 c)
	}
	g.judgeAlertInCall(r, &d)
	return d
}

// judgeAlertInCall is TS 24.379 6.3.3.1.18 step 3 a): a denied alert does not sink its call.
func (g *Group) judgeAlertInCall(r Request, d *Decision) {
	if r.Indication.Alert == mcptt.True {
		d.raiseAlert = g.judgeAlert(r).raiseAlert
		d.Affiliates = d.Affiliates || d.raiseAlert
		d.Outcome.Alert = mcptt.FlagOf(d.raiseAlert)
		d.Partial = d.Partial || !d.raiseAlert
	}
}

// judgeCancels is TS 24.379 12.1.3.2 and 12.1.3.3: the cancel of an alert and of
// the group's state are granted or denied separately.
func (g *Group) judgeCancels(r Request) Decision {
	var d Decision
	asked, granted := r.Indication, false
	if asked.Alert == mcptt.False {
		granted = g.judgeAlertCancel(r, &d)
	}
	for _, state := range []mcptt.CallType{mcptt.Emergency, mcptt.ImminentPeril} {
		holds := g.standing.Type == state
		if *flagOf(&asked, state) != mcptt.False {
			continue
		}
		if holds && g.granted(r, state) {
			*flagOf(&d.Outcome, state), d.Outcome.Cancel, granted = mcptt.True, asked.Cancel, true
			continue
		}
		allowed := g.mayCancel(r, state)
		*flagOf(&d.Outcome, state) = mcptt.FlagOf(holds && !allowed)
		d.Partial = d.Partial || holds && !allowed
		// A lone cancel is passed on even when nothing stands here, since the members
		// may remember what a lost store does not.
		lone := asked.Alert == mcptt.Absent && g.standing.Type == mcptt.Normal && d.cancel == mcptt.Normal
		if allowed && (holds || lone) {
			d.cancel = state
		}
		granted = granted || allowed && (holds || asked.Alert == mcptt.Absent && !d.Partial)
	}
	// A sender who remembers an emergency that a store has lost has ignored the news of the peril.
	if asked.Emergency == mcptt.False && asked.ImminentPeril == mcptt.Absent && g.standing.Type == mcptt.ImminentPeril && g.listener(r.From) != nil {
		d.Outcome.ImminentPeril = mcptt.True
	}
	if !granted {
		return forbid(d.Outcome)
	}
	return d
}

func (g *Group) judgeAlertCancel(r Request, d *Decision) (granted bool) {
	user := cmp.Or(r.Indication.OriginatedBy, r.caller())
	stands := g.standing.alertOf(user) != nil
	d.Outcome.OriginatedBy, d.Outcome.Activation = r.Indication.OriginatedBy, r.Indication.Activation
	// A user who has been taken out of the group may still end her own alert.
	own := stands && user == r.caller() && g.holds(r, group.AllowCancelAlert)
	if !own && !g.memberHolds(r, group.AllowCancelAlert) {
		d.Outcome.Alert, d.Partial = mcptt.True, true
		return false
	}
	if stands && g.granted(r, mcptt.Normal) {
		d.Outcome.Alert, d.Partial = mcptt.True, true
		return true
	}
	d.Outcome.Alert = mcptt.False
	named := r.Indication.Activation
	late := g.standing.hasEnded(Press{User: user, Activation: named})
	if alert := g.standing.alertOf(user); named != 0 && stands && len(alert.Presses) > 0 {
		// The button has been pressed again since the cancel left.
		late = late || named < alert.Presses[len(alert.Presses)-1]
	}
	if _, member := g.rules.Member(user); !late && (stands || member || user == r.caller()) {
		d.cancelAlert = user
	}
	return true
}

// judgeCancelInCall is TS 24.379 10.1.1.4.7 steps 7 to 8, and 10.1.1.4.8 steps 2 and 3.
func (g *Group) judgeCancelInCall(r Request) Decision {
	var d Decision
	state := g.standing.Type
	if repeated := g.granted(r, state); repeated || !g.mayCancel(r, state) {
		var holds mcptt.Indication
		if *flagOf(&holds, state) = mcptt.True; repeated {
			holds.Cancel = r.Indication.Cancel
		}
		if r.Indication.Alert == mcptt.False && g.standing.alertOf(cmp.Or(r.Indication.OriginatedBy, r.caller())) != nil {
			holds.Alert = mcptt.True
		} else if asked := r.Indication; asked.Alert == mcptt.False && asked.OriginatedBy == "" && asked.Activation == 0 {
			// An earlier copy may have ended her alert, and its answer been lost. A client that
			// numbers its presses finds that out by itself.
			holds.Alert = mcptt.False
		}
		return forbid(holds)
	}
	d.cancel = state
	*flagOf(&d.Outcome, state) = mcptt.False
	g.judgeAlertInCall(r, &d)
	if state == mcptt.Emergency {
		g.judgeAlertCancelInCall(r, &d)
	}
	return d
}

func (g *Group) judgeAlertCancelInCall(r Request, d *Decision) {
	// Some clients say false with every cancel, so it counts only if there is an alert to mean.
	meant := r.Indication.Activation != 0 || g.standing.alertOf(cmp.Or(r.Indication.OriginatedBy, r.caller())) != nil
	if r.Indication.Alert == mcptt.False && meant {
		g.judgeAlertCancel(r, d)
	}
}

func (g *Group) mayCancel(r Request, state mcptt.CallType) bool {
	if state == mcptt.ImminentPeril {
		return g.memberHolds(r, group.AllowCancelImminentPeril)
	}
	for _, talker := range r.Talkers {
		if talker != r.caller() && g.Rank(talker) == mcptt.Emergency {
			return false // 10.1.1.4.7 step 7a
		}
	}
	if g.cancelPolicy == nil || r.Profile == nil || g.rules == nil {
		return g.memberHolds(r, group.AllowCancelEmergency)
	}
	return g.memberHolds(r, 0) && !r.Profile.Disabled &&
		g.cancelPolicy(CancelRequest{Group: g.rules.Document, Profile: r.Profile, Causes: g.standing.clone().Causes})
}

func (g *Group) mayRaise(r Request, state mcptt.CallType) bool {
	if state == mcptt.Emergency {
		return g.holds(r, group.AllowEmergencyCall) && g.rules.Grants(r.From.User, group.MemberEmergency)
	}
	return g.holds(r, group.AllowImminentPerilCall) && g.rules.Grants(r.From.User, group.MemberImminentPeril)
}

// memberHolds holds in a disabled group too, so that what stands there can be ended.
func (g *Group) memberHolds(r Request, right group.Rights) bool {
	_, member := g.rules.Member(r.From.User)
	return (member || g.deleted && len(g.byUser[r.From.User]) > 0) && g.holds(r, right)
}

func (g *Group) holds(r Request, right group.Rights) bool {
	if r.Profile == nil {
		return r.Rights.Has(right)
	}
	var id mcptt.GroupID
	if g.rules != nil {
		id = g.rules.Group
	}
	return r.Profile.RightsIn(id).Has(right)
}
