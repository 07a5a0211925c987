package membership

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// This file keeps a user's functional aliases (TS 24.379 9A.2.2.2). To hold one is to be
// affiliated to its owner, by the user and not by a device.

const (
	// maxAliases is how many one user may hold.
	maxAliases = 16
	// checkOwnerEvery is how often a subscription at another server is refreshed. That server
	// forgets it when it restarts, and could then not say that the alias was taken over.
	checkOwnerEvery = 30 * time.Second
)

// aliases is nil for a user who has never asked for one.
type aliases struct {
	machine *affiliation.User
	// takeOver are those that she has asked to take over, and offered those that she could.
	takeOver, offered []mcptt.AliasID
	watches           []*watch
	claims            leg.Table[mcptt.AliasID]
	subscribes        leg.Table[*watch]
}

// watch is the subscription to an alias that the user holds (9A.2.2.2.7).
type watch struct {
	alias mcptt.AliasID
	// to has no Session until the subscription is sent, or once it is lost.
	to  mcptt.Message
	due time.Time
}

// RestoreAliases takes what [Groups.StoredAliases] has returned.
func (g *Groups) RestoreAliases(stored []mcptt.AliasHolding) (err error) {
	if len(stored) == 0 {
		return nil
	}
	var state affiliation.UserState
	g.aliases = &aliases{}
	for _, h := range stored {
		state.Affiliations = append(state.Affiliations, mcptt.Affiliation{Group: mcptt.GroupID(h.Alias), State: mcptt.AffiliationState(h.State)})
		if h.State == mcptt.AliasActivated {
			g.aliases.watches = append(g.aliases.watches, &watch{alias: h.Alias, due: deadline.AtOnce()})
		}
	}
	g.aliases.machine, err = affiliation.NewUser(affiliation.UserConfig{State: state})
	return err
}

// StoredAliases returns those that the user holds, is getting or is giving up, oldest first.
func (g *Groups) StoredAliases() (holdings []mcptt.AliasHolding) {
	if g.aliases != nil {
		for _, a := range g.aliases.machine.Snapshot().Affiliations {
			holdings = append(holdings, mcptt.AliasHolding{Alias: mcptt.AliasID(a.Group), User: g.User, State: mcptt.AliasState(a.State)})
		}
	}
	return holdings
}

func (g *Groups) aliasesIn(states ...mcptt.AliasState) (ids []mcptt.AliasID) {
	for _, h := range g.StoredAliases() {
		if slices.Contains(states, h.State) {
			ids = append(ids, h.Alias)
		}
	}
	return ids
}

// Aliases returns those that the user holds, oldest first.
func (g *Groups) Aliases() []mcptt.AliasID { return g.aliasesIn(mcptt.AliasActivated) }

// Held returns an alias if the user holds it, and else none (TS 24.379 12.1.2.1 step 8a).
func (g *Groups) Held(claimed mcptt.AliasID) mcptt.AliasID {
	if claimed != "" && slices.Contains(g.Aliases(), claimed) {
		return claimed
	}
	return ""
}

func (g *Groups) aliasStatus() *mcptt.AliasStatus {
	status := &mcptt.AliasStatus{Holdings: g.StoredAliases()}
	if g.aliases != nil {
		for _, id := range g.aliases.offered {
			status.Holdings = append(status.Holdings, mcptt.AliasHolding{Alias: id, User: g.User, State: mcptt.AliasTakeOverPossible})
		}
	}
	return status
}

// Activate is TS 24.379 9A.2.2.2.3.
func (g *Groups) Activate(m mcptt.Message, request *mcptt.ActivateAliases) {
	if refusal := g.refuseAliases(m, request); refusal != nil {
		g.Reply(m, refusal)
		return
	}
	if g.aliases == nil {
		g.aliases = &aliases{}
		g.aliases.machine, _ = affiliation.NewUser(affiliation.UserConfig{}) // Only stored state can be refused.
	}
	if g.aliases.takeOver, g.aliases.offered = nil, nil; request.TakeOver {
		g.aliases.takeOver = slices.DeleteFunc(slices.Clone(request.Aliases), func(id mcptt.AliasID) bool { return g.Held(id) != "" })
	}
	g.Acknowledge(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: mcptt.Forever})
	g.want(request.Aliases, request.ID)
}

func (g *Groups) refuseAliases(m mcptt.Message, request *mcptt.ActivateAliases) *mcptt.Response {
	switch {
	case m.Partner != "" && m.Partner != g.User:
		return part.Refusal(mcptt.StatusForbidden, "a user may change only their own aliases")
	case len(request.Aliases) == 0:
		return nil
	case g.Profile == nil:
		return part.TryAgain()
	case len(request.Aliases) > maxAliases:
		return part.Refusal(mcptt.StatusForbidden, fmt.Sprintf("over the limit of %d aliases for one user", maxAliases))
	case request.TakeOver && !g.Profile.Has(group.AllowAliasTakeOver):
		return part.Refusal(mcptt.StatusForbidden, "the profile does not allow taking an alias over")
	case slices.ContainsFunc(request.Aliases, func(id mcptt.AliasID) bool { return !g.Profile.MayActivate(id) }):
		return part.Refusal(mcptt.StatusForbidden, "the profile does not list the alias")
	}
	return nil
}

func (g *Groups) want(ids []mcptt.AliasID, id mcptt.PublishID) {
	publish := affiliation.Publish{ID: id}
	for _, alias := range ids {
		publish.Groups = append(publish.Groups, mcptt.GroupID(alias))
	}
	g.stepAliases(publish)
}

// ReviewAliases gives up those that the profile no longer allows.
func (g *Groups) ReviewAliases() {
	if g.Profile != nil {
		g.keepAliases(slices.DeleteFunc(g.wantedAliases(), func(id mcptt.AliasID) bool { return !g.Profile.MayActivate(id) }))
	}
}

// Deregistered gives up all of them if no device is left signed on. One that has only fallen silent
// keeps them, since its user may be in a tunnel, and need help.
func (g *Groups) Deregistered() {
	if !slices.ContainsFunc(g.devices.Devices(), func(d *signon.Device) bool { return d.Registered(g.Now) }) {
		g.keepAliases(nil)
	}
}

func (g *Groups) wantedAliases() []mcptt.AliasID {
	return g.aliasesIn(mcptt.AliasActivating, mcptt.AliasActivated)
}

// keepAliases gives up all others.
func (g *Groups) keepAliases(kept []mcptt.AliasID) {
	if len(kept) < len(g.wantedAliases()) {
		g.want(kept, "")
	}
}

func (g *Groups) stepAliases(in affiliation.UserInput) {
	g.applyAliases(g.aliases.machine.Step(g.Now, in))
}

func (g *Groups) applyAliases(effects []affiliation.UserEffect) {
	a := g.aliases
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *affiliation.Report:
			g.Changed()
			a.watches = slices.DeleteFunc(a.watches, func(w *watch) bool { return g.Held(w.alias) == "" && g.unwatch(w) })
			g.notifyTopic(mcptt.AliasesOfUser, effect.ID)
		case *affiliation.Forward: // 9A.2.2.2.6
			id, hold := mcptt.AliasID(effect.Group), len(effect.Clients) > 0
			claim := &mcptt.AliasClaim{Hold: hold, TakeOver: hold && slices.Contains(a.takeOver, id)}
			a.claims.Ask(g.Context, g.ToControlling("", mcptt.Party{Group: effect.Group}, claim), id)
		}
	}
}

func (g *Groups) unwatch(w *watch) bool {
	if w.to.Session != "" {
		g.Request(leg.With(w.to, &mcptt.Subscribe{Aliases: mcptt.AliasesOfUser}))
	}
	w.to.Session = ""
	return true
}

// subscribe opens or refreshes a subscription.
func (g *Groups) subscribe(w *watch) {
	if w.due = (time.Time{}); w.to.Session == "" {
		w.to = g.ToControlling("", mcptt.Party{Group: mcptt.GroupID(w.alias)}, nil)
		w.to.Session = mcptt.SessionID(g.NewID())
	}
	g.aliases.subscribes.Ask(g.Context, leg.With(w.to, &mcptt.Subscribe{Expires: mcptt.Forever, Aliases: mcptt.AliasesOfUser}), w)
}

// reclaim follows the loss of a subscription. The owner may have lost its holders too, so it is
// asked anew. It refuses if others have filled the alias since.
func (g *Groups) reclaim(w *watch) {
	g.aliases.watches, w.to.Session = part.Without(g.aliases.watches, w), ""
	g.stepAliases(affiliation.Refresh{Group: mcptt.GroupID(w.alias)})
}

func (g *Groups) aliasesMoved(owners []mcptt.GroupID) {
	if g.aliases == nil {
		return
	}
	for _, w := range slices.Clone(g.aliases.watches) {
		if slices.Contains(owners, mcptt.GroupID(w.alias)) {
			g.reclaim(w)
		}
	}
}

func (g *Groups) aliasAnswered(m mcptt.Message) {
	a := g.aliases
	if a == nil {
		return
	}
	if id, response := a.claims.Take(m); response != nil {
		g.claimAnswered(id, response)
	}
	w, response := a.subscribes.Take(m)
	switch {
	case response == nil || m.Session != w.to.Session:
	case response.Status == mcptt.StatusNoSession:
		g.reclaim(w)
	case !response.Status.OK():
		w.to.Session, w.due = "", g.Now.Add(checkOwnerEvery)
	case w.to.Peer != "":
		w.due = g.Now.Add(checkOwnerEvery)
	}
}

func (g *Groups) claimAnswered(id mcptt.AliasID, response *mcptt.Response) {
	a := g.aliases
	if response.Status == mcptt.StatusForbidden && !slices.Contains(a.takeOver, id) && g.mayTakeOver(id) {
		a.offered = append(part.Without(a.offered, id), id)
	}
	if !response.Status.Transient() {
		a.takeOver = part.Without(a.takeOver, id)
	}
	g.stepAliases(affiliation.Forwarded{Group: mcptt.GroupID(id), Status: response.Status})
	if response.Status.OK() && g.Held(id) != "" && !slices.ContainsFunc(a.watches, func(w *watch) bool { return w.alias == id }) {
		a.watches = append(a.watches, &watch{alias: id})
		g.subscribe(a.watches[len(a.watches)-1])
	}
}

// mayTakeOver is as much as this server can tell: an owner's refusal gives no cause.
func (g *Groups) mayTakeOver(id mcptt.AliasID) bool {
	alias, owned := g.Service.Alias(id)
	return slices.Contains(g.aliasesIn(mcptt.AliasActivating), id) && g.Profile.Has(group.AllowAliasTakeOver) &&
		(alias.TakeOver && slices.Contains(alias.Users, g.User) || !owned && g.Remote(mcptt.GroupID(id)))
}

// AliasNotified takes an owner's status, and reports whether it is one.
func (g *Groups) AliasNotified(m mcptt.Message, status *mcptt.AffiliationStatus) bool {
	var w *watch
	if g.aliases != nil && m.Session != "" {
		w = part.Find(g.aliases.watches, func(w *watch) bool { return w.to.Session == m.Session })
	}
	if w == nil {
		if status.Aliases != nil && status.Expires == 0 { // The last word in one that has been given up.
			g.Reply(m, mcptt.Respond(mcptt.StatusOK))
		} else if status.Aliases != nil {
			g.Reply(m, mcptt.Respond(mcptt.StatusNoSession))
		}
		return status.Aliases != nil
	}
	g.Reply(m, mcptt.Respond(mcptt.StatusOK))
	if status.Expires == 0 {
		w.to.Session, w.due = "", g.Now.Add(checkOwnerEvery)
	}
	if status.Aliases != nil && !slices.ContainsFunc(status.Aliases.Holdings, func(h mcptt.AliasHolding) bool { return h.User == g.User }) {
		g.stepAliases(affiliation.Revoke{Group: mcptt.GroupID(w.alias)})
	}
	return true
}

func (a *aliases) empty() bool {
	return a == nil || len(a.machine.Snapshot().Affiliations)+len(a.claims)+len(a.subscribes) == 0
}

func (a *aliases) deadline() (next time.Time) {
	if a == nil {
		return next
	}
	for _, w := range a.watches {
		next = deadline.Earliest(next, w.due)
	}
	return deadline.Earliest(next, a.machine.Deadline())
}

func (g *Groups) expireAliases() {
	if g.aliases == nil {
		return
	}
	for _, w := range g.aliases.watches {
		if deadline.Due(w.due, g.Now) {
			g.subscribe(w)
		}
	}
	g.applyAliases(g.aliases.machine.Expire(g.Now))
}
