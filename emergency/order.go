package emergency

import (
	"cmp"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Order raises or cancels in a user's name, for an operator whose rights have been checked.
// It affiliates nobody, and has no [Decision]. Only a group that has Documents can raise.
type Order struct {
	// By is the operator, who may be empty, and User is whose alert or part in the state it is.
	By, User mcptt.UserID
	// Indication has one indicator, and for an alert the organization and the location.
	Indication mcptt.Indication
	// Since, if set, is when a new alert counts as raised.
	Since time.Time
}

func (Order) isGroupInput() {}

func (g *Group) obey(o Order) {
	r, first := Request{Caller: o.User, Indication: o.Indication}, len(g.effects)
	cancels := !raises(o.Indication)
	// Each user of a private call knows it by the other's name, so no third may be given.
	if cancels && g.rules != nil && g.rules.Kind != mcptt.Private {
		r.Caller = cmp.Or(o.By, o.User)
	}
	news := mcptt.Indication{Caller: r.Caller, Alias: o.Indication.Alias}
	switch state := g.standing.Type; {
	case o.Indication.Alert == mcptt.False && g.alerting[o.User]:
		g.cancelAlert(r, o.User, &news)
	case cancels && state != mcptt.Normal && *flagOf(&o.Indication, state) == mcptt.False:
		g.cancelState(r, state, &news)
	case cancels || g.rules == nil:
	case o.Indication.Alert == mcptt.True:
		g.raiseAlert(cmp.Or(o.Since, g.now), r, &news)
	case o.Indication.CallType() >= state:
		g.raiseState(g.now, r, &news)
	}
	for _, effect := range g.effects[first:] {
		if change, ok := effect.(*Change); ok && change.Kind != StateRaised {
			change.By = o.By
		}
	}
	if news.HasIndicator() {
		g.publish(news)
		g.announce()
	}
}
