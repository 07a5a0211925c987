package role

import (
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
)

// Effect is something that a role wants done. Later releases may add types;
// ignore those that you do not know. Those that steer the floor and the media are
// valid only until the role's next step.
type Effect interface{ isEffect() }

// effect makes the struct that embeds it an Effect, by pointer only.
type effect struct{}

func (*effect) isEffect() {}

// Send passes a message to its [mcptt.Message.To] role. One for a client that has a
// Bearer goes to [mcptt.MulticastTransport.Multicast].
type Send struct {
	effect
	Message mcptt.Message
	// Durable asks that the message wait until every earlier [Save] is stored, has
	// failed, or has overrun its budget.
	Durable bool
}

// Save stores or deletes a record. Records are stored in the order given.
type Save struct {
	effect
	Record mcptt.Record
}

// OpenMedia takes the ports for a call. Answer it with [MediaOpened].
type OpenMedia struct {
	effect
	Media MediaID
	// Spare marks the ports of a pre-established session. Refuse them when ports are short: its
	// device then makes its calls on demand. See [mcptt.SparingRelay].
	Spare bool
}

// CloseMedia frees the ports of a call.
type CloseMedia struct {
	effect
	Media MediaID
}

// SendFloor sends a floor message.
type SendFloor struct {
	effect
	Media MediaID
	// To is empty at a client.
	To     []mcptt.LegID
	Packet []byte
	// Multicast asks for [mcptt.MulticastRelaySession.MulticastFloor].
	Multicast bool
}

// SetLeg adds a participant to a call's relay, or changes one.
type SetLeg struct {
	effect
	Media MediaID
	Leg   mcptt.Leg
}

// RemoveLeg takes a participant out of a call's relay.
type RemoveLeg struct {
	effect
	Media MediaID
	Leg   mcptt.LegID
}

// SetTalkers says whose speech a call's relay passes on.
type SetTalkers struct {
	effect
	Media   MediaID
	Talkers []mcptt.Talker
	// Bursts has an entry, with no Start, for each talker. Only a controlling function sets it,
	// and only with [Host.NameBursts].
	Bursts []mcptt.Burst
}

// SetBearer asks for a bearer to be created or changed.
type SetBearer struct {
	effect
	Bearer mcptt.Bearer
}

// ReleaseBearer asks for a bearer to be freed.
type ReleaseBearer struct {
	effect
	ID mcptt.BearerID
}

// Transition tells a server's application that an alert, or a group's state, has
// changed.
type Transition struct {
	effect
	// Subject is the group, or the two users of a private call.
	Subject Subject
	emergency.Change
}
