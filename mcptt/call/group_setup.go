package call

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

func withoutRequired(status mcptt.Status) *mcptt.Response {
	return mcptt.Respond(status, mcptt.WarningAbandonedWithoutRequired)
}

// Refuse returns the answer to a request that cannot be granted, or nil. It changes
// nothing (TS 24.379 10.1.1.4.2 steps 14 and 15, 10.1.2.4.1.1 steps 6 and 12).
func (g *Group) Refuse(r Request) *mcptt.Response {
	if refusal := g.rules.Refuse(r.Device.User, mcptt.AnyKind); refusal != nil {
		return refusal
	}
	prearranged := g.rules.Kind != mcptt.Chat
	starts := prearranged && !g.Running()
	switch {
	case g.rules.PreconfiguredOnly:
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNoCallsOnPreconfigured)
	case prearranged && !r.Priority && !slices.Contains(r.Affiliated, r.Device):
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNotAffiliated)
	case starts && !g.rules.Grants(r.Device.User, group.MemberInitiate):
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotInitiate)
	case !starts && !g.rules.Grants(r.Device.User, group.MemberJoin):
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningMayNotJoin)
	case r.Priority:
		return nil
	case g.full() && g.byDevice[r.Device] == nil:
		return mcptt.Respond(mcptt.StatusBusy, mcptt.WarningTooManyParticipants)
	case starts && g.state.Type == mcptt.Normal && !g.quorate(r.Affiliated):
		return withoutRequired(mcptt.StatusUnavailable)
	}
	return nil
}

func (g *Group) full() bool {
	return g.rules.MaxParticipants > 0 && len(g.legs) >= g.rules.MaxParticipants
}

// quorate is TS 24.379 10.1.1.4.2 step 14 g) i).
func (g *Group) quorate(affiliated []mcptt.Device) bool {
	present := make(map[mcptt.UserID]bool, len(affiliated))
	for _, device := range affiliated {
		present[device.User] = true
	}
	for user, member := range g.rules.Members {
		if member.AffiliationRequired && !present[user] {
			return false
		}
	}
	return len(present) >= g.rules.MinimumAffiliated
}

func (g *Group) request(now time.Time, r Request) {
	if g.rules == nil {
		return
	}
	running, old := g.Running(), g.byDevice[r.Device]
	if old != nil {
		// The device has lost that leg, or its own invitation crossed ours.
		g.drop(old, old.State, nil)
		if setup := g.state.Setup; setup != nil && setup.Caller == old.ID {
			g.state.Setup = nil
		}
	} else if g.full() {
		g.makeRoom(r.Spared)
	}
	leg := g.add(r.Device, Waiting)
	g.emit(&Hold{Leg: leg.ID})
	switch {
	case running && g.rules.Kind != mcptt.Chat:
		g.arrived(r.Device.User)
		g.admit(leg, mcptt.WarningCallExists)
	case running:
		g.admit(leg)
	default:
		g.start(now, leg, r.Affiliated)
	}
}

// makeRoom drops the participant of the lowest priority, and of those the newest,
// for a priority caller (TS 24.379 10.1.1.4.2 step 15 d). If all are spared, the call
// grows instead.
func (g *Group) makeRoom(spared []mcptt.UserID) {
	others := slices.DeleteFunc(g.ordered(), func(leg *Leg) bool { return slices.Contains(spared, leg.Device.User) })
	if len(others) == 0 {
		return
	}
	victim := slices.MinFunc(others, func(a, b *Leg) int {
		return cmp.Or(cmp.Compare(g.rules.Members[a.Device.User].Priority, g.rules.Members[b.Device.User].Priority), cmp.Compare(b.ID, a.ID))
	})
	g.drop(victim, victim.State, mcptt.Respond(mcptt.StatusBusy, mcptt.WarningTooManyParticipants))
}

func (g *Group) begin(now time.Time) {
	g.state.Urgent = g.state.Type != mcptt.Normal && !g.private()
	if g.state.Type != mcptt.Emergency || g.rules.OneWay.Ambient() {
		g.state.TNG3 = deadline.After(now, g.rules.MaxDuration)
	}
}

func (g *Group) recall(now time.Time, devices []mcptt.Device) {
	if g.rules == nil || g.rules.Disabled || g.state.Type == mcptt.Normal {
		return
	}
	starts := !g.Running()
	g.state.Recalled = g.state.Recalled || starts
	if g.invite(devices); !g.Running() {
		g.state.Recalled = false
	} else if starts {
		g.begin(now)
	}
}

func (g *Group) start(now time.Time, caller *Leg, affiliated []mcptt.Device) {
	g.begin(now)
	var warnings []mcptt.Warning
	if !g.membersJoin() && !g.invite(affiliated) {
		warnings = append(warnings, mcptt.WarningTooManyParticipants)
	}
	if g.state.Urgent || g.rules.Kind == mcptt.Chat {
		g.admit(caller, warnings...)
		return
	}
	setup := &Setup{Caller: caller.ID, Limit: now.Add(setupLimit), Warnings: warnings}
	for _, device := range affiliated {
		waited := g.rules.Members[device.User].Required && device.User != caller.Device.User
		if waited && !slices.Contains(setup.Required, device.User) {
			setup.Required = append(setup.Required, device.User)
			setup.TNG1 = now.Add(cmp.Or(g.rules.RequiredTimeout, defaultTNG1))
		}
	}
	g.state.Setup = setup
}

// membersJoin reports whether members come by themselves, and are not invited.
func (g *Group) membersJoin() bool { return g.rules.Kind == mcptt.Chat && g.state.Type == mcptt.Normal }

// invite is TS 24.379 6.3.5.5. It reports whether there was room for all.
func (g *Group) invite(devices []mcptt.Device) bool { return g.bring(devices, g.membersJoin()) }

func (g *Group) bring(devices []mcptt.Device, onlyLinks bool) bool {
	if !g.Running() && !g.state.Recalled {
		return true
	}
	for _, required := range []bool{true, false} {
		for _, device := range devices {
			member, listed := g.rules.Member(device.User)
			link := g.rules.IsLink(device.User)
			if !listed || member.Required != required || g.byDevice[device] != nil || onlyLinks && !link {
				continue
			}
			if g.full() && !link {
				return false
			}
			g.emit(&Invite{Leg: g.add(device, Invited).ID, Device: device})
		}
	}
	return true
}

func (g *Group) answer(in Answer) {
	leg := g.legs[in.Leg]
	if leg == nil || leg.State != Invited {
		return
	}
	if in.Status.OK() {
		g.arrived(leg.Device.User)
		g.admit(leg)
		return
	}
	g.drop(leg, Gone, nil)
	if g.private() {
		g.dropAll(mcptt.Respond(in.Status, in.Warnings...))
		return
	}
	setup, user := g.state.Setup, leg.Device.User
	if setup == nil || !slices.Contains(setup.Required, user) || g.hasLeg(user) {
		return
	}
	if g.rules.AbandonWithoutRequired { // 6.3.3.3
		g.dropAll(withoutRequired(in.Status))
		return
	}
	g.arrived(user)
	setup.proceed()
}

func (g *Group) hasLeg(user mcptt.UserID) bool {
	for device := range g.byDevice {
		if device.User == user {
			return true
		}
	}
	return false
}

func (g *Group) arrived(user mcptt.UserID) {
	if setup := g.state.Setup; setup != nil {
		setup.Required = slices.DeleteFunc(setup.Required, func(required mcptt.UserID) bool { return required == user })
	}
}

func (s *Setup) proceed() {
	if !slices.Contains(s.Warnings, mcptt.WarningProceededWithoutRequired) {
		s.Warnings = append(s.Warnings, mcptt.WarningProceededWithoutRequired)
	}
}

// advanceSetup is TS 24.379 6.3.3.3, and the end of 10.1.1.4.2.
func (g *Group) advanceSetup(now time.Time) {
	setup := g.state.Setup
	caller := g.legs[setup.Caller]
	if caller == nil {
		if g.state.Setup = nil; !g.state.Urgent {
			g.dropAll(nil)
		}
		return
	}
	if len(setup.Required) == 0 || deadline.Due(setup.TNG1, now) {
		setup.TNG1 = time.Time{}
	}
	answers, wanted := len(g.legs)-g.invited-1, max(g.rules.MinimumToStart, 1)
	switch {
	case g.state.Urgent:
	case answers+g.invited < wanted:
		g.dropAll(mcptt.Respond(mcptt.StatusUnavailable))
		return
	case answers < wanted || !setup.TNG1.IsZero():
		return
	case len(setup.Required) > 0 && g.rules.AbandonWithoutRequired:
		g.dropAll(withoutRequired(mcptt.StatusUnavailable))
		return
	case len(setup.Required) > 0:
		setup.proceed()
	}
	g.state.Setup = nil
	g.admit(caller, setup.Warnings...)
}
