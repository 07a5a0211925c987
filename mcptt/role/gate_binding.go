package role

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// UserStatus is what a participating function knows of its user.
type UserStatus struct {
	input
	User mcptt.UserID
	// Until is when the last registration ends.
	Until        time.Time
	Affiliations []mcptt.Affiliation

	credentials []credential
}

// credential is how a [Gate] recognises a device.
type credential struct {
	seat       seat
	token      tokenDigest
	registered bool
}

// Status returns a copy of what the function knows.
func (p *Participating) Status(now time.Time) UserStatus {
	status := UserStatus{User: p.user, Affiliations: p.affiliations.Snapshot().Affiliations}
	for _, device := range p.devices {
		if device.Expires.After(status.Until) {
			status.Until = device.Expires
		}
		if device.Token != "" {
			status.credentials = append(status.credentials, credential{seat: p.seatOf(device), token: device.Token, registered: device.registered(now)})
		}
	}
	return status
}

func (p *Participating) seatOf(device *binding) seat {
	return seat{peer: device.Peer, identity: cmp.Or(device.Identity, p.user)}
}

func (p *Participating) vetted(in Vetted) {
	m := in.Message
	switch body := m.Body.(type) {
	case nil:
		for _, device := range p.devices {
			if p.seatOf(device) == (seat{peer: m.Peer, identity: in.proof.identity}) {
				p.deregister(device)
			}
		}
	case *mcptt.Register:
		p.registerWith(m, body, in.proof)
	case *mcptt.Settings:
		if in.proof.verdict == noToken || p.authoriseBySettings(in) {
			p.receive(in.Received)
		}
	default:
		p.receive(in.Received)
	}
}

// authoriseBySettings is TS 24.379 7.3.3 steps 3a to 6. It answers only to refuse.
func (p *Participating) authoriseBySettings(in Vetted) bool {
	m := in.Message
	// When the registration is not known, the device is reached the way that it came.
	as, request := m, &mcptt.Register{Contact: m.Peer, Expires: maxRegistration}
	if offer := in.offer; offer != nil {
		as.Client, as.Session = cmp.Or(offer.client, m.Client), offer.session
		request.Contact, request.Expires = offer.contact, offer.expires.Sub(p.now)
	}
	device := cmp.Or(p.deviceOf(as), p.findDevice(func(b *binding) bool { return b.isAt(m, request) }))
	if device == nil && in.offer == nil {
		device = p.findDevice(func(b *binding) bool { return b.Peer == m.Peer && b.registered(p.now) })
	}
	if refusal := cmp.Or(p.refuseProof(m, device, in.proof), p.refuseRegistration(as, request, device)); refusal != nil {
		p.reply(m, refusal)
		return false
	}
	if device != nil && device.Peer == m.Peer && device.registered(p.now) {
		p.noteProof(device, in.proof)
	} else {
		p.bind(as, request, device, in.proof, func() {})
	}
	return true
}

// refuseProof decides whether what a request has shown may make or keep a binding.
//
// A binding lasts as long as its registration, which its own address may refresh with
// no token, or with one that cannot be judged. In an emergency a bad token is overlooked
// too, if it comes from that address or is the one that made the binding.
func (p *Participating) refuseProof(m mcptt.Message, device *binding, shown proof) *mcptt.Response {
	authorised := device != nil && device.Token != ""
	bound := authorised && device.Peer == m.Peer && device.registered(p.now)
	switch {
	case !p.host.Tokens || shown.verdict == goodToken:
		return nil
	case p.inEmergency() && (bound || authorised && device.Token == shown.token):
		return nil
	case bound && shown.verdict != badToken:
		return nil
	case shown.verdict == unjudgedToken:
		return &mcptt.Response{Status: mcptt.StatusOverloaded, Reason: "the token cannot be judged just now", RetryAfter: time.Second}
	}
	return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningAuthorisationFailed)
}

func (p *Participating) inEmergency() bool {
	return len(p.raised) > 0 || slices.ContainsFunc(p.legs, func(l *servedLeg) bool { return l.bearer.Type != mcptt.Normal })
}

func (p *Participating) noteProof(device *binding, shown proof) {
	if shown.verdict == goodToken {
		device.Token = shown.token
	}
	if shown.token != "" && shown.token == device.Token {
		if device.Identity = shown.identity; device.Identity == p.user {
			device.Identity = ""
		}
	}
}
