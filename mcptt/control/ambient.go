package control

import (
	"cmp"

	"github.com/mcptt-go/sdk/mcptt"
)

// Listen is the command that opens the microphone of User, with no sign on her device. Partner
// hears it on her own device, which must be a client of this SDK: the one that Client names, or else
// the last that was added. Both the operator and Partner need the right.
//
// It succeeds once that device has been asked. The feed then has [AmbientStarted] or
// [AmbientRefused]. [EndCall] with the same two users ends it.
type Listen struct {
	User    mcptt.UserID   `json:"user"`
	Partner mcptt.UserID   `json:"partner"`
	Client  mcptt.ClientID `json:"client,omitzero"`
}

// Name implements [Command].
func (Listen) Name() string { return "listen" }

func (c Listen) place() (Place, error) {
	return Place{User: c.Partner}, cmp.Or(need(c.User != "" && c.Partner != "" && c.User != c.Partner, "a user, and another as partner"),
		checkIDs(string(c.User), string(c.Partner)))
}

// The events about ambient listening, however it was asked for. User is listened to, Partner
// listens, and By is the one of them who called.
const (
	// AmbientStarted has Call, at the caller's server.
	AmbientStarted EventType = "ambient-started"
	// AmbientRefused has Error.
	AmbientRefused EventType = "ambient-refused"
	// AmbientEnded has Reason, unless one of the two hung up.
	AmbientEnded EventType = "ambient-ended"
)
