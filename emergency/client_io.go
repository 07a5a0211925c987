package emergency

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Errors of a [ClientDone], beside the server's refusals.
var (
	// ErrClientWithdrawn means that a later, opposite command took the request's place.
	ErrClientWithdrawn = errors.New("emergency: withdrawn before it was answered")
	// ErrClientOutdated means that another user declared the state while its cancel was
	// unanswered. The cancel is not sent again, since it would end that user's too.
	ErrClientOutdated = errors.New("emergency: another user has declared it since the cancel was made")
	// ErrClientLimit means that too many requests are waiting for the server.
	ErrClientLimit = fmt.Errorf("emergency: %w: more than 64 requests are waiting", mcptt.ErrLimit)
	// ErrClientEmptyRequest means that a command names no party, or asks for nothing
	// that the party can take.
	ErrClientEmptyRequest = errors.New("emergency: the request names no party or asks for nothing")
)

// ClientInput is what a [Client] is stepped with.
type ClientInput interface{ isClientInput() }

type clientInput struct{}

func (clientInput) isClientInput() {}

// ClientRequestID names a [ClientRequest], through all of its repeats.
type ClientRequestID uint64

// ClientRaise is a press of the button. The caller has checked the user's rights.
type ClientRaise struct {
	clientInput
	Command mcptt.CommandID
	Party   mcptt.Party
	// Type is the priority to give the call; Normal for an alert alone.
	Type mcptt.CallType
	// Alert asks for an alert. One to a user needs an emergency call.
	Alert bool
}

// ClientCancel ends a state, an alert, or both.
type ClientCancel struct {
	clientInput
	Command mcptt.CommandID
	Party   mcptt.Party
	// Type is the state to end; Normal for an alert alone.
	Type mcptt.CallType
	// AlertOf is the user whose alert is to end, if any.
	AlertOf mcptt.UserID
}

// ClientClear is the user's own word that the danger is over (TS 24.379 G.1). It
// clears the emergency state at once, and cancels the user's alerts to groups.
type ClientClear struct{ clientInput }

// ClientAnswer is the final response to a [ClientRequest].
type ClientAnswer struct {
	clientInput
	Request  ClientRequestID
	Response *mcptt.Response
	// Cause, unless nil, is the error to report for a failure that the caller made up.
	Cause error
}

func (a ClientAnswer) err() error { return cmp.Or(a.Cause, a.Response.Err()) }

// ClientHeard is a Notice, Receipt, Invite, Update or Info from the server, or
// the successful Response to an Invite that no [ClientRequest] asked for.
type ClientHeard struct {
	clientInput
	Party mcptt.Party
	Body  mcptt.Body
	// Complete says that a call's missing indicators mean a normal call. The
	// standard does not promise that.
	Complete bool
}

// ClientCallEnded says that the client has no call with the party any more
// (TS 24.379 6.2.8.1.17, 6.2.8.1.18).
type ClientCallEnded struct {
	clientInput
	Party mcptt.Party
	// Redial asks that the user's emergency call, if it was one, be made again.
	// Without it, a call that is still being asked for is given up.
	Redial bool
}

// ClientRedirect says that what the user has raised towards From is for To, as when a first-to-answer
// call has found its callee.
type ClientRedirect struct {
	clientInput
	From, To mcptt.Party
}

// ClientReconnected says that the server can be reached again: whatever waits is
// sent now.
type ClientReconnected struct {
	clientInput
	// Forgot says that the server may have lost its state, so that the user's
	// alerts and emergency calls are raised again.
	Forgot bool
}

// ClientRestore adds a snapshot that was read too late for [ClientConfig.State].
// What the user has done with a party since then stands.
type ClientRestore struct {
	clientInput
	State ClientState
}

// ClientEffect is what a [Client] wants done.
type ClientEffect interface{ isClientEffect() }

type clientEffect struct{}

func (*clientEffect) isClientEffect() {}

// ClientRequest asks that indicators be sent; answer it with [ClientAnswer]. One
// that raises a call's priority goes in an Invite or Update. One that lowers it
// goes in an Update if there is a call. Any other goes in a Notice.
type ClientRequest struct {
	clientEffect
	ID         ClientRequestID
	Party      mcptt.Party
	Indication mcptt.Indication
}

// ClientDone is the outcome of a command.
type ClientDone struct {
	clientEffect
	Command mcptt.CommandID
	Err     error
}

// ClientFailure reports a request that did not succeed.
type ClientFailure struct {
	clientEffect
	Party      mcptt.Party
	Indication mcptt.Indication
	Err        error
	// Retrying is true when the request will be sent again.
	Retrying bool
}

// ClientPriority reports that the user has entered or left emergency or imminent
// peril, so that the device can change the access of other applications.
type ClientPriority struct {
	clientEffect
	From, To mcptt.CallType
}

// ClientGroupChange reports the state of a group or private call, when it
// changes and when a further user declares it.
type ClientGroupChange struct {
	clientEffect
	Party mcptt.Party
	State mcptt.CallType
	// By is empty when the server did not say.
	By mcptt.UserID
	// Alias is the functional alias under which By has raised State.
	Alias mcptt.AliasID
}

// ClientAlert is a standing alert of another user, or of another device.
type ClientAlert struct {
	mcptt.Party
	User         mcptt.UserID
	Organization string
	// Alias is the functional alias under which User has raised it.
	Alias mcptt.AliasID
	// Location is nil when it is not available.
	Location   *mcptt.Location
	Activation mcptt.Activation
	// Received is when this device first heard of the press. An alert carries no time,
	// so one that stood before the device joined is older than that.
	Received time.Time
	// Forwarder is who heard it directly and told the server, which has not heard from User.
	Forwarder mcptt.UserID
}

// String leaves out the location, so that printing an alert gives away no position.
func (a ClientAlert) String() string {
	if a.Private() {
		return fmt.Sprintf("alert of %s in a private call", a.User)
	}
	return fmt.Sprintf("alert of %s in %s", a.User, a.Group)
}

// ClientAlertRaised reports an alert, or a newer location of one.
type ClientAlertRaised struct {
	clientEffect
	Alert ClientAlert
	// Update is true when the alert was known already.
	Update bool
}

// ClientAlertCancelled reports the end of an alert, the user's own included.
type ClientAlertCancelled struct {
	clientEffect
	Alert ClientAlert
	// By is empty when the server did not say.
	By mcptt.UserID
}
