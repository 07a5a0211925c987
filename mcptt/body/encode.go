package body

import (
	"cmp"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

// Append appends the body of m to dst, and returns it with its Content-Type. For
// a message that has no body, the type is empty and dst is returned as it is.
//
// It reads the roles, the identities, Transaction and Body. The fields of Body
// that SIP carries in headers are the caller's: Call, Priority, the AnswerMode of
// an Invite, Contact, Expires, LogOff, Status, Warnings, Reason, Epoch and
// RetryAfter.
//
// A location that is not valid, and a Media without an audio address or a payload
// type, are left out: they never hold back the emergency.
func (c Codec) Append(dst []byte, m mcptt.Message) (contentType string, data []byte, err error) {
	e := encoder{Codec: c, Message: m, assembly: assembly{writer: dst, start: len(dst)}}
	if err := e.encode(); err != nil {
		return "", dst, err
	}
	contentType, data = e.finish()
	return contentType, data, nil
}

type encoder struct {
	Codec
	mcptt.Message
	assembly
}

func (e *encoder) encode() error {
	switch b := e.Body.(type) {
	case *mcptt.Notice:
		e.opening(info{Indication: b.Indication, oneWayInfo: oneWayInfo{listen: b.Listen}})
	case *mcptt.Receipt:
		e.receipt(b)
	case *mcptt.Refer:
		return e.refer(b)
	case *mcptt.Invite:
		e.Negotiation.noteOpening(e.Message, b)
		e.sdp(&b.Offer, true)
		e.opening(info{Indication: b.Indication, kind: b.Kind, sought: e.soughtBy(b), oneWayInfo: oneWayInfoOf(b.OneWay), regroup: b.Regroup, adHoc: adHocOf(b), remote: remoteInfo{caused: b.Remote}})
		if b.Kind == mcptt.AdHoc {
			e.recipients(listed{users: b.Participants.Users})
		}
	case *mcptt.Update:
		e.updateOver(b)
		e.sdp(&b.Offer, true)
		e.indication(e.addressed(info{Indication: b.Indication, oneWayInfo: oneWayInfoOf(b.OneWay), kind: b.Kind}))
		e.recipients(listed{b.Add, ";method=INVITE"}, listed{b.Remove, ";method=BYE"})
	case *mcptt.Info:
		e.indication(info{Indication: b.Indication})
	case *mcptt.Response:
		e.sdp(b.Answer, false)
		if b.AdHocGroup != "" {
			e.indication(info{Indication: b.Indication, callingGroup: b.AdHocGroup, adHoc: adHocInfo{template: b.Template}})
		} else if b.Indication != (mcptt.Indication{}) || b.Callee != "" {
			e.indication(answerer(b))
		}
	case *mcptt.ReferBye, *mcptt.Confirm, *mcptt.Abandon:
	case *mcptt.Bye:
		if b.Reason != "" {
			e.info(info{oneWayInfo: oneWayInfo{reason: b.Reason}})
		}
	case *mcptt.LocationConfiguration:
		if err := cmp.Or(checkTriggers(b.Normal.Triggers), checkTriggers(b.Emergency.Triggers)); err != nil {
			return err
		}
		e.info(e.addressed(info{}))
		e.writer = appendConfiguration(e.part(typeLocation), b)
	case *mcptt.LocationRequest:
		e.info(e.addressed(info{}))
		e.writer = appendLocationRequest(e.part(typeLocation), b)
	case *mcptt.LocationReport:
		if e.From != mcptt.Client || e.Client != "" || e.Group != "" {
			e.info(e.addressed(info{}))
		}
		e.writer = appendReport(e.part(typeLocation), b)
	case *mcptt.Regroup:
		e.regroup(b)
	case *mcptt.AreaNotice:
		e.areaNotice(b)
	case *mcptt.RemoteRequest:
		return e.remoteRequest(b)
	case *mcptt.RemoteOutcome:
		return e.remote(b.Callee, remoteInfo{action: b.Action, response: true, success: b.Success})
	case *mcptt.Announcement:
		return e.announcement(b)
	case *mcptt.ListeningStatus:
		return e.listeningStatus(b)
	default:
		return e.encodeService()
	}
	return nil
}

// encodeService writes the bodies of TS 24.379 clauses 7 and 9.
func (e *encoder) encodeService() error {
	own := info{requestURI: string(e.User), client: e.Client}
	switch b := e.Body.(type) {
	case *mcptt.Register:
		if b.Token != "" || e.Client != "" {
			e.info(info{token: b.Token, client: e.Client})
		}
	case *mcptt.Settings:
		own.token = b.Token
		e.info(own)
		e.writer = appendSettings(e.part(typeSettings), e.Device(), b.AnswerMode)
	case *mcptt.Affiliate:
		about := e.aboutUser()
		e.info(about)
		e.writer = appendAffiliate(e.part(typePIDF), mcptt.Device{User: mcptt.UserID(about.requestURI), Client: cmp.Or(b.Client, e.Client)}, b)
	case *mcptt.Subscribe:
		if b.Conference {
			e.conferenceSubscription()
			break
		}
		if e.To == mcptt.Controlling {
			own = e.addressed(info{})
		} else if e.Partner != "" {
			own = e.aboutUser()
		}
		if b.Aliases != 0 {
			e.aliasSubscription(own, b.Aliases)
		} else if e.info(own); b.Only != "" {
			e.writer = appendFilter(e.part(typeFilter), b.Only)
		} else if e.To == mcptt.Controlling { // TS 24.379 9.2.2.2.7
			e.writer = appendFilter(e.part(typeFilter), mcptt.ClientID(e.User))
		}
	case *mcptt.DocumentSubscription:
		e.documentSubscription(b)
	case *mcptt.DocumentNotification:
		e.documentNotification(b)
	case *mcptt.AffiliationStatus:
		switch {
		case b.Conference != nil:
			e.conferenceStatus(b.Conference)
		case b.Aliases != nil:
			e.aliasStatus(b.Aliases.Holdings, b.ID)
		case e.From == mcptt.Controlling:
			e.writer = appendGroupStatus(e.part(typePIDF), &e.Message, b)
		case e.To == mcptt.Client:
			e.writer = appendStatus(e.part(typePIDF), cmp.Or(e.Partner, e.User), b)
		default:
			e.writer = appendStatus(e.part(typePIDF), e.User, b)
		}
	case *mcptt.ActivateAliases:
		e.activateAliases(b)
	case *mcptt.AliasClaim:
		e.aliasClaim(b)
	case *mcptt.GroupAffiliation:
		e.info(e.addressed(info{}))
		e.writer = appendGroupAffiliation(e.part(typePIDF), &e.Message, b)
	default:
		return fmt.Errorf("%w: a message with the body %T", ErrUnsupported, b)
	}
	return nil
}

func (e *encoder) part(contentType string) writer {
	e.begin(contentType)
	return e.writer
}

func (e *encoder) info(i info) { e.writer = i.append(e.part(typeInfo), e.Indicators) }

func (e *encoder) sdp(media *mcptt.Media, offer bool) {
	if describable(media) {
		e.writer = e.Negotiation.appendSDP(e.part(typeSDP), media, offer)
	}
}

// inward reports whether a request travels towards the controlling function.
func inward(m *mcptt.Message) bool { return m.From == mcptt.Client || m.To == mcptt.Controlling }

// addressed adds the identities of a request's hop.
func (e *encoder) addressed(i info) info {
	group := e.Group
	if i.regroup != "" { // TS 24.379 10.1.1.2.1.1, 6.3.4.1.2
		group, i.associatedGroup = i.regroup, e.Group
	}
	if inward(&e.Message) { // TS 24.379 10.1.1.2.1.1, 10.1.1.3.1.1, 12.1.1.1, 12.1.2.1
		i.requestURI, i.client = string(group), e.Client
		// A group that updates a leg which another group has opened names the user who is the cause.
		if _, update := e.Body.(*mcptt.Update); e.From != mcptt.Client && (!update || i.Caller == "") {
			i.Caller = e.User
		}
		return i
	}
	// TS 24.379 6.3.3.1.11, 10.1.1.4.1.1, 11.1.1.4.1
	i.requestURI, i.callingGroup = string(e.User), group
	if e.Partner != i.Caller {
		i.calledParty = e.Partner
	}
	if e.To != mcptt.Client && i.client == "" {
		i.targetClient = e.Client
	}
	return i
}

// opening writes an Invite or Notice, which no dialog addresses.
func (e *encoder) opening(i info) {
	private := e.Group == "" && e.Partner != ""
	if private {
		if !i.isPrivate() {
			i.kind = mcptt.Private
		}
		if !inward(&e.Message) {
			i.Caller = cmp.Or(i.Caller, e.Partner)
		}
	}
	e.indication(e.addressed(i))
	// Between servers the list also shows the direction, so it is there even with no callee.
	if inward(&e.Message) && (private || i.kind == mcptt.Private && e.From != mcptt.Client) { // TS 24.379 11.1.1.2.1.1
		e.writer = appendCallee(e.part(typeResourceLists), e.Partner, i.callees...)
	}
}

// indication writes mcptt-info and the location that goes with it. An alert that
// has none says so, except where it only tells the state that holds.
func (e *encoder) indication(i info) {
	e.info(i)
	raises := false
	switch e.Body.(type) {
	case *mcptt.Notice, *mcptt.Invite, *mcptt.Update:
		raises = i.Alert == mcptt.True
	}
	if i.Location != nil || raises {
		emergency := i.Alert == mcptt.True || i.CallType() != mcptt.Normal
		e.writer = appendReport(e.part(typeLocation), &mcptt.LocationReport{Emergency: emergency, Location: i.Location})
	}
}

// receipt follows TS 24.379 6.3.3.1.20 and 12.1.3.
func (e *encoder) receipt(r *mcptt.Receipt) {
	i := info{Indication: r.Indication, client: e.Client}
	if r.ForAlert {
		i.alertReceived = mcptt.True
	} else {
		i.emergencyReceived = mcptt.True
	}
	e.indication(e.addressed(i))
}
