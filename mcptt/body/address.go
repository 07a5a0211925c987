package body

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

// address reads the identities of a request outside a dialog. onlyOutward marks
// the requests that only ever travel towards a client.
func (d *decoder) address(onlyOutward bool) error {
	target, targetErr := identity[mcptt.UserID]("mcptt-request-uri", d.info.requestURI)
	betweenServers := d.From != mcptt.Client && d.To != mcptt.Client
	if betweenServers {
		d.From, d.To = mcptt.Participating, mcptt.Controlling
		if onlyOutward || d.outward(target) {
			d.From, d.To = d.To, d.From
		}
		d.User, d.Client, d.Group, d.Partner = "", "", "", ""
	}
	if d.To == mcptt.Client && !errors.Is(targetErr, ErrEncrypted) {
		d.skip(targetErr) // a client knows who it is
	} else if targetErr != nil {
		return targetErr
	}
	if !inward(&d.Message) {
		d.addressOutward(target, onlyOutward)
	} else if err := d.addressInward(target); err != nil {
		return err
	}
	if betweenServers && d.User == "" {
		return fmt.Errorf("%w: mcptt-info from a server names no valid user", ErrMalformed)
	}
	return nil
}

// outward recognises what a controlling function sends: the target is a user,
// with the group beside it, or a callee that is no longer in a list.
func (d *decoder) outward(target mcptt.UserID) bool {
	if group := d.info.callingGroup; group != "" {
		return target != "" && string(target) != string(group)
	}
	_, hasList := d.parts.find(typeResourceLists)
	return d.info.isPrivate() && !hasList
}

func (d *decoder) addressInward(target mcptt.UserID) error {
	d.User, d.Client = cmp.Or(d.User, d.info.Caller), cmp.Or(d.Client, d.info.client)
	list, hasList := d.parts.find(typeResourceLists)
	group := cmp.Or(mcptt.GroupID(target), d.info.callingGroup)
	switch private := d.info.isPrivate() || d.info.kind == mcptt.AnyKind && hasList && group == ""; {
	case !private:
		d.Group = cmp.Or(d.Group, group)
	case !hasList:
		d.Partner = cmp.Or(d.Partner, target, d.info.calledParty)
	default:
		// With no callee, the participating function refuses with warning 145.
		read := readCallee
		if d.info.kind == mcptt.FirstToAnswer {
			read = d.readCallees
		}
		callee, err := read(list)
		if errors.Is(err, ErrEncrypted) {
			return err
		}
		d.skip(err)
		d.Partner = cmp.Or(d.Partner, callee)
	}
	return nil
}

// addressOutward takes the caller for the partner, unless the request is one that
// no other user sends.
func (d *decoder) addressOutward(target mcptt.UserID, fromServer bool) {
	group := d.info.callingGroup
	groupCall := d.info.kind == mcptt.Prearranged || d.info.kind == mcptt.Chat || d.info.kind == mcptt.AdHoc
	if group == "" && groupCall && d.User != "" && target != d.User {
		group = mcptt.GroupID(target)
	}
	if d.info.isPrivate() {
		group = ""
	}
	if string(target) != string(group) { // some servers put the group there
		d.User = cmp.Or(d.User, target)
	}
	d.Client, d.Group = cmp.Or(d.Client, d.info.targetClient), cmp.Or(d.Group, group)
	if d.Group != "" || groupCall {
		return
	}
	if called := d.info.calledParty; called != target && called != d.User {
		d.Partner = cmp.Or(d.Partner, called)
	}
	if !fromServer {
		d.Partner = cmp.Or(d.Partner, d.info.Caller)
	}
}

// addressOwn reads a PUBLISH or SUBSCRIBE, whose target is a user. Putting the
// sender in its place would apply a request about another user to the sender.
func (d *decoder) addressOwn() error {
	target, err := identity[mcptt.UserID]("mcptt-request-uri", d.info.requestURI)
	d.User, d.Client = cmp.Or(target, d.User), cmp.Or(d.Client, d.info.client)
	return err
}
