package client

import (
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxAdHocGroups is how many of the user's own are remembered, and how many of others'.
const maxAdHocGroups = 128

// AdHocGroup is what a client knows of an ad hoc group (TS 24.379 17.2).
type AdHocGroup struct {
	ID mcptt.GroupID
	// Participants are whom the user has asked for. In another's group they are its caller.
	Participants mcptt.Participants
	Own          bool
	// Given is the server's identity for the group, if it has not taken ID.
	Given mcptt.GroupID
	// Call is the group's latest.
	Call mcptt.CallID
}

// AdHocGroups are those that a client knows, the latest used last.
type AdHocGroups struct{ known []*AdHocGroup }

// Find returns a group, or nil.
func (g *AdHocGroups) Find(id mcptt.GroupID) *AdHocGroup {
	return part.Find(g.known, func(known *AdHocGroup) bool { return known.ID == id })
}

// Has reports whether a group is ad hoc.
func (g *AdHocGroups) Has(id mcptt.GroupID) bool { return id.IsAdHoc() || g.Find(id) != nil }

// Keep remembers a group as the latest used. It takes the place of any with its ID.
func (g *AdHocGroups) Keep(group *AdHocGroup) {
	g.known = append(part.Without(g.known, g.Find(group.ID)), group)
	alike := slices.DeleteFunc(slices.Clone(g.known), func(known *AdHocGroup) bool { return known.Own != group.Own })
	if len(alike) > maxAdHocGroups {
		g.known = part.Without(g.known, alike[0])
	}
}

// Outward returns the identity by which the server knows a group, and Inward is its inverse.
func (g *AdHocGroups) Outward(id mcptt.GroupID) mcptt.GroupID {
	if known := g.Find(id); known != nil && known.Given != "" {
		return known.Given
	}
	return id
}

// Inward returns the identity by which the user knows a group.
func (g *AdHocGroups) Inward(id mcptt.GroupID) mcptt.GroupID {
	if known := part.Find(g.known, func(known *AdHocGroup) bool { return known.Given == id }); known != nil && id != "" {
		return known.ID
	}
	return id
}
