package client

import (
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/affiliation"
	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// The errors of a [Client]. A refusal by the server, or by the user's profile, is an
// [mcptt.RefusedError].
var (
	// ErrBadConfig is wrapped by the error for a [Config] that cannot work.
	ErrBadConfig = fmt.Errorf("client: %w", mcptt.ErrBadConfig)
	// ErrClosed means that the client has been closed.
	ErrClosed = fmt.Errorf("client: %w", mcptt.ErrClosed)
	// ErrLimit means that too many requests, or too many methods, wait for the server.
	ErrLimit = mcptt.ErrLimit
	// ErrTimeout means that the server, or the far end, did not answer in time.
	ErrTimeout = mcptt.ErrTimeout
	// ErrNotTalking means that a frame was sent without the floor.
	ErrNotTalking = errors.New("client: the user does not have the floor")

	// ErrNoParty means that neither the caller nor the profile named a group or user.
	ErrNoParty = role.ErrClientNoParty
	// ErrOffline means that an ordinary call found the server out of reach.
	ErrOffline = role.ErrClientOffline
	// ErrWithdrawn means that a cancel overtook a raise, or a raise a cancel.
	ErrWithdrawn = emergency.ErrClientWithdrawn
	// ErrNotAffiliated means that the server left a group out of the affiliations.
	ErrNotAffiliated = affiliation.ErrClientNotAffiliated
	// ErrFloorDenied means that a press did not get the floor.
	ErrFloorDenied = role.ErrClientFloorDenied
	// ErrBadRecord means that the stored state is damaged, or from a newer release.
	ErrBadRecord = role.ErrBadRecord

	// ErrNoCall means that there is no call with the party.
	ErrNoCall = role.ErrClientNoCall
	// ErrNoMedia means that Config.Voice is missing, or gave no ports.
	ErrNoMedia = role.ErrClientNoMedia
	// ErrNoAnswer means that a call rang until its time was up.
	ErrNoAnswer = role.ErrClientNoAnswer
	// ErrTooManyCalls means that the limit is reached, and no call is a lesser one.
	ErrTooManyCalls = role.ErrClientTooManyCalls
	// ErrCallEnded means that the call ended while a method was waiting.
	ErrCallEnded = role.ErrClientCallEnded
	// ErrCallLost means that the server no longer knows the call.
	ErrCallLost = role.ErrClientCallLost
	// ErrReplaced means that the call goes on in a new leg.
	ErrReplaced = role.ErrClientReplaced
	// ErrPreempted means that the call made room for one of higher priority.
	ErrPreempted = role.ErrClientPreempted
)
