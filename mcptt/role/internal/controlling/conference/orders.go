package conference

import (
	"fmt"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// Call returns the call that runs and who began it; both are empty if none does.
func (c *Conference) Call() (mcptt.CallID, mcptt.UserID) {
	if c.live == nil {
		return "", ""
	}
	return c.live.ID, c.live.Initiator
}

func (c *Conference) refuseOrder(named control.InCall) error {
	if c.live == nil || named.Call != "" && named.Call != c.live.ID {
		return fmt.Errorf("%w: the call does not run", control.ErrNotFound)
	}
	return nil
}

// End ends the call for an operator.
func (c *Conference) End(command control.EndCall) error {
	err := c.refuseOrder(control.InCall(command))
	if err == nil {
		c.explain(mcptt.ReleasedByAdministrator)
		c.step(call.Release{})
	}
	return err
}

// PutOut drops a user's devices for an operator.
func (c *Conference) PutOut(command control.RemoveFromCall) error {
	if err := c.refuseOrder(control.InCall(command)); err != nil {
		return err
	}
	var devices []mcptt.Device
	for _, m := range c.ordered() {
		if m.device.User == command.User {
			devices = append(devices, m.device)
			delete(c.live.unreached, m.device)
		}
	}
	if c.Remove(devices); len(devices) == 0 {
		return fmt.Errorf("%w: the user is not in the call", control.ErrNotFound)
	}
	return nil
}

// Revoke takes the floor for an operator.
func (c *Conference) Revoke(command control.RevokeFloor) error {
	if err := c.refuseOrder(control.InCall(command)); err != nil {
		return err
	}
	err := fmt.Errorf("%w: no such talker has the floor", control.ErrNotFound)
	for _, talker := range c.live.floor.Grants() {
		if c.live != nil && (command.User == "" || command.User == talker.User) {
			c.stepFloor(floor.Revoke{Leg: talker.Leg})
			err = nil
		}
	}
	return err
}
