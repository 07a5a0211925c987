package hosted

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

const (
	// decisionWait is how long a floor request waits for the LMR system.
	decisionWait = 5 * time.Second
	// denyReferred is a cause that the standard does not use. A Floor Deny with it is
	// never sent.
	denyReferred floor.DenyCause = 254
	// RadiosReference is in the Track Info of the leg that radios share.
	RadiosReference floor.ParticipantRef = 1
)

// arbiter leaves a hosted group's floor to the LMR system. As the floor server's policy
// it sets aside every request that the server would consider. One that the LMR system
// grants is made again, on a floor that has been cleared for it.
type arbiter struct {
	floor.DefaultPolicy
	// asked are the requests of the present step, and referred those that wait.
	asked    []floor.Request
	referred []Referral
	// chosen is the latest grant; admitting is true while it is being made again.
	chosen    floor.Request
	admitting bool
	talkers   []mcptt.Talker
}

// Referral is the effect that asks the LMR system about a request.
type Referral struct {
	role.Effect
	floor.Request
	until time.Time
}

func (a *arbiter) Admit(request floor.Request) floor.DenyCause {
	if a.admitting {
		return 0
	}
	a.asked = append(a.asked, request)
	return denyReferred
}

func (a *arbiter) withdraw(leg mcptt.LegID) {
	a.referred = slices.DeleteFunc(a.referred, func(r Referral) bool { return r.Leg == leg })
}

func isReferral(packet []byte) bool {
	var message floor.Message
	return message.Unmarshal(packet) == nil && message.Type == floor.TypeDeny && message.Deny == denyReferred
}

func (a *arbiter) noteRelease(in role.FloorPacket) {
	var decoder floor.Decoder
	for message, rest, err := decoder.Next(in.Data); err == nil; message, rest, err = decoder.Next(rest) {
		if message.Type == floor.TypeRelease {
			a.withdraw(in.From)
		}
	}
}

// referRequests asks the LMR system about MCPTT users. A radio's request is that
// system's decision already (TS 29.380 6.3.4.3.3a).
func (g *Group) referRequests(now time.Time) {
	asked := g.asked
	g.asked = nil
	for _, request := range asked {
		repeated := slices.ContainsFunc(g.referred, func(r Referral) bool { return r.Leg == request.Leg && r.Rank == request.Rank })
		switch {
		case g.host.Gateway(request.User) != "":
			g.grant(now, request)
		case !repeated:
			g.withdraw(request.Leg)
			g.referred = append(g.referred, Referral{Request: request, until: now.Add(decisionWait)})
			g.emit(&Referral{Request: request})
		}
	}
}

// Decide grants, denies or revokes, and reports whether the user asks for the floor or has it.
func (g *Group) Decide(now time.Time, user mcptt.UserID, granted bool) bool {
	switch i := slices.IndexFunc(g.referred, func(r Referral) bool { return r.User == user }); {
	case i >= 0 && granted:
		g.grant(now, g.referred[i].Request)
	case i >= 0:
		g.deny(i)
	case len(g.talkers) == 0 || g.chosen.User != user:
		return false
	case !granted:
		g.clearFloor(now, floor.RevokeOther)
	}
	return true
}

func (g *Group) grant(now time.Time, request floor.Request) {
	g.withdraw(request.Leg)
	g.clearFloor(now, floor.RevokePreempted)
	g.chosen, g.admitting = request, true
	again := floor.Message{Type: floor.TypeRequest, User: request.User, Indicator: floor.IndicatorOf(request.Rank)}
	if g.host.Gateway(request.User) != "" {
		again.Track = floor.Some(floor.TrackInfo{References: []floor.ParticipantRef{RadiosReference}})
	}
	g.inject(now, request.Leg, again)
	g.admitting = false
}

func (g *Group) deny(index int) {
	leg, cause := g.referred[index].Leg, floor.DenyOther
	if len(g.talkers) > 0 {
		cause = floor.DenyAnotherHasPermission
	}
	g.withdraw(leg)
	g.tell(leg, floor.Message{Type: floor.TypeDeny, Deny: cause})
}

// clearFloor gives no grace: the radio channel is no longer the talker's.
func (g *Group) clearFloor(now time.Time, cause floor.RevokeCause) {
	for _, talker := range g.talkers {
		g.tell(talker.Leg, floor.Message{Type: floor.TypeRevoke, Revoke: cause})
		g.inject(now, talker.Leg, floor.Message{Type: floor.TypeRelease})
	}
}

func (g *Group) tell(leg mcptt.LegID, message floor.Message) {
	message.Indicator = floor.IndicatorOf(g.controlling.Status().Type)
	if packet, err := message.Marshal(); err == nil {
		g.emit(&role.SendFloor{Media: g.media, To: []mcptt.LegID{leg}, Packet: packet})
	}
}

// inject steps the role with a message as if the leg had sent it.
func (g *Group) inject(now time.Time, leg mcptt.LegID, message floor.Message) {
	if packet, err := message.Marshal(); err == nil {
		g.apply(g.controlling.Step(now, role.FloorPacket{Media: g.innerMedia, From: leg, Data: packet}))
	}
}
