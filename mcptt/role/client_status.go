package role

import (
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

// Snapshot returns the state that the client saves.
func (c *Client) Snapshot() ClientState {
	return c.withAdHoc(ClientState{
		Client: c.ctx.Client, Emergency: c.distress.Snapshot(), Affiliation: c.groups.Snapshot(),
		Reporting: c.reporting, Refused: c.radio.Refused(), Aliases: c.aliases.Wanted(),
	})
}

// Device returns the user and the client ID.
func (c *Client) Device() mcptt.Device { return mcptt.Device{User: c.ctx.User, Client: c.ctx.Client} }

// Online reports whether the server answers, and knows the device.
func (c *Client) Online() bool { return c.signOn.Online() }

// Priority returns the user's own state: Emergency while the MCPTT emergency state
// is set.
func (c *Client) Priority() mcptt.CallType { return c.distress.Priority() }

// Status returns the states of TS 24.379 annex G towards a party. Its State and By
// count a direct call too.
func (c *Client) Status(party mcptt.Party) emergency.ClientStatus { return c.radio.Status(party) }

// Alerts returns the standing alerts of others, oldest first: the server's, and then
// those that are only heard directly.
func (c *Client) Alerts() []emergency.ClientAlert { return c.radio.Alerts() }

// Groups returns the groups that the device is affiliated to.
func (c *Client) Groups() []mcptt.GroupID { return c.groups.Groups() }

// Calls returns the calls, oldest first: the server's, and then the direct ones.
func (c *Client) Calls() []ClientCallInfo {
	calls := []ClientCallInfo{}
	for _, call := range c.calls.All() {
		// An attempt to reach the server is no second call.
		if !call.Hidden() && (call.Announced() || c.radio.With(call.Party()) == nil) {
			calls = append(calls, ClientCallInfo(c.calls.Describe(call)))
		}
	}
	for _, call := range c.radio.All() {
		calls = append(calls, ClientCallInfo(call.Describe()))
	}
	return calls
}

// Speech returns the media of the call with a party, or zero if there is no call,
// and whether the user may talk in it.
func (c *Client) Speech(party mcptt.Party) (media MediaID, mayTalk bool) {
	if call := c.calls.Carrying(party); call != nil {
		return MediaID(c.session.PortsOf(call.Media())), call.MayTalk()
	}
	return 0, false
}

// DirectSpeech reports whether speech to a party belongs in [ClientSpeak], and
// whether the user may talk there.
func (c *Client) DirectSpeech(party mcptt.Party) (direct, mayTalk bool) {
	return c.route.DirectSpeech(party)
}

// DirectStats counts the datagrams that have been dropped.
func (c *Client) DirectStats() offnet.Stats { return c.radio.Stats() }

// NetworkMode returns the ways that the client uses.
func (c *Client) NetworkMode() mcptt.NetworkMode { return c.route.Mode() }
