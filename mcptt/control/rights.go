package control

import "github.com/mcptt-go/sdk/group"

// Claim is an order, with the documents that it is judged by.
type Claim struct {
	Order Order
	// Profile is the operator's. It is never nil, and never disabled.
	Profile *group.Profile
	// Group is the document of the group in which the order is obeyed. It is nil for a private
	// call or incident, for an order about one user, and for a group that has been deleted.
	Group *group.Group
}

// RightError names the right that an operator lacks. It matches [ErrForbidden].
type RightError struct {
	// Right is an element of the user profile (TS 24.484 8.3.2.7), or plain words.
	Right string
}

func (e *RightError) Error() string { return "control: the operator lacks a right: " + e.Right }

// Is implements [errors.Is].
func (e *RightError) Is(target error) bool { return target == ErrForbidden }

// DefaultRights returns nil or a [*RightError].
//
// Every command is for dispatchers: those whose profile says so, and in one group those whose
// entry in its document does. To raise, cancel, regroup or act for another user, they also need that right in their profile.
// Any member with the right may cancel, as she could from her handset.
func DefaultRights(c Claim) error {
	member, listed := c.Group.Member(c.Order.By)
	allowed := c.Profile.Dispatcher || member.Dispatcher
	var needed right
	switch command := c.Order.Command.(type) {
	case Raise:
		needed = toRaise[command.Kind]
	case SetArea: // Those who enter it raise alerts.
		needed = toRaise[Alert]
	case Regroup, RemoveRegroup:
		needed = right{group.AllowRegroup, "allow-regroup"}
	case Listen:
		needed = right{group.AllowRemoteAmbient, "allow-request-remote-initiated-ambient-listening"}
	case ChangeParticipants:
		needed = right{group.AllowAdHocChange, "allow-to-modify-adhoc-group-call-participants-info"}
	case Cancel:
		incident, _ := command.Incident.Parse() // The order has been checked.
		if needed, allowed = toCancel[incident.Kind], allowed || listed; incident.Kind == Emergency && incident.Group == "" {
			needed = right{group.AllowCancelPrivateEmergency, "allow-cancel-private-emergency-call"}
		}
	}
	if !c.Profile.Has(needed.rights) {
		return &RightError{needed.element}
	} else if lacked := lackedOverUser(c); lacked != "" {
		return &RightError{lacked}
	} else if !allowed {
		return &RightError{"participant type dispatcher"}
	}
	return nil
}

type right struct {
	rights  group.Rights
	element string
}

var (
	toRaise = map[Kind]right{
		Alert:         {group.AllowAlert, "allow-activate-emergency-alert"},
		Emergency:     {group.AllowEmergencyCall, "allow-emergency-group-call"},
		ImminentPeril: {group.AllowImminentPerilCall, "allow-imminent-peril-call"},
	}
	toCancel = map[Kind]right{
		Alert:         {group.AllowCancelAlert, "allow-cancel-emergency-alert"},
		Emergency:     {group.AllowCancelEmergency, "allow-cancel-group-emergency"},
		ImminentPeril: {group.AllowCancelImminentPeril, "allow-cancel-imminent-peril"},
	}
)
