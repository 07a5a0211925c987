package role

import (
	"cmp"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// raised is what the user has raised in one group, as far as this function has seen.
type raised struct {
	Group     mcptt.GroupID
	Alert     bool `json:",omitzero"`
	Emergency bool `json:",omitzero"`
	// Press is the latest of the alert, which the cancel of an earlier one does not end.
	Press mcptt.Activation `json:",omitzero"`
	// Epoch is that of the other server which accepted it, if one did and said so.
	Epoch mcptt.Epoch `json:",omitzero"`
}

// vouch returns a client's indication as the server stands behind it: the caller is
// the authenticated user, and an alert has the best location that is known
// (TS 23.379 10.6.2.6.3.1 step 6).
func (p *Participating) vouch(in Received, claimed mcptt.Indication) mcptt.Indication {
	claimed.Caller, claimed.Organization = p.user, ""
	own := claimed.Location
	p.location.Observe(p.now, own)
	claimed.Location = withSource(own, mcptt.SourceAlert)
	if NeedsLocation(in.Message) {
		for _, known := range []*mcptt.Location{withSource(in.Located, mcptt.SourceLocator), p.location.Get(p.now, 0)} {
			if known != nil && (known.Position != nil || claimed.Location == nil) {
				claimed.Location = known
				break
			}
		}
	}
	return claimed
}

func withSource(location *mcptt.Location, source mcptt.LocationSource) *mcptt.Location {
	if location == nil || location.Source == source {
		return location
	}
	copied := *location
	copied.Source = source
	return &copied
}

// noticeFromClient is TS 24.379 12.1.2.1. An emergency may exceed N2 (note 4).
func (p *Participating) noticeFromClient(in Received, device *binding, notice *mcptt.Notice) {
	m := in.Message
	if m.Group == "" && m.Partner == "" {
		p.reply(m, refusal(mcptt.StatusBadRequest, "the request names no group"))
		return
	}
	asked := p.vouch(in, notice.Indication)
	p.forward(p.toControlling(device.ID, partyOf(m), &mcptt.Notice{Indication: asked}), func(response *mcptt.Response) {
		if !response.Status.Final() {
			return
		}
		granted := response.Status.OK() && raisesSomething(asked, response)
		if granted {
			p.noteRaised(device, m.Group, asked, response)
		}
		p.acknowledge(m, response)
		if granted {
			p.askForLocation(device, asked)
		}
	})
}

func raisesSomething(asked mcptt.Indication, response *mcptt.Response) bool {
	return asked.Alert == mcptt.True && response.Alert != mcptt.False || asked.CallType() != mcptt.Normal
}

// noteRaised follows a granted request, which affiliates its sender (9.2.2.2.13).
func (p *Participating) noteRaised(device *binding, group mcptt.GroupID, asked mcptt.Indication, response *mcptt.Response) {
	if group == "" {
		return
	}
	p.affiliateImplicitly(device, group)
	p.checkEpoch(group, response.Epoch)
	p.setRaised(group, func(r *raised) {
		if asked.Alert == mcptt.True && response.Alert != mcptt.False {
			r.Alert, r.Press = true, max(r.Press, asked.Activation)
		}
		r.Emergency = r.Emergency || asked.Emergency == mcptt.True
		r.Epoch = response.Epoch
	})
}

// checkEpoch takes the epoch of a group's controlling function. If that is not the run
// which accepted the user's emergency, it may have lost it. The devices are then shown
// a new epoch of our own, which makes them raise theirs again.
func (p *Participating) checkEpoch(group mcptt.GroupID, epoch mcptt.Epoch) {
	if !slices.ContainsFunc(p.raised, func(r raised) bool { return r.Group == group && r.Epoch != epoch }) {
		return
	}
	p.setRaised(group, func(r *raised) { r.Epoch = epoch })
	for _, device := range p.devices {
		device.losses++
	}
}

// track follows the cancels that pass on their way to the user.
func (p *Participating) track(group mcptt.GroupID, news mcptt.Indication) {
	if len(p.raised) == 0 {
		return
	}
	p.setRaised(group, func(r *raised) {
		own := cmp.Or(news.OriginatedBy, news.Caller, p.user) == p.user
		stale := news.Activation != 0 && news.Activation < r.Press
		r.Alert = r.Alert && (news.Alert != mcptt.False || news.CallType() != mcptt.Normal || !own || stale)
		r.Emergency = r.Emergency && news.Emergency != mcptt.False
	})
}

func (p *Participating) setRaised(group mcptt.GroupID, change func(*raised)) {
	before := raised{Group: group}
	at := slices.IndexFunc(p.raised, func(r raised) bool { return r.Group == group })
	if at >= 0 {
		before = p.raised[at]
	}
	after := before
	if change(&after); after == before || at < 0 && !after.Alert && !after.Emergency {
		return
	}
	if at >= 0 {
		p.raised = slices.Delete(p.raised, at, at+1)
	}
	if after.Alert || after.Emergency {
		p.raised = append(p.raised, after)
	}
	p.save()
}

// askForLocation is TS 24.379 13.2.3, for an alert that went out without a position.
func (p *Participating) askForLocation(device *binding, sent mcptt.Indication) {
	if sent.Alert == mcptt.True && (sent.Location == nil || sent.Location.Position == nil) {
		p.send(p.toClient(device, mcptt.Party{}, &mcptt.LocationRequest{ID: mcptt.LocationRequestID(p.newID())}), nil)
	}
}

// locationReport is TS 24.379 13.2.4. The groups in which the user's alert stands
// are told too.
func (p *Participating) locationReport(m mcptt.Message, device *binding, report *mcptt.LocationReport) {
	p.reply(m, mcptt.Respond(mcptt.StatusOK))
	if !p.location.Observe(p.now, report.Location) {
		return
	}
	for _, r := range p.raised {
		if r.Alert {
			update := &mcptt.LocationReport{Emergency: true, Location: p.location.Get(p.now, 0)}
			p.forward(p.toControlling(device.ID, mcptt.Party{Group: r.Group}, update), func(*mcptt.Response) {})
		}
	}
}

// targets returns the registered devices that a controlling function's request is
// for. Another server may name only the user.
func (p *Participating) targets(m mcptt.Message) []*binding {
	clients := []mcptt.ClientID{m.Client}
	if m.Client == "" {
		clients = p.affiliations.Clients(m.Group)
	}
	var devices []*binding
	for _, device := range p.devices {
		if device.registered(p.now) && (len(clients) == 0 || slices.Contains(clients, device.ID)) {
			devices = append(devices, device)
		}
	}
	return devices
}

// deliver is TS 24.379 12.1.2.2 and 12.1.2.3. The first device to acknowledge does so
// for the user; one that is missed is told again when it next registers.
func (p *Participating) deliver(m mcptt.Message) {
	devices := p.targets(m)
	if len(devices) == 0 {
		p.reply(m, mcptt.Respond(mcptt.StatusNotFound))
		return
	}
	waiting := len(devices)
	for _, device := range devices {
		p.send(p.toClient(device, partyOf(m), m.Body), func(response *mcptt.Response) {
			if !response.Status.Final() {
				return
			}
			device.missed = device.missed || response.Status.Transient()
			if waiting--; waiting == 0 || waiting > 0 && response.Status.OK() {
				waiting = -1
				p.reply(m, response)
			}
		})
	}
}
