package body

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

const typeRegroup = "application/vnd.3gpp.mcptt-regroup+xml"

// regroup is TS 24.379 F.7.
func (e *encoder) regroup(r *mcptt.Regroup) {
	e.info(e.addressed(info{Indication: mcptt.Indication{Caller: r.By}}))
	w := e.part(typeRegroup).raw(prolog + `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>`)
	w = w.open("preconfig-group-id").element("preconfigured-group", string(r.Template)).close("preconfig-group-id")
	w = w.open("mcptt-regroup-uri").element("mcptt-regroup-uri", string(r.ID)).close("mcptt-regroup-uri")
	w = appendIdentities(w, "groups-for-regroup", "group", r.Groups)
	w = appendIdentities(w, "users-for-regroup", "user", r.Users)
	action := "create"
	if r.Remove {
		action = "remove"
	}
	e.writer = w.element("regroup-action", action).raw("</mcpttregroup-Params></mcpttregroup>")
}

func appendIdentities[ID mcptt.UserID | mcptt.GroupID](w writer, list, entry string, ids []ID) writer {
	if len(ids) == 0 {
		return w
	}
	w = w.open(list)
	for _, id := range ids {
		w = w.element(entry, string(id))
	}
	return w.close(list)
}

func (d *decoder) regroup(p part) (mcptt.Body, error) {
	root, err := parseXML(p, "mcpttregroup")
	if err != nil {
		return nil, err
	}
	r, action := &mcptt.Regroup{By: d.info.Caller}, ""
	if err := readRegroup(root, r, &action); err != nil {
		return nil, err
	}
	if r.Remove = strings.EqualFold(action, "remove"); r.ID == "" || !r.Remove && !strings.EqualFold(action, "create") {
		return nil, fmt.Errorf("%w: a regroup needs mcptt-regroup-uri, and the regroup-action create or remove", ErrMalformed)
	}
	if d.info.callingGroup == "" && d.To != mcptt.Client { // TS 24.379 16.2.1.1 has no mcptt-request-uri.
		d.info.requestURI = string(r.ID)
		if r.By == "" && d.From != mcptt.Client { // Nor does any server add the requester, so the regroup's server stands for her.
			r.By = mcptt.UserID("sip:mcptt@" + r.ID.Domain())
			d.info.Caller = r.By
		}
	}
	if err = d.address(false); d.To == mcptt.Client {
		d.Partner = ""
	}
	return r, err
}

// readRegroup finds each element at any depth, since the schema wraps some that the procedures do not.
func readRegroup(parent *xmltree.Element, r *mcptt.Regroup, action *string) (err error) {
	for e := range parent.Children() {
		switch text := e.Text(); {
		case text == "":
			err = cmp.Or(err, readRegroup(e, r, action))
		case e.Name == "preconfigured-group":
			err = cmp.Or(err, readIdentity(&r.Template, e.Name, text))
		case e.Name == "mcptt-regroup-uri":
			err = cmp.Or(err, readIdentity(&r.ID, e.Name, text))
		case e.Name == "group":
			r.Groups = append(r.Groups, "")
			err = cmp.Or(err, readIdentity(&r.Groups[len(r.Groups)-1], e.Name, text))
		case e.Name == "user":
			r.Users = append(r.Users, "")
			err = cmp.Or(err, readIdentity(&r.Users[len(r.Users)-1], e.Name, text))
		case e.Name == "regroup-action":
			*action = text
		}
	}
	return err
}
