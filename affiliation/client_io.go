package affiliation

import (
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// ClientInput is what a [Client] is stepped with.
type ClientInput interface{ isClientInput() }

type clientInput struct{}

func (clientInput) isClientInput() {}

// ClientRequestID names a [ClientRequest].
type ClientRequestID uint64

// ClientOnline says that the device has registered with a server that may know
// nothing of it. The client subscribes and publishes anew.
type ClientOnline struct{ clientInput }

// ClientChange is the user's wish to join and leave groups. It holds until the
// server can be reached.
type ClientChange struct {
	clientInput
	Command     mcptt.CommandID
	Join, Leave []mcptt.GroupID
}

// ClientImplicit says that the server has granted a request that affiliates the
// device by itself, such as an alert.
type ClientImplicit struct {
	clientInput
	Group mcptt.GroupID
	// Asked is when that request was sent.
	Asked time.Time
}

// ClientAnswer is the final response to a [ClientRequest].
type ClientAnswer struct {
	clientInput
	Request  ClientRequestID
	Response *mcptt.Response
}

// ClientStatus is a notification in the client's subscription.
type ClientStatus struct {
	clientInput
	Status *mcptt.AffiliationStatus
}

// ClientEffect is what a [Client] wants done.
type ClientEffect interface{ isClientEffect() }

type clientEffect struct{}

func (*clientEffect) isClientEffect() {}

// ClientRequest asks that an [mcptt.Affiliate] or [mcptt.Subscribe] be sent;
// answer it with [ClientAnswer].
type ClientRequest struct {
	clientEffect
	ID   ClientRequestID
	Body mcptt.Body
	// NewSession is true for a Subscribe that opens a subscription.
	NewSession bool
}

// ClientChanged reports the device's new state in a group.
type ClientChanged struct {
	clientEffect
	Group mcptt.GroupID
	State mcptt.AffiliationState
}

// ClientDone is the outcome of a [ClientChange].
type ClientDone struct {
	clientEffect
	Command mcptt.CommandID
	Err     error
}
