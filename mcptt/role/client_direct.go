package role

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

// clientDirect is the client's off-network side. The emergency machine alone holds
// the user's state, and the radio is brought in line with it after each step, so the
// two cannot part.
type clientDirect struct {
	radio *offnet.Radio
	// position is what the radio was last given.
	position *mcptt.Position

	own   []clientOwnAlert
	heard []clientHeardAlert
	// refused are the groups whose alert the server would not take. The user still
	// needs help, so they stay on the air.
	refused []mcptt.GroupID
	// adopted is the radio's emergency state, and priority what the user was last told.
	adopted  bool
	priority mcptt.CallType
	// left is true when the user has cancelled everything with no server to confirm it.
	left bool

	calls       []*clientDirectCall
	emergencies []clientEmergencyCall

	// shared are the commands that wait for the server, and that the radio may settle
	// first. Those that it has settled are in taken until the server's side ends too.
	shared   []clientShared
	taken    []mcptt.CommandID
	outcomes []Effect
}

// clientShared is a command that either side may carry out.
type clientShared struct {
	ClientCall
	kind clientSharedKind
	// due is when the server has been silent for too long; zero after that.
	due time.Time
}

type clientSharedKind uint8

const (
	clientSharedAlert clientSharedKind = iota
	clientSharedCancel
	clientSharedCall
)

func newClientDirect(config ClientConfig) (*clientDirect, error) {
	d := &clientDirect{refused: slices.Clone(config.State.Refused)}
	radio := *config.Direct
	radio.Profile, radio.Service = config.Profile, cmp.Or(radio.Service, config.Service)
	radio.Random, radio.State = config.Random, offnet.State{}
	radio.AskFirst = config.AnswerMode == mcptt.AnswerManual
	for _, standing := range config.State.Emergency.Parties {
		// The last run may have ended before the cancel was on the air.
		if standing.CancelAlert && !standing.Private() && config.Profile != nil && config.Profile.MayCancelAlert() {
			radio.State.Raised = append(radio.State.Raised, offnet.OwnAlert{Group: standing.Group})
			d.own, d.adopted = append(d.own, clientOwnAlert{group: standing.Group}), true
		}
	}
	var err error
	if d.radio, err = offnet.NewRadio(radio); err != nil {
		return nil, fmt.Errorf("%w: Direct: %w", ErrBadConfig, err)
	}
	return d, nil
}

// lost reports whether the server has been tried, and is out of reach.
func (c *Client) lost() bool { return c.registration.reported && !c.registration.online }

// stepDirect reports whether the input needs nothing more.
func (c *Client) stepDirect(in Input) bool {
	switch in := in.(type) {
	case ClientDatagram:
		_ = c.stepRadio(in.Datagram) // What cannot be used is counted.
		return true
	case ClientStart:
		c.followAlerts(c.emergency.Snapshot())
		if !c.registration.stopped {
			_ = c.stepRadio(offnet.SwitchOn{}) // It is never refused.
		}
	case ClientStop:
		_ = c.stepRadio(offnet.SwitchOff{}) // It is never refused.
	case ClientRestore:
		for _, id := range in.State.Refused {
			c.alertRefused(id)
		}
	case ClientSpeak:
		c.done(in.Command, c.stepRadio(offnet.Speak{Call: clientRadioCall(in.Party), Frame: in.Frame}))
		return true
	case ClientAnswer:
		return c.answerDirect(in)
	case ClientHangup:
		return c.hangupDirect(in)
	case ClientAbandon:
		c.abandonDirect(in.Command)
	case ClientPress:
		return c.pressDirect(in)
	case ClientRelease:
		return c.releaseDirect(in)
	}
	return false
}

// stepRadio returns the radio's refusal, if any.
func (c *Client) stepRadio(in offnet.Input) error {
	return c.applyRadio(c.direct.radio.Step(c.now, in))
}

func (c *Client) applyRadio(effects []offnet.Effect) (refusal error) {
	for _, e := range effects {
		switch e := e.(type) {
		case *offnet.Join:
			c.emit(&ClientJoin{Channel: e.Channel})
		case *offnet.Leave:
			c.emit(&ClientLeave{Channel: e.Channel})
		case *offnet.Send:
			c.emit(&ClientTransmit{Packet: e.Packet})
		case *offnet.Speech:
			c.emit(&ClientSpeech{Party: clientRadioParty(e.Call), Source: e.Source, Frames: e.Frames})
		case *offnet.Refused:
			refusal = clientRadioError(e.Err)
		case *offnet.AlertHeard:
			c.directAlertHeard(e.Alert)
		case *offnet.AlertEnded:
			c.directAlertEnded(e)
		case *offnet.AlertAcknowledged:
			c.acknowledged(e)
		case *offnet.CallChanged:
			c.directCallChanged(e)
		case *offnet.FloorChanged:
			c.directFloorChanged(e)
		case *offnet.FloorDenied:
			c.directFloorDenied(e)
		}
	}
	return refusal
}

func (c *Client) directDue() time.Time {
	d := c.direct
	if d == nil {
		return time.Time{}
	}
	next := d.radio.Deadline()
	for _, command := range d.shared {
		next = deadline.Earliest(next, command.due)
	}
	for _, call := range d.emergencies {
		next = deadline.Earliest(next, call.due)
	}
	return next
}

// settleDirect ends every step of a client that has a radio.
func (c *Client) settleDirect() {
	d := c.direct
	if !c.registration.stopped {
		state := c.emergency.Snapshot()
		c.followLocation()
		c.followAlerts(state)
		c.followPriority()
		c.reviveAlerts()
		c.followEmergencyCalls(state)
		c.settleShared()
		c.settleDirectCalls()
	}
	c.effects = slices.DeleteFunc(c.effects, func(e Effect) bool {
		done, ok := e.(*ClientDone)
		if !ok {
			return false
		}
		d.shared = slices.DeleteFunc(d.shared, func(s clientShared) bool { return s.Command == done.Command })
		i := slices.Index(d.taken, done.Command)
		if i >= 0 {
			d.taken = slices.Delete(d.taken, i, i+1)
		}
		return i >= 0
	})
	c.effects, d.outcomes = append(c.effects, d.outcomes...), nil
}

// doneDirect is done for a command that may be in taken.
func (c *Client) doneDirect(err error, commands ...mcptt.CommandID) {
	for _, command := range commands {
		if command != 0 {
			c.direct.outcomes = append(c.direct.outcomes, &ClientDone{Command: command, Err: err})
		}
	}
}

func (c *Client) share(kind clientSharedKind, in ClientCall) {
	if c.direct == nil || in.Command == 0 {
		return
	}
	shared := clientShared{ClientCall: in, kind: kind}
	if kind == clientSharedCall {
		shared.due = c.now.Add(clientDirectPatience)
	}
	c.direct.shared = append(c.direct.shared, shared)
}

// settleShared takes over the commands that the server will not answer.
func (c *Client) settleShared() {
	d := c.direct
	var waiting []clientShared
	for _, command := range d.shared {
		if c.reached(command.due) {
			command.due = time.Time{}
			c.hurry() // Only a registration tells a slow call from a lost server.
		}
		if c.takeOver(command) {
			d.taken = append(d.taken, command.Command)
		} else {
			waiting = append(waiting, command)
		}
	}
	d.shared = waiting
}

func (c *Client) takeOver(command clientShared) bool {
	if command.kind == clientSharedCall {
		return c.takeOverCall(command.ClientCall)
	}
	alert := c.direct.ownAlert(command.Party.Group)
	settled := c.lost() && (command.kind == clientSharedCancel || alert != nil && alert.acknowledged)
	if settled {
		c.doneDirect(nil, command.Command)
	}
	return settled
}

func (c *Client) followLocation() {
	var here offnet.Location
	if location := c.reporter.Current(); location != nil {
		here.Position = location.Position
	}
	if here.Position != c.direct.position {
		c.direct.position = here.Position
		_ = c.stepRadio(offnet.SetLocation{Location: here}) // The reporter has checked it.
	}
}

// followPriority lets a cancel end the user's emergency when no server can confirm it.
func (c *Client) followPriority() {
	d, priority := c.direct, c.emergency.Priority()
	d.left = priority == mcptt.Emergency && !c.emergency.CallsAreEmergencies() && (d.left || !c.registration.online)
	if d.left {
		priority = mcptt.Normal
	}
	if priority != d.priority {
		c.emit(&ClientPriority{From: d.priority, To: priority})
		d.priority = priority
	}
}

// mergeDirect takes the emergency machine's news, and reports whether the user has
// had it from the radio.
func (c *Client) mergeDirect(e emergency.ClientEffect) bool {
	switch e := e.(type) {
	case *emergency.ClientAlertRaised:
		return c.networkAlertRaised(e)
	case *emergency.ClientAlertCancelled:
		if heard := c.direct.heardAlert(e.Alert); heard != nil {
			heard.cancelled = c.now
		}
	case *emergency.ClientFailure:
		if e.Indication.Alert == mcptt.True && !e.Retrying && !e.Party.Private() {
			c.alertRefused(e.Party.Group)
		}
	case *emergency.ClientGroupChange:
		c.networkStateChanged(e)
	}
	return false
}
