package emergency

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/mcptt"
)

// ClientAlertState is MEA, or MPEA towards a user (TS 24.379 G.5, G.12).
type ClientAlertState uint8

// The states of the user's alert, with the standard's numbers.
const (
	MEA1NoAlert ClientAlertState = iota + 1
	MEA2ConfirmPending
	MEA3Initiated
	MEA4CancelPending
)

func (s ClientAlertState) String() string {
	return clientStateName(s, "no-alert", "confirm-pending", "initiated", "cancel-pending")
}

// ClientGroupState is MEG or MIG, or MEPP towards a user (TS 24.379 G.3, G.7, G.10).
type ClientGroupState uint8

// The client's views of a party's state, with the standard's numbers.
const (
	ClientGroupNone ClientGroupState = iota + 1
	ClientGroupInProgress
	ClientGroupCancelPending
	ClientGroupConfirmPending
)

func (s ClientGroupState) String() string {
	return clientStateName(s, "none", "in-progress", "cancel-pending", "confirm-pending")
}

// ClientCallState is MEGC or MIGC, or MEPC towards a user (TS 24.379 G.4, G.8, G.11).
type ClientCallState uint8

// The states of the user's own priority call, with the standard's numbers.
const (
	ClientCallCapable ClientCallState = iota + 1
	ClientCallRequested
	ClientCallGranted
)

func (s ClientCallState) String() string {
	return clientStateName(s, "capable", "requested", "granted")
}

func clientStateName[S ~uint8](state S, names ...string) string {
	if state == 0 || int(state) > len(names) {
		return fmt.Sprintf("unknown(%d)", uint8(state))
	}
	return fmt.Sprintf("%d: %s", uint8(state), names[state-1])
}

// ClientStatus holds the states of TS 24.379 annex G towards one party.
type ClientStatus struct {
	// State is what the server last said of the group or private call.
	State mcptt.CallType
	// By is who began State: the first user whom this device heard declare it. It is
	// empty in a normal state, and when the server did not say.
	By mcptt.UserID

	MEA  ClientAlertState
	MEG  ClientGroupState
	MEGC ClientCallState
	MIG  ClientGroupState
	MIGC ClientCallState
}

// Status returns the states towards a party. They are derived from what the
// server has confirmed and what still waits, so they cannot disagree.
func (c *Client) Status(party mcptt.Party) ClientStatus {
	var known clientParty
	if p := c.find(party); p != nil {
		known = *p
	}
	status := ClientStatus{State: known.state, By: known.began, MEA: MEA1NoAlert}
	switch {
	case c.waits(party, (*clientJob).CancelsOwnAlert):
		status.MEA = MEA4CancelPending
	case known.alerting:
		status.MEA = MEA3Initiated
	case c.waits(party, (*clientJob).RaisesAlert):
		status.MEA = MEA2ConfirmPending
	}
	status.MEG, status.MEGC = c.callStatus(party, &known, mcptt.Emergency)
	status.MIG, status.MIGC = c.callStatus(party, &known, mcptt.ImminentPeril)
	return status
}

func (c *Client) callStatus(party mcptt.Party, p *clientParty, level mcptt.CallType) (ClientGroupState, ClientCallState) {
	requested := c.waits(party, func(j *clientJob) bool { return j.Raises() == level })
	view, call := ClientGroupNone, ClientCallCapable
	switch {
	case c.waits(party, func(j *clientJob) bool { return j.Lowers() == level }):
		view = ClientGroupCancelPending
	case p.state == level:
		view = ClientGroupInProgress
	case requested:
		view = ClientGroupConfirmPending
	}
	switch {
	case p.own == level:
		call = ClientCallGranted
	case requested:
		call = ClientCallRequested
	}
	return view, call
}

// ClientState is what a [Client] keeps across a restart: the user's own part.
// The server tells a client that comes back of everything else.
type ClientState struct {
	// Emergency is the MCPTT emergency state.
	Emergency bool `json:",omitzero"`
	// Ending is true when Emergency is to clear once nothing of the user's stands.
	Ending  bool             `json:",omitzero"`
	Parties []ClientStanding `json:",omitzero"`
}

// ClientStanding is what the user has raised towards one party.
type ClientStanding struct {
	mcptt.Party
	// Alert and Call are zero when there is no alert, or no priority call.
	Alert mcptt.Activation `json:",omitzero"`
	Call  mcptt.Activation `json:",omitzero"`
	Type  mcptt.CallType   `json:",omitzero"`
	// CancelAlert and CancelCall mark a cancel that has not been answered.
	CancelAlert bool `json:",omitzero"`
	CancelCall  bool `json:",omitzero"`
	// Cancel names the cancel that CancelCall marks.
	Cancel mcptt.CancelID `json:",omitzero"`
}

// Equal reports whether two snapshots are the same.
func (s ClientState) Equal(other ClientState) bool {
	return s.Emergency == other.Emergency && s.Ending == other.Ending && slices.Equal(s.Parties, other.Parties)
}

// Snapshot returns the state to store.
func (c *Client) Snapshot() ClientState {
	state := ClientState{Emergency: c.set, Ending: c.ending}
	for _, p := range c.parties {
		if !c.involved(p) {
			continue
		}
		standing := ClientStanding{Party: p.Party}
		if c.hasAlert(p) {
			standing.Alert = p.alert
			standing.CancelAlert = c.waits(p.Party, (*clientJob).CancelsOwnAlert)
		}
		if standing.Type = c.ownType(p); standing.Type != mcptt.Normal {
			standing.Call = p.call
			for _, job := range c.jobs {
				if job.party == p.Party && job.Lowers() == standing.Type {
					standing.CancelCall, standing.Cancel = true, job.Asked.Cancel
				}
			}
		}
		if p.raised || standing != (ClientStanding{Party: p.Party}) {
			state.Parties = append(state.Parties, standing)
		}
	}
	return state
}

func (s ClientState) validate() error {
	for _, standing := range s.Parties {
		if !clientValidParty(standing.Party) || standing.Type > mcptt.Emergency {
			return fmt.Errorf("%w: that of %q is not valid", ErrBadState, standing.Party)
		}
	}
	return nil
}

func clientValidParty(party mcptt.Party) bool { return (party.Group == "") != (party.Partner == "") }

// restore queues a repeat of all that stood, since the server may never have
// heard of it. An imminent peril is no state of the user: the server says if it stands.
func (c *Client) restore(state ClientState) {
	if state.validate() != nil {
		return
	}
	if state.Emergency && !c.set {
		c.set, c.ending = true, state.Ending
	}
	for _, standing := range state.Parties {
		p := c.party(standing.Party)
		if c.involved(p) || p.alert != 0 || p.call != 0 {
			continue
		}
		p.raised, p.alert, p.call = state.Emergency, standing.Alert, standing.Call
		switch {
		case standing.CancelAlert:
			p.alerting = true
			c.queue(p.Party, mcptt.Indication{Alert: mcptt.False, Activation: p.alert})
		case standing.Alert != 0:
			c.repeatAlert(p)
		}
		switch {
		case standing.CancelCall:
			p.own = standing.Type
			ask := standing.Type.Indication(mcptt.False)
			ask.Cancel = standing.Cancel
			c.queue(p.Party, ask)
		case standing.Type == mcptt.Emergency:
			c.repeatCall(p)
		}
	}
}
