package groups

import (
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
)

// The errors that package role exports.
var (
	ErrAliasRefused = fmt.Errorf("%w: the alias was not granted", mcptt.ErrRefused)
	ErrAliasHeld    = fmt.Errorf("%w: others hold it, and it may be taken over", ErrAliasRefused)
)

// Aliases is the user's functional aliases (TS 24.379 9A.2.1). They are published and notified
// as affiliations are, so it is a second affiliation machine whose groups are the aliases.
type Aliases struct {
	part *Part
	// served is true once the server knows the device, and started once the machine knows that.
	// A user who has nothing to do with aliases never subscribes.
	served, started bool
	// asked are the commands that wait, and offered the aliases that could be taken over.
	asked   []activation
	offered []mcptt.AliasID
}

type activation struct {
	command  mcptt.CommandID
	alias    mcptt.AliasID
	takeOver bool
}

// NewAliases returns the part that wants the stored aliases.
func NewAliases(s *signon.Part, run string, stored []mcptt.AliasID) (*Aliases, error) {
	m, err := affiliation.NewClient(affiliation.ClientConfig{
		Client: s.Client, Run: run + "-fa", Yields: true, State: affiliation.ClientState{Groups: convert[mcptt.GroupID](stored)},
	})
	a := &Aliases{part: New(s, m)}
	if a.part.aliases = a; err == nil {
		s.Alias = a.inUse()
	}
	return a, err
}

func convert[To, From ~string](from []From) (to []To) {
	for _, id := range from {
		to = append(to, To(id))
	}
	return to
}

// Link returns the part that has the timers, and takes the responses.
func (a *Aliases) Link() *Part { return a.part }

// Wanted returns those that the user holds or has asked for, oldest first.
func (a *Aliases) Wanted() []mcptt.AliasID { return convert[mcptt.AliasID](a.part.Snapshot().Groups) }

// Held returns those that the server says she holds, oldest first.
func (a *Aliases) Held() []mcptt.AliasID {
	return slices.DeleteFunc(a.Wanted(), func(id mcptt.AliasID) bool { return !slices.Contains(a.part.Groups(), mcptt.GroupID(id)) })
}

// inUse is the latest that she holds. Until the server has said, as just after a restart, it is the
// latest that she wants: an alert does not wait, and the server drops an alias that is not hers.
func (a *Aliases) inUse() mcptt.AliasID {
	for _, ids := range [...][]mcptt.AliasID{a.Held(), a.Wanted()} {
		if len(ids) > 0 {
			return ids[len(ids)-1]
		}
	}
	return ""
}

// Served follows a sign-on.
func (a *Aliases) Served() {
	a.served, a.started = true, false
	a.Settle()
}

// Settle subscribes if there is a reason to.
func (a *Aliases) Settle() {
	c := a.part.c
	if a.served && !a.started && (c.Alias != "" || len(a.asked) > 0 || c.Profile != nil && len(c.Profile.Aliases) > 0) {
		a.started = true
		a.part.Step(affiliation.ClientOnline{})
	}
}

// Restore adds the aliases of a state that was read late, or is new.
func (a *Aliases) Restore(stored []mcptt.AliasID) {
	if len(stored) > 0 {
		a.part.Step(affiliation.ClientChange{Join: convert[mcptt.GroupID](stored)})
	}
}

// Activate asks for an alias. The wish holds until the server can be reached.
func (a *Aliases) Activate(command mcptt.CommandID, alias mcptt.AliasID, takeOver bool) {
	switch c := a.part.c; {
	case c.Profile != nil && !c.Profile.MayActivate(alias):
		c.Done(command, client.Forbidden("this alias"))
	case c.Profile != nil && takeOver && !c.Profile.Has(group.AllowAliasTakeOver):
		c.Done(command, client.Forbidden("taking an alias over"))
	default:
		a.change(activation{command, alias, takeOver}, affiliation.ClientChange{Join: []mcptt.GroupID{mcptt.GroupID(alias)}})
	}
}

// Deactivate gives one up.
func (a *Aliases) Deactivate(command mcptt.CommandID, alias mcptt.AliasID) {
	a.change(activation{command: command}, affiliation.ClientChange{Leave: []mcptt.GroupID{mcptt.GroupID(alias)}})
}

func (a *Aliases) change(asked activation, change affiliation.ClientChange) {
	asked.command = a.part.c.Await(client.Call{Command: asked.command}, client.ForAlias)
	a.asked, change.Command = append(a.asked, asked), asked.command
	a.part.Step(change)
}

// Notified takes a status, and reports whether it is of this subscription.
func (a *Aliases) Notified(m mcptt.Message, status *mcptt.AffiliationStatus) bool {
	if m.Session == "" || m.Session != a.part.subscription {
		return false
	}
	asGroups := mcptt.AffiliationStatus{ID: status.ID, Expires: status.Expires}
	if a.offered = nil; status.Aliases != nil {
		for _, h := range status.Aliases.Holdings {
			if h.State == mcptt.AliasTakeOverPossible {
				a.offered = append(a.offered, h.Alias)
			} else {
				asGroups.Affiliations = append(asGroups.Affiliations, a.affiliation(h.Alias, mcptt.AffiliationState(h.State)))
			}
		}
	} else if status.Expires == 0 { // The end of a subscription need not say anything.
		for _, alias := range a.Held() {
			asGroups.Affiliations = append(asGroups.Affiliations, a.affiliation(alias, mcptt.Affiliated))
		}
	}
	a.part.Notified(m, &asGroups)
	return true
}

func (a *Aliases) affiliation(alias mcptt.AliasID, state mcptt.AffiliationState) mcptt.Affiliation {
	return mcptt.Affiliation{Client: a.part.c.Client, Group: mcptt.GroupID(alias), State: state}
}

// translate returns the effects that are left to the part, in the terms of aliases.
func (a *Aliases) translate(effects []affiliation.ClientEffect) (requests []affiliation.ClientEffect) {
	c := a.part.c
	c.Alias = a.inUse()
	for _, e := range effects {
		switch e := e.(type) {
		case *affiliation.ClientChanged:
			if alias := mcptt.AliasID(e.Group); slices.Contains(a.offered, alias) {
				c.TellAlias(alias, mcptt.AliasTakeOverPossible)
			} else {
				c.TellAlias(alias, mcptt.AliasState(e.State))
			}
		case *affiliation.ClientDone:
			a.finish(e)
		case *affiliation.ClientRequest:
			if publish, ok := e.Body.(*mcptt.Affiliate); ok {
				takeOver := slices.ContainsFunc(a.asked, func(asked activation) bool { return asked.takeOver })
				e.Body = &mcptt.ActivateAliases{Aliases: convert[mcptt.AliasID](publish.Groups), TakeOver: takeOver, ID: publish.ID}
			} else {
				e.Body = &mcptt.Subscribe{Expires: mcptt.Forever, Aliases: mcptt.AliasesOfUser}
			}
			requests = append(requests, e)
		}
	}
	return requests
}

func (a *Aliases) finish(done *affiliation.ClientDone) {
	at, err := slices.IndexFunc(a.asked, func(asked activation) bool { return asked.command == done.Command }), done.Err
	if errors.Is(err, affiliation.ErrClientNotAffiliated) {
		if err = ErrAliasRefused; slices.Contains(a.offered, a.asked[at].alias) {
			err = ErrAliasHeld
		}
	}
	a.asked = slices.Delete(a.asked, at, at+1)
	a.part.c.Finish(done.Command, err)
}
