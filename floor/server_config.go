package floor

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// Limits that the fields on the wire set.
const (
	maxQueueDepth = int(NotQueued) - 1
	maxTalkers    = 31 // the locations of that many fill one field
)

// Timers are the timers and counters of a server (11.1.3, 11.2.3). Zero selects
// the default.
type Timers struct {
	T1  time.Duration // end of RTP media; 4 s
	T2  time.Duration // stop talking; 30 s
	T3  time.Duration // stop talking grace; 3 s
	T4  time.Duration // inactivity; 30 s
	T7  time.Duration // Floor Idle; 2 s
	T8  time.Duration // Floor Revoke; 1 s
	T11 time.Duration // end of RTP, dual floor; 4 s
	T12 time.Duration // stop talking, dual floor; 30 s
	T20 time.Duration // Floor Granted; 1 s

	C7  int // how often Floor Idle is sent; 10
	C8  int // how often Floor Revoke is sent; 3
	C20 int // how often Floor Granted is sent; 3
}

// ServerConfig configures a [Server]. The zero value is a normal call with one
// talker at a time and a queue.
type ServerConfig struct {
	Timers Timers
	// EmergencyGrace replaces T3 when an emergency pre-empts. Zero means none.
	EmergencyGrace time.Duration

	// QueueDepth is how many requests may wait: 10 by default, 253 at most. A
	// request that outranks the last of a full queue takes its place, and an
	// emergency may exceed the depth.
	QueueDepth int
	// MaxQueueTime, unless zero, is how long a request that is no emergency waits.
	MaxQueueTime time.Duration
	// NoQueueing denies every request that would have to wait.
	NoQueueing bool
	// MaxPriority, unless zero, caps every user's priority.
	MaxPriority mcptt.FloorPriority

	// MaxTalkers above 1 turns on multi-talker control; 31 at most.
	MaxTalkers int
	// AudioCutIn gives the floor to every request at once, with no queue, unless
	// the talker is in emergency or has a higher rank.
	AudioCutIn bool
	// Policy defaults to the zero [DefaultPolicy].
	Policy Policy

	// CallType is the type that the call begins with.
	CallType mcptt.CallType
	// OneWay begins the call as one in which only the [Join.SoleTalker] talks; see [Server.OneWay].
	// In ambient listening that leg has the floor from its Join, with no time limit.
	OneWay mcptt.OneWay
	// Indicator marks a broadcast, system or temporary group call. Such a broadcast never
	// becomes two-way, and its sole talker is the first leg to join.
	Indicator Indicator
	// RequestAcks asks for a Floor Ack wherever a unicast message can, and repeats
	// every Floor Granted until it is acknowledged or speech arrives.
	RequestAcks bool

	// SSRC goes in the header of the server's messages.
	SSRC mcptt.SSRC
	// Seed should be random. The sources that the server picks derive from it.
	Seed uint64

	// State, unless nil, restores a snapshot.
	State *ServerState
}

// ServerConfigFor returns the configuration that the documents give to a call in
// a group, or to a private call if g is nil. service may be nil too.
func ServerConfigFor(service *group.Service, g *group.Group) ServerConfig {
	return ServerConfigUnder(service, g.Rules(service))
}

// ServerConfigUnder is [ServerConfigFor] for rules from any source.
func ServerConfigUnder(service *group.Service, rules *group.Rules) ServerConfig {
	if service == nil {
		service = new(group.Service)
	}
	f := service.Floor
	config := ServerConfig{
		Timers: Timers{
			T1: f.T1, T2: f.T2, T3: f.T3, T4: service.PrivateCall.HangTime, T7: f.T7, T8: f.T8,
			T11: f.T11, T12: f.T12, T20: f.T20, C7: f.C7, C20: f.C20,
		},
		QueueDepth:   min(f.QueueDepth, maxQueueDepth),
		MaxQueueTime: f.MaxQueueTime,
		MaxPriority:  mcptt.FloorPriority(min(max(service.PriorityLevels, 0), math.MaxUint8)),
	}
	if rules != nil {
		config.Timers.T4, config.AudioCutIn, config.MaxTalkers = rules.HangTime, rules.AudioCutIn, min(rules.MaxTalkers, maxTalkers)
		config.OneWay = rules.OneWay
	}
	return config
}

func (c *ServerConfig) complete() error {
	t := &c.Timers
	err := errors.Join(
		orDefault("T1", &t.T1, 4*time.Second),
		orDefault("T2", &t.T2, 30*time.Second),
		orDefault("T3", &t.T3, 3*time.Second),
		orDefault("T4", &t.T4, 30*time.Second),
		orDefault("T7", &t.T7, 2*time.Second),
		orDefault("T8", &t.T8, time.Second),
		orDefault("T11", &t.T11, 4*time.Second),
		orDefault("T12", &t.T12, 30*time.Second),
		orDefault("T20", &t.T20, time.Second),
		orDefault("C7", &t.C7, 10),
		orDefault("C8", &t.C8, 3),
		orDefault("C20", &t.C20, 3),
		orDefault("EmergencyGrace", &c.EmergencyGrace, 0),
		orDefault("QueueDepth", &c.QueueDepth, 10),
		orDefault("MaxQueueTime", &c.MaxQueueTime, 0),
		orDefault("MaxTalkers", &c.MaxTalkers, 1),
	)
	switch {
	case err != nil:
		return err
	case c.QueueDepth > maxQueueDepth:
		return fmt.Errorf("%w: QueueDepth is over %d", ErrBadConfig, maxQueueDepth)
	case c.MaxTalkers > maxTalkers:
		return fmt.Errorf("%w: MaxTalkers is over %d", ErrBadConfig, maxTalkers)
	case c.Indicator&^(IndicatorBroadcast|IndicatorSystem|IndicatorTemporary) != 0:
		return fmt.Errorf("%w: Indicator has a bit other than broadcast, system and temporary", ErrBadConfig)
	}
	if c.AudioCutIn {
		t.T3, c.EmergencyGrace, c.NoQueueing = 0, 0, true
	}
	if c.MaxPriority == 0 {
		c.MaxPriority = math.MaxUint8
	}
	if c.Policy == nil {
		c.Policy = DefaultPolicy{}
	}
	return nil
}
