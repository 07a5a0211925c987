package role

import (
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// audience is what the participating function knows of one device's multicast. It is
// not stored: after a restart the device is on unicast until it is announced to again.
type audience struct {
	device    *binding
	announced []mcptt.TMGI
	// status lists the bearers that the device listens to.
	status mcptt.ListeningStatus
	// told are the groups that have that status.
	told []mcptt.GroupID
}

// announceAnew follows the service settings, which a device publishes whenever it has
// started or has been out of touch.
func (p *Participating) announceAnew(device *binding) {
	if p.multicast.Pool == nil {
		return
	}
	if a := p.audienceOf(device); a != nil {
		a.announced, a.status = nil, mcptt.ListeningStatus{}
		return
	}
	p.audiences = append(p.audiences, &audience{device: device})
}

func (p *Participating) audienceOf(device *binding) *audience {
	if i := slices.IndexFunc(p.audiences, func(a *audience) bool { return a.device == device }); i >= 0 {
		return p.audiences[i]
	}
	return nil
}

// settleMulticast ends every step.
func (p *Participating) settleMulticast() {
	if p.opening != nil {
		return
	}
	p.audiences = slices.DeleteFunc(p.audiences, func(a *audience) bool {
		gone := !slices.Contains(p.devices, a.device) || !a.device.registered(p.now)
		if gone {
			a.status = mcptt.ListeningStatus{}
		} else if a.announced == nil {
			p.announce(a)
		}
		p.tellGroups(a, false)
		return gone
	})
}

// announce is TS 24.379 14.2.2.2.
func (p *Participating) announce(a *audience) {
	bearers := p.multicast.Pool.Bearers()
	for _, bearer := range bearers[:min(len(bearers), maxBearers)] {
		a.announced = append(a.announced, bearer.TMGI)
		lines, _ := linesOf(bearer)
		p.send(p.toClient(a.device, mcptt.Party{}, &mcptt.Announcement{
			Bearer: bearer.TMGI, QCI: bearer.QCI, ServiceAreas: bearer.ServiceAreas, Control: bearer.Control, Lines: lines,
		}), nil)
	}
}

// tellGroups keeps the device's groups in step with its status. Only those that this
// server controls use its bearers.
func (p *Participating) tellGroups(a *audience, changed bool) {
	var groups []mcptt.GroupID
	if a.status.Listening {
		for _, affiliation := range p.affiliations.Snapshot().Affiliations {
			if affiliation.Client == a.device.ID && affiliation.State == mcptt.Affiliated && p.host.locate(Subject{Group: affiliation.Group}) == "" {
				groups = append(groups, affiliation.Group)
			}
		}
	}
	tell := func(group mcptt.GroupID, status mcptt.ListeningStatus) {
		m := p.toControlling(a.device.ID, mcptt.Party{Group: group}, &status)
		m.Peer = ""
		p.send(m, nil)
	}
	for _, group := range a.told {
		if !slices.Contains(groups, group) {
			tell(group, mcptt.ListeningStatus{})
		}
	}
	for _, group := range groups {
		if changed || !slices.Contains(a.told, group) {
			tell(group, a.status)
		}
	}
	a.told = groups
}

// listeningStatus is TS 24.379 14.2.3.
func (p *Participating) listeningStatus(m mcptt.Message, device *binding, status *mcptt.ListeningStatus) {
	if m.Partner != "" && m.Partner != p.user {
		p.reply(m, refusal(mcptt.StatusForbidden, "the listening status is about another user"))
		return
	}
	a := p.audienceOf(device)
	p.reply(m, mcptt.Respond(mcptt.StatusOK))
	if a == nil {
		return
	}
	named := func(bearer mcptt.TMGI) bool {
		return slices.ContainsFunc(status.Bearers, func(other mcptt.TMGI) bool { return strings.EqualFold(string(bearer), string(other)) })
	}
	var bearers []mcptt.TMGI
	for _, bearer := range a.announced {
		if named(bearer) && status.Listening || !named(bearer) && status.Call == "" && slices.Contains(a.status.Bearers, bearer) {
			bearers = append(bearers, bearer)
		}
	}
	onward := *status
	onward.Bearers, onward.Listening = bearers, len(bearers) > 0
	if status.Call == "" {
		a.status = onward
		p.tellGroups(a, true)
	} else if group := groupOfCall(status.Call); slices.Contains(a.told, group) {
		p.forward(p.toControlling(device.ID, mcptt.Party{Group: group}, &onward), func(*mcptt.Response) {})
	}
}

func (p *Participating) acknowledgement(m mcptt.Message, device *binding) {
	p.reply(m, mcptt.Respond(mcptt.StatusOK))
	if a := p.audienceOf(device); a != nil && slices.Contains(a.told, m.Group) {
		p.forward(p.toControlling(device.ID, partyOf(m), m.Body), func(*mcptt.Response) {})
	}
}

// overheard takes this server's own copy of what a device was sent by multicast. The
// device's unicast bearer still carries its speech, and so follows the call's priority.
func (p *Participating) overheard(m mcptt.Message) {
	if m.Peer != "" || m.From != mcptt.Controlling {
		return
	}
	p.track(m.Group, IndicationOf(m.Body))
	if update, ok := m.Body.(*mcptt.Update); ok {
		if leg := p.findLeg(func(l *servedLeg) bool { return l.up.Session == m.Session && l.established }); leg != nil {
			p.setBearer(leg, update.Indication, update.Priority)
		}
	}
}
