package role

import "github.com/mcptt-go/sdk/mcptt"

// Keep stores or deletes one piece of an emergency or imminent peril call, so that the call
// outlives a restart. A role asks for it only with [Host.KeepCalls]. Package
// mcptt/server/core carries it out.
//
// Store with the record what the transport and the relay hold of the piece. After a restart
// give those back to them, and the record to the role in [Resume], not in [ServerConfig].
type Keep struct {
	effect
	Record mcptt.Record
	// Legs are the piece's sessions in the transport. Inner is its session with another role
	// of this server, which has a piece with the same Inner.
	Legs  []mcptt.SessionID
	Inner mcptt.SessionID
	// Media and Bearer are zero if the piece has none.
	Media  MediaID
	Bearer mcptt.BearerID
}

// Resume gives a new role the records that it had asked to [Keep]. Step it after [Documents],
// and before any message. The role goes on with what is whole, and invites the rest anew.
type Resume struct {
	input
	// Whole are the pieces of which all is back: the Legs, the Media under its old name, and
	// the other piece of Inner. Do not release their bearers. Broken are the others.
	Whole, Broken []mcptt.Record
	// Moved is true if the group comes from another server. Its members are then invited as
	// their servers, after [GroupsMoved], affiliate them here.
	Moved bool
}

// MediaMoved reports [mcptt.DurableRelayHandler.LegMoved].
type MediaMoved struct {
	input
	Media MediaID
}
