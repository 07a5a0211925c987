package role

import (
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

// Device returns the user and the client ID.
func (c *Client) Device() mcptt.Device {
	return mcptt.Device{User: c.config.User, Client: c.config.Client}
}

// Online reports whether the server answers, and knows the device.
func (c *Client) Online() bool { return c.registration.online }

// Priority returns the user's own state: Emergency while the MCPTT emergency state
// is set.
func (c *Client) Priority() mcptt.CallType {
	if c.direct != nil && c.direct.left {
		return mcptt.Normal
	}
	return c.emergency.Priority()
}

// Status returns the states of TS 24.379 annex G towards a party. Its State and By
// count a direct call too.
func (c *Client) Status(party mcptt.Party) emergency.ClientStatus {
	status := c.emergency.Status(party)
	if call := c.direct.call(party); call != nil && call.state > status.State {
		status.State, status.By = call.state, call.TypeBy
	}
	return status
}

// Alerts returns the standing alerts of others, oldest first: the server's, and then
// those that are only heard directly.
func (c *Client) Alerts() []emergency.ClientAlert {
	if c.direct != nil {
		return c.direct.mergeAlerts(c.emergency.Alerts())
	}
	return c.emergency.Alerts()
}

// Groups returns the groups that the device is affiliated to.
func (c *Client) Groups() []mcptt.GroupID { return c.affiliation.Groups() }

// Calls returns the calls, oldest first: the server's, and then the direct ones.
func (c *Client) Calls() []ClientCallInfo {
	calls := make([]ClientCallInfo, 0, len(c.calls))
	for _, call := range c.calls {
		// An attempt to reach the server is no second call.
		if call.announced || c.direct.call(call.party) == nil {
			calls = append(calls, c.describe(call))
		}
	}
	if c.direct != nil {
		for _, call := range c.direct.calls {
			calls = append(calls, call.describe())
		}
	}
	return calls
}

// Speech returns the media of the call with a party, or zero if there is no call,
// and whether the user may talk in it.
func (c *Client) Speech(party mcptt.Party) (media MediaID, mayTalk bool) {
	if call := c.callWith(party); call != nil {
		return call.media, call.mayTalk()
	}
	return 0, false
}

// DirectSpeech reports whether speech to a party belongs in [ClientSpeak], and
// whether the user may talk there.
func (c *Client) DirectSpeech(party mcptt.Party) (direct, mayTalk bool) {
	call, leg := c.directCallWith(party), c.callWith(party)
	if call == nil || !call.pressed && leg != nil && leg.mayTalk() {
		return false, false
	}
	return true, call.floor.State == offnet.FloorGranted
}

// DirectStats counts the datagrams that have been dropped.
func (c *Client) DirectStats() offnet.Stats {
	if c.direct == nil {
		return offnet.Stats{}
	}
	return c.direct.radio.Stats()
}
