// Package direct is a client's off-network side. The emergency machine alone holds the user's
// state, and the radio is brought in line with it after each step, so the two cannot part.
package direct

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/calls"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/distress"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/signon"
	"github.com/mcptt-go/sdk/mcptt/role/internal/client/talk"
	"github.com/mcptt-go/sdk/offnet"
)

// Part is the radio. In a client that has none it refuses everything, and hears nothing.
type Part struct {
	*client.Context
	signOn   *signon.Part
	distress *distress.Part
	buttons  *talk.Buttons
	legs     *calls.Part

	radio *offnet.Radio
	// off is true while the user stays on the network.
	off bool
	// documents are those that wait for the radio's calls to end.
	documents *offnet.RadioConfig
	// position is what the radio was last given.
	position *mcptt.Position
	own      ownAlerts
	heard    []*heardAlert
	calls    []*Call

	forwards   bool
	forwarding leg.Table[*forwarding]
}

// New returns a part with no radio.
func New(s *signon.Part, d *distress.Part, b *talk.Buttons, legs *calls.Part) *Part {
	p := &Part{Context: s.Context, signOn: s, distress: d, buttons: b, legs: legs}
	d.Attach(p)
	return p
}

// Fit gives the part its radio. state is what the last run saved.
func (p *Part) Fit(config offnet.RadioConfig, state emergency.ClientState) (err error) {
	config.State, config.AskFirst = offnet.State{}, p.AnswerMode == mcptt.AnswerManual
	for _, standing := range state.Parties {
		// The last run may have ended before the cancel was on the air.
		if standing.CancelAlert && !standing.Private() && p.Profile.MayCancelAlert() {
			config.State.Raised = append(config.State.Raised, offnet.OwnAlert{Group: standing.Group})
			p.own.alerts, p.own.adopted = append(p.own.alerts, &ownAlert{group: standing.Group}), true
		}
	}
	p.radio, err = offnet.NewRadio(config)
	return err
}

// Refit gives the radio other documents, as soon as it is in no call. The user's emergency and the
// alerts that it has heard stay.
func (p *Part) Refit(config offnet.RadioConfig) error {
	config.State, config.AskFirst = offnet.State{}, p.AnswerMode == mcptt.AnswerManual
	_, err := offnet.NewRadio(config)
	if err == nil {
		p.documents = &config
	}
	return err
}

func (p *Part) refit() {
	config := *p.documents
	if p.documents = nil; p.radio != nil {
		config.State = p.radio.Snapshot()
		p.Step(offnet.SwitchOff{})
	}
	p.radio, _ = offnet.NewRadio(config) // Refit has checked it.
	kept := p.radio.Snapshot().Heard
	for _, old := range config.State.Heard {
		if !slices.ContainsFunc(kept, func(a offnet.Alert) bool { return a.Group == old.Group && a.User == old.User }) {
			p.alertEnded(&offnet.AlertEnded{Alert: old, Cause: offnet.AlertLapsed})
		}
	}
	p.position = nil
	for _, alert := range p.own.alerts {
		alert.again = true
	}
	p.Start()
}

// Fitted reports whether the client has a radio.
func (p *Part) Fitted() bool { return p.radio != nil }

// On reports whether the client has a radio, and may use it.
func (p *Part) On() bool { return p.radio != nil && !p.off }

// SetOff silences the radio for as long as the user stays on the network.
func (p *Part) SetOff(off bool) {
	if p.off = off; off {
		p.Step(offnet.SwitchOff{})
	} else {
		p.Start()
	}
}

// Stats counts the datagrams that have been dropped.
func (p *Part) Stats() offnet.Stats {
	if p.radio == nil {
		return offnet.Stats{}
	}
	return p.radio.Stats()
}

// Deadline returns the radio's next timer.
func (p *Part) Deadline() time.Time {
	if p.radio == nil {
		return time.Time{}
	}
	next := p.radio.Deadline()
	for _, heard := range p.heard {
		next = deadline.Earliest(next, heard.forward.Due)
	}
	for _, c := range p.calls {
		next = deadline.Earliest(next, c.muteAt)
	}
	return next
}

// Start switches the radio on.
func (p *Part) Start() {
	if p.On() && p.signOn.Running() {
		p.followAlerts()
		p.Step(offnet.SwitchOn{})
	}
}

// Expire fires the timers that are due.
func (p *Part) Expire() {
	if p.radio != nil {
		_ = p.apply(p.radio.Expire(p.Now)) // No command waits for a timer.
	}
}

// Step gives the radio an input whose refusal would change nothing.
func (p *Part) Step(in offnet.Input) { _ = p.Try(in) }

// Try gives the radio an input, and returns its refusal, if any.
func (p *Part) Try(in offnet.Input) error {
	if p.radio == nil {
		return client.ErrNoCall
	}
	return p.apply(p.radio.Step(p.Now, in))
}

func (p *Part) apply(effects []offnet.Effect) (refusal error) {
	for _, e := range effects {
		switch e := e.(type) {
		case *offnet.Refused:
			refusal = asOnNetwork(e.Err)
		case *offnet.AlertHeard:
			p.alertHeard(e.Alert)
		case *offnet.AlertEnded:
			p.alertEnded(e)
		case *offnet.AlertAcknowledged:
			if alert := p.own.find(e.Group); alert != nil && !e.Cancel {
				if p.Radio(e); !alert.acknowledged {
					p.TellDelivered(e.Group, mcptt.ViaDirect)
				}
				alert.acknowledged = true
			}
		case *offnet.CallChanged:
			p.callChanged(e)
		case *offnet.FloorChanged:
			p.floorChanged(e)
		case *offnet.FloorDenied:
			p.floorDenied(e)
		default:
			p.Radio(e)
		}
	}
	return refusal
}

// asOnNetwork makes a refusal match what the same one does on the network.
func asOnNetwork(err error) error {
	switch {
	case errors.Is(err, offnet.ErrNotAuthorised):
		return fmt.Errorf("%w: %w", client.Forbidden("this off the network"), err)
	case errors.Is(err, offnet.ErrUnknownGroup), errors.Is(err, offnet.ErrNoAddress):
		return fmt.Errorf("%w: %w", client.ErrOffline, err)
	case errors.Is(err, offnet.ErrTooManyCalls):
		return fmt.Errorf("%w: %w", client.ErrTooManyCalls, err)
	}
	return err
}

// Settle ends every step. It does what could not be done among the radio's effects.
func (p *Part) Settle() {
	if p.documents != nil && len(p.calls) == 0 {
		p.refit()
	}
	if p.radio == nil || p.signOn.Stopped() {
		return
	}
	if here := p.Position(); here != p.position {
		p.position = here
		p.Step(offnet.SetLocation{Location: offnet.Location{Position: here}})
	}
	p.followAlerts()
	p.reviveAlerts()
	p.forwardAlerts()
	for _, c := range p.All() {
		p.settleCall(c)
	}
	for _, command := range p.Waiting(client.ForAlert, client.ForOwnCancel) {
		if alert := p.own.find(command.Party.Group); command.For == client.ForAlert && alert != nil && alert.acknowledged {
			command.Way |= mcptt.ViaDirect
		}
		if p.On() && p.signOn.Lost() && (command.For == client.ForOwnCancel || command.Way != 0) {
			p.Finish(command.Command, nil)
		}
	}
}

// Merge implements [distress.Radio].
func (p *Part) Merge(e emergency.ClientEffect) bool {
	switch e := e.(type) {
	case *emergency.ClientAlertRaised:
		return p.networkAlertRaised(e)
	case *emergency.ClientAlertCancelled:
		if heard := p.findHeard(e.Alert); heard != nil {
			heard.cancelled, heard.forward.ended = p.Now, true
		}
		if own := p.own.find(e.Alert.Group); own != nil && e.Alert.User == p.User {
			own.cancelledBy = e.By
		}
	case *emergency.ClientFailure:
		if e.Indication.Alert == mcptt.True && !e.Retrying && !e.Party.Private() && p.radio != nil {
			p.KeepRefused(e.Party.Group)
		}
	case *emergency.ClientGroupChange:
		p.networkStateChanged(e)
	}
	return false
}

// Cancel does the radio's part of a cancel, and reports whether anything is left for the
// server. A state that only the radios know is not cancelled there: by the time that such a
// cancel arrived, it might end another user's emergency.
func (p *Part) Cancel(in *emergency.ClientCancel) (remains bool) {
	status := p.distress.Status(in.Party)
	ownAlert := in.AlertOf == p.User && p.own.find(in.Party.Group) != nil && p.Profile.MayCancelAlert()
	// lowered is true when the call's part needs no word from the server.
	lowered := in.Type == mcptt.Normal || in.Type == mcptt.Emergency && status.MEGC != emergency.ClientCallCapable ||
		in.Type == mcptt.ImminentPeril && status.MIGC != emergency.ClientCallCapable
	if c := p.With(in.Party); c == nil {
		// The user's priority ends too in a direct call that goes on without her.
		p.Step(offnet.DropCallType{Group: in.Party.Group, Type: in.Type})
	} else if in.Type != mcptt.Normal && c.status.Type == in.Type {
		c.lowering = true
		err := p.Try(offnet.SetCallType{Call: c.status.Call})
		if c.lowering = false; status.State != in.Type && !lowered {
			if err != nil || in.AlertOf == "" {
				p.Finish(in.Command, err)
				return false
			}
			in.Type = mcptt.Normal
		}
		lowered = err == nil
	}
	if ownAlert {
		p.own.dropRefused(in.Party.Group)
	}
	if lowered && (ownAlert || in.AlertOf == "" && in.Type != mcptt.Normal) {
		p.Await(client.Call{Command: in.Command}, client.ForOwnCancel)
	}
	return true
}
