package role

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
)

// Roaming is implemented by a [Router] whose users may register at any of several
// servers, so that it locates a user elsewhere who may yet come here.
type Roaming interface {
	// MayRegister reports whether the user may register at this server.
	MayRegister(mcptt.UserID) bool
}

func (h *Host) mayRegister(user mcptt.UserID) bool {
	if roaming, ok := h.Router.(Roaming); ok {
		return roaming.MayRegister(user)
	}
	return h.locate(Subject{User: user}) == ""
}

// GroupsMoved tells a participating function that groups have a new controlling
// function, which has none of the old one's calls and may lack its latest records.
type GroupsMoved struct {
	input
	Groups []mcptt.GroupID
}

// Resign tells a controlling function that its group is about to move. It ends the call.
type Resign struct{ input }

// Merge gives a controlling function what was raised and cancelled at another, which
// served the group at the same time. That one has reported the transitions.
type Merge struct {
	input
	standing emergency.Standing
	since    time.Time
}

// NewMerge reads the first record of the other function's snapshot. All that it had
// before since was stored.
func NewMerge(record mcptt.Record, since time.Time) (Merge, error) {
	standing, err := readRecord[emergency.Standing](record)
	return Merge{standing: standing, since: since}, err
}

// Relocate returns a group's record, which the server from has saved, as the server to
// must read it.
func Relocate(record mcptt.Record, from, to mcptt.Address) (mcptt.Record, error) {
	if strings.Count(string(record.Key), "|") != 2 || from == to {
		return record, nil
	}
	stored, err := readRecord[memberRecord](record)
	if err != nil {
		return record, err
	}
	for i, device := range stored.Devices {
		switch device.Peer {
		case "":
			stored.Devices[i].Peer = from
		case to:
			stored.Devices[i].Peer = ""
		}
	}
	return recordsOf(appendSave(nil, record.Key, stored))[0], nil
}

func (p *Participating) groupsMoved(in GroupsMoved) {
	lost := slices.ContainsFunc(p.raised, func(r raised) bool { return slices.Contains(in.Groups, r.Group) })
	for _, leg := range slices.Clone(p.legs) {
		if slices.Contains(in.Groups, leg.up.Group) && leg.established {
			lost = lost || leg.bearer.Type == mcptt.ImminentPeril
			p.doubtLeg(leg)
		}
	}
	for _, device := range p.devices {
		if lost {
			device.losses++
		}
		affiliated := func(group mcptt.GroupID) bool { return slices.Contains(p.affiliations.Clients(group), device.ID) }
		if slices.ContainsFunc(in.Groups, affiliated) {
			p.stepAffiliation(affiliation.Return{Client: device.ID})
		}
	}
}

// epoch changes when what the user has raised may have been lost, so that the device
// raises it again.
func (p *Participating) epoch(device *binding) mcptt.Epoch {
	if device == nil || device.losses == 0 {
		return p.host.Epoch
	}
	return mcptt.Epoch(fmt.Sprintf("%sx%d", p.host.Epoch, device.losses))
}

// doubtLeg ends a leg, unless its old controlling function still serves the group: one
// that is only cut off from the cluster's store keeps its call.
func (p *Participating) doubtLeg(leg *servedLeg) {
	end := func() {
		if !leg.ended {
			p.send(withBody(leg.down, &mcptt.Bye{}), nil)
			p.endUpward(leg)
		}
	}
	party := partyOf(leg.up)
	probe := p.toControlling("", party, &mcptt.GroupAffiliation{Clients: p.affiliations.Clients(party.Group)})
	switch leg.up.Peer {
	case "": // It has hung up, or else is the new one.
	case probe.Peer:
		end()
	default:
		probe.Peer = leg.up.Peer
		p.send(probe, func(response *mcptt.Response) {
			if response.Status >= 300 {
				end()
			}
		})
	}
}

func (c *Controlling) resign() {
	if c.live == nil {
		return
	}
	for _, leg := range c.live.ordered() {
		if leg.request != nil && !leg.ended {
			c.reply(*leg.request, &mcptt.Response{Status: mcptt.StatusOverloaded, Reason: "the group is moving", RetryAfter: time.Second})
			c.stepCall(call.Leave{Leg: leg.id})
		} else if !leg.joined && !leg.sessionless {
			// Its answer may be on the way, and nobody will be here to end the leg then.
			defer c.send(withBody(leg.to, &mcptt.Bye{}), nil)
		}
	}
	c.stepCall(call.Document{})
}

// merge replays the other function's requests. Their activations keep it from repeating
// what stands here, and from reviving what was cancelled here.
func (c *Controlling) merge(in Merge) {
	theirs, ours := in.standing, c.state.Standing()
	ended := func(user mcptt.UserID, raised mcptt.CallType, presses []mcptt.Activation) bool {
		return len(presses) > 0 && !slices.ContainsFunc(presses, func(a mcptt.Activation) bool {
			return !slices.Contains(theirs.Ended, emergency.Press{User: user, Activation: a, Type: raised})
		})
	}
	for _, alert := range ours.Alerts {
		if ended(alert.User, mcptt.Normal, alert.Presses) {
			c.replay(c.now, alert.User, mcptt.Indication{Alert: mcptt.False, Activation: alert.Presses[len(alert.Presses)-1]})
		}
	}
	if len(ours.Causes) > 0 && !slices.ContainsFunc(ours.Causes, func(c emergency.Cause) bool { return !ended(c.User, ours.Type, c.Presses) }) {
		c.replay(c.now, ours.Causes[0].User, indicating(ours.Type, mcptt.False))
	}

	raise := func(user mcptt.UserID, since time.Time, presses []mcptt.Activation, asked mcptt.Indication) {
		if len(presses) == 0 && !since.Before(in.since) {
			presses = []mcptt.Activation{0}
		}
		for _, asked.Activation = range presses {
			c.replay(since, user, asked)
		}
	}
	for _, cause := range theirs.Causes {
		raise(cause.User, cause.Since, cause.Presses, indicating(theirs.Type, mcptt.True))
	}
	for _, alert := range theirs.Alerts {
		raise(alert.User, alert.Since, alert.Presses, mcptt.Indication{Alert: mcptt.True, Organization: alert.Organization, Location: alert.Location})
	}
	if c.followState() {
		c.restateAll()
	}
}

func indicating(state mcptt.CallType, flag mcptt.Flag) mcptt.Indication {
	if state == mcptt.Emergency {
		return mcptt.Indication{Emergency: flag}
	}
	return mcptt.Indication{ImminentPeril: flag}
}

// replay steps a request that another function has authorised already.
func (c *Controlling) replay(at time.Time, user mcptt.UserID, asked mcptt.Indication) {
	from := mcptt.Device{User: user}
	if _, member := c.document.Member(user); !member && c.host.Gateway(user) != "" {
		from.User = c.host.Gateway(user)
	}
	members := c.affiliated(from.User)
	if len(members) > 0 {
		from = members[0].Device
	}
	rights := group.AllowAlert | group.AllowCancelAlert | group.AllowEmergencyCall | group.AllowCancelEmergency |
		group.AllowImminentPerilCall | group.AllowCancelImminentPeril
	effects := c.state.Step(at, emergency.Request{
		From: from, Caller: user, Indication: asked,
		Profile: &group.Profile{User: from.User, Organization: asked.Organization, Rights: rights},
	})
	c.applyState(slices.DeleteFunc(effects, func(effect emergency.GroupEffect) bool {
		_, change := effect.(*emergency.Change)
		return change
	}))
	if len(members) == 0 {
		// Only the user's own server can say where the user is.
		c.applyState(c.state.Step(c.now, emergency.Withdraw{Device: from}))
	}
}
