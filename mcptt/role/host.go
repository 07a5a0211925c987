package role

import (
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// ErrBadConfig is wrapped by the error for a configuration that cannot work.
var ErrBadConfig = fmt.Errorf("role: %w", mcptt.ErrBadConfig)

// Host is what the roles of one server have in common. It must not change once a
// role has it.
type Host struct {
	// Epoch names this run of the server. It is required, is made of letters and
	// digits, and must differ from that of every other run and every other server.
	Epoch mcptt.Epoch
	// Router finds the groups and users of other servers. Nil means there are none.
	Router Router
	// Tokens binds a device only once it has shown a good access token to the [Gate].
	// Without it, a client is taken for the user that its transport names.
	Tokens bool
	// CancelPolicy says who may end a group's emergency; by default, those whose
	// profiles allow it.
	CancelPolicy emergency.CancelPolicy
	// FloorPolicy arbitrates the floor; nil is the default of package floor.
	FloorPolicy floor.Policy
	// FloorDialect, if set, says which optional floor fields a device is not sent.
	FloorDialect func(mcptt.Device) floor.Dialect
	// Reporting, if set, is sent to each device that registers.
	Reporting *mcptt.LocationConfiguration
	// AlertAreas are the emergency alert areas of the configuration; see [Areas].
	AlertAreas []mcptt.AlertArea
	// KeepCalls asks the roles for [Keep] effects, by which priority calls outlive a restart.
	KeepCalls bool
	// FirstWave, if set, has a big group told and invited over several steps, so that the caller's
	// answer waits for few of them; see [emergency.GroupConfig]. Only the first wave is multicast.
	FirstWave int
	// NameBursts asks for [SetTalkers.Bursts], which a [mcptt.Tap] needs.
	NameBursts bool
	// ControlRoom, if set, has the roles serve a control room: they keep incidents, take each [Order],
	// and have the effects [FeedEvent] and [Errand].
	ControlRoom *control.Config
}

// ServerConfig configures one of a server's roles.
type ServerConfig struct {
	Host    *Host
	Subject Subject
	// Serial must differ between all the roles that are made in one Epoch. With it,
	// no two ever pick the same session or transaction.
	Serial uint64
	// State restores the records that the role has saved, or a snapshot.
	State []mcptt.Record
}

func (c ServerConfig) check() error {
	if c.Host == nil || c.Host.Epoch == "" {
		return fmt.Errorf("%w: a Host with an Epoch is required", ErrBadConfig)
	}
	return nil
}

// Server is a role that runs in a server: a [*Controlling] or [*Participating]
// function.
type Server interface {
	Step(now time.Time, in Input) []Effect
	Deadline() time.Time
	Expire(now time.Time) []Effect
	// Snapshot returns what outlives a restart, but for calls: see [Keep].
	Snapshot() []mcptt.Record
	// Empty reports that the role holds nothing, and can be thrown away.
	Empty() bool
}

// NewServer returns the role of config.Subject.
func NewServer(config ServerConfig) (Server, error) {
	if config.Subject.Role() == mcptt.Participating {
		return asServer(NewParticipating(config))
	}
	return asServer(NewControlling(config))
}

func asServer[T Server](role T, err error) (Server, error) {
	if err != nil {
		return nil, err
	}
	return role, nil
}
