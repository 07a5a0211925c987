package role

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/mcptt"
)

// maxSubscriptions is per device. One more ends the oldest.
const maxSubscriptions = 4

// subscription is a device's subscription to its user's affiliations.
type subscription struct {
	device  *binding
	session mcptt.SessionID
	only    mcptt.ClientID
	expires time.Time
}

func (p *Participating) limit() affiliation.Limit {
	var limit affiliation.Limit
	if p.profile != nil {
		limit.Groups = p.profile.MaxAffiliations
	}
	for _, device := range p.devices {
		if !device.registered(p.now) {
			limit.Except = append(limit.Except, device.ID)
		}
	}
	return limit
}

// affiliate is TS 24.379 9.2.2.2.3.
func (p *Participating) affiliate(m mcptt.Message, device *binding, request *mcptt.Affiliate) {
	if m.Partner != "" && m.Partner != p.user {
		p.reply(m, refusal(mcptt.StatusForbidden, "a user may change only their own affiliations"))
		return
	}
	if p.profile == nil {
		p.reply(m, tryAgain())
		return
	}
	effects := p.affiliations.Step(p.now, affiliation.Publish{Client: device.ID, Groups: request.Groups, ID: request.ID, Limit: p.limit()})
	response := &mcptt.Response{Status: mcptt.StatusOK, Expires: mcptt.Forever}
	report := effects[0].(*affiliation.Report)
	if report.Trimmed {
		response.Warnings = []mcptt.Warning{mcptt.WarningTooManyAffiliations}
	}
	p.save()
	p.acknowledge(m, response)
	p.notifyAll(report.ID)
	p.applyAffiliation(effects[1:])
}

// affiliateByProfile is TS 24.379 9.2.2.2.15.
func (p *Participating) affiliateByProfile(device *binding) {
	if p.profile != nil {
		p.stepAffiliation(affiliation.Publish{Client: device.ID, Groups: p.profile.ImplicitAffiliations, Add: true, Limit: p.limit()})
	}
}

// refreshRemoteGroups runs with each registration, since another server may have
// lost its store without our knowing.
func (p *Participating) refreshRemoteGroups(device *binding) {
	for _, a := range p.affiliations.Snapshot().Affiliations {
		wasRemote := slices.ContainsFunc(p.raised, func(r raised) bool { return r.Group == a.Group && r.Epoch != "" })
		if a.Client == device.ID && (wasRemote || p.host.locate(Subject{Group: a.Group}) != "") {
			p.stepAffiliation(affiliation.Refresh{Group: a.Group})
		}
	}
}

// affiliateImplicitly follows a request that the group has accepted.
func (p *Participating) affiliateImplicitly(device *binding, group mcptt.GroupID) {
	if slices.Contains(p.devices, device) {
		p.stepAffiliation(affiliation.Implicit{Client: device.ID, Group: group, Announce: p.host.locate(Subject{Group: group}) != ""})
	}
}

func (p *Participating) stepAffiliation(in affiliation.UserInput) {
	p.applyAffiliation(p.affiliations.Step(p.now, in))
}

func (p *Participating) applyAffiliation(effects []affiliation.UserEffect) {
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *affiliation.Report:
			p.save()
			p.notifyAll(effect.ID)
		case *affiliation.Forward:
			group := effect.Group
			p.send(p.toControlling(effect.Arrived, mcptt.Party{Group: group}, &mcptt.GroupAffiliation{Clients: effect.Clients}), func(r *mcptt.Response) {
				if r.Status.OK() {
					p.checkEpoch(group, r.Epoch)
				}
				if r.Status.Final() {
					p.stepAffiliation(affiliation.Forwarded{Group: group, Status: r.Status})
				}
			})
		}
	}
}

// subscribe is TS 24.379 9.2.2.2.4.
func (p *Participating) subscribe(m mcptt.Message, device *binding, request *mcptt.Subscribe) {
	if m.Partner != "" && m.Partner != p.user {
		p.reply(m, refusal(mcptt.StatusForbidden, "a user may watch only their own affiliations"))
		return
	}
	p.subscriptions = slices.DeleteFunc(p.subscriptions, func(s *subscription) bool { return s.session == m.Session })
	own := slices.DeleteFunc(slices.Clone(p.subscriptions), func(s *subscription) bool { return s.device != device })
	if len(own) >= maxSubscriptions {
		own[0].expires = p.now
		p.notify(own[0], "")
	}
	expires := max(0, min(request.Expires, mcptt.Forever))
	s := &subscription{device: device, session: m.Session, only: request.Only, expires: p.now.Add(expires)}
	p.subscriptions = append(p.subscriptions, s)
	p.reply(m, &mcptt.Response{Status: mcptt.StatusOK, Expires: expires})
	p.notify(s, "")
}

func (p *Participating) notifyAll(id mcptt.PublishID) {
	for _, s := range slices.Clone(p.subscriptions) {
		p.notify(s, id)
	}
}

// notify is TS 24.379 9.2.2.2.5. It ends a subscription whose time is up.
func (p *Participating) notify(s *subscription, id mcptt.PublishID) {
	status := &mcptt.AffiliationStatus{ID: id, Expires: max(0, s.expires.Sub(p.now))}
	end := func() {
		p.subscriptions = slices.DeleteFunc(p.subscriptions, func(other *subscription) bool { return other == s })
	}
	if status.Expires == 0 {
		end()
	}
	if !s.device.registered(p.now) {
		return
	}
	for _, a := range p.affiliations.Snapshot().Affiliations {
		device := p.findDevice(func(b *binding) bool { return b.ID == a.Client })
		if device != nil && device.registered(p.now) && (s.only == "" || device.isCalled(s.only)) {
			a.Client = device.name()
			status.Affiliations = append(status.Affiliations, a)
		}
	}
	m := p.toClient(s.device, mcptt.Party{}, status)
	m.Session = s.session
	p.send(m, func(r *mcptt.Response) {
		switch {
		case r.Status == mcptt.StatusNoSession:
			end()
		case r.Status.Transient():
			s.device.missed = true
		}
	})
}
