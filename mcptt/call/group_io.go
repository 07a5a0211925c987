package call

import (
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// GroupInput is what a [Group] is stepped with.
type GroupInput interface{ isGroupInput() }

// Document replaces the group's document. Those who are no longer members are
// dropped from the call.
type Document struct{ Group *group.Group }

// SetRules is [Document] for rules from any source.
type SetRules struct{ Rules *group.Rules }

// Release ends the call.
type Release struct{}

// Request is a member's wish to start or join the call. Step it only after
// [Group.Refuse] has found nothing against it.
type Request struct {
	Device mcptt.Device
	// Priority is true for an authorised emergency or imminent peril request.
	Priority bool
	// Affiliated are the group's affiliated devices.
	Affiliated []mcptt.Device
	// Spared are the users in emergency or peril, whom no request puts out of a full call.
	Spared []mcptt.UserID
}

// Bring invites devices that are not in the running call, if it is one that
// members are invited to: a prearranged call, or a chat call with priority.
type Bring struct {
	Devices []mcptt.Device
	// Broadcast invites them to an ordinary chat call too.
	Broadcast bool
}

// Recall is [Bring] for a priority call that has lost its legs, as in a restart. If no call
// runs it starts one, which has no caller.
type Recall struct{ Devices []mcptt.Device }

// Answer is a member's final answer to an [Invite].
type Answer struct {
	Leg    mcptt.LegID
	Status mcptt.Status
	// Warnings go on to the caller of a private call that is refused.
	Warnings []mcptt.Warning
}

// Leave says that a leg has ended at its far end.
type Leave struct{ Leg mcptt.LegID }

// Replace is [Leave] for a device that is there but has lost its leg. It is invited
// anew, if [Bring] would invite it.
type Replace struct{ Leg mcptt.LegID }

// Remove drops a device from the call, as when its affiliation ends.
type Remove struct {
	Device mcptt.Device
	// Affiliated is how many users stay affiliated.
	Affiliated int
}

// SetType gives the priority of the group, and so of its calls.
type SetType struct{ Type mcptt.CallType }

// Silence says that nobody has spoken for the hang time (T4).
type Silence struct{}

func (Document) isGroupInput() {}
func (SetRules) isGroupInput() {}
func (Release) isGroupInput()  {}
func (Request) isGroupInput()  {}
func (Bring) isGroupInput()    {}
func (Recall) isGroupInput()   {}
func (Answer) isGroupInput()   {}
func (Leave) isGroupInput()    {}
func (Replace) isGroupInput()  {}
func (Remove) isGroupInput()   {}
func (SetType) isGroupInput()  {}
func (Silence) isGroupInput()  {}

// GroupEffect is what a [Group] asks for.
type GroupEffect interface{ isGroupEffect() }

// Hold gives the leg of a [Request], whose answer follows as [Admit] or [Drop].
type Hold struct{ Leg mcptt.LegID }

// Invite asks that a device be invited. It must be answered by one [Answer].
type Invite struct {
	Leg    mcptt.LegID
	Device mcptt.Device
}

// Admit makes a leg a participant. If it came by a [Request], that is answered
// now, with the warnings.
type Admit struct {
	Leg      mcptt.LegID
	Warnings []mcptt.Warning
}

// Drop ends a leg.
type Drop struct {
	Leg mcptt.LegID
	// Was says how: refuse a Waiting leg, abandon an Invited one, and say goodbye to
	// a Joined one. It is Gone when the far end has ended the leg.
	Was LegState
	// Refusal answers a Waiting leg.
	Refusal *mcptt.Response
}

// End says that the call is over. Every leg has been dropped.
type End struct{}

func (*Hold) isGroupEffect()   {}
func (*Invite) isGroupEffect() {}
func (*Admit) isGroupEffect()  {}
func (*Drop) isGroupEffect()   {}
func (*End) isGroupEffect()    {}
