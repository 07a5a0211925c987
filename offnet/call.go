package offnet

import (
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

// callMachine is the call control of a group, broadcast or private call.
type callMachine interface {
	status() CallStatus
	accept() error
	leave() error
	setType(mcptt.CallType) error
	// button is the user's talk button, which may move before the call stands.
	button() *talkButton
	// shutDown ends the call at once, with its timers.
	shutDown()
	deadline() timer
	expire()
}

// talkButton is what the user wants of the floor.
type talkButton struct {
	// opens gives the floor to the user if the call turns out to be hers.
	opens    bool
	pressed  bool
	priority mcptt.FloorPriority
}

// callBase is what the call machines share.
type callBase struct {
	id         monp.CallID
	originator mcptt.UserID
	session    *session
	talk       talkButton
	shown      CallStatus
}

func (c *callBase) status() CallStatus  { return c.shown }
func (c *callBase) button() *talkButton { return &c.talk }

// show tells the user of a status that is new to her.
func (c *callBase) show(r *Radio, changed CallChanged) {
	if changed.CallStatus != c.shown && (changed.State != CallEnded || c.shown.State != CallEnded) {
		c.shown = changed.CallStatus
		r.emit(&changed)
	}
}

func (c *callBase) closeSession() {
	if c.session != nil {
		c.session.close()
		c.session = nil
	}
}

func (r *Radio) newCallID() monp.CallID { return monp.CallID(r.random.Uint32()) }

func (r *Radio) eachCall(visit func(callMachine)) {
	for _, g := range r.groups {
		visit(&g.call)
		for _, b := range g.broadcasts {
			visit(b)
		}
	}
	for _, c := range r.privates {
		visit(c)
	}
}

// call returns the machine of a call that has not ended, or nil.
func (r *Radio) call(name Call) (found callMachine) {
	r.eachCall(func(c callMachine) {
		if status := c.status(); status.Call == name && status.State != CallEnded {
			found = c
		}
	})
	return found
}

func (r *Radio) withCall(name Call, do func(callMachine) error) error {
	if c := r.call(name); c != nil {
		return do(c)
	}
	return errNoCall
}

func (r *Radio) startCall(in StartCall) error {
	g := r.group(in.Call.Group)
	switch {
	case !r.on:
		return fmt.Errorf("%w: the radio is off", ErrWrongState)
	case in.Type > mcptt.Emergency || in.Mode > mcptt.AnswerManual:
		return fmt.Errorf("%w: call type or answer mode", ErrInvalid)
	case in.Call.Group == "":
		return r.startPrivate(in)
	case g == nil:
		return fmt.Errorf("%w: %q", ErrUnknownGroup, in.Call.Group)
	case in.Call.User != "":
		return g.startBroadcast(in)
	}
	return g.call.start(in.Type)
}

func (r *Radio) requestFloor(in Press) error {
	c := r.call(in.Call)
	switch {
	case in.Call.User == "" && (c == nil || r.emergency || c.status().State == CallIncoming):
		if err := r.startCall(StartCall{Call: in.Call}); err != nil {
			return err
		}
		c = r.call(in.Call)
	case c != nil && r.emergency && in.Call.Group == "" && c.status().State == CallActive:
		_ = c.setType(mcptt.Emergency) // without that right she still may talk
	}
	if c == nil {
		return errNoCall
	}
	*c.button() = talkButton{opens: true, pressed: true, priority: in.Priority}
	if s := r.session(in.Call); s != nil && c.status().State == CallActive {
		s.floor.press()
	}
	return nil
}

func (r *Radio) releaseFloor(in Release) error {
	return r.withCall(in.Call, func(c callMachine) error {
		c.button().opens, c.button().pressed = false, false
		if s := r.session(in.Call); s != nil {
			s.floor.release(in.Withdraw)
		}
		return nil
	})
}
