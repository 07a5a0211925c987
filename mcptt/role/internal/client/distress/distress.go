// Package distress is a client's emergency state: it judges the user's alerts and cancels by
// the profile, runs the emergency machine, and sends those requests that no call carries.
package distress

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/groups"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
)

type machine = emergency.Client

// Request is one of the machine's requests, on its way.
type Request struct {
	ID    emergency.ClientRequestID
	Party mcptt.Party
	Ask   mcptt.Indication
	Sent  time.Time
	// early is true if it left before the registration held.
	early bool
}

// Radio is the client's off-network side.
type Radio interface {
	// On reports whether the client has one, and may use it.
	On() bool
	// Merge takes the machine's news, and reports whether the user has had it directly.
	Merge(emergency.ClientEffect) bool
}

// Part is the emergency machine, with the requests that it has made.
type Part struct {
	*machine
	c      *client.Context
	signOn *signon.Part
	groups *groups.Part
	radio  Radio

	unsent  []Request
	notices leg.Table[Request]
	// doubted are the groups whose alert's refusal may have been a SIP core's, and second is true from
	// their repeat until the next press.
	doubted []mcptt.Party
	second  bool
	// seen is the latest word that an operator has seen a press, which may come again.
	seen mcptt.Indication
	// shown is the user's priority as she was last told it. left is true when she has cancelled
	// everything, with a radio and no server to confirm it.
	shown mcptt.CallType
	left  bool
}

// New takes over a machine.
func New(s *signon.Part, g *groups.Part, m *emergency.Client) *Part {
	return &Part{machine: m, c: s.Context, signOn: s, groups: g}
}

// Attach must be called before the first step.
func (p *Part) Attach(radio Radio) { p.radio = radio }

// Priority returns the user's own state.
func (p *Part) Priority() mcptt.CallType {
	if p.left {
		return mcptt.Normal
	}
	return p.machine.Priority()
}

// Own reports whether the user has asked for an emergency call with a party, or been granted one.
func (p *Part) Own(party mcptt.Party) bool {
	return p.Status(party).MEGC != emergency.ClientCallCapable
}

// Granted returns the priority that the server has granted the user with a party.
func (p *Part) Granted(party mcptt.Party) mcptt.CallType {
	switch status := p.Status(party); emergency.ClientCallGranted {
	case status.MEGC:
		return mcptt.Emergency
	case status.MIGC:
		return mcptt.ImminentPeril
	}
	return mcptt.Normal
}

// MayCall reports whether the profile allows a priority call.
func (p *Part) MayCall(party mcptt.Party, level mcptt.CallType) bool {
	if party.Private() {
		return p.c.Profile == nil || p.c.Profile.MayCallPrivateEmergency(party.Partner)
	}
	if p.c.AdHoc.Has(party.Group) {
		return p.c.Profile == nil || p.c.Profile.MayCallAdHoc(level)
	}
	return p.c.Profile == nil || p.c.Profile.MayCall(party.Group, level)
}

// MayAlert reports whether the profile allows an alert.
func (p *Part) MayAlert(party mcptt.Party) bool {
	if party.Private() {
		return p.c.Profile == nil || p.c.Profile.MayAlertUser(party.Partner)
	}
	return p.c.Profile == nil || p.c.Profile.MayAlert(party.Group)
}

// Refuse fails a command here, with no word to the server. An emergency's failure is an event
// too, since its user may not be waiting.
func (p *Part) Refuse(command mcptt.CommandID, party mcptt.Party, ask mcptt.Indication, err error) {
	if ask.HasIndicator() {
		p.c.TellEmergency(&emergency.ClientFailure{Party: party, Indication: ask, Err: err})
	}
	p.c.Finish(command, err)
}

// Alert is the red button (TS 24.379 12.1.1.1).
func (p *Part) Alert(command mcptt.CommandID, selected mcptt.GroupID) {
	party, ask := mcptt.Party{Group: selected}, mcptt.Indication{Alert: mcptt.True}
	if p.c.Profile != nil {
		party.Group = p.c.Profile.AlertGroup(selected)
	}
	switch command = p.c.Await(client.Call{Command: command, Party: party}, client.ForAlert); {
	case party.Group == "":
		p.Refuse(command, party, ask, client.ErrNoParty)
	case !p.MayAlert(party):
		p.Refuse(command, party, ask, client.Forbidden("this alert"))
	default:
		p.Step(emergency.ClientRaise{Command: command, Party: party, Alert: true})
	}
}

// Admit finds the party of a cancel, and makes it wait unless the profile forbids it. It leaves
// a group's emergency to the server's policy (TS 24.379 6.2.8.1.7), and lets both of two parts
// pass, since the server judges each.
func (p *Part) Admit(in *emergency.ClientCancel) bool {
	profile := p.c.Profile
	if profile != nil && in.Party == (mcptt.Party{}) {
		in.Party.Group = profile.CallGroup("", in.Type)
	}
	if profile != nil && !in.Party.Private() && in.Type == mcptt.Normal && in.AlertOf == p.c.User && p.Status(in.Party).MEA == emergency.MEA1NoAlert {
		// The alert went where the profile sent it, whatever group was selected.
		in.Party.Group = cmp.Or(profile.AlertGroup(in.Party.Group), in.Party.Group)
	}
	ask := in.Type.Indication(mcptt.False)
	if in.AlertOf != "" {
		ask.Alert = mcptt.False
	}
	switch in.Command = p.c.Await(client.Call{Command: in.Command, Party: in.Party}, client.ForVerdict); {
	case !p.c.ValidParty(in.Party):
		p.Refuse(in.Command, in.Party, ask, client.ErrNoParty)
	case profile != nil && in.Type == mcptt.Normal && !profile.MayCancelAlert(),
		profile != nil && in.Type == mcptt.ImminentPeril && in.AlertOf == "" && !profile.MayCancel(in.Type),
		profile != nil && in.Party.Private() && !profile.MayCancelPrivateEmergency():
		p.Refuse(in.Command, in.Party, ask, client.Forbidden("this cancel"))
	default:
		return true
	}
	return false
}

// Step gives the machine an input. A command in it must be one that waits.
func (p *Part) Step(in emergency.ClientInput) {
	switch in.(type) {
	case emergency.ClientRaise:
		p.second = false
	case emergency.ClientCancel, emergency.ClientClear:
		p.doubted = nil
	}
	p.apply(p.machine.Step(p.c.Now, in))
}

// Expire fires the timers that are due.
func (p *Part) Expire() { p.apply(p.machine.Expire(p.c.Now)) }

func (p *Part) apply(effects []emergency.ClientEffect) {
	for _, e := range effects {
		switch e := e.(type) {
		case *emergency.ClientRequest:
			p.Queue(Request{ID: e.ID, Party: e.Party})
		case *emergency.ClientDone:
			// Only the server may know that the user may not make a call as an emergency.
			if command := p.c.Command(e.Command); command != nil && command.For == client.ForEmergency && errors.Is(e.Err, mcptt.ErrForbidden) {
				command.For = client.ForFallback
			} else if command != nil && command.For != client.ForDirectCall {
				if command.For == client.ForAlert && e.Err == nil {
					command.Way |= mcptt.ViaServer
				}
				p.c.Finish(e.Command, e.Err)
			}
		case *emergency.ClientPriority:
			p.Settle()
			p.signOn.SetEmergency(e.To == mcptt.Emergency)
		default:
			failure, _ := e.(*emergency.ClientFailure)
			// Off the network by choice, it is no news that the server has not answered.
			if waits := failure != nil && failure.Retrying && p.signOn.Away(); !waits && !p.radio.Merge(e) {
				p.c.TellEmergency(e)
			}
		}
	}
}

// Settle tells the user of her priority. A cancel ends her emergency when no server can confirm it.
func (p *Part) Settle() {
	p.left = p.radio.On() && p.machine.Priority() == mcptt.Emergency && !p.CallsAreEmergencies() && (p.left || !p.signOn.Online())
	if priority := p.Priority(); priority != p.shown {
		p.c.TellEmergency(&emergency.ClientPriority{From: p.shown, To: priority})
		p.shown = priority
	}
}

// Queue has a request sent, or sent another way. It does not wait for the registration: the
// server may well know the device from before.
func (p *Part) Queue(r Request) {
	queued := slices.ContainsFunc(p.unsent, func(other Request) bool { return other.ID == r.ID })
	if _, stands := p.Request(r.ID); stands && !queued && !p.signOn.Stopped() {
		if p.unsent = append(p.unsent, r); !p.signOn.Online() {
			p.signOn.Hurry()
		}
	}
}

// Redirect moves what the user has raised towards one party to another.
func (p *Part) Redirect(from, to mcptt.Party) {
	for i := range p.unsent {
		if p.unsent[i].Party == from {
			p.unsent[i].Party = to
		}
	}
	p.Step(emergency.ClientRedirect{From: from, To: to})
}

// Waiting reports whether an alert or a cancel is on its way to the server.
func (p *Part) Waiting() bool { return len(p.notices) > 0 }

// Unsent reports whether a priority call with a party waits to be asked for.
func (p *Part) Unsent(party mcptt.Party) bool {
	return slices.ContainsFunc(p.unsent, func(r Request) bool {
		ask, _ := p.Request(r.ID)
		return r.Party == party && ask.CallType() != mcptt.Normal
	})
}

// Take returns the oldest unsent request that matches, for the caller to send now. Its ID is
// zero if there is none. A raise has the location (TS 24.379 6.2.9.1).
func (p *Part) Take(match func(Request) bool) Request {
	p.unsent = slices.DeleteFunc(p.unsent, func(r Request) bool { _, stands := p.Request(r.ID); return !stands })
	for i, r := range p.unsent {
		if r.Ask, _ = p.Request(r.ID); !p.signOn.Away() && match(r) {
			if r.Ask.Alert == mcptt.True || r.Ask.Emergency == mcptt.True {
				r.Ask.Location = p.c.Here
			}
			if r.Ask.Emergency == mcptt.True {
				// Beside it alert-ind is required (6.3.3.1.17). False leaves a standing alert as it is.
				r.Ask.Alert = cmp.Or(r.Ask.Alert, mcptt.False)
			}
			r.Ask.Alias = p.c.Alias
			r.Sent, r.early, p.unsent = p.c.Now, !p.signOn.Bound(), slices.Delete(p.unsent, i, i+1)
			return r
		}
	}
	return Request{Sent: p.c.Now}
}

// Notify sends a request outside any call.
func (p *Part) Notify(r Request) {
	if r.Party.Private() {
		// With no call, nothing stands between two users.
		p.Answer(r, &mcptt.Response{Status: mcptt.StatusOK, Answer: &mcptt.Media{}}, nil)
		return
	}
	p.notices.Ask(p.c, p.c.Message(r.Party, "", &mcptt.Notice{Indication: r.Ask}), r)
}

// Response takes a response, if it is to one of those.
func (p *Part) Response(m mcptt.Message) {
	if r, response := p.notices.Take(m); response != nil {
		p.Answer(r, response, nil)
	}
}

// Answer gives the machine the final response to a request. cause, unless nil, is the error
// of a failure that the caller has made up.
func (p *Part) Answer(r Request, response *mcptt.Response, cause error) {
	if response.Status.OK() && !r.Party.Private() && !p.c.AdHoc.Has(r.Party.Group) && (r.Ask.Alert == mcptt.True || r.Ask.CallType() != mcptt.Normal) {
		p.groups.Step(affiliation.ClientImplicit{Group: r.Party.Group, Asked: r.Sent})
	}
	_, stood := p.Request(r.ID)
	if stood && fromCore(response) {
		response, cause = p.doubt(r, response), cmp.Or(cause, response.Err())
	}
	p.Step(emergency.ClientAnswer{Request: r.ID, Response: response, Cause: cause})
	if stood && response.Status.OK() && r.Ask.Alert == mcptt.True && !r.Party.Private() && p.Status(r.Party).MEA == emergency.MEA3Initiated {
		p.c.TellDelivered(r.Party.Group, mcptt.ViaServer)
	}
}

// fromCore reports whether a refusal may be that of a SIP core which does not know the device: it
// has none of the marks that an MCPTT server gives its own.
func fromCore(response *mcptt.Response) bool {
	const unauthorized, proxyUnauthorized mcptt.Status = 401, 407
	return slices.Contains([]mcptt.Status{unauthorized, proxyUnauthorized, mcptt.StatusForbidden, mcptt.StatusNotFound}, response.Status) &&
		len(response.Warnings) == 0 && !response.HasIndicator()
}

// doubt returns what to make of such a refusal. Before the registration it counts for nothing.
// After it, it is reported, but a core, which gives no epoch, may have restarted: the client
// signs on again, and then raises an alert once more.
func (p *Part) doubt(r Request, response *mcptt.Response) *mcptt.Response {
	if r.early {
		return mcptt.Respond(mcptt.StatusNotFound, mcptt.WarningUnknownUser)
	}
	if !p.second && p.signOn.Epoch() == "" && r.Ask.Alert == mcptt.True && !r.Party.Private() && !slices.Contains(p.doubted, r.Party) {
		p.doubted = append(p.doubted, r.Party)
		p.signOn.Renew()
	}
	return response
}

// Bound follows a new registration. An alert that left during the outage is sent again now, and
// not when its wait is over.
func (p *Part) Bound(b signon.Binding) {
	p.Step(emergency.ClientReconnected{Forgot: b.Forgot})
	for _, r := range slices.SortedFunc(maps.Values(p.notices), func(a, b Request) int { return cmp.Compare(a.ID, b.ID) }) {
		if !b.First && r.Ask.Alert == mcptt.True && r.Sent.Before(b.Since) {
			p.Queue(r)
		}
	}
}

// Served follows a sign-on: whatever waits is sent now.
func (p *Part) Served() {
	doubted := p.doubted
	p.doubted, p.second = nil, p.second || len(doubted) > 0
	for _, party := range doubted {
		if p.Status(party).MEA == emergency.MEA1NoAlert {
			p.apply(p.machine.Step(p.c.Now, emergency.ClientRaise{Party: party, Alert: true}))
		}
	}
	p.Step(emergency.ClientReconnected{})
}

// Hear takes the indicators of a body. It trusts a missing one only from a server that gives
// an epoch, since only this SDK's server marks every call of a group in emergency.
func (p *Part) Hear(party mcptt.Party, body mcptt.Body) {
	p.Step(emergency.ClientHeard{Party: party, Body: body, Complete: p.signOn.Epoch() != ""})
}

// HearRequest is Hear for a request from caller, outside any call. It refuses one that names
// no party.
func (p *Part) HearRequest(m mcptt.Message, caller mcptt.UserID) (party mcptt.Party, ok bool) {
	if party.Group = p.c.AdHoc.Inward(m.Group); m.Group == "" {
		party.Partner = cmp.Or(m.Partner, caller)
	}
	if ok = p.c.ValidParty(party); ok {
		p.Hear(party, m.Body)
		p.hearSeen(party, m.Body)
	} else {
		p.c.Reply(m, &mcptt.Response{Status: mcptt.StatusBadRequest, Reason: "the request names no group and no caller"})
	}
	return party, ok
}

// hearSeen passes over an operator's word about an earlier press, lest the user take it for this one.
func (p *Part) hearSeen(party mcptt.Party, body mcptt.Body) {
	receipt, _ := body.(*mcptt.Receipt)
	if receipt == nil || receipt.SeenBy == "" || receipt.SeenBy == p.seen.SeenBy && receipt.Activation == p.seen.Activation {
		return
	}
	if slices.ContainsFunc(p.Snapshot().Parties, func(own emergency.ClientStanding) bool {
		return own.Party == party && receipt.Activation != 0 && (own.Alert == receipt.Activation || own.Call == receipt.Activation)
	}) {
		p.seen = receipt.Indication
		p.c.TellSeen(party, receipt.SeenBy)
	}
}
