package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// GroupAreas is the command that gives the table group documents, for their geographic areas. Give
// it each that has some, and again when it changes. One that has been deleted is nil.
type GroupAreas struct {
	command
	Documents map[mcptt.GroupID]*group.Group
}

// NodeAreas is the emergency alert areas of the groups in some shards. As a command it takes
// [Table.OwnAreas] to the other servers of a cluster.
type NodeAreas struct {
	command
	Shards []Shard                   `json:",omitzero"`
	Areas  []location.AlertAreaState `json:",omitzero"`
	// Complete says that the table has now had those of every shard, or is to wait for them no longer.
	// Until then it tells nobody that an area has ended.
	Complete bool `json:"-"`
}

// askPace spreads the requests for positions: 5,000 users a second.
const askPace = 200 * time.Microsecond

type areasByGroup = map[mcptt.GroupID][]location.AlertAreaState

// atlas gathers the areas of all groups into the one map that the users' cells are given.
type atlas struct {
	// own has what this server's groups say, and learnt what other servers last have. A group that
	// is in neither has its configured areas, and no alert.
	own, learnt areasByGroup
	documents   map[mcptt.GroupID]*group.Group
	// settled are the shards that have a store, and whose groups have all spoken.
	settled []Shard
	// restoring and waiting are true until this server's groups, and the other servers, have spoken.
	restoring, waiting bool

	all     []location.AlertAreaState
	shared  *NodeAreas
	current *role.Areas
	sweep   sweep
}

func (t *Table) openAtlas() error {
	t.atlas = atlas{
		own: areasByGroup{}, learnt: areasByGroup{}, documents: map[mcptt.GroupID]*group.Group{},
		restoring: true, waiting: t.config.ShardOf != nil, current: &role.Areas{},
	}
	if err := mcptt.ValidateAlertAreas(t.config.Host.AlertAreas); err != nil {
		return fmt.Errorf("%w: %w", role.ErrBadConfig, err)
	}
	t.drawMap()
	return nil
}

// AlertAreas returns the emergency alert areas of the server and its cluster, by group and name.
// The caller must not change them.
func (t *Table) AlertAreas() []location.AlertAreaState { return t.atlas.all }

// OwnAreas returns what the other servers of a cluster must be told. It is the same pointer until
// that changes.
func (t *Table) OwnAreas() *NodeAreas {
	a := &t.atlas
	if a.shared == nil {
		a.shared = &NodeAreas{Shards: slices.Clone(a.settled)}
		for _, id := range slices.Sorted(maps.Keys(a.own)) {
			if t.config.ShardOf != nil && slices.Contains(a.settled, t.config.ShardOf(id)) {
				a.shared.Areas = append(a.shared.Areas, a.own[id]...)
			}
		}
	}
	return a.shared
}

func sameSlice[T any](a, b []T) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

// followAreas takes, at the end of a cell's turn, what its group's areas have become.
func (t *Table) followAreas(c *Cell) {
	a, id := &t.atlas, c.subject.Group
	if id == "" || sameSlice(c.areas, a.own[id]) || t.cells[c.subject] != c {
		return
	}
	if a.own[id], a.shared = c.areas, nil; len(c.areas) == 0 {
		delete(a.own, id)
	}
	if !a.restoring {
		t.drawMap()
	}
}

// chart does the atlas's part of a command, once all cells have done theirs.
func (t *Table) chart(request *Request) {
	a := &t.atlas
	if request.Err != nil {
		return
	}
	switch c := request.Command.(type) {
	case start:
		a.restoring = false
	case GroupAreas:
		maps.Copy(a.documents, c.Documents)
		maps.DeleteFunc(a.documents, func(_ mcptt.GroupID, document *group.Group) bool { return !document.HasArea() })
	case NodeAreas:
		t.learn(c)
	case Adopt:
		if adopted := t.shards[c.Shard]; adopted == nil || adopted.store == nil || slices.Contains(a.settled, c.Shard) {
			return // A stand-in knows less than the last owner has said.
		}
		maps.DeleteFunc(a.learnt, t.inShards(c.Shard))
		a.settled, a.shared = append(a.settled, c.Shard), nil
	default:
		return
	}
	t.drawMap()
}

func (t *Table) inShards(shards ...Shard) func(mcptt.GroupID, []location.AlertAreaState) bool {
	return func(id mcptt.GroupID, _ []location.AlertAreaState) bool {
		return slices.Contains(shards, t.config.ShardOf(id))
	}
}

func (t *Table) learn(told NodeAreas) {
	a := &t.atlas
	if a.waiting = a.waiting && !told.Complete; t.config.ShardOf == nil {
		return
	}
	theirs := t.inShards(slices.DeleteFunc(slices.Clone(told.Shards), func(s Shard) bool { return slices.Contains(a.settled, s) })...)
	maps.DeleteFunc(a.learnt, theirs)
	for _, area := range told.Areas {
		if theirs(area.Group, nil) && area.Validate() == nil {
			a.learnt[area.Group] = append(a.learnt[area.Group], area)
		}
	}
}

// giveUp keeps a released shard's areas as they are, until its next owner speaks.
func (t *Table) giveUp(id Shard) {
	a, inShard := &t.atlas, t.inShards(id)
	for group, areas := range a.own {
		if inShard(group, nil) {
			a.learnt[group] = merged(slices.Concat(areas, a.learnt[group]))
			delete(a.own, group)
		}
	}
	a.settled, a.shared = slices.DeleteFunc(a.settled, func(s Shard) bool { return s == id }), nil
}

// merged sorts areas, and of those with one name keeps the first that is in force, or else the first.
func merged(areas []location.AlertAreaState) []location.AlertAreaState {
	rank := map[bool]int{false: 1}
	slices.SortStableFunc(areas, func(a, b location.AlertAreaState) int {
		if order := cmp.Or(cmp.Compare(a.Group, b.Group), cmp.Compare(a.Name, b.Name)); order != 0 {
			return order
		}
		return rank[a.InForce] - rank[b.InForce]
	})
	return slices.CompactFunc(areas, func(a, b location.AlertAreaState) bool { return a.Group == b.Group && a.Name == b.Name })
}

// drawMap makes the map anew. If it differs, every user's cell is shown it.
func (t *Table) drawMap() {
	a := &t.atlas
	var all []location.AlertAreaState
	for _, source := range []areasByGroup{a.own, a.learnt} {
		for _, areas := range source {
			all = append(all, areas...)
		}
	}
	for _, area := range t.config.Host.AlertAreas {
		if a.own[area.Group] == nil && a.learnt[area.Group] == nil {
			all = append(all, location.AlertAreaState{AlertArea: area, InForce: area.Always})
		}
	}
	a.all = merged(all)
	last := a.current
	documents := slices.SortedFunc(maps.Values(a.documents), func(a, b *group.Group) int { return cmp.Compare(a.ID, b.ID) })
	next := last.Map.With(location.MapConfig{Alerts: a.all, Groups: documents, Incomplete: a.restoring || a.waiting})
	if next == last.Map {
		return
	}
	inForce := slices.ContainsFunc(a.all, func(area location.AlertAreaState) bool { return area.InForce })
	a.current = &role.Areas{Map: next, AskWithin: askPace * time.Duration(len(t.cells)), Roaming: last.Roaming || inForce && t.config.ShardOf != nil}
	if last.Map != nil && (!last.Map.Empty() || !next.Empty()) {
		t.startSweep()
	}
}

// useAreas steps a user's role with the areas that came with a job, if they are new to it.
func (c *Cell) useAreas(now time.Time, job *Job) []role.Effect {
	if job.areas == nil || job.areas == c.shown || c.subject.Role() != mcptt.Participating {
		return nil
	}
	c.shown = job.areas
	return c.step(now, *job.areas)
}

// noteAreas keeps a group's areas where the table can read them.
func (c *Cell) noteAreas() {
	if controlling, ok := c.role.(*role.Controlling); ok {
		c.areas = controlling.AlertAreas()
	}
}
