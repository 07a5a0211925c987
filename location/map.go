package location

import (
	"maps"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// A device enters an area at its border. It has left only when it is further out than the accuracy
// of its position, within these limits in metres, so that one on the border is told once.
const (
	leastMargin    = 25
	greatestMargin = 200
)

// maxPresence bounds each list of a [Presence].
const maxPresence = 64

// AlertAreaState is an emergency alert area, and whether it is in force.
type AlertAreaState struct {
	mcptt.AlertArea
	InForce bool `json:"in_force"`
}

// MapConfig is what a [Map] is made of. The map keeps all of it, so none of it may change.
type MapConfig struct {
	// Alerts must be valid.
	Alerts []AlertAreaState
	// Groups are the documents that have geographic areas.
	Groups []*group.Group
	// Incomplete says that Alerts may lack areas that are in force, as just after a restart. Nobody
	// is then taken to have left an area because it seems to have ended.
	Incomplete bool
}

// Map holds a server's emergency alert areas and group geographic areas, and finds those that a
// device is in. The cost of that depends on the areas near the device, not on how many there are.
// A Map never changes, so any number of goroutines may use it. A nil Map has no area.
type Map struct {
	// The index has the shapes of alerts first, and then one for each of owners.
	index      *index
	alerts     []AlertAreaState
	owners     []*group.Group
	inForce    map[AreaID]*mcptt.Area
	groups     map[mcptt.GroupID]*group.Group
	incomplete bool
}

// AreaID names an emergency alert area.
type AreaID struct {
	Group mcptt.GroupID `json:",omitzero"`
	Name  string
}

// Presence is the areas that one device is in. It is plain data, and holds no position.
type Presence struct {
	Alerts []AreaID `json:",omitzero"`
	// Groups are those of the user's groups in whose geographic areas it is.
	Groups []mcptt.GroupID `json:",omitzero"`
}

// NewMap returns the map of config.
func NewMap(config MapConfig) *Map { return (*Map)(nil).With(config) }

// With returns the map of config, at less cost than [NewMap] if its shapes are those of m. It returns
// m itself if no device would be placed differently.
func (m *Map) With(config MapConfig) *Map {
	last := m
	m = &Map{alerts: config.Alerts, incomplete: config.Incomplete, inForce: map[AreaID]*mcptt.Area{}, groups: map[mcptt.GroupID]*group.Group{}}
	shapes := make([]mcptt.Area, 0, len(config.Alerts))
	for i := range config.Alerts {
		area := &config.Alerts[i]
		if shapes = append(shapes, area.Shape); area.InForce {
			m.inForce[AreaID{area.Group, area.Name}] = &area.Shape
		}
	}
	for _, g := range config.Groups {
		m.groups[g.ID] = g
		for _, shape := range entryArea(g) {
			shapes, m.owners = append(shapes, shape), append(m.owners, g)
		}
	}
	if last != nil && last.incomplete == m.incomplete && maps.Equal(last.groups, m.groups) &&
		maps.EqualFunc(last.inForce, m.inForce, func(a, b *mcptt.Area) bool { return sameShape(*a, *b) }) {
		return last
	}
	if last != nil && slices.EqualFunc(last.index.shapes, shapes, sameShape) {
		m.index = last.index
	} else {
		m.index = newIndex(shapes)
	}
	return m
}

// entryArea is where a member is told to affiliate.
func entryArea(g *group.Group) []mcptt.Area {
	if len(g.PermittedArea) > 0 {
		return g.PermittedArea
	}
	return g.MandatoryArea
}

// exitArea is what she must leave before she can enter again.
func exitArea(g *group.Group) []mcptt.Area {
	if len(g.MandatoryArea) > 0 {
		return g.MandatoryArea
	}
	return g.PermittedArea
}

// Empty reports that no position is in any area.
func (m *Map) Empty() bool { return m == nil || len(m.inForce)+len(m.groups) == 0 }

// HasGroups reports whether any group has a geographic area.
func (m *Map) HasGroups() bool { return m != nil && len(m.groups) > 0 }

// Place returns the areas that a device of a user is in, given those that it was in before. With
// no position in at, the device is taken to be where it was.
func (m *Map) Place(user mcptt.UserID, before Presence, at *mcptt.Location) (now Presence) {
	if m == nil {
		return now
	}
	for _, id := range before.Alerts {
		shape := m.inForce[id]
		if shape != nil && !beyond(at, *shape) || shape == nil && m.incomplete {
			now.Alerts = append(now.Alerts, id)
		}
	}
	for _, id := range before.Groups {
		// A document that is not here may be on its way.
		if g := m.groups[id]; g == nil || isMember(g, user) && !beyond(at, exitArea(g)...) {
			now.Groups = append(now.Groups, id)
		}
	}
	if at == nil || at.Position == nil {
		return now
	}
	for i := range m.index.candidates(*at.Position) {
		if shape := &m.index.shapes[i]; i < len(m.alerts) {
			if area := &m.alerts[i]; area.InForce && Contains(shape, *at.Position) {
				now.Alerts = with(now.Alerts, AreaID{area.Group, area.Name})
			}
		} else if g := m.owners[i-len(m.alerts)]; isMember(g, user) && Contains(shape, *at.Position) && !m.Excludes(g.ID, at) {
			now.Groups = with(now.Groups, g.ID)
		}
	}
	return now
}

// Excludes reports whether a location is outside a group's mandatory area, so that a device there
// must not stay affiliated (TS 24.379 9.2.1.7.3).
func (m *Map) Excludes(id mcptt.GroupID, at *mcptt.Location) bool {
	if m == nil {
		return false
	}
	g := m.groups[id]
	return g != nil && len(g.MandatoryArea) > 0 && beyond(at, g.MandatoryArea...)
}

func isMember(g *group.Group, user mcptt.UserID) bool {
	_, listed := g.Member(user)
	return listed && !g.Disabled && !g.PreconfiguredOnly
}

// beyond reports whether a location is known to be clear of all the shapes.
func beyond(at *mcptt.Location, shapes ...mcptt.Area) bool {
	if at == nil || at.Position == nil {
		return false
	}
	margin := max(leastMargin, min(at.Accuracy, greatestMargin))
	return !slices.ContainsFunc(shapes, func(shape mcptt.Area) bool { return near(&shape, *at.Position, margin) })
}

func with[T comparable](list []T, entry T) []T {
	if len(list) >= maxPresence || slices.Contains(list, entry) {
		return list
	}
	return append(list, entry)
}
