package body

import (
	"cmp"
	"errors"

	"github.com/mcptt-go/sdk/mcptt"
)

// This file is what a first-to-answer call, and a call to a functional alias, have beyond a private
// call (TS 24.379 11.1.1).

// sought is whom such a call is for.
type sought struct {
	callees []mcptt.UserID
	// alias is called-functional-alias-URI, and toAlias is call-to-functional-alias-ind.
	alias   mcptt.AliasID
	toAlias mcptt.Flag
}

// isPrivate reports whether the session-type is of a call between users, with no group.
func (i *info) isPrivate() bool { return i.kind == mcptt.Private || i.kind == mcptt.FirstToAnswer }

// soughtBy follows 11.1.1.2.1.1 steps 9, 10, 14 and 15, and 11.1.1.4.2 step 12. The list names an
// alias that has yet to be resolved.
func (e *encoder) soughtBy(invite *mcptt.Invite) (s sought) {
	if invite.IsToAlias(e.Partner) {
		return sought{toAlias: mcptt.True}
	}
	if s.alias = invite.CalledAlias; invite.Kind == mcptt.FirstToAnswer {
		if s.callees = invite.Participants.Users; s.alias != "" {
			s.toAlias = mcptt.True
		}
	}
	return s
}

func (w writer) sought(s sought) writer {
	w = w.indicator("call-to-functional-alias-ind", s.toAlias, Bare)
	return w.wrapped("called-functional-alias-URI", "mcpttURI", string(s.alias))
}

// answerer returns the mcptt-info of a response (11.1.1.4.2).
func answerer(response *mcptt.Response) info {
	if response.Status == mcptt.StatusMultipleChoices {
		return info{requestURI: string(response.Callee)}
	}
	return info{Indication: response.Indication, calledParty: response.Callee}
}

func (d *decoder) callee(status mcptt.Status) mcptt.UserID {
	if status != mcptt.StatusMultipleChoices {
		return d.info.calledParty
	}
	callee, err := identity[mcptt.UserID]("mcptt-request-uri", d.info.requestURI)
	d.skip(err)
	return callee
}

// readCallees returns the first of a first-to-answer call's list. One entry that is malformed must not
// cost the caller the rest.
func (d *decoder) readCallees(p part) (first mcptt.UserID, _ error) {
	root, err := parseXML(p, "resource-lists")
	if err != nil {
		return "", err
	}
	for _, entry := range appendEntries(nil, root) {
		callee, err := identity[mcptt.UserID]("the entry of resource-lists", entry)
		if errors.Is(err, ErrEncrypted) {
			return "", err
		} else if d.skip(err); callee != "" {
			first, d.info.callees = cmp.Or(first, callee), append(d.info.callees, callee)
		}
	}
	return first, nil
}

func (d *decoder) seek(invite *mcptt.Invite) {
	if invite.CalledAlias = d.info.alias; d.info.toAlias == mcptt.True && inward(&d.Message) {
		invite.CalledAlias = mcptt.AliasID(d.Partner)
	} else if invite.Kind == mcptt.FirstToAnswer {
		invite.Participants.Users = d.info.callees
	}
}
