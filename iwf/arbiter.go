package iwf

import (
	"fmt"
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
)

// arbiter leaves a hosted group's floor to the LMR system. As the floor server's policy
// it sets aside every request that the server would consider. One that the LMR system
// grants is made again, on a floor that has been cleared for it.
type arbiter struct {
	floor.DefaultPolicy
	// asked are the requests of the present step, and referred those that wait.
	asked    []floor.Request
	referred []referral
	// chosen is the latest grant; admitting is true while it is being made again.
	chosen    floor.Request
	admitting bool
	talkers   []mcptt.Talker
}

type referral struct {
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
	a.referred = slices.DeleteFunc(a.referred, func(r referral) bool { return r.Leg == leg })
}

func isReferral(packet []byte) bool {
	var message floor.Message
	return message.Unmarshal(packet) == nil && message.Type == floor.TypeDeny && message.Deny == denyReferred
}

func (h *hostedGroup) floorPacket(in role.FloorPacket) {
	var decoder floor.Decoder
	for message, rest, err := decoder.Next(in.Data); err == nil; message, rest, err = decoder.Next(rest) {
		if message.Type == floor.TypeRelease {
			h.withdraw(in.From)
		}
	}
	h.post(role.FloorPacket{Media: h.innerMedia, From: in.From, Data: slices.Clone(in.Data)})
}

// referRequests asks the LMR system about MCPTT users. A radio's request is that
// system's decision already (TS 29.380 6.3.4.3.3a).
func (h *hostedGroup) referRequests() {
	f, asked := h.f, h.asked
	h.asked = nil
	for _, request := range asked {
		repeated := slices.ContainsFunc(h.referred, func(r referral) bool { return r.Leg == request.Leg && r.Rank == request.Rank })
		switch {
		case f.isRadio(request.User):
			h.grant(request)
		case !repeated:
			h.withdraw(request.Leg)
			h.referred = append(h.referred, referral{request, f.now.Add(decisionWait)})
			about := event{Party: Party{Talkgroup: h.talkgroup}}
			f.emit(&FloorRequested{event: about, By: f.identify(request.User), Rank: f.config.shown(request.Rank)})
		}
	}
}

func (h *hostedGroup) decide(in Decide) error {
	if h == nil {
		return fmt.Errorf("%w: the MCPTT server decides the floor of talkgroup %d", ErrBadInput, in.Talkgroup)
	}
	switch i := slices.IndexFunc(h.referred, func(r referral) bool { return r.User == in.User }); {
	case i >= 0 && in.Granted:
		request := h.referred[i].Request
		h.withdraw(request.Leg)
		h.grant(request)
	case i >= 0:
		h.deny(i)
	case len(h.talkers) == 0 || h.chosen.User != in.User:
		return fmt.Errorf("%w: %s is not asking for the floor", ErrBadInput, in.User)
	case !in.Granted:
		h.clearFloor(floor.RevokeOther)
	}
	return nil
}

func (h *hostedGroup) grant(request floor.Request) {
	h.clearFloor(floor.RevokePreempted)
	h.chosen, h.admitting = request, true
	h.inject(request.Leg, floor.Message{Type: floor.TypeRequest, User: request.User, Indicator: floor.IndicatorOf(request.Rank)})
	h.admitting = false
}

func (h *hostedGroup) deny(index int) {
	leg, cause := h.referred[index].Leg, floor.DenyOther
	if len(h.talkers) > 0 {
		cause = floor.DenyAnotherHasPermission
	}
	h.withdraw(leg)
	h.tell(leg, floor.Message{Type: floor.TypeDeny, Deny: cause})
}

// clearFloor gives no grace: the radio channel is no longer the talker's.
func (h *hostedGroup) clearFloor(cause floor.RevokeCause) {
	for _, talker := range h.talkers {
		h.tell(talker.Leg, floor.Message{Type: floor.TypeRevoke, Revoke: cause})
		h.inject(talker.Leg, floor.Message{Type: floor.TypeRelease})
	}
}

func (h *hostedGroup) tell(leg mcptt.LegID, message floor.Message) {
	message.Indicator = floor.IndicatorOf(h.controlling.Status().Type)
	if packet, err := message.Marshal(); err == nil {
		h.f.emit(&role.SendFloor{Media: h.media, To: []mcptt.LegID{leg}, Packet: packet})
	}
}

// inject steps the role with a message as if the leg had sent it.
func (h *hostedGroup) inject(leg mcptt.LegID, message floor.Message) {
	if packet, err := message.Marshal(); err == nil {
		h.apply(h.controlling.Step(h.f.now, role.FloorPacket{Media: h.innerMedia, From: leg, Data: packet}))
	}
}
