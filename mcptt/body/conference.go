package body

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

const typeConference = "application/conference-info+xml"

// conferenceSubscription is TS 24.379 10.1.3.2 step 8, and 10.1.3.3 step 5.
func (e *encoder) conferenceSubscription() { e.info(e.addressed(info{})) }

// conferenceStatus is TS 24.379 6.3.3.4.
func (e *encoder) conferenceStatus(s *mcptt.ConferenceStatus) {
	e.info(info{requestURI: string(e.User), callingGroup: e.Group})
	state := "full"
	if s.Partial {
		state = "partial"
	}
	w := e.part(typeConference).raw(prolog + `<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" xmlns:mcpttConfInfo="urn:3gpp:ns:mcpttConfInfo:1.0"`)
	w = w.raw(` entity="`).text(string(e.Group)).raw(`" state="` + state + `" version="`).uint(uint64(s.Version)).raw(`">`)
	if !s.Partial { // RFC 4575 5.2 wants it in a full document.
		w = w.raw("<conference-description/>")
	}
	if s.Count > 0 {
		w = w.raw("<conference-state><user-count>").uint(uint64(s.Count)).raw("</user-count></conference-state>")
	}
	w = w.raw(`<users state="` + state + `">`)
	for _, p := range s.Participants {
		if w = w.raw(`<user entity="`).text(string(p.User)); p.Absent {
			w = w.raw(`" state="deleted"/>`)
			continue
		}
		w = w.raw(`"><endpoint entity="`).text(string(p.User)).raw(`"><status>connected</status>`)
		w = w.element("mcpttConfInfo:functional-alias", string(p.Alias)).raw("</endpoint></user>")
	}
	e.writer = w.raw("</users></conference-info>")
}

// conferenceSubscription takes a linked group for the subscriber, where the request names no user
// (TS 24.379 10.1.3.4.3, 10.1.3.5.3). A refresh may have no body.
func (d *decoder) conferenceSubscription(subscribe mcptt.Subscribe) (mcptt.Body, error) {
	target, err := identity[mcptt.GroupID]("mcptt-request-uri", d.info.requestURI)
	if err = cmp.Or(d.ownService(), err); err != nil {
		return nil, err
	}
	if d.Group, d.Client = cmp.Or(d.Group, target), cmp.Or(d.Client, d.info.client); d.From == mcptt.Client {
		return &subscribe, nil
	}
	if d.User = cmp.Or(d.User, d.info.Caller, mcptt.UserID(d.info.callingGroup)); d.User == "" || d.Group == "" {
		return nil, fmt.Errorf("%w: a server's subscription to conference events must name a group and a subscriber", ErrMalformed)
	}
	return &subscribe, nil
}

// conferenceStatus reads what RFC 4575 4.6 needs of the users, and nothing else of the document.
func (d *decoder) conferenceStatus(status mcptt.AffiliationStatus) (mcptt.Body, error) {
	p, found := d.parts.find(typeConference)
	if !found && status.Expires == 0 {
		status.Conference = &mcptt.ConferenceStatus{Partial: true}
		return &status, nil
	} else if !found {
		return nil, cmp.Or(d.onlyKnownParts(), fmt.Errorf("%w: a NOTIFY of conference events needs conference-info", ErrMalformed))
	}
	root, err := parseXML(p, "conference-info")
	if err != nil {
		return nil, err
	}
	users := root.Child("users")
	version, _ := strconv.ParseUint(strings.TrimSpace(root.Attr("version")), 10, 32)
	count, _ := strconv.ParseUint(root.Child("conference-state", "user-count").Text(), 10, 31)
	read := &mcptt.ConferenceStatus{
		Version: uint32(version), Count: int(count), Partial: hasState(root, "partial") && (users == nil || hasState(users, "partial")),
		Over: hasState(root, "deleted") || status.Conference != nil && status.Conference.Over,
	}
	for e := range users.All("user") {
		user, err := identity[mcptt.UserID]("the entity of a user", e.Attr("entity"))
		participant, says := participantOf(e)
		if participant.User = user; err != nil || user == "" || !says {
			d.skip(err)
			continue
		}
		d.skip(readIdentity(&participant.Alias, "functional-alias", e.Find("functional-alias").Text()))
		read.Participants = append(read.Participants, participant)
	}
	status.Conference = read
	return &status, nil
}

func hasState(e *xmltree.Element, state string) bool {
	return strings.EqualFold(e.Attr("state"), state)
}

// absentStatuses are those of an endpoint that is not in the call (RFC 4575 5.7.3).
var absentStatuses = []string{"disconnected", "disconnecting", "pending", "alerting", "dialing-in", "dialing-out"}

// participantOf reports too whether a user element says if she is in the call. A partial one may not.
func participantOf(user *xmltree.Element) (p mcptt.Participant, says bool) {
	if hasState(user, "deleted") {
		return mcptt.Participant{Absent: true}, true
	}
	says = !hasState(user, "partial")
	for endpoint := range user.All("endpoint") {
		status := strings.ToLower(endpoint.Child("status").Text())
		if hasState(endpoint, "deleted") || slices.Contains(absentStatuses, status) {
			p.Absent, says = true, true
		} else if status != "" {
			return mcptt.Participant{}, true
		}
	}
	return p, says
}
