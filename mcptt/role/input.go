package role

import (
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// Input is what a role is stepped with. A role ignores an input that is meant for
// another.
type Input interface{ isInput() }

// input makes the struct that embeds it an Input.
type input struct{}

func (input) isInput() {}

// MediaID names the media session of one call, within one role.
type MediaID uint32

// Received is a message from a transport or from another role.
type Received struct {
	input
	Message mcptt.Message
	// Sender is the profile of Message.User, for a request to a controlling
	// function. Nil grants nothing.
	Sender *group.Profile
	// Gateway is the profile of that user's [Host.Gateway], if there is one.
	Gateway *group.Profile
	// SenderUnavailable is true when either is nil because the directory has not
	// answered.
	SenderUnavailable bool
	// Located is what an [mcptt.Locator] knows, for a request that [NeedsLocation].
	Located *mcptt.Location
}

// Documents gives a server's role the documents that it is judged by: Group to a
// [Controlling] function, Profile to a [Participating] one, and Service to both.
// Step it first, and again whenever one of them changes.
type Documents struct {
	input
	Service *group.Service
	Group   *group.Group
	Profile *group.Profile
	// Unavailable is true when a document is nil because the directory has not
	// answered, and not because there is none. Requests are then told to try again.
	Unavailable bool
}

// MediaOpened answers [OpenMedia]. It must be the role's next input.
type MediaOpened struct {
	input
	Media MediaID
	// Endpoint is zero when the ports could not be had.
	Endpoint mcptt.Endpoint
}

// FloorPacket is a datagram of a call's floor stream. The role does not keep Data.
type FloorPacket struct {
	input
	Media MediaID
	// From is zero at a client.
	From mcptt.LegID
	Data []byte
}

// SpeechHeard reports that speech is arriving in a call.
type SpeechHeard struct {
	input
	Media MediaID
	// From is zero at a client.
	From mcptt.LegID
}
