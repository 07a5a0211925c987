package iwf

import (
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Function is the interworking function.
//
// It is stepped with the inputs of this package, and with [role.Received],
// [role.MediaOpened], [role.FloorPacket] and [role.SpeechHeard]. Its effects are those
// of this package, and [role.Send], [role.Save] and the media effects of a server's
// role. As there, an effect that opens media comes last, and its answer must be the
// next input.
type Function struct {
	out    *outlet
	groups *groups
	radios *radios
}

// NewFunction returns a function that is due at once, to affiliate and to tell both
// sides of what was restored.
func NewFunction(config Config) (f *Function, err error) {
	if err := config.complete(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadConfig, err)
	}
	f = &Function{out: &outlet{config: config, servers: servers{list: append([]mcptt.Address{config.Server}, config.Standbys...)}}}
	f.out.config.State = nil
	if f.groups, err = newGroups(f.out, config.State); err != nil {
		return nil, err
	}
	if f.radios, err = newRadios(f.out, f.groups, config.State); err != nil {
		return nil, err
	}
	return f, nil
}

// Step takes one input.
func (f *Function) Step(now time.Time, in role.Input) []role.Effect {
	f.out.now = now
	switch in := in.(type) {
	case role.Received:
		f.fromServer(in.Message)
	case role.MediaOpened:
		f.out.ports.Post(in.Media, in)
	case role.FloorPacket:
		f.out.ports.Post(in.Media, in)
	case role.SpeechHeard:
		f.out.ports.Post(in.Media, in)
	case FrameHeard:
		f.out.ports.Post(in.Media, in)
	default:
		if err := f.radios.fromLMR(in); err != nil {
			f.out.emit(&Rejected{Err: err})
		}
	}
	return f.end()
}

// fromServer takes a message from the transport.
func (f *Function) fromServer(m mcptt.Message) {
	f.out.servers.heard(m)
	switch hosted := f.groups.byID[m.Group] != nil; {
	case !f.out.servers.knows(m.Peer) || m.From == mcptt.Client:
		// Not by reply, which would take a peer named radioSide at its word.
		if m.WantsResponse() {
			f.out.emit(&role.Send{Message: m.Reply(refusal(mcptt.StatusForbidden, "this peer is not the function's server"))})
		}
	case hosted && m.To == mcptt.Controlling:
		f.groups.fromServer(m.Group, m)
	case m.From == mcptt.Controlling && f.groups.byID[mcptt.GroupID(m.User)] != nil: // A regroup addresses a constituent as a member.
		f.groups.fromServer(mcptt.GroupID(m.User), m)
	case hosted:
		f.out.reply(m, refusal(mcptt.StatusForbidden, "this peer does not speak for the group"))
	case m.To == mcptt.Controlling:
		f.out.reply(m, refusal(mcptt.StatusNotFound, "the LMR system defines no such group", mcptt.WarningNoSuchGroup))
	default:
		f.radios.receive(m)
	}
}

// Deadline returns the next timer; zero when none runs.
func (f *Function) Deadline() time.Time {
	return deadline.Earliest(f.radios.deadline(), f.groups.deadline())
}

// Expire fires the timers that are due.
func (f *Function) Expire(now time.Time) []role.Effect {
	f.out.now = now
	return f.end()
}

// Snapshot returns what outlives a restart, which calls do not.
func (f *Function) Snapshot() []mcptt.Record {
	return append(f.radios.snapshot(), f.groups.snapshot()...)
}

// end lets the two roles talk until they have no more to say.
func (f *Function) end() []role.Effect {
	for f.radios.pursue(); f.groups.run(f.radios); {
		f.radios.pursue()
	}
	return f.out.flush(f.radios.save())
}
