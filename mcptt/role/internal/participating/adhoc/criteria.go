package adhoc

import (
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
)

// Criteria are those of a search, read. Of one kind any will do, and every kind must be met.
type Criteria struct {
	types   []string
	aliases []mcptt.AliasID
	// around is nil if distance does not matter.
	around *mcptt.Position
	metres float64
}

// ReadCriteria returns false if nobody can meet the search. One for a priority call passes over
// what cannot be judged, as long as something is left.
func ReadCriteria(search mcptt.ParticipantSearch) (c Criteria, usable bool) {
	skipped := false
	for _, criterion := range search.Criteria {
		name, value := criterion.Split()
		alias, badAlias := mcptt.ParseUserID(value)
		metres, badMetres := strconv.ParseUint(value, 10, 32)
		switch {
		case name == mcptt.CriterionParticipantType && value != "":
			c.types = append(c.types, value)
		case name == mcptt.CriterionAlias && badAlias == nil:
			c.aliases = append(c.aliases, mcptt.AliasID(alias))
		case name == mcptt.CriterionDistance && badMetres == nil && search.Position != nil:
			c.around, c.metres = search.Position, max(c.metres, float64(metres))
		default:
			skipped = true
		}
	}
	return c, (len(c.types)+len(c.aliases) > 0 || c.around != nil) && (!skipped || search.Type != mcptt.Normal)
}

// MetBy reports whether a user may be called and meets the criteria, and how far away she is.
// aliases are those that she holds, and known is where she was last, or nil.
func (c Criteria) MetBy(profile *group.Profile, aliases []mcptt.AliasID, known *mcptt.Location) (metres float64, met bool) {
	switch {
	case !profile.Has(group.AllowAdHocParticipation),
		len(c.types) > 0 && !slices.ContainsFunc(c.types, func(wanted string) bool { return isOfType(profile, wanted) }),
		len(c.aliases) > 0 && !slices.ContainsFunc(c.aliases, func(wanted mcptt.AliasID) bool { return slices.Contains(aliases, wanted) }):
		return 0, false
	case c.around == nil:
		return 0, true
	case known == nil || known.Position == nil:
		return 0, false
	}
	metres = location.Distance(*c.around, *known.Position)
	return metres, metres <= c.metres
}

func isOfType(profile *group.Profile, wanted string) bool {
	return strings.EqualFold(profile.Type(), wanted) || profile.Dispatcher && strings.EqualFold(wanted, "dispatcher")
}
