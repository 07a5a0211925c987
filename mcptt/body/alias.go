package body

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// This file holds the pidf and simple-filter documents of TS 24.379 9A.3.

const (
	aliasNamespace = "urn:3gpp:ns:mcpttPresInfoFA:1.0"
	// aliasStatusRequest is the request-type of a client's subscription (9A.2.1.3).
	aliasStatusRequest = "functional-alias-status-determination"
)

func (w writer) openAliases(entity, tuple string) writer {
	return w.raw(prolog + `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPIFA10="` + aliasNamespace + `" entity="`).
		text(entity).raw(`">`).openTuple(tuple)
}

// alias leaves the element open for more attributes.
func (w writer) alias(id mcptt.AliasID) writer {
	return w.raw(`<mcpttPIFA10:functionalAlias functionalAliasID="`).text(string(id)).raw(`"`)
}

func (w writer) closeAliases(takeOver bool, id mcptt.PublishID) writer {
	if takeOver {
		w = w.element("mcpttPIFA10:take-over", "true")
	}
	return w.closeTuple().element("mcpttPIFA10:p-id-fa", string(id)).raw("</presence>")
}

// activateAliases is 9A.2.1.2.
func (e *encoder) activateAliases(a *mcptt.ActivateAliases) {
	e.info(info{requestURI: string(e.User), client: e.Client})
	w := e.part(typePIDF).openAliases(string(e.User), deviceID(e.Device()))
	for _, id := range a.Aliases {
		w = w.alias(id).raw("/>")
	}
	e.writer = w.closeAliases(a.TakeOver, a.ID)
}

// aliasClaim is 9A.2.2.2.6. The tuple is named for the user, as 9A.2.2.3.3 step 9 checks.
func (e *encoder) aliasClaim(c *mcptt.AliasClaim) {
	e.info(e.addressed(info{}))
	w := e.part(typePIDF).openAliases(string(e.Group), string(e.User))
	if c.Hold {
		w = w.alias(mcptt.AliasID(e.Group)).raw(` user="`).text(string(e.User)).raw(`"/>`)
	}
	e.writer = w.closeAliases(c.TakeOver, cmp.Or(c.ID, mcptt.PublishID(e.Transaction)))
}

// aliasSubscription is 9A.2.1.3, 9A.2.2.2.7 and 9A.2.2.2.8.
func (e *encoder) aliasSubscription(own info, topic mcptt.AliasTopic) {
	if e.Group == "" {
		own.requestType = aliasStatusRequest
		e.info(own)
		return
	}
	tuple := string(e.User)
	if e.info(own); topic == mcptt.HoldersOfAlias {
		tuple = string(e.Group)
	}
	e.writer = e.part(typeFilter).filter("mcpttPIFA10", aliasNamespace, "alias", tuple)
}

// aliasStatus is 9A.2.2.2.5, and from an owner 9A.2.2.3.5 and 9A.2.2.3.8.
func (e *encoder) aliasStatus(holdings []mcptt.AliasHolding, id mcptt.PublishID) {
	entity, tuple, fromOwner := string(e.User), deviceID(e.Device()), e.Group != ""
	if fromOwner {
		entity, tuple = string(e.Group), string(e.User)
		if e.User == "" || slices.ContainsFunc(holdings, func(h mcptt.AliasHolding) bool { return h.User != e.User }) {
			tuple = entity
		}
	}
	w := e.part(typePIDF).openAliases(entity, tuple)
	for _, h := range holdings {
		if fromOwner {
			w = w.alias(h.Alias).raw(` user="`).text(string(h.User)).raw(`" expires="` + never + `"/>`)
		} else if h.State != mcptt.AliasDeactivated {
			w = w.alias(h.Alias).raw(` status="`).raw(h.State.String()).raw(`"/>`)
		}
	}
	e.writer = w.closeAliases(false, id)
}

// mentions reports whether a part has a lower-case text in it, in any case and in UTF-16 too.
func (p part) mentions(text string) bool {
	return bytes.Contains(bytes.ToLower(bytes.ReplaceAll(p.data, []byte{0}, nil)), []byte(text))
}

// isAliases reports whether root is a document of 9A.3.1.
func (d *decoder) isAliases(root *xmltree.Element) bool {
	if root == nil || root.Find("affiliation") != nil || root.Find("p-id") != nil {
		return false
	}
	p, _ := d.parts.find(typePIDF)
	if p.mentions("mcpttpresinfofa") {
		return root.Find("basic") == nil || root.Find("functionalAlias") != nil
	}
	return (root.Find("functionalAlias") != nil || root.Find("p-id-fa") != nil) && !p.mentions("presinfo")
}

// holdings reads the functionalAlias elements. A document is about a user if its entity is none of
// the aliases in it. One that is malformed must not cost her the rest.
func (d *decoder) holdings(root *xmltree.Element, entity string) (holdings []mcptt.AliasHolding, err error) {
	for tuple := range root.All("tuple") {
		for _, e := range slices.Concat(slices.Collect(tuple.Child("status").All("functionalAlias")), slices.Collect(tuple.All("functionalAlias"))) {
			h := mcptt.AliasHolding{User: mcptt.UserID(entity), State: aliasStateOf(e.Attr("status"))}
			if h.Alias, err = identity[mcptt.AliasID]("functionalAliasID", cmp.Or(e.Attr("functionalAliasID"), entity)); string(h.Alias) == entity {
				// 9A.3.1.2 puts the user in the attribute, and 9A.2.2.2.7 in the tuple's id.
				if h.User, err = identity[mcptt.UserID]("the id of tuple", tuple.Attr("id")); string(h.User) == entity || h.User == "" {
					h.User, err = identity[mcptt.UserID]("the user of functionalAlias", e.Attr("user"))
				}
			}
			if errors.Is(err, ErrEncrypted) {
				return nil, err
			}
			if d.skip(err); h.Alias != "" && h.User != "" && h.State != mcptt.AliasDeactivated {
				holdings = append(holdings, h)
			}
		}
	}
	return holdings, nil
}

func aliasStateOf(status string) mcptt.AliasState {
	for state := mcptt.AliasActivating; state <= mcptt.AliasTakeOverPossible; state++ {
		if strings.EqualFold(cmp.Or(status, "activated"), state.String()) {
			return state
		}
	}
	return mcptt.AliasDeactivated
}

// aliasPublication reads 9A.2.2.2.3, and from a server 9A.2.2.3.3.
func (d *decoder) aliasPublication(root *xmltree.Element) (mcptt.Body, error) {
	id := keep[mcptt.PublishID](root.Find("p-id-fa").Text())
	takeOver, _ := xmltree.Bool(root.Find("take-over").Text())
	entity, err := identity[mcptt.GroupID]("the entity of presence", root.Attr("entity"))
	if err != nil {
		return nil, err
	}
	d.info.requestURI = cmp.Or(d.info.requestURI, string(entity))
	if target, _ := mcptt.ParseGroupID(d.info.requestURI); entity != "" && entity != target {
		return nil, fmt.Errorf("%w: presence and mcptt-info name different identities", ErrMalformed)
	} else if d.From != mcptt.Client {
		return d.aliasClaim(root, target, &mcptt.AliasClaim{Hold: true, TakeOver: takeOver, ID: id})
	}
	if err := d.addressOwn(); err != nil {
		return nil, err
	}
	d.own(root, "tuple")
	holdings, err := d.holdings(root, string(d.User))
	activate := &mcptt.ActivateAliases{TakeOver: takeOver, ID: id}
	for _, h := range holdings {
		activate.Aliases = append(activate.Aliases, h.Alias)
	}
	return activate, err
}

func (d *decoder) aliasClaim(root *xmltree.Element, alias mcptt.GroupID, claim *mcptt.AliasClaim) (mcptt.Body, error) {
	user, _ := mcptt.ParseUserID(root.Child("tuple").Attr("id"))
	if string(user) == string(alias) {
		user = ""
	}
	d.From, d.To, d.Group, d.User = mcptt.Participating, mcptt.Controlling, alias, cmp.Or(d.info.Caller, user)
	if d.Group == "" || d.User == "" || user != "" && user != d.User {
		return nil, fmt.Errorf("%w: an activation between servers needs an alias and one user", ErrMalformed)
	}
	claim.Hold = root.Find("functionalAlias") != nil
	claim.TakeOver = claim.TakeOver || aliasStateOf(root.Find("functionalAlias").Attr("status")) == mcptt.AliasTakeOverPossible // 9A.2.2.2.6 note 3
	return claim, nil
}

func (d *decoder) aliasStatus(root *xmltree.Element, status mcptt.AffiliationStatus) (mcptt.Body, error) {
	entity, err := identity[mcptt.UserID]("the entity of presence", root.Attr("entity"))
	if errors.Is(err, ErrEncrypted) {
		return nil, err
	}
	holdings, err := d.holdings(root, cmp.Or(string(entity), string(d.Group), string(d.User)))
	status.ID, status.Affiliations = keep[mcptt.PublishID](root.Find("p-id-fa").Text()), nil
	status.Aliases = &mcptt.AliasStatus{Holdings: holdings}
	return &status, err
}

// aliasTopic returns what a subscription asks about aliases, if anything. alias is its target,
// where that is no user.
func (d *decoder) aliasTopic(alias mcptt.GroupID) mcptt.AliasTopic {
	p, filtered := d.parts.find(typeFilter)
	switch {
	case strings.EqualFold(d.info.requestType, aliasStatusRequest):
		return mcptt.AliasesOfUser
	case alias == "" || !filtered || !p.mentions("mcpttpresinfofa"):
		return 0
	}
	selected, _ := d.selectedTuple(p)
	if tuple, _ := mcptt.ParseGroupID(selected); tuple == alias || d.info.Caller == "" {
		return mcptt.HoldersOfAlias
	}
	return mcptt.AliasesOfUser
}
