package mcptt

import (
	"context"
	"strconv"
	"strings"
)

// Participants says who is called in an ad hoc group call (TS 24.379 clause 17): the listed
// Users, or else whoever meets the Criteria.
type Participants struct {
	Users    []UserID    `json:",omitzero"`
	Criteria []Criterion `json:",omitzero"`
}

// IsZero reports that p names nobody.
func (p Participants) IsZero() bool { return len(p.Users) == 0 && len(p.Criteria) == 0 }

// Criterion is one item of call-participants-criterias (TS 24.379 F.1). The standard leaves its
// meaning to the server's [ParticipantFinder]. It must hold no comma.
type Criterion string

// The names of the criteria that this SDK's server knows. Each is written NAME=VALUE.
const (
	CriterionParticipantType = "participant-type"
	CriterionAlias           = "functional-alias"
	CriterionDistance        = "distance"
)

// OfParticipantType is met by the users whose profile has that participant type.
func OfParticipantType(participantType string) Criterion {
	return Criterion(CriterionParticipantType + "=" + participantType)
}

// HoldingAlias is met by the users who hold a functional alias.
func HoldingAlias(alias AliasID) Criterion { return Criterion(CriterionAlias + "=" + string(alias)) }

// WithinMetres is met by the users whose last known position is at most that far from the caller's.
func WithinMetres(metres int) Criterion {
	return Criterion(CriterionDistance + "=" + strconv.Itoa(metres))
}

// Split returns the two sides of NAME=VALUE, the name in lower case.
func (c Criterion) Split() (name, value string) {
	name, value, _ = strings.Cut(string(c), "=")
	return strings.ToLower(strings.TrimSpace(name)), strings.TrimSpace(value)
}

// ParticipantSearch asks who meets the criteria of an ad hoc group call.
type ParticipantSearch struct {
	Caller   UserID
	Criteria []Criterion
	// Position is the caller's; nil if it is not known.
	Position *Position `json:",omitzero"`
	// Type is the call's priority. In an emergency it is better to find too many than too few.
	Type CallType `json:",omitzero"`
	// Limit is how many users the call has room for.
	Limit int
}

// ParticipantMatch is a user who meets the criteria of a [ParticipantSearch].
type ParticipantMatch struct {
	User UserID
	// Metres is how far she is from the caller; zero if that does not matter. When the call has
	// no room for all, the nearest are called.
	Metres float64 `json:",omitzero"`
}

// ParticipantFinder is the plug-in that turns the criteria of an ad hoc group call into users.
//
// An emergency or imminent peril call never waits for it: the call starts at once, and each user
// is invited when she is found. An ordinary call waits until ctx ends, and is refused if nobody
// is found. It is called from several goroutines at once.
type ParticipantFinder interface {
	// FindParticipants returns the matches in any order. Those that come with an error count too.
	FindParticipants(ctx context.Context, search ParticipantSearch) ([]ParticipantMatch, error)
}

// adHocPrefix keeps the names of ad hoc groups apart from those of other groups.
const adHocPrefix = "sip:adhoc~"

// AdHocGroupID returns the identity of an ad hoc group of the caller's. name is made of letters,
// digits and "-", and must never be used again. This SDK's server replaces an identity of any other form.
func AdHocGroupID(caller UserID, name string) GroupID {
	domain := caller.Domain()
	if domain == "" { // A telephone number has none.
		domain = "mcptt.invalid"
	}
	return GroupID(adHocPrefix + name + "@" + domain)
}

// IsAdHoc reports whether id has the form that [AdHocGroupID] gives. Another vendor's ad hoc
// groups have any form.
func (id GroupID) IsAdHoc() bool { return strings.HasPrefix(string(id), adHocPrefix) }
