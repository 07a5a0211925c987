package floor

import "github.com/mcptt-go/sdk/mcptt"

// Request is a wish to talk, or a burst under way, as the server sees it.
type Request struct {
	Leg  mcptt.LegID
	User mcptt.UserID
	// Rank is the user's own emergency or imminent peril. Only a trusted leg's
	// packet has a say in it.
	Rank mcptt.CallType
	// Priority is the user's, or a lower one that was negotiated or asked for.
	Priority mcptt.FloorPriority
}

// Verdict is what a request may do to a talker (4.1.1.4).
type Verdict uint8

// The verdicts.
const (
	// Wait queues the request, or denies it if its client does not queue.
	Wait Verdict = iota
	// Preempt revokes the talker.
	Preempt
	// Override lets both talk, as a dual floor (6.3.6). Where a dual floor is not
	// possible, as in a multi-talker call, it counts as Preempt.
	Override
)

// Policy arbitrates. Its methods are asked again whenever the floor changes, so
// they must be quick and depend on their arguments alone. To change one of them,
// embed [DefaultPolicy].
type Policy interface {
	// Admit returns the cause to deny a request with, or zero to consider it.
	Admit(request Request) DenyCause
	// Outranks reports whether a is queued ahead of b, and revoked after it.
	// Requests of which neither outranks the other keep their order of arrival.
	Outranks(a, b Request) bool
	// Contest decides between a request and a talker who is in its way.
	Contest(request, talker Request) Verdict
}

// DefaultPolicy puts emergency before imminent peril, and that before priority.
// A higher rank pre-empts, and nothing cuts off an emergency.
type DefaultPolicy struct {
	// PreemptivePriority, unless zero, is the priority from which a request
	// pre-empts a talker of the same rank whose priority is below it. Otherwise
	// priority only orders the queue.
	PreemptivePriority mcptt.FloorPriority
	// DualFloor lets the talker go on, where it would be pre-empted.
	DualFloor bool
}

// Admit admits every request.
func (DefaultPolicy) Admit(Request) DenyCause { return 0 }

// Outranks compares rank, then priority. Emergencies are served in their order
// of arrival, so that none can be kept waiting for ever.
func (DefaultPolicy) Outranks(a, b Request) bool {
	if a.Rank != b.Rank {
		return a.Rank > b.Rank
	}
	return a.Rank != mcptt.Emergency && a.Priority > b.Priority
}

// Contest implements [Policy].
func (p DefaultPolicy) Contest(request, talker Request) Verdict {
	byPriority := request.Rank == talker.Rank && talker.Rank != mcptt.Emergency &&
		request.Priority >= p.PreemptivePriority && talker.Priority < p.PreemptivePriority
	switch {
	case request.Rank <= talker.Rank && !byPriority:
		return Wait
	case p.DualFloor:
		return Override
	}
	return Preempt
}
