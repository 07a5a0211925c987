package role

import (
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/adhoc"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/notices"
	"github.com/mcptt-go/sdk/mcptt/role/internal/participating/remote"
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
	// function, or of the other user that [DocumentsOf] names. Nil grants nothing.
	Sender *group.Profile
	// Gateway is the profile of that user's [Host.Gateway], if there is one.
	Gateway *group.Profile
	// Template is the document that a request for a regroup names; see [DocumentsOf].
	Template *group.Group
	// Rights are the sender's, where the caller knows them without a profile.
	Rights group.Rights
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
	// Rules, if set, take the place of Group, for a group that has no document.
	Rules *group.Rules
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

// IndicationOf returns the emergency content of a message's body, if it has any.
func IndicationOf(body mcptt.Body) mcptt.Indication {
	switch body := body.(type) {
	case *mcptt.Notice:
		return body.Indication
	case *mcptt.Invite:
		return body.Indication
	case *mcptt.Update:
		return body.Indication
	case *mcptt.Refer:
		return body.Invite.Indication
	}
	return mcptt.Indication{}
}

// NeedsLocation reports whether m is a client's alert that came without a position,
// so that a locator should be asked.
func NeedsLocation(m mcptt.Message) bool {
	return m.From == mcptt.Client && notices.LacksPosition(IndicationOf(m.Body))
}

// NeedsDocuments reports whether a server's role decides on m by its documents, which
// should then be fresh. All else, and so each step of a fan-out, makes do with those
// that the role has.
func NeedsDocuments(m mcptt.Message) bool {
	switch m.Body.(type) {
	case *mcptt.Bye, *mcptt.ReferBye:
		return false
	case *mcptt.Regroup:
		return true
	case *mcptt.Invite, *mcptt.Notice:
		return m.From != mcptt.Controlling || m.Group == "" || adhoc.Is(m)
	}
	return m.WantsResponse() && (m.From != mcptt.Controlling || remote.Asks(m))
}
