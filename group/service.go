package group

import (
	"cmp"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Service is the service configuration (TS 24.484 8.4). A zero number or
// duration means that the document sets none: a timer then has the default of
// the machine that runs it, and a limit does not apply.
type Service struct {
	Domain string

	// The Resource-Priority values of the three types of call. They default to
	// mcpttp.1, mcpttp.8 and mcpttp.15.
	NormalPriority, ImminentPerilPriority, EmergencyPriority mcptt.ResourcePriority

	// EmergencyTimeLimit ends a group's emergency (TNG2); see [Group.TimeLimit].
	EmergencyTimeLimit time.Duration
	// PriorityLevels is the number of floor priorities.
	PriorityLevels int
	// MaxDevices applies to the users whose profiles set no limit.
	MaxDevices int

	// Aliases are the functional aliases that this service owns; nil if there are none.
	Aliases *AliasList

	PrivateCall PrivateCallTimers
	Floor       FloorTimers
	OffNetwork  OffNetworkService
	AdHoc       AdHocCalls

	// ProtectSignalling records that the document asks for the XML protection of
	// TS 33.180: confidentiality, integrity or both. Package mcptt/security gives it.
	ProtectSignalling bool
	// NoConfidentiality and NoIntegrity each take one part away from ProtectSignalling.
	NoConfidentiality, NoIntegrity bool
	// ClearSignallingBetweenServers and ClearFloorControlBetweenServers record that
	// protection-between-mcptt-servers turns that protection off.
	ClearSignallingBetweenServers, ClearFloorControlBetweenServers bool
}

// PrivateCallTimers limit a private call.
type PrivateCallTimers struct {
	HangTime                time.Duration
	MaxDuration             time.Duration
	MaxDurationWithoutFloor time.Duration
	// EmergencyTimeout ends the call's emergency priority.
	EmergencyTimeout time.Duration
}

// FloorTimers are the timers and counters of a floor control server
// (TS 24.380 11).
type FloorTimers struct {
	T1  time.Duration // end of RTP media
	T2  time.Duration // stop talking
	T3  time.Duration // stop talking grace
	T7  time.Duration // Floor Idle
	T8  time.Duration // Floor Revoke
	T11 time.Duration // end of RTP, dual floor
	T12 time.Duration // stop talking, dual floor
	T15 time.Duration // conversation
	T16 time.Duration // Map Group To Bearer
	T17 time.Duration // Unmap Group To Bearer
	T20 time.Duration // Floor Granted

	C7  int // Floor Idle
	C17 int // Unmap Group To Bearer
	C20 int // Floor Granted

	// T55 and T56 repeat the Connect and the Disconnect of a pre-established session, and C55
	// and C56 say how often each is sent.
	T55, T56 time.Duration
	C55, C56 int

	// TalkWarning is how long before the end of T2 a talker is warned.
	TalkWarning time.Duration
	QueueDepth  int
	// MaxQueueTime is how long a request may wait in the queue.
	MaxQueueTime time.Duration
}

// OffNetworkService is the part of a [Service] that applies with no server.
type OffNetworkService struct {
	EmergencyTimeLimit time.Duration
	PriorityLevels     int
	// TalkLimit is the longest burst, and TalkWarning how long before its end a
	// talker is warned.
	TalkLimit, TalkWarning time.Duration
	PrivateCall            PrivateCallTimers
	// PrivateSignalling and PrivateMedia are the per-packet priorities of a
	// private call.
	PrivateSignalling, PrivateMedia PacketPriorities
}

// ResourcePriority returns the value that stands for a type of call
// (TS 24.379 6.2.8.1.15). A nil Service has the defaults.
func (s *Service) ResourcePriority(callType mcptt.CallType) mcptt.ResourcePriority {
	if s == nil {
		s = new(Service)
	}
	switch callType {
	case mcptt.Emergency:
		return cmp.Or(s.EmergencyPriority, "mcpttp.15")
	case mcptt.ImminentPeril:
		return cmp.Or(s.ImminentPerilPriority, "mcpttp.8")
	default:
		return cmp.Or(s.NormalPriority, "mcpttp.1")
	}
}

// CallType returns the highest type of call that the values claim. An unknown
// value claims nothing, and one that several types share claims the lowest.
func (s *Service) CallType(values []mcptt.ResourcePriority) mcptt.CallType {
	claimed := mcptt.Normal
	for _, value := range values {
		for callType := mcptt.Normal; callType <= mcptt.Emergency; callType++ {
			if strings.EqualFold(string(value), string(s.ResourcePriority(callType))) {
				claimed = max(claimed, callType)
				break
			}
		}
	}
	return claimed
}
