package remote

import (
	"errors"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	maxDuties = 16
	// dutyWait leaves the outcome time to reach a requester who waits for outcomeWait.
	dutyWait = outcomeWait - sendWait
)

var errSuperseded = errors.New("mcptt: another group has been selected since")

// duty is another user's request, while the device carries it out.
type duty struct {
	by      mcptt.UserID
	party   mcptt.Party
	request *mcptt.RemoteRequest
	// call is the command of a call. joins is true if a selection has added its group.
	call  mcptt.CommandID
	joins bool
	until time.Time
}

// Select takes the user's own choice, which wins over those of others that are under way.
func (p *Part) Select() {
	p.supersede()
	p.selects = true
}

func (p *Part) supersede() {
	for _, d := range slices.Clone(p.duties) {
		if d.request.Action == mcptt.RemoteSelection {
			p.endSelection(d, errSuperseded)
		}
	}
}

// distressedIn reports whether the user's own alert or emergency call stands with a party.
func (p *Part) distressedIn(party mcptt.Party) bool {
	return p.distress.Own(party) || p.distress.Status(party).MEA != emergency.MEA1NoAlert
}

// refuseTurn keeps a user who is in emergency from being turned to anybody else. The selected
// group is where her buttons go, and each of her calls is an emergency call.
func (p *Part) refuseTurn(party mcptt.Party) error {
	if p.distress.Priority() == mcptt.Emergency && !p.distressedIn(party) {
		return ErrInEmergency
	}
	return nil
}

// Accept carries out a recommendation (TS 24.379 9.2.1.5).
func (p *Part) Accept(command mcptt.CommandID, join, leave []mcptt.GroupID) {
	leave = slices.DeleteFunc(slices.Clone(leave), func(id mcptt.GroupID) bool { return p.distressedIn(mcptt.Party{Group: id}) })
	p.groups.Step(affiliation.ClientChange{Command: command, Join: join, Leave: leave})
}

// Shield returns the user's own status without another user's dismissal from a group in which she
// is in distress. That group then counts as lost, and is asked for again.
func (p *Part) Shield(status *mcptt.AffiliationStatus) *mcptt.AffiliationStatus {
	shielded := *status
	shielded.Affiliations = slices.DeleteFunc(slices.Clone(status.Affiliations), func(a mcptt.Affiliation) bool {
		return a.State == mcptt.Deaffiliating && p.distressedIn(mcptt.Party{Group: a.Group}) && slices.Contains(p.groups.Snapshot().Groups, a.Group)
	})
	return &shielded
}

// Requested takes another user's request.
func (p *Part) Requested(m mcptt.Message, request *mcptt.RemoteRequest) {
	d := &duty{by: m.Partner, party: mcptt.Party{Group: m.Group}, request: request, until: p.Now.Add(dutyWait)}
	if request.Action == mcptt.RemotePrivateCall {
		d.party = mcptt.Party{Partner: request.Callee}
	}
	switch {
	case request.Action == mcptt.RemoteAffiliation:
		p.Reply(m, mcptt.Respond(mcptt.StatusOK))
		p.teller.TellRecommended(d.by, request.Join, request.Leave)
	case request.Action > mcptt.RemotePrivateCall, request.Action == mcptt.RemoteSelection && !p.selects:
		p.Reply(m, part.Refusal(mcptt.StatusNotImplemented, "the device does not take this request"))
	case d.by == "" || !p.ValidParty(d.party):
		p.Reply(m, part.Refusal(mcptt.StatusBadRequest, "the request names no requester, or no group or other user"))
	case len(p.duties) >= maxDuties:
		p.Reply(m, part.Refusal(mcptt.StatusBusy, "the device has too many requests to carry out"))
	case request.Action == mcptt.RemoteSelection:
		p.Reply(m, mcptt.Respond(mcptt.StatusOK))
		p.beginSelection(d)
	default:
		p.Reply(m, mcptt.Respond(mcptt.StatusOK))
		p.beginCall(d)
	}
}

// beginSelection is TS 24.379 10.1.4.2.2.
func (p *Part) beginSelection(d *duty) {
	if err := p.refuseTurn(d.party); err != nil {
		p.endSelection(d, err)
		return
	}
	p.supersede()
	if id := d.party.Group; d.request.AffiliationRequired || !slices.Contains(p.groups.Groups(), id) {
		d.joins = !slices.Contains(p.groups.Snapshot().Groups, id)
		p.groups.Step(affiliation.ClientChange{Join: []mcptt.GroupID{id}})
	}
	p.duties = append(p.duties, d)
}

func (p *Part) endSelection(d *duty, failure error) {
	if failure != nil && d.joins && !p.distressedIn(d.party) {
		p.groups.Step(affiliation.ClientChange{Leave: []mcptt.GroupID{d.party.Group}})
	}
	p.teller.TellSelected(d.by, d.party.Group, failure)
	p.report(d, failure == nil)
}

// beginCall is TS 24.379 10.1.5.2.2 and 11.1.7.2.2. The call does not ask for the floor: to open
// a microphone is ambient listening, which has its own right.
func (p *Part) beginCall(d *duty) {
	refusal := p.refuseTurn(d.party)
	if !d.request.Quiet {
		p.teller.TellRemoteCall(d.by, d.party, refusal)
	}
	if refusal != nil {
		p.report(d, false)
		return
	}
	call := client.Call{Party: d.party, AnswerMode: d.request.AnswerMode, Remote: true, Quiet: d.request.Quiet}
	if d.party.Private() && p.Profile != nil && !p.Profile.Has(group.AllowAutomaticCommencement) {
		call.AnswerMode = mcptt.AnswerManual
	}
	d.call = p.Await(call, client.ForPriority)
	call.Command, p.duties = d.call, append(p.duties, d)
	p.route.Place(call)
}

func (p *Part) report(d *duty, success bool) {
	p.duties = part.Without(p.duties, d)
	if !success || d.party.Partner != d.by { // A requester who is called knows.
		outcome := &mcptt.RemoteOutcome{Action: d.request.Action, Callee: d.party.Partner, Success: success}
		p.post(0, mcptt.Party{Group: d.party.Group, Partner: d.by}, outcome)
	}
}

func (p *Part) settleDuties() {
	for _, d := range slices.Clone(p.duties) {
		switch late := p.Due(d.until); {
		case d.call != 0:
			if late {
				p.route.Abandon(d.call)
			}
			if late || p.Command(d.call) == nil {
				p.report(d, p.calls.With(d.party).Active())
			}
		case p.refuseTurn(d.party) != nil:
			p.endSelection(d, ErrInEmergency)
		case p.groups.Joining(d.party.Group) && !late:
		case slices.Contains(p.groups.Groups(), d.party.Group):
			p.endSelection(d, nil)
		default:
			p.endSelection(d, affiliation.ErrClientNotAffiliated)
		}
	}
}
