package emergency

import (
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// This file takes an alert that a member has heard from another radio, off the network.
// Nothing proves that it is that user's, so it is marked with who forwarded it, and it
// changes nothing that she has raised herself.

// judgeForward asks of both users that they may alert the group.
func (g *Group) judgeForward(r Request) Decision {
	user := r.Indication.OriginatedBy
	outcome := mcptt.Indication{Alert: mcptt.True, OriginatedBy: user}
	if !g.holds(r, group.AllowAlert) || !g.rules.Grants(r.From.User, group.MemberAlert) || !g.rules.Grants(user, group.MemberAlert) {
		outcome.Alert = mcptt.False
		return forbid(outcome, g.whyNot(r)...)
	}
	return Decision{Outcome: outcome, forwarded: user}
}

func (g *Group) forward(now time.Time, r Request, user mcptt.UserID) {
	if alert := g.standing.alertOf(user); alert != nil {
		if alert.Forwarder != "" {
			g.move(now, user, r.Indication.Location)
		}
		return
	}
	alert := Alert{User: user, Since: now, Forwarder: r.caller(), Organization: r.Indication.Organization, Location: usable(now, r.Indication.Location)}
	g.standing.Alerts, g.alerting[user] = append(g.standing.Alerts, alert), true
	g.emit(&Change{Kind: AlertRaised, By: alert.Forwarder, Alert: alert})
	g.publish(mcptt.Indication{Alert: mcptt.True, Caller: user, Forwarder: alert.Forwarder, Organization: alert.Organization, Location: alert.Location})
	g.announce()
}
