package mcptt

import "context"

// BearerID names the bearer of one device in one call.
type BearerID string

// Bearer is the treatment that one device's media should get in one call.
type Bearer struct {
	ID     BearerID
	Device Device
	// Group is empty in a private call.
	Group GroupID
	Type  CallType
	// Priority is the value that the service configuration gives to Type.
	Priority ResourcePriority
	// Client and Server are the two ends of the media. Either is zero until that
	// end has offered or answered; Set is then called again.
	Client, Server Endpoint
}

// BearerPriority asks the network to give media its priority.
// mcptttest.TestBearerPriority checks an implementation against this contract.
// Calls for different bearers may be concurrent; calls for one never are.
//
// No call waits for a bearer. When a method fails or is slow, the call goes
// ahead, the failure is reported, and the latest wanted state is tried again.
// After a restart, the server sets the bearers of its priority calls again, under
// their old IDs, and releases the others of the run before.
type BearerPriority interface {
	// Set creates the bearer or changes it to match. It is idempotent.
	Set(ctx context.Context, bearer Bearer) error

	// Release frees the bearer. For an unknown one it returns nil.
	Release(ctx context.Context, id BearerID) error
}
