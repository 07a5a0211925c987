package areas

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

// rules is what the client's own documents make it do as it moves (TS 24.379 9.2.1.7).
type rules struct {
	profile   *group.Profile
	documents []*group.Group
	// chart has the documents' areas, and the areas of the profile's rules as if they were alert areas.
	chart    *location.Map
	presence location.Presence
	// left are the areas that the device has come out of, and met has an entry for each of the profile's rules.
	left []location.AreaID
	met  []bool
}

// areaOf names one shape of a rule. Those of Enter come first.
func areaOf(rule, shape int) location.AreaID {
	return location.AreaID{Name: strconv.Itoa(rule) + "." + strconv.Itoa(shape)}
}

// UseDocuments takes the user's profile, which may be nil, and her groups' documents.
func (p *Part) UseDocuments(profile *group.Profile, documents []*group.Group) {
	r := &p.rules
	r.documents = slices.DeleteFunc(slices.Clone(documents), func(g *group.Group) bool { return !g.HasArea() || g.Validate() != nil })
	// A profile that is fetched again must not undo what the user has chosen since its rules were met.
	if !reflect.DeepEqual(rulesOf(r.profile), rulesOf(profile)) {
		r.presence, r.left, r.met = location.Presence{}, nil, make([]bool, len(rulesOf(profile)))
	}
	config := location.MapConfig{Groups: r.documents}
	for i, rule := range rulesOf(profile) {
		for j, shape := range slices.Concat(rule.Enter, rule.Exit) {
			if shape.Valid() {
				config.Alerts = append(config.Alerts, location.AlertAreaState{AlertArea: mcptt.AlertArea{Name: areaOf(i, j).Name, Shape: shape}, InForce: true})
			}
		}
	}
	r.profile, r.chart = profile, location.NewMap(config)
}

func rulesOf(profile *group.Profile) []group.AffiliationRule {
	if profile == nil {
		return nil
	}
	return profile.AffiliationRules
}

// Affiliate makes the user's change, if the documents allow it where she is.
func (p *Part) Affiliate(change affiliation.ClientChange) {
	if err := p.refuse(change.Join, change.Leave); err != nil {
		p.c.Done(change.Command, err)
	} else {
		p.groups.Step(change)
	}
}

func (p *Part) refuse(join, leave []mcptt.GroupID) error {
	for _, id := range join {
		if !p.permitted(id) {
			return &mcptt.RefusedError{Status: mcptt.StatusForbidden, Reason: fmt.Sprintf("the device is outside the area of %s", id)}
		}
	}
	for i, rule := range rulesOf(p.rules.profile) {
		if rule.Binding && p.rules.met[i] && slices.Contains(leave, rule.Group) { // TS 24.379 9.2.1.2
			return &mcptt.RefusedError{Status: mcptt.StatusForbidden, Reason: fmt.Sprintf("the user's profile keeps her in %s for now", rule.Group)}
		}
	}
	return nil
}

// permitted is true where the position is not known.
func (p *Part) permitted(id mcptt.GroupID) bool {
	at := slices.IndexFunc(p.rules.documents, func(g *group.Group) bool { return g.ID == id })
	position := p.c.Position()
	if at < 0 || position == nil || slices.Contains(p.groups.Groups(), id) {
		return true
	}
	shapes := p.rules.documents[at].PermittedArea
	return !p.rules.chart.Excludes(id, p.c.Here) &&
		(len(shapes) == 0 || slices.ContainsFunc(shapes, func(shape mcptt.Area) bool { return location.Contains(&shape, *position) }))
}

// Settle ends every step. aliases are those that the user holds. A rule that would put a user who
// needs help out of a group waits until she no longer does.
func (p *Part) Settle(aliases []mcptt.AliasID) {
	r := &p.rules
	if len(r.met)+len(r.documents) == 0 {
		return
	}
	before := r.presence.Alerts
	r.presence = r.chart.Place(p.c.User, r.presence, p.c.Here)
	for _, id := range before {
		if !slices.Contains(r.presence.Alerts, id) && !slices.Contains(r.left, id) {
			r.left = append(r.left, id)
		}
	}
	calm := p.distress.Priority() == mcptt.Normal
	for i, rule := range rulesOf(r.profile) {
		met := r.isMet(i, rule, aliases) && (calm || !rule.Leave)
		if met && !r.met[i] && (rule.Leave || p.permitted(rule.Group)) {
			p.followGroup(rule.Group, !rule.Leave)
		}
		r.met[i] = met
	}
	for _, id := range p.groups.Snapshot().Groups {
		if calm && r.chart.Excludes(id, p.c.Here) {
			p.followGroup(id, false)
		}
	}
}

func (r *rules) isMet(i int, rule group.AffiliationRule, held []mcptt.AliasID) bool {
	placed := len(rule.Enter)+len(rule.Exit) == 0
	for j := range len(rule.Enter) + len(rule.Exit) {
		inside := slices.Contains(r.presence.Alerts, areaOf(i, j))
		placed = placed || j < len(rule.Enter) && inside || j >= len(rule.Enter) && !inside && slices.Contains(r.left, areaOf(i, j))
	}
	return placed && (len(rule.Aliases) == 0 || slices.ContainsFunc(held, func(alias mcptt.AliasID) bool { return slices.Contains(rule.Aliases, alias) }))
}
