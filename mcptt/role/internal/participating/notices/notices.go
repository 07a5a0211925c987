// Package notices passes alerts, their cancels and positions between a user's devices and
// the controlling functions (TS 24.379 12.1.2, 13.2).
package notices

import (
	"slices"

	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/location"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/membership"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/raised"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/signon"
)

// Post is the requests of one user that belong to no call.
type Post struct {
	*part.Context
	devices  *signon.Registry
	groups   *membership.Groups
	raised   *raised.List
	location location.LastKnown
	// Followers are stored.
	Followers []Follower
	// upward are a device's requests, and downward a controlling function's.
	upward   leg.Table[*request]
	downward leg.Table[copyTo]
}

// request is a device's notice. It is nil for what the device has had its answer to.
type request struct {
	mcptt.Message
	device *signon.Device
	asked  mcptt.Indication
}

// delivery is a controlling function's request, until one device has it or none can.
type delivery struct {
	mcptt.Message
	waiting int
}

// copyTo has no delivery if the request is this function's own.
type copyTo struct {
	*delivery
	device *signon.Device
	// prompted marks what the device has brought about by a request of its own.
	prompted bool
}

// maxPrompted is how many such requests a device may leave unanswered. It is sent no more.
const maxPrompted = 128

// New returns a post with nothing under way.
func New(devices *signon.Registry, groups *membership.Groups, raised *raised.List) Post {
	return Post{Context: devices.Context, devices: devices, groups: groups, raised: raised}
}

// Empty reports that nothing is under way.
func (p *Post) Empty() bool { return len(p.upward) == 0 && len(p.downward) == 0 }

// Waiting counts the devices' requests that are unanswered.
func (p *Post) Waiting() int { return len(p.upward) }

// Unfinished counts a device's notices that are unanswered, and what they have prompted that
// it has not answered.
func (p *Post) Unfinished(device *signon.Device) int {
	count := p.prompted(device)
	for _, sent := range p.upward {
		if sent != nil && sent.device == device {
			count++
		}
	}
	return count
}

func (p *Post) prompted(device *signon.Device) (count int) {
	for _, sent := range p.downward {
		if sent.prompted && sent.device == device {
			count++
		}
	}
	return count
}

// Forward sends on what a device has said, and counts it until it is answered.
func (p *Post) Forward(device *signon.Device, party mcptt.Party, body mcptt.Body) {
	p.upward.Ask(p.Context, p.ToControlling(device.ID(), party, body), nil)
}

// Vouch returns a client's indication as the server stands behind it: the caller is the
// authenticated user, under no alias but one that she holds, and an alert has the best location that is known (TS 23.379 10.6.2.6.3.1
// step 6). located is what a locator has said.
func (p *Post) Vouch(claimed mcptt.Indication, located *mcptt.Location) mcptt.Indication {
	p.location.Observe(p.Now, claimed.Location)
	claimed.SeenBy, claimed.Forwarder, claimed.Alias = "", "", p.groups.Held(claimed.Alias)
	claimed.Caller, claimed.Organization, claimed.Location = p.User, "", withSource(claimed.Location, mcptt.SourceAlert)
	if LacksPosition(claimed) {
		for _, known := range []*mcptt.Location{withSource(located, mcptt.SourceLocator), p.location.Get(p.Now, 0)} {
			if known != nil && (known.Position != nil || claimed.Location == nil) {
				claimed.Location = known
				break
			}
		}
	}
	return claimed
}

// LacksPosition reports whether an indication is an alert without a position.
func LacksPosition(i mcptt.Indication) bool {
	return i.Alert == mcptt.True && (i.Location == nil || i.Location.Position == nil)
}

func withSource(location *mcptt.Location, source mcptt.LocationSource) *mcptt.Location {
	if location == nil || location.Source == source {
		return location
	}
	copied := *location
	copied.Source = source
	return &copied
}

// askForPosition is TS 24.379 13.2.3, for an alert that went out without one.
func (p *Post) askForPosition(device *signon.Device, sent mcptt.Indication) {
	if LacksPosition(sent) && p.prompted(device) < maxPrompted {
		request := p.devices.ToClient(device, mcptt.Party{}, &mcptt.LocationRequest{ID: mcptt.LocationRequestID(p.NewID())})
		p.downward.Ask(p.Context, request, copyTo{device: device, prompted: true})
	}
}

// FromClient is TS 24.379 12.1.2.1. An emergency may exceed N2 (note 4).
func (p *Post) FromClient(m mcptt.Message, device *signon.Device, located *mcptt.Location) {
	if m.Group == "" && m.Partner == "" {
		p.Reply(m, part.Refusal(mcptt.StatusBadRequest, "the request names no group"))
		return
	}
	claimed := m.Body.(*mcptt.Notice).Indication
	if claimed.Forwarder != "" && claimed.Alert == mcptt.True && claimed.OriginatedBy != "" && m.Group != "" {
		// The alert and its position are another user's, so nothing of it is noted here.
		alert := &mcptt.Notice{Indication: mcptt.Indication{
			Alert: mcptt.True, Caller: p.User, Forwarder: p.User, OriginatedBy: claimed.OriginatedBy,
			Organization: claimed.Organization, Location: withSource(claimed.Location, mcptt.SourceAlert),
		}}
		p.upward.Ask(p.Context, p.ToControlling(device.ID(), part.PartyOf(m), alert), &request{Message: m, device: device})
		return
	}
	asked := p.Vouch(claimed, located)
	p.upward.Ask(p.Context, p.ToControlling(device.ID(), part.PartyOf(m), &mcptt.Notice{Indication: asked}), &request{m, device, asked})
}

// RefuseCaller is TS 24.379 11.1.1.3.2: the profile says who may reach the user privately.
func (p *Post) RefuseCaller(m mcptt.Message) *mcptt.Response {
	switch {
	case m.Group != "" || len(p.devices.Devices()) == 0:
		return nil
	case p.Profile == nil:
		return part.TryAgain()
	}
	return p.Profile.RefusePrivateCallFrom(m.Partner)
}

// Deliver is TS 24.379 12.1.2.2 and 12.1.2.3. The first device to acknowledge does so for the
// user; one that is missed is told again when it next registers.
func (p *Post) Deliver(m mcptt.Message, news mcptt.Indication) {
	p.raised.Track(m.Group, news)
	// An alert is no call, so the callee's limits on callers do not apply.
	_, notice := m.Body.(*mcptt.Notice)
	if refusal := p.RefuseCaller(m); refusal != nil && notice && news.CallType() != mcptt.Normal && news.Alert != mcptt.True {
		p.Reply(m, refusal)
		return
	}
	devices := p.groups.Targets(m)
	if !notice {
		devices = slices.DeleteFunc(devices, func(device *signon.Device) bool { return p.prompted(device) >= maxPrompted })
	}
	if len(devices) == 0 {
		p.Reply(m, mcptt.Respond(mcptt.StatusNotFound))
	}
	shared := &delivery{m, len(devices)}
	for _, device := range devices {
		p.downward.Ask(p.Context, p.devices.ToClient(device, part.PartyOf(m), m.Body), copyTo{shared, device, !notice})
	}
}

// Answered takes a response.
func (p *Post) Answered(m mcptt.Message) {
	if sent, response := p.downward.Take(m); response != nil {
		p.deviceAnswered(sent, response)
	} else if sent, response := p.upward.Take(m); response != nil && sent != nil {
		granted := response.Status.OK() && raised.Raises(sent.asked, response)
		if granted {
			p.groups.Granted(sent.device, sent.Group, sent.asked, response)
		}
		if p.Acknowledge(sent.Message, response); granted {
			p.Raised(sent.device, part.PartyOf(sent.Message), sent.asked)
		}
	}
}

func (p *Post) deviceAnswered(sent copyTo, response *mcptt.Response) {
	reached := response.Status.OK()
	if sent.delivery != nil {
		if sent.device.MissIf(response.Status.Transient()); !reached && !sent.prompted && (sent.Group != "" || sent.Peer == "") {
			sent.device.PausedIn(part.PartyOf(sent.Message))
		}
		if sent.waiting--; sent.waiting == 0 || sent.waiting > 0 && reached {
			sent.waiting = -1
			p.Reply(sent.Message, response)
		}
	}
	if reached {
		p.groups.HeardFrom(sent.device)
	}
}
