// Package arbiter runs the floor of a controlling function's call, and steers its relay.
package arbiter

import (
	"hash/fnv"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/controlling/multicast"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxHeld is how many floor messages wait for a leg's Confirm. The oldest go first.
const maxHeld = 8

// Config is what the server says about every floor.
type Config struct {
	Policy  floor.Policy
	Dialect func(mcptt.Device) floor.Dialect
}

// Arbiter is the floor of one call. Its methods that step the floor report whether the call
// has been silent for its hang time.
type Arbiter struct {
	*part.Context
	config     Config
	media      part.MediaID
	server     *floor.Server
	subchannel *multicast.Conversation
	// held are the messages for legs that may not have their answers yet, without which
	// they would mean nothing.
	held    map[mcptt.LegID][][]byte
	changed bool
}

// Call is what a floor is made for. Kept is set for one that an earlier run began.
type Call struct {
	ID    mcptt.CallID
	Media part.MediaID
	Type  mcptt.CallType
	Rules *group.Rules
	Kept  *floor.ServerState
}

// New returns the floor of a call, and the call's use of multicast.
func New(audience *multicast.Audience, config Config, call Call) (*Arbiter, *multicast.Conversation, error) {
	seed := fnv.New64a()
	seed.Write([]byte(call.ID))
	settings := floor.ServerConfigUnder(audience.Service, call.Rules)
	settings.Policy, settings.CallType, settings.Seed, settings.State = config.Policy, call.Type, seed.Sum64(), call.Kept
	settings.SSRC = mcptt.SSRC(seed.Sum64()>>32) | 1
	server, err := floor.NewServer(settings)
	subchannel := audience.Converse(call.Media, settings.SSRC)
	return &Arbiter{audience.Context, config, call.Media, server, subchannel, map[mcptt.LegID][][]byte{}, false}, subchannel, err
}

// Deadline returns the floor's next timer.
func (a *Arbiter) Deadline() time.Time { return a.server.Deadline() }

// Talkers returns the users who have the floor.
func (a *Arbiter) Talkers() (users []mcptt.UserID) {
	for _, talker := range a.server.Talkers() {
		users = append(users, talker.User)
	}
	return users
}

// HasUpstream reports whether a regroup's hub decides who talks.
func (a *Arbiter) HasUpstream() bool { return a.server.Upstream() != 0 }

// Taken reports whether anybody has the floor.
func (a *Arbiter) Taken() bool { return len(a.server.Talkers()) > 0 }

// OneWay reports whether the whole call is still one-way.
func (a *Arbiter) OneWay() mcptt.OneWay { return a.server.OneWay() }

// Broadcasting reports whether a broadcast has the floor, or waits for it.
func (a *Arbiter) Broadcasting() bool { return a.server.Broadcasting() }

// Brief returns the floor as it is kept.
func (a *Arbiter) Brief() floor.ServerState { return a.server.Brief() }

// TakeChanged reports whether the floor has done anything since the last call.
func (a *Arbiter) TakeChanged() (changed bool) {
	changed, a.changed = a.changed, false
	return changed
}

// Grants returns the requests that have the floor.
func (a *Arbiter) Grants() []floor.Request { return a.server.Talkers() }

// Offer returns the floor options for an invitation.
func (a *Arbiter) Offer(invited floor.Join) mcptt.FloorOptions { return a.server.Offer(invited) }

// Answer returns those for the answer to a leg's offer.
func (a *Arbiter) Answer(leg mcptt.LegID, offer mcptt.FloorOptions) mcptt.FloorOptions {
	return a.server.Answer(leg, offer)
}

// WithRights completes a device's request to join with what the rules give it.
func (a *Arbiter) WithRights(join floor.Join, device mcptt.Device, member group.Member) floor.Join {
	join.Priority, join.ReceiveOnly, join.MultiTalker = member.Priority, member.ReceiveOnly, member.MultiTalker
	link := slices.Contains(a.Links, mcptt.GroupID(device.User))
	join.Controlling = link && a.Regroup != ""
	if join.Trusted = link || !a.Private() && a.IsGateway(device.User); a.config.Dialect != nil {
		join.Dialect = a.config.Dialect(device)
	}
	return join
}

// Hold keeps back a leg's messages until [Arbiter.Free].
func (a *Arbiter) Hold(leg mcptt.LegID) { a.held[leg] = append(a.held[leg], nil...) }

// Holds reports whether a leg's messages are kept back.
func (a *Arbiter) Holds(leg mcptt.LegID) bool {
	_, held := a.held[leg]
	return held
}

// Free sends what was kept back for a leg.
func (a *Arbiter) Free(leg mcptt.LegID) {
	for _, packet := range a.held[leg] {
		a.SendFloor(a.media, []mcptt.LegID{leg}, packet, false)
	}
	a.Forget(leg)
}

// Forget drops what was kept back for a leg.
func (a *Arbiter) Forget(leg mcptt.LegID) { delete(a.held, leg) }

// Step takes an input that is one of several in the role's step.
func (a *Arbiter) Step(in floor.Input) (silent bool) { return a.apply(a.server.Step(a.Now, in), true) }

// Expire fires the timers that are due.
func (a *Arbiter) Expire() (silent bool) { return a.apply(a.server.Expire(a.Now), true) }

// Packet takes a floor message. It copies nothing, so it must be the step's last input.
func (a *Arbiter) Packet(from mcptt.LegID, data []byte) (silent bool) {
	return a.apply(a.server.Step(a.Now, floor.Packet{From: from, Data: data}), false)
}

// Speech is Packet for the news that a leg is talking.
func (a *Arbiter) Speech(from mcptt.LegID) (silent bool) {
	return a.apply(a.server.Step(a.Now, floor.Speech{From: from}), false)
}

func (a *Arbiter) apply(effects []floor.Effect, copied bool) (silent bool) {
	a.changed = a.changed || len(effects) > 0
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *floor.Send:
			if !a.subchannel.NoteFloor(effect) {
				continue
			}
			to, packet := effect.To, effect.Packet
			if copied || len(a.held) > 0 {
				packet = slices.Clone(packet)
				to = slices.DeleteFunc(slices.Clone(to), func(leg mcptt.LegID) bool { return a.keep(leg, packet) })
			}
			if len(to) > 0 {
				a.SendFloor(a.media, to, packet, effect.Multicast)
			}
		case *floor.Talkers:
			a.SetTalkers(a.media, effect.Talkers)
		case *floor.Inactive:
			silent = true
		}
	}
	return silent
}

func (a *Arbiter) keep(leg mcptt.LegID, packet []byte) bool {
	earlier, held := a.held[leg]
	if held {
		a.held[leg] = append(earlier[max(0, len(earlier)+1-maxHeld):], packet)
	}
	return held
}
