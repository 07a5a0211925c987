package signon

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// absenceLimit is how long a device whose registration has lapsed keeps its affiliations,
// and so its claim to hear what it missed.
const absenceLimit = 24 * time.Hour

// madeUpPrefix starts the ID of a device that has registered without one.
const madeUpPrefix = "urn:mcptt-go:device:"

// Device is one of the user's devices.
type Device struct {
	bound Binding
	// missed is true when a message could not be brought to the device.
	missed bool
	// paused are the groups and private callers that have failed to tell it something since it was last heard from.
	paused []mcptt.Party
	// losses counts the times that a group may have lost what the user raised.
	losses int
}

// Binding ties a device to its user (TS 24.379 7.3). It is what is stored.
type Binding struct {
	// ID never changes. It is the client's own, if it gave one when it registered.
	ID mcptt.ClientID
	// Alias is the client ID that it gave later, if that differs.
	Alias      mcptt.ClientID `json:",omitzero"`
	Peer       mcptt.Address
	Contact    mcptt.Address
	Session    mcptt.SessionID
	Expires    time.Time
	AnswerMode mcptt.AnswerMode `json:",omitzero"`
	// Token is the last good token, and Identity the public user identity that showed
	// it, if that is not the MCPTT ID.
	Token    Digest       `json:",omitzero"`
	Identity mcptt.UserID `json:",omitzero"`
	// Sequence is that of the last registration in Session, and Listed has the addresses that
	// stand, newest first. Both need a transport that gives [mcptt.Registration].
	Sequence uint32   `json:",omitzero"`
	Listed   []listed `json:",omitzero"`
}

// ID is the name by which the server's roles know the device.
func (d *Device) ID() mcptt.ClientID { return d.bound.ID }

// Name is what the device calls itself.
func (d *Device) Name() mcptt.ClientID { return cmp.Or(d.bound.Alias, d.bound.ID) }

// IsCalled reports whether a client ID is either of those.
func (d *Device) IsCalled(client mcptt.ClientID) bool {
	return client != "" && (client == d.bound.ID || client == d.bound.Alias)
}

// AnswerMode is the device's setting.
func (d *Device) AnswerMode() mcptt.AnswerMode { return d.bound.AnswerMode }

// Registered reports whether the registration still runs.
func (d *Device) Registered(now time.Time) bool { return now.Before(d.bound.Expires) }

// MissIf notes that a message did not reach the device, which is then told what holds when it
// next registers.
func (d *Device) MissIf(missed bool) { d.missed = d.missed || missed }

// maxPaused bounds a list to which every caller can add.
const maxPaused = 256

// PausedIn notes that a party's news did not reach the device.
func (d *Device) PausedIn(party mcptt.Party) {
	if !slices.Contains(d.paused, party) && len(d.paused) < maxPaused {
		d.paused = append(d.paused, party)
	}
}

// TakePaused returns those parties, and forgets them.
func (d *Device) TakePaused() (parties []mcptt.Party) {
	parties, d.paused = d.paused, nil
	return parties
}

func (d *Device) forgetAt() time.Time { return d.bound.Expires.Add(absenceLimit) }

func (d *Device) isAt(peer, contact mcptt.Address) bool {
	return d.bound.Peer == peer && d.bound.Contact == contact
}

func (d *Device) speaksFrom(peer mcptt.Address, now time.Time) bool {
	return d != nil && d.bound.Peer == peer && d.Registered(now)
}

// inRun reports whether session is that of the device's registration.
func (d *Device) inRun(session mcptt.SessionID) bool {
	return session != "" && d.bound.Session == session
}

// nameless reports whether the device has never given a client ID.
func (d *Device) nameless() bool {
	return d.bound.Alias == "" && strings.HasPrefix(string(d.bound.ID), madeUpPrefix)
}

// epoch changes when what the user has raised may have been lost.
func (d *Device) epoch(server mcptt.Epoch) mcptt.Epoch {
	if d == nil || d.losses == 0 {
		return server
	}
	return mcptt.Epoch(fmt.Sprintf("%sx%d", server, d.losses))
}
