package bridge

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/raised"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// refuseCall is TS 24.379 10.1.1.3.1.1 steps 5 to 7, and 10.1.2.3.1.1. A priority call may
// exceed N6 and N2; the controlling function checks that it is authorised.
func (c *Calls) refuseCall(party mcptt.Party, invite *mcptt.Invite) *mcptt.Response {
	switch {
	case c.seeks(party, invite):
		return c.refuseHunt(party, invite)
	case party == mcptt.Party{} && (invite.Kind == mcptt.Private || invite.Kind == mcptt.FirstToAnswer):
		return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningNoCalledParty)
	case party == mcptt.Party{}:
		return part.Refusal(mcptt.StatusBadRequest, "the request names no group")
	case len(c.bridges) >= maxBridges:
		return part.Refusal(mcptt.StatusBusy, fmt.Sprintf("over the limit of %d calls for one user", maxBridges))
	case invite.OneWay.Ambient() && c.Profile != nil:
		return c.Profile.RefuseAmbientListening(party.Partner, invite.OneWay)
	case party.Private() && c.Profile != nil:
		return c.Profile.RefusePrivateCall(party.Partner, invite.AnswerMode) // 11.1.1.3.1.1
	case !party.Private() && invite.CallType() != mcptt.Normal:
		return nil
	case c.Profile == nil:
		return part.TryAgain()
	case !c.groups.HasRoom(party.Group) && invite.Kind != mcptt.Prearranged && invite.Kind != mcptt.AdHoc:
		return mcptt.Respond(mcptt.StatusBusy, mcptt.WarningTooManyAffiliations)
	}
	var others []mcptt.GroupID
	for _, b := range c.bridges {
		if id := b.up.To.Group; !b.ended && id != "" && id != party.Group && !slices.Contains(others, id) {
			others = append(others, id)
		}
	}
	if c.Profile.MaxCalls > 0 && len(others) >= c.Profile.MaxCalls {
		return mcptt.Respond(mcptt.StatusBusy, mcptt.WarningTooManyGroupCalls)
	}
	return nil
}

// Originate takes a device's Invite (TS 24.379 10.1.1.3.1.1).
func (c *Calls) Originate(m mcptt.Message, device *signon.Device, located *mcptt.Location) {
	onward, party := *m.Body.(*mcptt.Invite), part.PartyOf(m)
	if party == (mcptt.Party{}) {
		party.Group = part.GroupOfCall(onward.Call)
	}
	if party.Private() && onward.Emergency == mcptt.True && !c.Profile.Has(group.AllowAutomaticCommencement) {
		onward.AnswerMode = mcptt.AnswerManual // It rings, rather than fails with warning 125.
	}
	if onward.OneWay.Ambient() {
		onward.OneWay = part.AmbientOf(m)
	}
	if refusal := c.refuseCall(party, &onward); refusal != nil {
		c.Reply(m, refusal)
		return
	}
	b := &bridge{device: device, down: leg.Incoming[*passed](m), regroup: onward.Regroup, bearer: mcptt.Bearer{Client: onward.Offer.Endpoint}}
	b.down.To, b.up.To, b.up.Relayed = c.devices.ToClient(device, party, nil), c.ToControlling(device.ID(), party, nil), true
	b.down.To.Session, b.up.To.Session = m.Session, mcptt.SessionID(c.NewID())
	c.bridges = append(c.bridges, b)
	onward.Indication = c.post.Vouch(onward.Indication, located)
	if b.alias = onward.Alias; c.seeks(party, &onward) {
		b.up.To.Session = ""
		c.seek(b, leg.With(m, &onward))
		return
	}
	c.open(opening{invitation: leg.With(m, &onward), caller: b}, b.up.To.Peer)
}

func (c *Calls) fromDevice(b *bridge, m mcptt.Message, located *mcptt.Location) {
	switch event := b.down.Receive(c.Context, m); event.Kind {
	case leg.Offered:
		c.passUpdateUp(b, m, located)
	case leg.Confirmed:
		if b.hunt == nil {
			c.Request(leg.With(b.up.To, m.Body))
		}
	case leg.Informed:
		c.Reply(m, mcptt.Respond(mcptt.StatusNotImplemented))
	case leg.Abandoned, leg.Released:
		c.passBye(b, &b.up, m)
		c.branchFailed(b, mcptt.Respond(mcptt.StatusOverloaded))
	case leg.Answered:
		c.passAnswer(b, event)
	case leg.Nothing:
	default:
		c.deviceAnswered(b, event)
	}
}

// passUpdateUp is TS 24.379 10.1.1.3.1.3. An offer of no use goes up too: the news in it holds.
func (c *Calls) passUpdateUp(b *bridge, m mcptt.Message, located *mcptt.Location) {
	if !b.established() {
		leg.Disown(c.Context, m)
		return
	}
	onward := *m.Body.(*mcptt.Update)
	onward.Indication, onward.Offer = c.post.Vouch(onward.Indication, located), c.describe(b, deviceSide, onward.Offer)
	b.up.Ask(c.Context, &onward, &passed{Message: m, asked: onward.Indication})
}

// controllingAnswered takes a response to a device's Invite or Update.
func (c *Calls) controllingAnswered(b *bridge, event leg.Event[*passed]) {
	request, response := event.For, event.Response
	accepted := response.Status.OK() || response.Status == mcptt.StatusAccepted
	update, _ := request.Body.(*mcptt.Update)
	// A refusal for want of media may still say that the emergency stands.
	recorded := response.CallType() != mcptt.Normal && request.asked.CallType() != mcptt.Normal
	if recorded || accepted && (update == nil || raised.Raises(request.asked, response)) {
		c.groups.Granted(b.device, b.up.To.Group, request.asked, response)
	}
	b.device.MissIf(recorded && b.ended) // The controlling function counts on this answer to tell it.
	if accepted && update != nil && leg.HasSpeech(&update.Offer) {
		b.bearer.Client = update.Offer.Endpoint
	}
	switch {
	case response.Status == mcptt.StatusAccepted:
		c.setBearer(b, response.Indication, response.Priority)
	case update == nil && b.ended, update != nil && !response.Status.Final():
	case response.Status.OK():
		c.passSuccess(b, request, *response)
	case !response.Status.Final():
		c.Reply(request.Message, response)
	case update == nil:
		c.SendStored(b.down.Answer(response))
		c.release(b)
	default:
		if c.Reply(request.Message, response); event.Kind == leg.Lost {
			c.lost(b, &b.down, response.Status)
		}
	}
}

func (c *Calls) passSuccess(b *bridge, request *passed, answer mcptt.Response) {
	if answer.Answer != nil {
		media := c.describe(b, controllingSide, *answer.Answer)
		answer.Answer, b.bearer.Server = &media, media.Endpoint
	}
	c.setBearer(b, answer.Indication, answer.Priority)
	reply := request.Reply(&answer)
	if b.down.State == leg.Invited {
		reply = b.down.Answer(&answer)
	}
	if !request.asked.HasIndicator() {
		c.Send(reply)
		return
	}
	c.raised.Track(b.up.To.Group, answer.Indication)
	granted := request.asked
	if c.SendStored(reply); answer.Alert == mcptt.False {
		granted.Alert = mcptt.False
	}
	c.post.Raised(b.device, b.party(), granted)
}
