package signon

import (
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
)

// Until returns when the registration ends.
func (d *Device) Until() time.Time { return d.bound.Expires }

// SignOff ends the registration of a device for an operator, or with no client of all. The
// device is not forgotten: if it registers again, a new epoch shows it that it has lost its
// affiliations, where it would otherwise be deaf and not know it.
func (r *Registry) SignOff(client mcptt.ClientID, leaveGroups func(*Device)) error {
	err := fmt.Errorf("%w: the user has no such device", control.ErrNotFound)
	for _, device := range r.devices {
		if client == "" || device.IsCalled(client) {
			leaveGroups(device)
			r.deregister(device)
			device.bound.Session, device.losses, err = "", device.losses+1, nil
		}
	}
	return err
}
