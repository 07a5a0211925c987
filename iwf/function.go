package iwf

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// radioSide is the address at which the function's controlling roles reach its
// participating one. Messages to and from it never leave the machine.
const radioSide mcptt.Address = "iwf:radios"

// Function is the interworking function.
//
// It is stepped with the inputs of this package, and with [role.Received],
// [role.MediaOpened], [role.FloorPacket] and [role.SpeechHeard]. Its effects are those
// of this package, and [role.Send], [role.Save] and the media effects of a server's
// role. As there, an effect that opens media comes last, and its answer must be the
// next input.
type Function struct {
	config   Config
	profiles map[mcptt.UserID]*group.Profile

	channels  []*channel
	byParty   map[Party]*channel
	hosted    []*hostedGroup
	byGroup   map[mcptt.GroupID]*hostedGroup
	sessions  map[sessionKey]*leg
	voices    map[role.MediaID]*leg
	relays    map[role.MediaID]*hostedGroup
	awaited   map[mcptt.TransactionID]func(*mcptt.Response)
	started   bool
	refreshAt time.Time

	lastID         uint64
	lastMedia      role.MediaID
	lastActivation mcptt.Activation
	// openings wait for their ports, one at a time. The first has been asked for.
	openings []*opening

	now     time.Time
	effects []role.Effect
}

type sessionKey struct {
	peer    mcptt.Address
	session mcptt.SessionID
}

type opening struct {
	media  role.MediaID
	effect role.Effect
	opened func(role.MediaID, mcptt.Endpoint)
}

// NewFunction returns a function that is due at once, to affiliate and to tell both
// sides of what was restored.
func NewFunction(config Config) (*Function, error) {
	if err := config.complete(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadConfig, err)
	}
	f := &Function{
		config: config, profiles: map[mcptt.UserID]*group.Profile{},
		byParty: map[Party]*channel{}, byGroup: map[mcptt.GroupID]*hostedGroup{},
		sessions: map[sessionKey]*leg{}, voices: map[role.MediaID]*leg{}, relays: map[role.MediaID]*hostedGroup{},
		awaited: map[mcptt.TransactionID]func(*mcptt.Response){},
	}
	f.config.State = nil
	for _, profile := range config.Profiles {
		if profile == nil || f.profiles[profile.User] != nil {
			return nil, fmt.Errorf("%w: a profile is nil or given twice", ErrBadConfig)
		}
		f.profiles[profile.User] = profile
	}
	talkgroups := slices.Clone(config.Talkgroups)
	for _, document := range config.Groups {
		h, err := f.host(document, config.State)
		if err != nil {
			return nil, err
		}
		talkgroups = append(talkgroups, h.talkgroup)
	}
	if err := f.restore(config.State); err != nil {
		return nil, err
	}
	for _, talkgroup := range talkgroups {
		c, err := f.channelOf(Party{Talkgroup: talkgroup})
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadConfig, err)
		}
		c.enrol(0, f.config.Identity)
	}
	return f, nil
}

// Step takes one input.
func (f *Function) Step(now time.Time, in role.Input) []role.Effect {
	f.begin(now)
	switch in := in.(type) {
	case role.Received:
		f.fromServer(in.Message)
	case role.MediaOpened:
		if len(f.openings) > 0 && f.openings[0].media == in.Media {
			first := f.openings[0]
			f.openings = f.openings[1:]
			first.opened(in.Media, in.Endpoint)
		}
	case role.FloorPacket:
		if l := f.voices[in.Media]; l != nil {
			l.floorPacket(in.Data)
		} else if h := f.relays[in.Media]; h != nil {
			h.floorPacket(in)
		}
	case role.SpeechHeard:
		if h := f.relays[in.Media]; h != nil {
			h.post(role.SpeechHeard{Media: h.innerMedia, From: in.From})
		}
	case FrameHeard:
		if l := f.voices[in.Media]; l != nil {
			l.frameHeard(in)
		}
	default:
		if err := f.fromRadio(in); err != nil {
			f.emit(&Rejected{Err: err})
		}
	}
	return f.end()
}

// Deadline returns the next timer; zero when none runs.
func (f *Function) Deadline() time.Time {
	if !f.started {
		return deadline.AtOnce()
	}
	next := f.refreshAt
	for _, c := range f.channels {
		next = deadline.Earliest(next, c.deadline())
	}
	for _, h := range f.hosted {
		next = deadline.Earliest(next, h.deadline())
	}
	return next
}

// Expire fires the timers that are due.
func (f *Function) Expire(now time.Time) []role.Effect {
	f.begin(now)
	refresh := deadline.Due(f.refreshAt, now)
	if refresh {
		f.refreshAt = deadline.After(now, f.config.Refresh)
	}
	for _, c := range f.channels {
		if refresh {
			c.refresh()
		}
		c.expire()
	}
	for _, h := range f.hosted {
		h.expire()
	}
	return f.end()
}

func (f *Function) begin(now time.Time) {
	f.now, f.effects = now, nil
	if f.started {
		return
	}
	f.started, f.refreshAt = true, deadline.After(now, f.config.Refresh)
	for _, h := range f.hosted {
		h.run()
	}
	for _, c := range f.channels {
		c.announce()
		c.refresh()
	}
}

// end lets the roles within the function talk until they have no more to say.
func (f *Function) end() []role.Effect {
	for busy := true; busy; {
		busy = false
		for _, c := range f.channels {
			busy = c.pursue() || busy
		}
		for _, h := range f.hosted {
			busy = h.run() || busy
		}
	}
	// The records lead, so that a durable answer waits for them.
	var saves []role.Effect
	f.channels = slices.DeleteFunc(f.channels, func(c *channel) bool {
		if c.unsaved {
			saves, c.unsaved = append(saves, &role.Save{Record: c.record()}), false
		}
		if !c.empty() {
			return false
		}
		delete(f.byParty, c.Party)
		return true
	})
	if len(f.openings) > 0 && f.openings[0].effect != nil {
		f.emit(f.openings[0].effect)
		f.openings[0].effect = nil
	}
	if saves != nil {
		return append(saves, f.effects...)
	}
	return f.effects
}

func (f *Function) emit(effect role.Effect) { f.effects = append(f.effects, effect) }

// newID has the form of a role's, with the serial number that no hosted group has.
func (f *Function) newID() string {
	f.lastID++
	return string(f.config.Epoch) + "-0-" + strconv.FormatUint(f.lastID, 36)
}

// newActivation follows the clock, so that it is new after a restart with no store too.
func (f *Function) newActivation() mcptt.Activation {
	f.lastActivation = max(f.lastActivation+1, mcptt.Activation(max(f.now.UnixMicro(), 0)))
	return f.lastActivation
}

func (f *Function) openVoice(opened func(role.MediaID, mcptt.Endpoint)) {
	f.lastMedia++
	f.openings = append(f.openings, &opening{f.lastMedia, &OpenVoice{Media: f.lastMedia}, opened})
}

func (f *Function) openRelay(opened func(role.MediaID, mcptt.Endpoint)) {
	f.lastMedia++
	f.openings = append(f.openings, &opening{f.lastMedia, &role.OpenMedia{Media: f.lastMedia}, opened})
}

// request sends body in the envelope m. answered, unless nil, gets the final response.
func (f *Function) request(m mcptt.Message, body mcptt.Body, answered func(*mcptt.Response)) {
	m.Body, m.Transaction = body, mcptt.TransactionID(f.newID())
	if answered != nil {
		f.awaited[m.Transaction] = answered
	}
	f.send(m, false)
}

func (f *Function) reply(request mcptt.Message, response *mcptt.Response) {
	if request.WantsResponse() {
		f.send(request.Reply(response), false)
	}
}

// acknowledge is reply for a request whose news must be stored first.
func (f *Function) acknowledge(request mcptt.Message, response *mcptt.Response) {
	f.send(request.Reply(response), role.IndicationOf(request.Body).HasIndicator())
}

func (f *Function) send(m mcptt.Message, durable bool) {
	if m.Peer == radioSide {
		f.byGroup[m.Group].fromRadios(m)
		return
	}
	f.emit(&role.Send{Message: m, Durable: durable})
}

func refusal(status mcptt.Status, reason string, warnings ...mcptt.Warning) *mcptt.Response {
	return &mcptt.Response{Status: status, Reason: reason, Warnings: warnings}
}

// isRadio reports whether an identity belongs to the LMR side.
func (f *Function) isRadio(user mcptt.UserID) bool {
	_, kind := f.config.Mapping.toNumber(string(user))
	return kind == KindRadio || user == f.config.Identity
}

func (f *Function) identify(user mcptt.UserID) Identity {
	unit, err := f.config.Mapping.Unit(user)
	if err != nil && user != "" && user != f.config.Identity {
		unit = f.config.Unit
	}
	return Identity{Unit: unit, User: user}
}

// userOf returns the identity under which a radio acts. With the error for a radio
// that the mapping lacks comes the function's own, for its emergencies.
func (f *Function) userOf(radio Unit) (mcptt.UserID, error) {
	uri, kind := f.config.Mapping.toURI(numberKey{number: uint64(radio)})
	switch {
	case kind == KindRadio:
		return mcptt.UserID(uri), nil
	case radio == 0:
		return f.config.Identity, nil
	}
	return f.config.Identity, fmt.Errorf("%w: radio %d", ErrUnmapped, radio)
}
