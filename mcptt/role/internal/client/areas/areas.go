// Package areas is what a client does when it is told that it has entered or left an area
// (TS 24.379 12.1.1.4, 12.1.1.6), and when its own documents say so (9.2.1.7).
package areas

import (
	"slices"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/groups"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Part knows whether the device is in an emergency alert area.
type Part struct {
	c        *client.Context
	groups   *groups.Part
	distress *distress.Part
	// quiet is role.ClientConfig.QuietInAlertArea.
	quiet, inside bool
	// left is true while the last notice has taken the device out of an alert area.
	left  bool
	rules rules
}

// New returns the part of a device that is in no area.
func New(c *client.Context, g *groups.Part, d *distress.Part, quiet bool) *Part {
	return &Part{c: c, groups: g, distress: d, quiet: quiet}
}

// InAlertArea reports what the server has last said.
func (p *Part) InAlertArea() bool { return p.inside }

// Marked returns a report that says so if the device has been told that it has left. A server that
// could not store that, and has restarted, has no other way to know.
func (p *Part) Marked(report *mcptt.LocationReport) *mcptt.LocationReport {
	if !p.left {
		return report
	}
	marked := *report
	marked.Triggers = append(slices.Clip(report.Triggers), part.LeftAlertArea)
	return &marked
}

// Told takes a notice.
func (p *Part) Told(m mcptt.Message, notice *mcptt.AreaNotice) {
	p.c.Reply(m, mcptt.Respond(mcptt.StatusOK))
	if notice.Group != "" {
		p.c.TellArea(notice)
		p.followGroup(notice.Group, notice.Inside)
		return
	}
	if p.inside == notice.Inside { // A repeat must not bring back an alert that the user has cancelled.
		return
	}
	p.inside, p.left = notice.Inside, !notice.Inside
	if p.c.TellArea(notice); p.inside && !p.quiet && p.distress.Priority() != mcptt.Emergency {
		p.distress.Alert(0, p.alertGroup())
	}
}

// followGroup leaves no group while the user needs help.
func (p *Part) followGroup(id mcptt.GroupID, inside bool) {
	if inside {
		p.groups.Step(affiliation.ClientChange{Join: []mcptt.GroupID{id}})
	} else if p.distress.Priority() == mcptt.Normal {
		p.groups.Step(affiliation.ClientChange{Leave: []mcptt.GroupID{id}})
	}
}

// alertGroup is the one that the profile names, or else the first of the user's groups.
func (p *Part) alertGroup() mcptt.GroupID {
	if profile := p.c.Profile; profile != nil && profile.AlertGroup("") != "" {
		return profile.AlertGroup("")
	}
	if wanted := p.groups.Snapshot().Groups; len(wanted) > 0 {
		return wanted[0]
	}
	return ""
}
