package iwf

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// hostedGroup is the controlling role for a group that the LMR system defines
// (TS 29.380 5.3). It is the server's own [role.Controlling], in which all the radios
// are one member, with the floor left to the LMR system.
type hostedGroup struct {
	f           *Function
	talkgroup   Talkgroup
	documents   role.Documents
	controlling *role.Controlling

	// inbox waits while the role is being stepped, or is opening its media.
	inbox   []role.Input
	opening bool
	// media is the relay session, which the role knows as innerMedia.
	media, innerMedia role.MediaID

	arbiter
}

func (f *Function) host(document *group.Group, records []mcptt.Record) (*hostedGroup, error) {
	if document == nil || f.byGroup[document.ID] != nil {
		return nil, fmt.Errorf("%w: a group is nil or given twice", ErrBadConfig)
	}
	talkgroup, err := f.config.Mapping.Talkgroup(document.ID)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadConfig, err)
	}
	own := *document
	own.Members = group.Members(group.Member{Rights: group.AllMemberRights, Required: true}, f.config.Identity)
	for user, member := range document.Members {
		if !f.isRadio(user) {
			own.Members[user] = member
		}
	}
	h := &hostedGroup{f: f, talkgroup: talkgroup, documents: role.Documents{Group: &own, Service: f.config.Service}}
	h.controlling, err = role.NewControlling(role.ServerConfig{
		Host:    &role.Host{Epoch: f.config.Epoch, Router: sides{f}, FloorPolicy: &h.arbiter},
		Subject: role.Subject{Group: own.ID}, Serial: uint64(len(f.hosted) + 1), State: recordsOfGroup(records, own.ID),
	})
	if err != nil {
		return nil, err
	}
	h.post(h.documents)
	f.hosted, f.byGroup[own.ID] = append(f.hosted, h), h
	return h, nil
}

// sides is a hosted group's router: radios are here, and everybody else at the server.
type sides struct{ f *Function }

func (s sides) Locate(subject role.Subject) mcptt.Address {
	switch {
	case subject.User == "":
		return ""
	case s.f.isRadio(subject.User):
		return radioSide
	}
	return s.f.config.Server
}

func (s sides) Trusts(peer mcptt.Address, subject role.Subject) bool {
	return peer == s.Locate(subject)
}

func (s sides) Gateway(user mcptt.UserID) mcptt.UserID {
	if s.f.isRadio(user) {
		return s.f.config.Identity
	}
	return ""
}

func (h *hostedGroup) post(in role.Input) { h.inbox = append(h.inbox, in) }

// fromRadios grants every right, since the LMR system has made its own checks.
func (h *hostedGroup) fromRadios(m mcptt.Message) {
	profile := &group.Profile{User: m.User, Rights: group.AllRights, Organization: h.f.config.Organization}
	h.post(role.Received{Message: m, Sender: profile})
}

// endCall releases everybody, as taking the group out of service for a moment does.
func (h *hostedGroup) endCall() {
	disabled := *h.documents.Group
	disabled.Disabled = true
	h.post(role.Documents{Group: &disabled, Service: h.documents.Service})
	h.post(h.documents)
}

// run steps the role with what waits, and reports whether anything did.
func (h *hostedGroup) run() (ran bool) {
	for ; len(h.inbox) > 0 && !h.opening; ran = true {
		in := h.inbox[0]
		h.inbox = h.inbox[1:]
		h.step(in)
	}
	return ran
}

func (h *hostedGroup) step(in role.Input) {
	h.apply(h.controlling.Step(h.f.now, in))
	h.referRequests()
}

func (h *hostedGroup) deadline() time.Time {
	next := h.controlling.Deadline()
	if len(h.referred) > 0 {
		return deadline.Earliest(next, h.referred[0].until)
	}
	return next
}

func (h *hostedGroup) expire() {
	if deadline.Due(h.controlling.Deadline(), h.f.now) {
		h.apply(h.controlling.Expire(h.f.now))
	}
	for len(h.referred) > 0 && deadline.Due(h.referred[0].until, h.f.now) {
		h.deny(0)
	}
}

func (h *hostedGroup) apply(effects []role.Effect) {
	f := h.f
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *role.Send:
			if effect.Message.Peer == radioSide {
				f.toRadios(effect.Message)
			} else {
				f.emit(effect)
			}
		case *role.Save:
			f.emit(&role.Save{Record: mcptt.Record{Key: KeyPrefix + effect.Record.Key, Value: effect.Record.Value}})
		case *role.OpenMedia:
			h.open(effect.Media)
		default:
			h.steerMedia(effect)
		}
	}
}

func (h *hostedGroup) open(inner role.MediaID) {
	h.opening = true
	h.f.openRelay(func(media role.MediaID, endpoint mcptt.Endpoint) {
		if h.opening = false; endpoint.Audio.IsValid() {
			h.media, h.innerMedia, h.f.relays[media] = media, inner, h
		}
		h.step(role.MediaOpened{Media: inner, Endpoint: endpoint})
	})
}

// steerMedia copies what the role would reuse in its next step.
func (h *hostedGroup) steerMedia(effect role.Effect) {
	f := h.f
	switch effect := effect.(type) {
	case *role.SendFloor:
		if !isReferral(effect.Packet) {
			f.emit(&role.SendFloor{Media: h.media, To: slices.Clone(effect.To), Packet: slices.Clone(effect.Packet)})
		}
	case *role.SetTalkers:
		h.talkers = slices.Clone(effect.Talkers)
		f.emit(&role.SetTalkers{Media: h.media, Talkers: h.talkers})
	case *role.SetLeg:
		f.emit(&role.SetLeg{Media: h.media, Leg: effect.Leg})
	case *role.RemoveLeg:
		h.withdraw(effect.Leg)
		f.emit(&role.RemoveLeg{Media: h.media, Leg: effect.Leg})
	case *role.CloseMedia:
		delete(f.relays, h.media)
		f.emit(&role.CloseMedia{Media: h.media})
		h.media, h.arbiter = 0, arbiter{}
	}
}
