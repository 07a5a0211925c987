package group

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/mcptt-go/sdk/group/internal/markup"
	"github.com/mcptt-go/sdk/mcptt"
)

// AliasList is the functional aliases that a service owns (functional-alias-list, TS 24.484 8.4.2).
type AliasList struct {
	Entries map[mcptt.AliasID]Alias
}

// Alias says who may hold one functional alias.
type Alias struct {
	// Users may activate it.
	Users []mcptt.UserID
	// MaxHolders is how many of them may hold it at once. Zero means one.
	MaxHolders int
	// TakeOver lets a user with [AllowAliasTakeOver] take it from another.
	TakeOver bool
}

// Alias returns what the service says of an alias, and whether it owns that. s may be nil.
func (s *Service) Alias(id mcptt.AliasID) (alias Alias, owned bool) {
	if s != nil && s.Aliases != nil {
		alias, owned = s.Aliases.Entries[id]
	}
	return alias, owned
}

// AliasUse is an entry of a profile's FunctionalAliasList (TS 24.484 8.3.2).
type AliasUse struct {
	ID mcptt.AliasID
	// Name is for display, such as "Engine 7 driver".
	Name string
	// Callees, unless empty, are the only aliases that the user may call under this one.
	Callees []mcptt.AliasID
	// Callers, unless empty, are the only aliases under which a call to this one is taken.
	Callers []mcptt.AliasID
}

func (p *Profile) aliasUse(id mcptt.AliasID) (use AliasUse) {
	if p != nil {
		if i := slices.IndexFunc(p.Aliases, func(use AliasUse) bool { return use.ID == id }); i >= 0 {
			use = p.Aliases[i]
		}
	}
	return use
}

// MayActivate is the profile's part in authorising an alias. One that lists none leaves the
// decision to the alias's owner.
func (p *Profile) MayActivate(id mcptt.AliasID) bool {
	return p.Has(0) && (len(p.Aliases) == 0 || p.aliasUse(id).ID != "")
}

// MayCallAlias reports whether the user, under her own alias or none, may call another
// (TS 24.379 11.1.1.3.1.1 step 13).
func (p *Profile) MayCallAlias(own, called mcptt.AliasID) bool {
	callees := p.aliasUse(own).Callees
	return len(callees) == 0 || slices.Contains(callees, called)
}

// MayBeCalledAs reports whether the user takes a call to her own alias from a caller under another,
// or under none (TS 24.379 11.1.1.3.2 step 10).
func (p *Profile) MayBeCalledAs(own, caller mcptt.AliasID) bool {
	callers := p.aliasUse(own).Callers
	return caller == "" || len(callers) == 0 || slices.Contains(callers, caller)
}

func (r *reader) aliasList(s *Service) func(*element) {
	return r.nested(fields{"functional-alias-entry": func(e *element) {
		var id mcptt.AliasID
		var alias Alias
		r.read(e, fields{
			"functional-alias":             func(e *element) { id = mcptt.AliasID(r.userID(e, uriOf(e))) },
			"max-simultaneous-activations": r.limit(&alias.MaxHolders),
			"allow-takeover":               r.flag(&alias.TakeOver),
			"mcptt-user-list":              identities(r, "entry", &alias.Users),
		})
		if _, repeated := s.Alias(id); repeated || id == "" {
			r.fail(e, "each <functional-alias-entry> needs a <functional-alias> of its own")
			return
		}
		if len(alias.Users) == 0 {
			r.note(e.Line, "the <mcptt-user-list> of %s names nobody, so nobody may activate it", id)
		}
		s.Aliases = cmp.Or(s.Aliases, &AliasList{Entries: map[mcptt.AliasID]Alias{}})
		s.Aliases.Entries[id] = alias
	}})
}

func (r *reader) aliasUses(p *Profile) func(*element) {
	return func(list *element) {
		r.read(list, fields{"entry": func(e *element) {
			use := AliasUse{ID: mcptt.AliasID(r.userID(e, uriOf(e)))}
			r.read(e, fields{
				"display-name":                   r.name(&use.Name),
				"ListOfAllowedFAsToCall":         identities(r, "entry", &use.Callees),
				"ListOfAllowedFAsToBeCalledFrom": identities(r, "entry", &use.Callers),
			})
			if p.aliasUse(use.ID).ID != "" {
				r.fail(e, "the alias %s is listed twice", use.ID)
			}
			p.Aliases = append(p.Aliases, use)
		}})
	}
}

func (l *AliasList) node() *markup.Node {
	if l == nil {
		return nil
	}
	var entries []*markup.Node
	for _, id := range slices.Sorted(maps.Keys(l.Entries)) {
		alias := l.Entries[id]
		entries = append(entries, markup.Element("functional-alias-entry",
			markup.Text("functional-alias", string(id)), numberNode("max-simultaneous-activations", max(1, alias.MaxHolders)),
			flagNode("allow-takeover", alias.TakeOver), cmp.Or(listNode("mcptt-user-list", "entry", alias.Users), markup.Element("mcptt-user-list"))))
	}
	return markup.Optional("functional-alias-list", entries...)
}

func aliasUsesNode(uses []AliasUse) *markup.Node {
	entries := make([]*markup.Node, len(uses))
	for i, use := range uses {
		entries[i] = entryNode("entry", use.ID, i).Add(textNode("display-name", use.Name), markup.Optional("anyExt",
			listNode("ListOfAllowedFAsToCall", "entry", use.Callees), listNode("ListOfAllowedFAsToBeCalledFrom", "entry", use.Callers)))
	}
	return markup.Optional("FunctionalAliasList", entries...)
}

func (l *AliasList) validate() error {
	if l == nil {
		return nil
	}
	for _, id := range slices.Sorted(maps.Keys(l.Entries)) {
		alias := l.Entries[id]
		if err := errors.Join(canonical(id), canonical(slices.Clone(alias.Users)...), nonNegative([]int{alias.MaxHolders})); err != nil {
			return fmt.Errorf("alias %q: %w", id, err)
		}
	}
	return nil
}

func validateAliasUses(uses []AliasUse) error {
	var ids []mcptt.AliasID
	for _, use := range uses {
		ids = slices.Concat(ids, []mcptt.AliasID{use.ID}, use.Callees, use.Callers)
	}
	return canonical(ids...)
}
