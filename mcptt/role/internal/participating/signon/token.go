package signon

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Seat is where a client speaks from: an address, and a public user identity.
type Seat struct {
	Peer     mcptt.Address
	Identity mcptt.UserID
}

// Digest recognises a token, and cannot be used as one.
type Digest string

// DigestOf returns a token's digest.
func DigestOf(token string) Digest {
	sum := sha256.Sum256([]byte(token))
	return Digest(base64.RawURLEncoding.EncodeToString(sum[:16]))
}

// Verdict is what the authenticator has made of a token.
type Verdict uint8

// The verdicts.
const (
	NoToken Verdict = iota
	GoodToken
	BadToken
	UnjudgedToken
)

// Proof is what a request has shown.
type Proof struct {
	Verdict  Verdict
	Token    Digest
	Identity mcptt.UserID
}

// Offer is a registration that waits for service authorisation (TS 24.379 7.3.3).
type Offer struct {
	// Message has the [mcptt.Register].
	Message mcptt.Message
	Made    time.Time
}

// Stands reports whether the registration still runs. The zero Offer does not.
func (o Offer) Stands(now time.Time) bool { return o.Message.Body != nil && now.Before(o.ends()) }

func (o Offer) ends() time.Time {
	request := o.Message.Body.(*mcptt.Register)
	return o.Made.Add(min(request.Expires, longest(request)))
}

// Credential is how role.Gate recognises a device.
type Credential struct {
	Seat Seat
	// Origin is that of the device's requests from other sockets; see [mcptt.Message].
	Origin     mcptt.Address
	Token      Digest
	Registered bool
}

// OriginSeat is Seat for the device's other sockets.
func (c Credential) OriginSeat() Seat { return Seat{c.Origin, c.Seat.Identity} }

// Status returns when the last registration ends, and the credentials of the devices.
func (r *Registry) Status(now time.Time) (until time.Time, credentials []Credential) {
	for _, device := range r.devices {
		if device.bound.Expires.After(until) {
			until = device.bound.Expires
		}
		if device.bound.Token != "" {
			credential := Credential{Seat: r.seatOf(device), Token: device.bound.Token, Registered: device.Registered(now)}
			if len(device.bound.Listed) > 0 && device.bound.Listed[0].Origin != device.bound.Peer {
				credential.Origin = device.bound.Listed[0].Origin
			}
			credentials = append(credentials, credential)
		}
	}
	return until, credentials
}

func (r *Registry) seatOf(device *Device) Seat {
	return Seat{device.bound.Peer, cmp.Or(device.bound.Identity, r.User)}
}

// Leave ends the registrations at a seat that another user has taken.
func (r *Registry) Leave(seat Seat) {
	for _, device := range r.devices {
		if r.seatOf(device) == seat && device.Registered(r.Now) {
			r.deregister(device)
		}
	}
}

// Authorise takes the token in a device's settings (TS 24.379 7.3.3 steps 3a to 6), and returns
// the device. offer is the registration that came before, if it is known. It answers only to
// refuse, and then returns nil.
func (r *Registry) Authorise(m mcptt.Message, shown Proof, offer *Offer) *Device {
	// When the registration is not known, the device is reached the way that it came.
	as, request := m, &mcptt.Register{Contact: m.Peer, Expires: maxRegistration}
	if offer != nil {
		as, request = offer.Message, offer.Message.Body.(*mcptt.Register)
		as.Client = cmp.Or(as.Client, m.Client)
	}
	device := cmp.Or(r.named(as, request), r.find(func(d *Device) bool { return d.isAt(as.Peer, request.Contact) }))
	if device == nil && offer == nil {
		device = r.find(func(d *Device) bool { return r.signsOn(d, m) })
	}
	if refusal := cmp.Or(r.refuseProof(m, device, shown), r.refuseRegistration(as, request, device)); refusal != nil {
		r.Reply(m, refusal)
		return nil
	}
	// The token makes the settings a device's from any socket, but only a registration moves it.
	if device.speaksFrom(as.Peer, r.Now) || offer == nil && device != nil && device.Registered(r.Now) {
		r.noteProof(device, shown)
	} else {
		var arrival Arrival
		if device, arrival = r.bind(as, request, device, shown); offer != nil {
			device.bound.endAt(offer.ends())
		}
		r.owner.Bound(device, arrival)
	}
	if m.Client != "" && !device.IsCalled(m.Client) {
		device.bound.Alias = m.Client
	}
	return device
}

// refuseProof decides whether what a request has shown may make or keep a binding.
//
// A binding lasts as long as its registration, which its own address may refresh with
// no token, or with one that cannot be judged. In an emergency a bad token is overlooked
// too, if it comes from that address or is the one that made the binding.
func (r *Registry) refuseProof(m mcptt.Message, device *Device, shown Proof) *mcptt.Response {
	authorised := device != nil && device.bound.Token != ""
	bound := authorised && r.signsOn(device, m)
	switch {
	case !r.owner.WantsTokens() || shown.Verdict == GoodToken:
		return nil
	case r.owner.InEmergency() && (bound || authorised && device.bound.Token == shown.Token):
		return nil
	case bound && shown.Verdict != BadToken:
		return nil
	case shown.Verdict == UnjudgedToken:
		return part.Busy("the token cannot be judged just now")
	}
	return mcptt.Respond(mcptt.StatusForbidden, mcptt.WarningAuthorisationFailed)
}

func (r *Registry) noteProof(device *Device, shown Proof) {
	b := &device.bound
	if shown.Verdict == GoodToken {
		b.Token = shown.Token
	}
	if shown.Token != "" && shown.Token == b.Token {
		if b.Identity = shown.Identity; b.Identity == r.User {
			b.Identity = ""
		}
	}
	r.Changed()
}
