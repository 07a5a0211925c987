package role

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
)

// requestOf works out who is asking, and with whose rights.
func (c *Controlling) requestOf(in Received, carrier emergency.Carrier) emergency.Request {
	m := in.Message
	request := emergency.Request{From: c.deviceOf(m, m.Client), Caller: m.User, Profile: in.Sender, Carrier: carrier, Indication: IndicationOf(m.Body)}
	if gateway := c.host.Gateway(m.User); gateway != "" && m.Peer != "" {
		request.Profile = cmp.Or(in.Sender, in.Gateway)
		if c.pair == nil && !c.state.Affiliated(request.From) {
			request.From = mcptt.Device{User: gateway}
		}
		if named := request.Indication.Caller; request.From.User == gateway && named != "" && named != m.User && c.host.Gateway(named) == gateway {
			request.Caller, request.Profile = named, in.Gateway
		}
		if request.Profile != nil && request.Profile.User != request.From.User {
			borrowed := *request.Profile
			borrowed.User, request.Profile = request.From.User, &borrowed
		}
	}
	if request.Profile != nil && request.Profile.User != request.From.User {
		request.Profile = nil
	}
	if c.pair != nil {
		request.Profile = privateRights(request.Profile, c.otherThan(m.User))
	} else if c.live != nil {
		for _, talker := range c.live.floor.Talkers() {
			request.Talkers = append(request.Talkers, talker.User)
		}
	}
	return request
}

// judge is [emergency.Group.Judge], but a sender whose profile may yet be found is
// told to try again.
func (c *Controlling) judge(in Received, request emergency.Request) emergency.Decision {
	decision := c.state.Judge(request)
	if decision.Refusal != nil && decision.Refusal.Status == mcptt.StatusForbidden && in.SenderUnavailable {
		decision.Refusal = tryAgain()
	}
	return decision
}

// grant carries out a request that judge has passed, and reports whether the
// group's type has changed.
func (c *Controlling) grant(m mcptt.Message, request emergency.Request, decision emergency.Decision) bool {
	if decision.Affiliates && c.pair == nil {
		c.setPeer(request.From, m.Peer)
	}
	if callee := (mcptt.Device{User: c.otherThan(m.User)}); c.pair != nil && request.Indication.HasIndicator() && !c.state.Affiliated(callee) {
		c.applyState(c.state.Step(c.now, emergency.Enrol{Device: callee}))
	}
	c.applyState(c.state.Step(c.now, request))
	return c.followState()
}

// notice is TS 24.379 12.1.3.
func (c *Controlling) notice(in Received, notice *mcptt.Notice) {
	m, request := in.Message, c.requestOf(in, emergency.InNotice)
	if refusal := c.refuseWithoutDocument(); refusal != nil {
		c.reply(m, refusal)
		return
	}
	decision := c.judge(in, request)
	if decision.Refusal != nil {
		c.reply(m, decision.Refusal)
		return
	}
	newcomer := decision.Affiliates && !c.state.Affiliated(request.From)
	if c.grant(m, request, decision) {
		c.restateAll()
	}
	c.flushTells()
	c.confirm(m, mcptt.Respond(mcptt.StatusOK))

	receipt := m.Reply(nil)
	receipt.Session, receipt.Body = "", &mcptt.Receipt{Indication: decision.Outcome, ForAlert: notice.Alert != mcptt.Absent}
	c.send(receipt, nil) // 6.3.3.1.20
	if newcomer {
		c.bringIn([]mcptt.Device{request.From})
	}
}

func (c *Controlling) applyState(effects []emergency.GroupEffect) {
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *emergency.Change:
			c.emit(&Transition{Subject: c.subject, Change: *effect})
		case *emergency.Keep:
			c.effects = c.appendRecord(c.effects, effect.User)
		case *emergency.Tell:
			c.tells, c.carriers = append(c.tells, effect), nil
		}
	}
}

// followState brings the call and the floor in line with the group's state, and
// reports whether its type has changed.
func (c *Controlling) followState() (changed bool) {
	callType := c.state.Type()
	if changed = callType != c.call.Type(); changed {
		c.stepCall(call.SetType{Type: callType})
	}
	if c.live == nil {
		return changed
	}
	if changed {
		c.stepFloor(floor.SetCallType{Type: callType})
	}
	var moved []*callLeg
	for _, leg := range c.live.legs {
		if leg.joined && leg.rank != c.state.Rank(leg.user) {
			moved = append(moved, leg)
		}
	}
	slices.SortFunc(moved, byLegID)
	for _, leg := range moved {
		leg.rank = c.state.Rank(leg.user)
		c.stepFloor(floor.SetRank{Leg: leg.id, Rank: leg.rank})
	}
	return changed
}

// carrier returns the tell that a message of the call can bring to a device: one that
// gives the group's present type.
func (c *Controlling) carrier(device mcptt.Device) *emergency.Tell {
	if c.carriers == nil && len(c.tells) > 0 {
		c.carriers = make(map[mcptt.Device]*emergency.Tell, len(c.tells))
		for _, tell := range c.tells {
			news := tell.Indication
			if (news.Emergency != mcptt.Absent || news.ImminentPeril != mcptt.Absent) && news.CallType() == c.state.Type() {
				c.carriers[tell.Device] = tell
			}
		}
	}
	return c.carriers[device]
}

// carry takes a device's carrier.
func (c *Controlling) carry(device mcptt.Device) *emergency.Tell {
	tell := c.carrier(device)
	if tell == nil {
		return nil
	}
	taken := *tell
	*tell = emergency.Tell{}
	delete(c.carriers, device)
	return &taken
}

// flushTells sends as notices what no message of the call has carried (TS 24.379
// 6.3.3.1.11).
func (c *Controlling) flushTells() {
	var notice *mcptt.Notice
	for i := 0; i < len(c.tells); i++ { //nolint:intrange // A multicast may free further tells.
		tell := c.tells[i]
		if tell.Device.User == "" {
			continue
		}
		if notice == nil || notice.Indication != tell.Indication {
			notice = &mcptt.Notice{Indication: tell.Indication}
		}
		if c.multicasts(tell) {
			c.broadcast(tell, notice)
			continue
		}
		c.send(c.toMember(tell.Device, notice), func(response *mcptt.Response) { c.noticeAnswered(tell, response.Status) })
	}
	c.tells, c.carriers = nil, nil
}

func (c *Controlling) noticeAnswered(tell *emergency.Tell, status mcptt.Status) {
	switch {
	case !status.Final():
	case status.OK():
		c.told(tell, emergency.Acknowledged)
		if c.live != nil && c.live.unreached[tell.Device] {
			delete(c.live.unreached, tell.Device)
			c.bringIn([]mcptt.Device{tell.Device})
		}
	case status.Transient() || status == mcptt.StatusBusy || status == mcptt.StatusNotFound && c.pair.lingers():
		c.told(tell, emergency.Unanswered)
	default:
		c.told(tell, emergency.Away)
	}
}

func (c *Controlling) told(tell *emergency.Tell, delivery emergency.Delivery) {
	c.applyState(c.state.Step(c.now, emergency.Told{Device: tell.Device, Ticket: tell.Ticket, Delivery: delivery}))
}

// carried reports how the message that took a tell has fared, and returns the tell
// while that is open. A device that rings has the news.
func (c *Controlling) carried(tell *emergency.Tell, status mcptt.Status) *emergency.Tell {
	switch {
	case tell == nil:
	case status.OK() || status == mcptt.StatusRinging:
		c.told(tell, emergency.Acknowledged)
	case status.Final():
		c.told(tell, emergency.NotCarried)
	default:
		return tell
	}
	return nil
}

// stating returns the indicators with which an invitation or update states a type
// (TS 24.379 6.3.3.1.6, 6.3.3.1.7, 6.3.3.1.10, 6.3.3.1.15).
func stating(news mcptt.Indication, was, is mcptt.CallType) mcptt.Indication {
	switch {
	case is == mcptt.Emergency:
		if news.Emergency = mcptt.True; news.Alert == mcptt.Absent {
			news.Alert = mcptt.False
		}
	case is == mcptt.ImminentPeril:
		news.ImminentPeril = mcptt.True
	case was != mcptt.Normal:
		news.Emergency = mcptt.False
	}
	if was == mcptt.ImminentPeril && is != was {
		news.ImminentPeril = mcptt.False
	}
	return news
}
