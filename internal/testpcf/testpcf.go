// Package testpcf has a strict PCF and a PCRF that run on loopback for the length
// of a test. Debian packages neither. A request that breaks their rules is refused,
// and fails the test.
package testpcf

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// Reservation is one session as the network sees it.
type Reservation struct {
	UE netip.Addr
	// Priority is the Resource-Priority that the session's values stand for.
	Priority mcptt.ResourcePriority
	// Filters are those of every flow, in the order of the flows.
	Filters []string
}

// CallTypes reads priorities as the sample site's service configuration does.
func CallTypes(reservations []Reservation) []mcptt.CallType {
	var types []mcptt.CallType
	for _, r := range reservations {
		types = append(types, mcptt.CallType(slices.Index([]mcptt.ResourcePriority{"mcpttp.1", "mcpttp.8", "mcpttp.15"}, r.Priority)))
	}
	return types
}

// Fault is what goes wrong with one request. The zero value is nothing.
type Fault struct {
	// Hold keeps the request from being carried out until it is closed.
	Hold <-chan struct{}
	// Refuse is an HTTP status or a Diameter result to give instead.
	Refuse int
	// RetryAfter goes with Refuse, in seconds.
	RetryAfter int
	// LoseAnswer carries out the request without answering it.
	LoseAnswer bool
}

// script hands out faults, and logs requests.
type script struct {
	done chan struct{}

	scriptMu sync.Mutex
	faults   []Fault
	requests []string
}

// Inject queues one fault for each of the next requests.
func (s *script) Inject(faults ...Fault) {
	s.scriptMu.Lock()
	defer s.scriptMu.Unlock()
	s.faults = append(s.faults, faults...)
}

// Requests names the requests so far: "create", "update" or "delete".
func (s *script) Requests() []string {
	s.scriptMu.Lock()
	defer s.scriptMu.Unlock()
	return slices.Clone(s.requests)
}

// arrive returns a request's fault once its hold is over.
func (s *script) arrive(request string) (fault Fault) {
	s.scriptMu.Lock()
	s.requests = append(s.requests, request)
	if len(s.faults) > 0 {
		fault, s.faults = s.faults[0], s.faults[1:]
	}
	s.scriptMu.Unlock()
	if fault.Hold != nil {
		select {
		case <-fault.Hold:
		case <-s.done:
			fault.Refuse = 503
		}
	}
	return fault
}
