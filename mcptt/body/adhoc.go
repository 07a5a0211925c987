package body

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// adHocInfo is what mcptt-info says of an ad hoc group call (TS 24.379 17.2.2.1.1, 17.4.2).
type adHocInfo struct {
	endToEnd mcptt.Flag
	criteria string
	template mcptt.GroupID
}

func adHocOf(invite *mcptt.Invite) (i adHocInfo) {
	if invite.Kind != mcptt.AdHoc {
		return i
	}
	criteria := make([]string, len(invite.Participants.Criteria))
	for n, criterion := range invite.Participants.Criteria {
		criteria[n] = string(criterion)
	}
	if i.criteria, i.template = strings.Join(criteria, ","), invite.Template; invite.EndToEnd {
		i.endToEnd = mcptt.True
	}
	return i
}

// append writes the children of anyExt.
func (i adHocInfo) append(w writer) writer {
	return w.indicator("end-to-end-security", i.endToEnd, Bare).
		element("call-participants-criterias", i.criteria).element("preconfigured-group-id", string(i.template))
}

// read takes one of those elements, and ignores any other.
func (i *adHocInfo) read(name, text string) error {
	switch name {
	case "end-to-end-security":
		return readIndicator(&i.endToEnd, name, text)
	case "call-participants-criterias":
		i.criteria = strings.Clone(text)
	case "preconfigured-group-id":
		return readIdentity(&i.template, name, text)
	}
	return nil
}

// listed are the entries of a recipient list that have the same URI parameter.
type listed struct {
	users     []mcptt.UserID
	parameter string
}

// recipients writes a recipient list (RFC 5366), unless it would be empty.
func (e *encoder) recipients(lists ...listed) {
	var w writer
	for _, list := range lists {
		for _, user := range list.users {
			if w == nil {
				w = e.part(typeResourceLists).raw(prolog + `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`)
			}
			w = w.raw(`<entry uri="`).text(string(user)).raw(list.parameter).raw(`"/>`)
		}
	}
	if w != nil {
		e.writer = w.raw(`</list></resource-lists>`)
	}
}

// recipients reads the recipient list, if there is one. removed are the entries whose method is BYE
// (TS 24.379 17.2.6.1.1). The error is for a list of which something cannot be read.
func (d *decoder) recipients() (invited, removed []mcptt.UserID, _ error) {
	p, found := d.parts.find(typeResourceLists)
	if !found {
		return nil, nil, nil
	}
	root, err := parseXML(p, "resource-lists")
	if err != nil {
		return nil, nil, err
	}
	for _, uri := range appendEntries(nil, root) {
		uri, method := cutMethod(uri)
		switch user, bad := identity[mcptt.UserID]("an entry of resource-lists", uri); {
		case bad != nil:
			err = bad
		case user == "" || method != "" && method != "INVITE" && method != "BYE":
			err = fmt.Errorf("%w: an entry of resource-lists names no user, or another method than INVITE and BYE", ErrMalformed)
		case method == "BYE":
			removed = append(removed, user)
		default:
			invited = append(invited, user)
		}
	}
	return invited, removed, err
}

// cutMethod returns a URI without its method parameter, and that in upper case. Some peers write it as a header.
func cutMethod(uri string) (_, method string) {
	for at := 0; at+len(";method=") <= len(uri); at++ {
		if (uri[at] == ';' || uri[at] == '?') && strings.EqualFold(uri[at+1:at+len(";method=")], "method=") {
			method, rest := uri[at+len(";method="):], ""
			if end := strings.IndexAny(method, ";?&>"); end >= 0 {
				method, rest = method[:end], method[end:]
			}
			return uri[:at] + strings.Replace(rest, "&", "?", 1), strings.ToUpper(method)
		}
	}
	return uri, ""
}

// lenient passes over what is wrong with a part of a request that raises or cancels something.
func (d *decoder) lenient(err error) error {
	if errors.Is(err, ErrEncrypted) || !d.info.HasIndicator() {
		return err
	}
	d.skip(err)
	return nil
}

func (d *decoder) adHocInvite(invite *mcptt.Invite) (err error) {
	if invite.Kind != mcptt.AdHoc {
		return nil
	}
	invite.EndToEnd, invite.Template = d.info.adHoc.endToEnd == mcptt.True, d.info.adHoc.template
	if !inward(&d.Message) {
		return nil
	}
	for criterion := range strings.SplitSeq(d.info.adHoc.criteria, ",") {
		if criterion = strings.TrimSpace(criterion); criterion != "" {
			invite.Participants.Criteria = append(invite.Participants.Criteria, mcptt.Criterion(criterion))
		}
	}
	invite.Participants.Users, _, err = d.recipients()
	return d.lenient(err)
}

// adHocUpdate reads no list in the updates of other calls, in which some clients repeat their first.
func (d *decoder) adHocUpdate(update *mcptt.Update) (err error) {
	if update.Kind == mcptt.AdHoc || update.Kind == mcptt.AnyKind && d.Group.IsAdHoc() {
		update.Add, update.Remove, err = d.recipients()
	}
	return d.lenient(err)
}
