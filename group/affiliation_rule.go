package group

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/group/internal/markup"
	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// AffiliationRule has a client affiliate to a group, or with Leave de-affiliate, each time that it
// comes to be met (TS 24.379 9.2.1.7.2). It is met while the device is in one of Enter or has left one
// of Exit, and its user holds one of Aliases. Where it has no area, or no alias, that half is met.
type AffiliationRule struct {
	Group       mcptt.GroupID
	Leave       bool
	Enter, Exit []mcptt.Area
	Aliases     []mcptt.AliasID
	// Binding keeps the user from leaving the group while the rule is met.
	Binding bool
}

const (
	maxAffiliationRules = 256
	elementBinding      = "manual-deaffiliation-not-allowed-if-affiliation-rules-are-met"
)

func checkAffiliationRules(rules []AffiliationRule) error {
	if len(rules) > maxAffiliationRules {
		return fmt.Errorf("more rules for affiliation than the limit of %d", maxAffiliationRules)
	}
	for _, rule := range rules {
		if err := errors.Join(canonical(rule.Group), canonical(rule.Aliases...), checkArea(rule.Enter), checkArea(rule.Exit)); err != nil {
			return err
		} else if len(rule.Enter)+len(rule.Exit)+len(rule.Aliases) == 0 {
			return errors.New("a rule for affiliation needs an area or an alias")
		}
	}
	return nil
}

// groupInfo reads the groups of OnNetwork, and the rules in their entries (TS 24.484 8.3.2.7).
func (r *reader) groupInfo(p *Profile) func(*element) {
	return func(list *element) {
		identities(r, "entry", &p.Groups)(list)
		for entry := range list.All("entry") {
			extensions := entry.Child("anyExt")
			for e := range extensions.Children() {
				if e.Name != "RulesForAffiliation" && e.Name != "RulesForDeaffiliation" {
					continue
				}
				rule, err := readAffiliationRule(e)
				rule.Group = r.groupID(entry, uriOf(entry))
				rule.Binding, _ = xmltree.Bool(extensions.Child(elementBinding).Text())
				rule.Binding = rule.Binding && !rule.Leave
				if err = cmp.Or(err, checkAffiliationRules([]AffiliationRule{rule})); err == nil && len(p.AffiliationRules) == maxAffiliationRules {
					err = fmt.Errorf("it is past the limit of %d", maxAffiliationRules)
				}
				if err != nil {
					r.note(e.Line, "<%s> is ignored: %v", e.Name, err)
				} else {
					p.AffiliationRules = append(p.AffiliationRules, rule)
				}
			}
		}
	}
}

func readAffiliationRule(top *element) (AffiliationRule, error) {
	rule := AffiliationRule{Leave: top.Name == "RulesForDeaffiliation"}
	var codes shapeReader
	for criteria := range top.All("ListOfLocationCriteria") {
		for e := range criteria.All("EnterSpecificArea") {
			rule.Enter = append(rule.Enter, codes.shapes(e)...)
		}
		for e := range criteria.All("ExitSpecificArea") {
			rule.Exit = append(rule.Exit, codes.shapes(e)...)
		}
		if criteria.Find("Speed") != nil || criteria.Find("Heading") != nil {
			codes.fault = errors.New("criteria of speed and heading are not supported")
		}
	}
	for criteria := range top.All("ListOfActiveFunctionalAliasCriteria") {
		for e := range criteria.All("entry") {
			alias, err := mcptt.ParseAliasID(uriOf(e))
			rule.Aliases, codes.fault = append(rule.Aliases, alias), cmp.Or(codes.fault, err)
		}
	}
	return rule, codes.fault
}

// groupInfoNode lists a group that has only a rule too, since a rule has no other place.
func groupInfoNode(p *Profile) *markup.Node {
	groups := slices.Clone(p.Groups)
	for _, rule := range p.AffiliationRules {
		if !slices.Contains(groups, rule.Group) {
			groups = append(groups, rule.Group)
		}
	}
	entries := make([]*markup.Node, len(groups))
	for i, id := range groups {
		var rules []*markup.Node
		binding := false
		for _, rule := range p.AffiliationRules {
			if rule.Group == id {
				rules, binding = append(rules, rule.node()), binding || rule.Binding
			}
		}
		entries[i] = entryNode("entry", id, i).Add(markup.Optional("anyExt", append(rules, markup.If(binding, flagNode(elementBinding, true)))...))
	}
	return markup.If(len(groups) > 0, markup.Element("MCPTTGroupInfo", entries...).With("index", "0"))
}

func (a AffiliationRule) node() *markup.Node {
	var areas []*markup.Node
	for _, shape := range a.Enter {
		areas = append(areas, areaNode("", "EnterSpecificArea", shape))
	}
	for _, shape := range a.Exit {
		areas = append(areas, areaNode("", "ExitSpecificArea", shape))
	}
	name := "RulesForAffiliation"
	if a.Leave {
		name = "RulesForDeaffiliation"
	}
	return markup.Element(name, markup.Optional("ListOfLocationCriteria", areas...), listNode("ListOfActiveFunctionalAliasCriteria", "entry", a.Aliases))
}
