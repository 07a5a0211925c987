package body

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// This file holds the pidf and simple-filter documents of TS 24.379 9.3.

func (w writer) openPresence(entity string) writer {
	return w.raw(prolog + `<presence xmlns="urn:ietf:params:xml:ns:pidf"` +
		` xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="`).text(entity).raw(`">`)
}

func (w writer) closePresence(id mcptt.PublishID) writer {
	return w.element("mcpttPI10:p-id", string(id)).raw("</presence>")
}

func (w writer) openTuple(id string) writer { return w.raw(`<tuple id="`).text(id).raw(`"><status>`) }
func (w writer) closeTuple() writer         { return w.raw("</status></tuple>") }

func appendAffiliate(w writer, device mcptt.Device, a *mcptt.Affiliate) writer {
	w = w.openPresence(string(device.User)).openTuple(deviceID(device))
	for _, group := range a.Groups {
		w = w.raw(`<mcpttPI10:affiliation group="`).text(string(group)).raw(`"/>`)
	}
	return w.closeTuple().closePresence(a.ID)
}

func appendGroupAffiliation(w writer, m *mcptt.Message, a *mcptt.GroupAffiliation) writer {
	w = w.openPresence(string(m.Group)).openTuple(string(m.User))
	for _, client := range a.Clients {
		w = w.raw(`<mcpttPI10:affiliation client="`).text(string(client)).raw(`"/>`)
	}
	return w.closeTuple().closePresence(cmp.Or(a.ID, mcptt.PublishID(m.Transaction)))
}

// never is the expiry of our affiliations and aliases, which the schema cannot say: the time is
// 4294967295 s into Unix time.
const never = "2106-02-07T06:28:15Z"

// appendGroupStatus is TS 24.379 9.2.2.3.5.
func appendGroupStatus(w writer, m *mcptt.Message, status *mcptt.AffiliationStatus) writer {
	w = w.openPresence(string(m.Group)).openTuple(string(m.User))
	for _, a := range status.Affiliations {
		w = w.raw(`<mcpttPI10:affiliation client="`).text(deviceID(mcptt.Device{User: m.User, Client: a.Client})).
			raw(`" expires="` + never + `"/>`)
	}
	return w.closeTuple().closePresence(status.ID)
}

// appendStatus writes one tuple for each client, in order of first mention. The
// schema has no "deaffiliated": such a group is left out.
func appendStatus(w writer, user mcptt.UserID, status *mcptt.AffiliationStatus) writer {
	w = w.openPresence(string(user))
	written := map[mcptt.ClientID]bool{}
	for i, first := range status.Affiliations {
		if written[first.Client] {
			continue
		}
		written[first.Client] = true
		w = w.openTuple(deviceID(mcptt.Device{User: user, Client: first.Client}))
		for _, a := range status.Affiliations[i:] {
			if a.Client == first.Client && a.State != mcptt.Deaffiliated {
				w = w.raw(`<mcpttPI10:affiliation group="`).text(string(a.Group)).
					raw(`" status="`).raw(a.State.String()).raw(`"/>`)
			}
		}
		w = w.closeTuple()
	}
	return w.closePresence(status.ID)
}

func appendFilter(w writer, client mcptt.ClientID) writer {
	return w.filter("mcpttPI10", "urn:3gpp:ns:mcpttPresInfo:1.0", "client", string(client))
}

// filter selects one tuple.
func (w writer) filter(prefix, namespace, id, tuple string) writer {
	return w.raw(prolog + `<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings>` +
		`<ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/>` +
		`<ns-binding prefix="`).raw(prefix).raw(`" urn="`).raw(namespace).raw(`"/></ns-bindings>`).
		raw(`<filter id="`).raw(id).raw(`"><what><include>//pidf:presence/pidf:tuple[@id="`).text(tuple).
		raw(`"]</include></what></filter></filter-set>`)
}

// presence returns nil for a message without pidf, which names no affiliation.
func (d *decoder) presence() (*xmltree.Element, error) {
	p, found := d.parts.find(typePIDF)
	if !found {
		return nil, d.onlyKnownParts()
	}
	return parseXML(p, "presence")
}

// own returns the child whose id is the message's client, or else the first.
func (d *decoder) own(root *xmltree.Element, name string) *xmltree.Element {
	for e := range root.All(name) {
		if e.Attr("id") == string(d.Client) {
			return e
		}
	}
	first := root.Child(name)
	d.Client = cmp.Or(d.Client, d.clientOf(first))
	return first
}

// clientOf reads an id attribute, where some peers put the user instead.
func (d *decoder) clientOf(e *xmltree.Element) mcptt.ClientID {
	id := e.Attr("id")
	if user, err := mcptt.ParseUserID(id); err == nil && user == d.User {
		return d.Client
	}
	return keep[mcptt.ClientID](id)
}

func affiliations(tuple *xmltree.Element) []*xmltree.Element {
	var found []*xmltree.Element
	for _, parent := range []*xmltree.Element{tuple.Child("status"), tuple} {
		for e := range parent.All("affiliation") {
			found = append(found, e)
		}
	}
	return found
}

// groupOf returns "" for a malformed group, which must not cost the user the rest.
func (d *decoder) groupOf(affiliation *xmltree.Element) (mcptt.GroupID, error) {
	group, err := identity[mcptt.GroupID]("the group of an affiliation", affiliation.Attr("group"))
	if errors.Is(err, ErrEncrypted) {
		return "", err
	}
	d.skip(err)
	return group, nil
}

func (d *decoder) affiliate() (mcptt.Body, error) {
	root, err := d.presence()
	if err != nil {
		return nil, err
	}
	if err := d.ownService(); err != nil {
		return nil, err
	}
	if d.isAliases(root) {
		return d.aliasPublication(root)
	}
	if root != nil && !d.isAffiliation(root) {
		return nil, errNotAffiliation
	}
	if d.From != mcptt.Client && !d.isAboutUser(root) {
		return d.groupAffiliation(root)
	}
	sender, address := d.User, d.addressOwn
	if d.info.requestURI = cmp.Or(d.info.requestURI, root.Attr("entity")); d.From != mcptt.Client {
		address = d.addressAboutUser
	}
	if err := address(); err != nil {
		return nil, err
	}
	affiliate, tuple := &mcptt.Affiliate{ID: keep[mcptt.PublishID](root.Find("p-id").Text())}, d.own(root, "tuple")
	if client := d.clientOf(tuple); d.From != mcptt.Client {
		affiliate.Client, d.Client = client, ""
	} else if client != d.Client && sender != "" && sender != d.User {
		affiliate.Client = client
	}
	for _, e := range affiliations(tuple) {
		group, err := d.groupOf(e)
		if err != nil {
			return nil, err
		}
		if group != "" {
			affiliate.Groups = append(affiliate.Groups, group)
		}
	}
	return affiliate, nil
}

// groupAffiliation follows TS 24.379 9.2.2.3.3.
func (d *decoder) groupAffiliation(root *xmltree.Element) (mcptt.Body, error) {
	tuple := root.Child("tuple")
	target, targetErr := identity[mcptt.GroupID]("mcptt-request-uri", d.info.requestURI)
	entity, entityErr := identity[mcptt.GroupID]("the entity of presence", root.Attr("entity"))
	user, userErr := identity[mcptt.UserID]("the id of tuple", tuple.Attr("id"))
	if err := cmp.Or(targetErr, entityErr, userErr); err != nil {
		return nil, err
	}
	d.From, d.To = mcptt.Participating, mcptt.Controlling
	d.Group, d.User, d.Client = cmp.Or(target, entity), cmp.Or(d.info.Caller, user), d.info.client
	switch {
	case d.Group == "" || d.User == "":
		return nil, fmt.Errorf("%w: an affiliation between servers needs a group and a user", ErrMalformed)
	case entity != "" && entity != d.Group || user != "" && user != d.User:
		return nil, fmt.Errorf("%w: presence and mcptt-info name different identities", ErrMalformed)
	}
	affiliation := &mcptt.GroupAffiliation{ID: keep[mcptt.PublishID](root.Find("p-id").Text())}
	for _, e := range affiliations(tuple) {
		affiliation.Clients = append(affiliation.Clients, keep[mcptt.ClientID](e.Attr("client")))
	}
	return affiliation, nil
}

func (d *decoder) status(status mcptt.AffiliationStatus) (mcptt.Body, error) {
	root, err := d.presence()
	if err != nil {
		return nil, err
	}
	if d.isAliases(root) {
		return d.aliasStatus(root, status)
	}
	if err := readIdentity(&d.User, "the entity of presence", root.Attr("entity")); d.User == "" && err != nil {
		return nil, err
	}
	status.ID, status.Affiliations = keep[mcptt.PublishID](root.Find("p-id").Text()), nil
	for tuple := range root.All("tuple") {
		client := d.clientOf(tuple)
		if d.Partner != "" && len(affiliations(tuple)) == 0 {
			status.Affiliations = append(status.Affiliations, mcptt.Affiliation{Client: client})
		}
		for _, e := range affiliations(tuple) {
			group, err := d.groupOf(e)
			if err != nil {
				return nil, err
			}
			if state := stateOf(e.Attr("status")); group != "" && state != mcptt.Deaffiliated {
				status.Affiliations = append(status.Affiliations, mcptt.Affiliation{Client: client, Group: group, State: state})
			}
		}
	}
	return &status, nil
}

func stateOf(status string) mcptt.AffiliationState {
	switch strings.ToLower(status) {
	case "", "affiliated":
		return mcptt.Affiliated
	case "affiliating":
		return mcptt.Affiliating
	case "deaffiliating":
		return mcptt.Deaffiliating
	}
	return mcptt.Deaffiliated
}

// groupSubscription follows TS 24.379 9.2.2.3.4. A refresh has no body.
func (d *decoder) groupSubscription(subscribe mcptt.Subscribe) (mcptt.Body, error) {
	group, err := identity[mcptt.GroupID]("mcptt-request-uri", d.info.requestURI)
	if err := cmp.Or(d.ownService(), err); err != nil {
		return nil, err
	}
	known := d.Group != "" && len(d.parts) == 0
	d.Group, d.User, subscribe.Aliases = cmp.Or(d.Group, group), cmp.Or(d.User, d.info.Caller), d.aliasTopic(group)
	if d.Group == "" || d.User == "" && subscribe.Aliases != mcptt.HoldersOfAlias && !known {
		return nil, fmt.Errorf("%w: a subscription between servers needs a group and a user", ErrMalformed)
	}
	return &subscribe, nil
}

func (d *decoder) subscribe(subscribe mcptt.Subscribe) (mcptt.Body, error) {
	if d.From == mcptt.Participating && d.To == mcptt.Controlling {
		return d.serverSubscription(subscribe)
	}
	if err := cmp.Or(d.ownService(), d.addressOwn()); err != nil {
		return nil, err
	}
	p, found := d.parts.find(typeFilter)
	if subscribe.Aliases = d.aliasTopic(""); !found {
		return &subscribe, nil
	}
	tuple, err := d.selectedTuple(p)
	subscribe.Only = keep[mcptt.ClientID](tuple)
	return &subscribe, err
}

// selectedTuple returns the id that a filter selects; empty if it does something else.
func (d *decoder) selectedTuple(p part) (string, error) {
	root, err := parseXML(p, "filter-set")
	if err != nil {
		return "", err
	}
	_, quoted, _ := strings.Cut(root.Find("include").Text(), "@id")
	quoted = strings.TrimSpace(strings.TrimSuffix(strings.TrimLeft(quoted, " ="), "]"))
	if len(quoted) < 2 || quoted[0] != quoted[len(quoted)-1] || quoted[0] != '"' && quoted[0] != '\'' {
		d.skip(fmt.Errorf("%w: the filter does not select one tuple", ErrUnsupported))
		return "", nil
	}
	return quoted[1 : len(quoted)-1], nil
}
