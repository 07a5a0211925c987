package location

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Input is what a [Reporter] is told: [Fix], [Configure], [Request] or
// [Emergency].
type Input interface{ isInput() }

// Fix is a measurement by the device. Position and cell may come in separate
// fixes. A part that is not valid is ignored.
type Fix struct{ Location mcptt.Location }

// Configure is the server's configuration (TS 24.379 13.3.2).
type Configure struct{ Configuration *mcptt.LocationConfiguration }

// Request is the server's request for a report (TS 24.379 13.3.3).
type Request struct{ ID mcptt.LocationRequestID }

// Emergency says whether the client is in emergency. Repeating it changes nothing.
type Emergency struct{ Active bool }

func (Fix) isInput()       {}
func (Configure) isInput() {}
func (Request) isInput()   {}
func (Emergency) isInput() {}

// Effect is what a [Reporter] asks for: a [*Send].
type Effect interface{ isEffect() }

// Send asks for a report to be sent to the participating function. The caller
// also answers the server's messages; a Reporter accepts them all.
type Send struct{ Report *mcptt.LocationReport }

func (*Send) isEffect() {}

// ErrBadConfig is wrapped by the errors of [NewReporter].
var ErrBadConfig = fmt.Errorf("location: %w", mcptt.ErrBadConfig)

// ReporterConfig configures a [Reporter]. With the zero value it reports only as
// the server says.
type ReporterConfig struct {
	// Initial holds until the server sends its own configuration.
	Initial *mcptt.LocationConfiguration
	// State restores a snapshot. A configuration in it wins over Initial.
	State ReporterState
}

// ReporterState is a snapshot of a [Reporter].
type ReporterState struct {
	Configuration *mcptt.LocationConfiguration `json:",omitzero"`
	Emergency     bool                         `json:",omitzero"`
	Current       LastKnown                    `json:",omitzero"`
	// Since is when the triggers were last reset; Position and Cell are where the
	// device was then, or was first seen afterwards.
	Since    time.Time       `json:",omitzero"`
	Position *mcptt.Position `json:",omitzero"`
	Cell     mcptt.Cell      `json:",omitzero"`
	// Fired lists the events that wait for the minimum interval to pass.
	Fired []mcptt.TriggerID `json:",omitzero"`
	// Owed is true when the server was left without a position that it needs.
	Owed bool `json:",omitzero"`
}

// Reporter is the client's machine of TS 24.379 13.3.
//
// In emergency the emergency set of the configuration holds, or the normal set if
// that has no triggers. When an emergency begins or a request arrives while no
// position is known, the first position is reported at once.
type Reporter struct{ state ReporterState }

// NewReporter returns a Reporter, or an error that wraps [ErrBadConfig].
func NewReporter(config ReporterConfig) (*Reporter, error) {
	r := &Reporter{state: config.State}
	r.state.Fired = slices.Clone(r.state.Fired)
	if r.state.Configuration != nil {
		r.state.Configuration = merge(nil, r.state.Configuration)
	} else if config.Initial != nil {
		for _, set := range []mcptt.Reporting{config.Initial.Normal, config.Initial.Emergency} {
			if err := checkReporting(set); err != nil {
				return nil, fmt.Errorf("%w: %w", ErrBadConfig, err)
			}
		}
		r.state.Configuration = merge(nil, config.Initial)
	}
	return r, nil
}

// Current returns the location to put in an alert or emergency call: the newest
// that is known, however old, with its time. It is nil if there is none.
func (r *Reporter) Current() *mcptt.Location { return r.state.Current.Location }

// Snapshot returns the state, for [ReporterConfig].
func (r *Reporter) Snapshot() ReporterState {
	state := r.state
	state.Fired = slices.Clone(state.Fired)
	return state
}

// Step takes one input.
func (r *Reporter) Step(now time.Time, in Input) []Effect {
	switch in := in.(type) {
	case Fix:
		r.observe(now, &in.Location)
		if r.state.Owed && r.position() != nil {
			return r.report(now, "")
		}
	case Configure:
		r.configure(now, in.Configuration)
	case Request:
		r.state.Owed = true
		return r.report(now, in.ID)
	case Emergency:
		if in.Active != r.state.Emergency {
			r.state.Emergency = in.Active
			r.state.Owed = in.Active && r.position() == nil
			r.reset(now)
		}
	}
	return r.Expire(now)
}

// Deadline returns when the next report is due; zero if none is foreseen.
func (r *Reporter) Deadline() time.Time {
	if r.Current() == nil {
		return time.Time{}
	}
	var deadline time.Time
	set := r.active()
	for _, trigger := range set.Triggers {
		if wait, pending := r.wait(trigger); pending {
			due := r.state.Since.Add(max(wait, set.MinInterval))
			if deadline.IsZero() || due.Before(deadline) {
				deadline = due
			}
		}
	}
	return deadline
}

// Expire sends the report that is due, if any (TS 24.379 13.3.4.1).
func (r *Reporter) Expire(now time.Time) []Effect {
	if r.state.Since.After(now) { // the clock was set back
		r.state.Since = now
	}
	if deadline := r.Deadline(); deadline.IsZero() || now.Before(deadline) {
		return nil
	}
	return r.report(now, "")
}

func (r *Reporter) active() mcptt.Reporting {
	switch c := r.state.Configuration; {
	case c == nil:
		return mcptt.Reporting{}
	case !r.state.Emergency:
		return c.Normal
	case len(c.Emergency.Triggers) > 0:
		return c.Emergency
	default:
		set := c.Emergency
		set.Triggers = c.Normal.Triggers
		if set.MinInterval == 0 {
			set.MinInterval = c.Normal.MinInterval
		}
		return set
	}
}

func (r *Reporter) position() *mcptt.Position {
	if r.Current() == nil {
		return nil
	}
	return r.Current().Position
}

func (r *Reporter) configure(now time.Time, configuration *mcptt.LocationConfiguration) {
	if configuration == nil {
		return
	}
	r.state.Configuration = merge(r.state.Configuration, configuration)
	if configuration.Update {
		r.state.Since = now
	} else {
		r.reset(now)
	}
	for _, trigger := range r.active().Triggers {
		if trigger.Kind == mcptt.TriggerConfigured {
			r.fire(trigger.ID)
		}
	}
}

// reset restarts the minimum interval and every trigger (TS 24.379 13.3.4.2).
func (r *Reporter) reset(now time.Time) {
	r.state.Since, r.state.Fired = now, nil
	if current := r.Current(); current != nil {
		r.state.Position, r.state.Cell = current.Position, current.Cell
	}
}

func (r *Reporter) report(now time.Time, request mcptt.LocationRequestID) []Effect {
	set := r.active()
	report := &mcptt.LocationReport{Request: request, Emergency: r.state.Emergency, Location: r.Current()}
	if report.Location != nil {
		for _, trigger := range set.Triggers {
			if wait, pending := r.wait(trigger); pending && now.Sub(r.state.Since) >= wait {
				report.Triggers = append(report.Triggers, trigger.ID)
			}
		}
	}
	if !r.state.Owed {
		report.Location = content(report.Location, set)
	}
	r.state.Owed = r.state.Owed && r.position() == nil
	r.reset(now)
	return []Effect{&Send{Report: report}}
}

// content leaves out what the server did not ask for.
func content(current *mcptt.Location, set mcptt.Reporting) *mcptt.Location {
	switch {
	case set.Position == set.Cell:
		return current
	case set.Position && current.Position != nil:
		location := *current
		location.Cell, location.Other = "", mcptt.LocationElements{Coordinate: current.Other.Coordinate}
		return &location
	case set.Cell && current.Cell != "":
		return &mcptt.Location{Cell: current.Cell}
	}
	return nil
}
