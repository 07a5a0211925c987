package mcptt

import "fmt"

// CallType is the priority of a call, or the state of a group. A greater value
// outranks a lesser one.
type CallType uint8

// The call types, in rising priority.
const (
	Normal CallType = iota
	ImminentPeril
	Emergency
)

func (t CallType) String() string {
	return name(t, "normal", "imminent peril", "emergency")
}

// Indication returns the indicator of t alone: True raises t and False ends it. Normal
// has none.
func (t CallType) Indication(value Flag) Indication {
	switch t {
	case Emergency:
		return Indication{Emergency: value}
	case ImminentPeril:
		return Indication{ImminentPeril: value}
	default:
		return Indication{}
	}
}

// ResourcePriority is one value of the Resource-Priority header in lower case,
// such as "mcpttp.15" (RFC 8101). Only the service configuration says which
// [CallType] it stands for.
type ResourcePriority string

// Flag is an indicator of the mcptt-info body, whose absence has a meaning too.
type Flag uint8

// The values of a [Flag].
const (
	Absent Flag = iota
	False
	True
)

// FlagOf returns True or False.
func FlagOf(value bool) Flag {
	if value {
		return True
	}
	return False
}

func (f Flag) String() string { return name(f, "absent", "false", "true") }

// Activation names one press of an emergency button. A request that is repeated
// keeps it, so that a server can tell a late copy of what was cancelled from a
// new emergency. A later press has a greater one. It is an extension to TS 24.379; zero means that none was given.
type Activation uint64

// CancelID names one cancel among those of its user. Every repeat of the cancel has the
// same, so that a server does not let it end what was raised in between. It is an extension
// to TS 24.379; zero means that none was given.
type CancelID uint64

// Indication is the emergency content of a message (TS 24.379 F.1).
type Indication struct {
	Emergency     Flag `json:",omitzero"` // emergency-ind
	Alert         Flag `json:",omitzero"` // alert-ind
	ImminentPeril Flag `json:",omitzero"` // imminentperil-ind

	// Caller is mcptt-calling-user-id: who calls, raises or cancels. A server
	// ignores the value that a client sends.
	Caller UserID `json:",omitzero"`
	// Alias is the functional alias under which Caller acts. Her server removes one that she does not hold.
	Alias AliasID `json:",omitzero"`
	// OriginatedBy is the user whose alert Caller cancels, if not Caller's own.
	OriginatedBy UserID `json:",omitzero"`
	// Organization is mc-org, the mission critical organization of Caller.
	Organization string `json:",omitzero"`
	// Location is where Caller is. It is nil when that is not available.
	Location *Location `json:",omitzero"`
	// Activation names the press that is raised, or whose alert is cancelled.
	Activation Activation `json:",omitzero"`
	// Cancel names a cancel. If its sender gave none, a server's [Transport] may make one of
	// what all retransmissions share. In an answer or a [Receipt], it says that the cancel was
	// granted earlier, and that the emergency or imminent peril which stands is a later one.
	Cancel CancelID `json:",omitzero"`
	// Forwarder is who passes on an alert that was heard directly. In a client's [Notice] the
	// alert is that of OriginatedBy, and in a server's that of Caller. It is an extension to
	// TS 24.379.
	Forwarder UserID `json:",omitzero"`
	// SeenBy, in a [Receipt] with no indicator, is the operator who has acknowledged what the
	// user raised by Activation. It is not in the standard.
	SeenBy UserID `json:",omitzero"`
}

// CallType returns the priority that the indicators ask for or announce.
func (i Indication) CallType() CallType {
	switch {
	case i.Emergency == True:
		return Emergency
	case i.ImminentPeril == True:
		return ImminentPeril
	}
	return Normal
}

// HasIndicator reports whether any of the three indicators is present.
func (i Indication) HasIndicator() bool {
	return i.Emergency != Absent || i.Alert != Absent || i.ImminentPeril != Absent
}

func name[T ~uint8](value T, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprintf("unknown(%d)", uint8(value))
}
