package body

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// Decode completes a received message from its body, which may be empty. The
// result does not alias data. Answer an error with [Refusal].
//
// The caller sets in m what the headers and the dialog say: From, To, the
// identities that it knows, and a Body of the type that the method stands for.
// Decode fills in a copy of Body, and the identities that are empty.
//
//	REGISTER   *mcptt.Register
//	PUBLISH    *mcptt.Settings for the event poc-settings, else *mcptt.Affiliate,
//	           which from a server becomes *mcptt.GroupAffiliation; for functional
//	           aliases these are *mcptt.ActivateAliases and *mcptt.AliasClaim
//	SUBSCRIBE  *mcptt.Subscribe, or for the event xcap-diff *mcptt.DocumentSubscription
//	NOTIFY     *mcptt.AffiliationStatus, or for xcap-diff *mcptt.DocumentNotification
//	           (for the event conference, set the field Conference of either)
//	MESSAGE    *mcptt.Notice, which may become *mcptt.Receipt, *mcptt.AreaNotice, *mcptt.Announcement,
//	           *mcptt.ListeningStatus, *mcptt.Regroup, *mcptt.RemoteRequest,
//	           *mcptt.RemoteOutcome or one of the three location types
//	INVITE     *mcptt.Invite, or within a dialog *mcptt.Update
//	INFO       *mcptt.Info
//	REFER      *mcptt.Refer, unless it asks for a BYE
//	response   *mcptt.Response
//
// Between servers, only the body says which way a request outside a dialog goes.
// Give it From Participating and To Controlling; Decode swaps them if need be.
// There the body's identities replace the caller's. So do the user whom a client's
// PUBLISH or SUBSCRIBE is about, and the client that a Receipt is for.
//
// A re-INVITE with no SDP asks for an offer (RFC 3261 14.2). Decode it even if it is
// empty, so that the response's description is written as one, and decode the ACK as a
// response.
//
// A response is never an error: what is wrong with its body is in Skipped.
func (c Codec) Decode(m mcptt.Message, contentType string, data []byte) (Decoded, error) {
	d := decoder{Codec: c, Message: m}
	body, err := d.decode(contentType, data)
	if err != nil {
		return Decoded{Message: m}, err
	}
	d.Body = body
	return Decoded{Message: d.Message, Skipped: errors.Join(d.skipped...)}, nil
}

type decoder struct {
	Codec
	mcptt.Message
	parts   parts
	info    info
	skipped []error
}

// skip notes what was left out, if err is not nil.
func (d *decoder) skip(err error) {
	const mostNoted = 16
	if err != nil && len(d.skipped) < mostNoted {
		d.skipped = append(d.skipped, err)
	}
}

func (d *decoder) decode(contentType string, data []byte) (mcptt.Body, error) {
	switch b := d.Body.(type) {
	case *mcptt.ReferBye, *mcptt.Confirm, *mcptt.Abandon:
		return b, nil
	case *mcptt.Bye:
		return d.bye(contentType, data), nil
	case *mcptt.Response:
		d.skip(d.read(contentType, data))
		return d.response(*b), nil
	}
	if err := d.read(contentType, data); err != nil {
		return nil, err
	}
	switch b := d.Body.(type) {
	case *mcptt.Register:
		register := *b
		register.Token, d.Client = cmp.Or(d.info.token, b.Token), cmp.Or(d.Client, d.info.client)
		return &register, nil
	case *mcptt.Settings:
		return d.settings(*b)
	case *mcptt.Affiliate, *mcptt.GroupAffiliation, *mcptt.ActivateAliases, *mcptt.AliasClaim:
		return d.affiliate()
	case *mcptt.Subscribe:
		if b.Conference {
			return d.conferenceSubscription(*b)
		}
		return d.subscribe(*b)
	case *mcptt.DocumentSubscription:
		return d.documentSubscription(*b)
	case *mcptt.DocumentNotification:
		return d.documentNotification(*b), nil
	case *mcptt.AffiliationStatus:
		if b.Conference != nil {
			return d.conferenceStatus(*b)
		}
		return d.status(*b)
	case *mcptt.Notice, *mcptt.Receipt, *mcptt.LocationConfiguration, *mcptt.LocationRequest, *mcptt.LocationReport,
		*mcptt.AreaNotice, *mcptt.Announcement, *mcptt.ListeningStatus, *mcptt.RemoteRequest, *mcptt.RemoteOutcome, *mcptt.Regroup:
		return d.message()
	case *mcptt.Invite:
		return d.invite(*b)
	case *mcptt.Refer:
		return d.refer(*b)
	case *mcptt.Update:
		update := *b
		update.Party = d.partyOver()
		update.OneWay = d.oneWay()
		update.Indication, update.Kind, update.Offer = d.indication(), d.info.kind, d.offer(b.Offer)
		return &update, cmp.Or(d.onlyKnownParts(), d.adHocUpdate(&update))
	case *mcptt.Info:
		return &mcptt.Info{Indication: d.indication()}, d.onlyKnownParts()
	}
	return nil, fmt.Errorf("%w: a message with the body %T", ErrUnsupported, d.Body)
}

// read splits the body and reads every mcptt-info in it.
func (d *decoder) read(contentType string, data []byte) (err error) {
	if len(data) > MaxSize {
		return fmt.Errorf("%w: the size is more than %d bytes", ErrTooLarge, MaxSize)
	}
	if d.parts, err = make(parts, 0, 4).split(contentType, data, 0); err != nil {
		return err
	}
	for _, p := range d.parts {
		if p.mediaType != typeInfo {
			continue
		}
		root, err := parseXML(p, "mcpttinfo", "mcptt-info", "mcptt-Params")
		if err != nil {
			return err
		}
		if err := d.readInfo(root); err != nil {
			return err
		}
	}
	return nil
}

// onlyKnownParts fails for a body in which no part is of a type that we read.
func (d *decoder) onlyKnownParts() error {
	known := func(p part) bool {
		switch p.mediaType {
		case typeSDP, typeInfo, typeLocation, typePIDF, typeFilter, typeSettings, typeResourceLists:
			return true
		}
		return false
	}
	if len(d.parts) == 0 || slices.ContainsFunc(d.parts, known) {
		return nil
	}
	return fmt.Errorf("%w: the content type %.60q", ErrUnsupported, d.parts[0].mediaType)
}

// indication adds the location, which may fail in any way without harm.
func (d *decoder) indication() mcptt.Indication {
	indication := d.info.Indication
	p, found := d.parts.find(typeLocation)
	if !found {
		return indication
	}
	var report *mcptt.LocationReport
	root, err := parseXML(p, "location-info")
	if err == nil {
		report, err = d.readReport(root.Child("Report"))
	}
	if err != nil {
		d.skip(fmt.Errorf("%w: %w", ErrBadLocation, err))
		return indication
	}
	indication.Location = report.Location
	return indication
}

// offer keeps the Origin that the transport has set.
func (d *decoder) offer(given mcptt.Media) mcptt.Media {
	p, found := d.parts.find(typeSDP)
	if !found {
		if d.Negotiation != nil {
			d.Negotiation.solicited = true
		}
		return given
	}
	media, err := d.Negotiation.readSDP(p.data, true, d.Protected)
	d.skip(err)
	media.Origin = given.Origin
	return media
}

func (d *decoder) response(response mcptt.Response) *mcptt.Response {
	response.AdHocGroup, response.Template = d.info.callingGroup, d.info.adHoc.template
	response.Indication, response.Callee = d.indication(), d.callee(response.Status)
	if p, found := d.parts.find(typeSDP); found {
		media, err := d.Negotiation.readSDP(p.data, false, d.Protected)
		d.skip(err)
		if response.Answer != nil {
			media.Origin = response.Answer.Origin
		}
		response.Answer = &media
	}
	return &response
}

func (d *decoder) invite(invite mcptt.Invite) (mcptt.Body, error) {
	if err := cmp.Or(d.onlyKnownParts(), d.checkAmbient(), d.address(false)); err != nil {
		return nil, err
	}
	if d.info.otherKind != "" {
		// Read as another kind, it would become an ordinary call.
		err := fmt.Errorf("%w: the session-type %.30q", ErrUnsupported, d.info.otherKind)
		if d.info.CallType() == mcptt.Normal && d.info.Alert != mcptt.True {
			return nil, err
		}
		d.skip(err)
	}
	invite.Indication, invite.Kind = d.indication(), d.info.kind
	d.Negotiation.noteOpening(d.Message, &invite)
	invite.Offer = d.offer(invite.Offer)
	invite.OneWay = d.oneWay()
	invite.Remote = d.info.remote.caused
	if constituent := d.info.associatedGroup; constituent != "" && d.Group != "" && constituent != d.Group {
		invite.Regroup, d.Group = d.Group, constituent
	}
	if d.seek(&invite); invite.Kind == mcptt.AnyKind && d.Partner != "" {
		invite.Kind = mcptt.Private
	}
	return &invite, d.adHocInvite(&invite)
}

// message tells apart the requests that travel as SIP MESSAGE.
func (d *decoder) message() (mcptt.Body, error) {
	p, hasLocation := d.parts.find(typeLocation)
	_, hasInfo := d.parts.find(typeInfo)
	usage, hasUsage := d.parts.find(typeUsage)
	regroup, hasRegroup := d.parts.find(typeRegroup)
	switch {
	case d.isRemote():
		return d.remote()
	case hasRegroup && !d.info.HasIndicator():
		return d.regroup(regroup)
	case d.info.area != areaInfo{} && !d.info.HasIndicator():
		return d.areaNotice()
	case hasUsage && !d.info.HasIndicator():
		return d.usage(usage)
	case d.info.alertReceived == mcptt.True || d.info.emergencyReceived == mcptt.True:
		err := d.address(true)
		d.Client = cmp.Or(d.info.client, d.Client)
		return &mcptt.Receipt{Indication: d.indication(), ForAlert: d.info.alertReceived == mcptt.True}, err
	case hasLocation && !d.info.HasIndicator():
		return d.locationMessage(p)
	case hasInfo:
		err := d.address(false)
		return &mcptt.Notice{Indication: d.indication(), Listen: d.info.listen}, err
	}
	return nil, cmp.Or(d.onlyKnownParts(), fmt.Errorf("%w: a MESSAGE needs mcptt-info or location-info", ErrMalformed))
}

func (d *decoder) locationMessage(p part) (mcptt.Body, error) {
	root, err := parseXML(p, "location-info")
	if err != nil {
		return nil, err
	}
	if e := root.Child("Report"); e != nil {
		report, err := d.readReport(e)
		return report, cmp.Or(err, d.address(false))
	}
	if e := root.Child("Request"); e != nil {
		return &mcptt.LocationRequest{ID: keep[mcptt.LocationRequestID](attribute(e, "Request"))}, d.address(true)
	}
	if e := root.Child("Configuration"); e != nil {
		return d.readConfiguration(e), d.address(true)
	}
	return nil, fmt.Errorf("%w: location-info holds no Configuration, Request or Report", ErrMalformed)
}
