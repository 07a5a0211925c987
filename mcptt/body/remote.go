package body

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/mcptt-go/sdk/internal/xmltree"
	"github.com/mcptt-go/sdk/mcptt"
)

// This file holds the requests that one user makes of another's device, and their outcomes
// (TS 24.379 9.2.1.4, 10.1.4, 10.1.5, 11.1.7).

const typeAffiliationCommand = "application/vnd.3gpp.mcptt-affiliation-command+xml"

// remoteNames start the request-type and the response-type of each action that has them.
var remoteNames = [...]string{
	mcptt.RemoteSelection:   "group-selection-change",
	mcptt.RemoteGroupCall:   "remotely-initiated-group-call",
	mcptt.RemotePrivateCall: "remotely-initiated-private-call",
}

// remoteInfo is what these put in the anyExt of mcptt-Params.
type remoteInfo struct {
	action            mcptt.RemoteAction
	request, response bool

	affiliationRequired, quiet, manual, success bool
	// caused marks the Invite that a request has brought about.
	caused bool
}

func (r remoteInfo) append(w writer) writer {
	switch {
	case r.caused:
		return w.wrapped("remotely-initiated-call-request-ind", "mcpttBoolean", "true")
	case r.response:
		element, outcome := "remotely-initiated-call-outcome", "fail"
		if r.action == mcptt.RemoteSelection {
			element = "selected-group-change-outcome"
		}
		if r.success {
			outcome = "success"
		}
		return w.element("response-type", remoteNames[r.action]+"-response").element(element, outcome)
	case !r.request:
		return w
	}
	if w = w.element("request-type", remoteNames[r.action]+"-request"); r.action != mcptt.RemoteSelection {
		w = w.element("notify-remote-user", strconv.FormatBool(!r.quiet))
	} else if r.affiliationRequired {
		w = w.element("affiliation-required", "true")
	}
	if r.manual {
		w = w.element("ric-commencement-mode", "manual-mode")
	}
	return w
}

// read takes any parameter. Unless a request plainly says otherwise, its user is notified.
func (r *remoteInfo) read(name, text string) {
	value, plain := xmltree.Bool(text)
	switch name {
	case "request-type", "response-type":
		stem, found := strings.CutSuffix(strings.ToLower(text), "-"+strings.TrimSuffix(name, "-type"))
		if action := slices.Index(remoteNames[:], stem); found && action > 0 {
			r.action, r.request, r.response = mcptt.RemoteAction(action), name == "request-type", name == "response-type" //nolint:gosec // It is an index of remoteNames.
		}
	case "affiliation-required":
		r.affiliationRequired = value
	case "notify-remote-user":
		r.quiet = plain && !value
	case "ric-commencement-mode":
		r.manual = strings.EqualFold(text, "manual-mode")
	case "selected-group-change-outcome", "remotely-initiated-call-outcome":
		r.success = strings.EqualFold(text, "success")
	case "remotely-initiated-call-request-ind":
		r.caused = value
	}
}

func (e *encoder) remoteRequest(r *mcptt.RemoteRequest) error {
	if r.Action != mcptt.RemoteAffiliation {
		return e.remote(r.Callee, remoteInfo{
			action: r.Action, request: true,
			affiliationRequired: r.AffiliationRequired, quiet: r.Quiet, manual: r.AnswerMode == mcptt.AnswerManual,
		})
	}
	e.info(e.aboutUser())
	w := e.part(typeAffiliationCommand).raw(prolog + `<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0">`)
	w = appendIdentities(w, "affiliate", "group", r.Join)
	e.writer = appendIdentities(w, "de-affiliate", "group", r.Leave).raw("</command-list>")
	return nil
}

// remote names the other user in a list on the way to the controlling function, and as the
// caller from there on.
func (e *encoder) remote(callee mcptt.UserID, r remoteInfo) error {
	if r.action == mcptt.RemoteAffiliation || int(r.action) >= len(remoteNames) {
		return fmt.Errorf("%w: this message for the remote action %v", ErrUnsupported, r.action)
	}
	i := e.addressed(info{Indication: mcptt.Indication{Caller: e.Partner}, remote: r})
	if i.calledParty = callee; e.From == mcptt.Client {
		i.Caller = ""
	}
	if e.info(i); inward(&e.Message) {
		e.writer = appendCallee(e.part(typeResourceLists), e.Partner)
	}
	return nil
}

// aboutUser addresses a request of clause 9 about another user. It names that user all the way
// (9.2.1.2, 9.2.2.2.8 to 9.2.2.2.10).
func (e *encoder) aboutUser() info {
	if e.From == mcptt.Client {
		return info{requestURI: string(cmp.Or(e.Partner, e.User)), client: e.Client}
	}
	return info{requestURI: string(e.User), Indication: mcptt.Indication{Caller: e.Partner}}
}

// isRemote reports whether a MESSAGE is a request or an outcome. An indicator makes it a notice.
func (d *decoder) isRemote() bool {
	_, commands := d.parts.find(typeAffiliationCommand)
	return !d.info.HasIndicator() && (commands || d.info.remote.request || d.info.remote.response)
}

func (d *decoder) remote() (mcptt.Body, error) {
	r := d.info.remote
	if !r.request && !r.response {
		return d.affiliationCommand()
	}
	var callee mcptt.UserID
	if r.action == mcptt.RemotePrivateCall {
		callee = d.info.calledParty
	}
	if err := d.addressRemote(r.action); err != nil || r.response {
		return &mcptt.RemoteOutcome{Action: r.action, Callee: callee, Success: r.success}, err
	}
	request := &mcptt.RemoteRequest{Action: r.action, Callee: callee, AffiliationRequired: r.affiliationRequired, Quiet: r.quiet}
	if r.manual {
		request.AnswerMode = mcptt.AnswerManual
	}
	return request, nil
}

func (d *decoder) addressRemote(action mcptt.RemoteAction) error {
	target, err := identity[mcptt.UserID]("mcptt-request-uri", d.info.requestURI)
	if err != nil {
		return err
	}
	if d.From != mcptt.Client && d.To != mcptt.Client {
		d.From, d.To, d.User, d.Client = mcptt.Participating, mcptt.Controlling, "", ""
		// A controlling function puts the user in the place of the group, or where there was nothing.
		if group := d.info.callingGroup; target != "" && (!action.NamesGroup() || group != "" && string(group) != string(target)) {
			d.From, d.To = d.To, d.From
		}
	}
	if inward(&d.Message) {
		d.User, d.Client, d.Group, d.Partner = cmp.Or(d.User, d.info.Caller), cmp.Or(d.Client, d.info.client), mcptt.GroupID(target), ""
		if list, found := d.parts.find(typeResourceLists); found { // With no user, the refusal has warning 145.
			if d.Partner, err = readCallee(list); errors.Is(err, ErrEncrypted) {
				return err
			}
			d.skip(err)
		}
	} else {
		d.User, d.Client, d.Group, d.Partner = cmp.Or(d.User, target), cmp.Or(d.Client, d.info.targetClient), d.info.callingGroup, d.info.Caller
	}
	if !action.NamesGroup() {
		d.Group = ""
	}
	return nil
}

// addressAboutUser is the inverse of [encoder.aboutUser].
func (d *decoder) addressAboutUser() error {
	target, err := identity[mcptt.UserID]("mcptt-request-uri", d.info.requestURI)
	switch {
	case d.From == mcptt.Client:
		d.Partner, d.Client = target, cmp.Or(d.Client, d.info.client)
	case d.To == mcptt.Client:
		d.User, d.Partner = cmp.Or(d.User, target), d.info.Caller
	case err == nil && (target == "" || d.info.Caller == ""):
		return fmt.Errorf("%w: a request between servers about a user needs mcptt-request-uri and mcptt-calling-user-id", ErrMalformed)
	default:
		d.From, d.To, d.User, d.Client, d.Group, d.Partner = mcptt.Controlling, mcptt.Participating, target, "", "", d.info.Caller
	}
	return err
}

// affiliationCommand reads TS 24.379 F.4, whose text and schema name the two lists differently.
func (d *decoder) affiliationCommand() (mcptt.Body, error) {
	p, _ := d.parts.find(typeAffiliationCommand)
	root, err := parseXML(p, "command-list")
	if err != nil {
		return nil, err
	}
	request := &mcptt.RemoteRequest{Action: mcptt.RemoteAffiliation}
	lists := map[string]*[]mcptt.GroupID{"affiliate": &request.Join, "de-affiliate": &request.Leave}
	for command := range root.Children() {
		list := lists[strings.TrimSuffix(command.Name, "-command")]
		if list == nil {
			continue
		}
		for e := range command.All("group") {
			id, err := identity[mcptt.GroupID]("a group of command-list", e.Text())
			if err != nil || id == "" {
				return nil, cmp.Or(err, fmt.Errorf("%w: a group of command-list is empty", ErrMalformed))
			}
			*list = append(*list, id)
		}
	}
	return request, d.addressAboutUser()
}

// isAboutUser tells a server's publication about one of our users (TS 24.379 9.2.2.2.9) from that
// of its own user to one of our groups, whose tuple is that user's and lists her clients.
func (d *decoder) isAboutUser(root *xmltree.Element) bool {
	tuple := root.Child("tuple")
	if listed := affiliations(tuple); len(listed) > 0 {
		return listed[0].Attr("group") != "" && listed[0].Attr("client") == ""
	}
	_, notUser := mcptt.ParseUserID(tuple.Attr("id"))
	return tuple.Attr("id") != "" && notUser != nil
}

// serverSubscription tells a subscription to one of our users (9.2.2.2.10) from one to a group,
// whose filter selects the calling user (9.2.2.3.4).
func (d *decoder) serverSubscription(subscribe mcptt.Subscribe) (mcptt.Body, error) {
	if d.Group != "" || d.info.Caller == "" || d.aliasTopic(mcptt.GroupID(d.info.requestURI)) != 0 {
		return d.groupSubscription(subscribe)
	}
	if p, found := d.parts.find(typeFilter); found {
		tuple, err := d.selectedTuple(p)
		if err != nil {
			return nil, err
		} else if user, _ := mcptt.ParseUserID(tuple); tuple == "" || user == d.info.Caller {
			return d.groupSubscription(subscribe)
		}
		subscribe.Only = keep[mcptt.ClientID](tuple)
	}
	return &subscribe, cmp.Or(d.ownService(), d.addressAboutUser())
}
