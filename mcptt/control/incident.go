package control

import (
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Kind says what an [Incident] is.
type Kind string

// The kinds of incident.
const (
	Alert         Kind = "alert"
	Emergency     Kind = "emergency"
	ImminentPeril Kind = "imminent-peril"
)

// KindOf is the inverse of [Kind.CallType].
func KindOf(t mcptt.CallType) Kind {
	switch t {
	case mcptt.Emergency:
		return Emergency
	case mcptt.ImminentPeril:
		return ImminentPeril
	default:
		return Alert
	}
}

// CallType returns the priority that the kind gives to calls: [mcptt.Normal] for an alert.
func (k Kind) CallType() mcptt.CallType {
	switch k {
	case Emergency:
		return mcptt.Emergency
	case ImminentPeril:
		return mcptt.ImminentPeril
	default:
		return mcptt.Normal
	}
}

func (k Kind) valid() bool { return KindOf(k.CallType()) == k }

// IncidentID names one incident, at every node and across restarts. What the same user
// raises after a cancel has another. It is safe in a URL's path.
type IncidentID string

// Incident is one user's alert, emergency or imminent peril, in a group or towards one user.
type Incident struct {
	ID   IncidentID `json:"id"`
	Kind Kind       `json:"kind"`
	// Group is empty if the incident is private, and Partner is then the other user.
	Group   mcptt.GroupID `json:"group,omitzero"`
	Partner mcptt.UserID  `json:"partner,omitzero"`
	// User is who needs help. It is the group's own ID if an operator has named nobody.
	User         mcptt.UserID `json:"user"`
	Organization string       `json:"organization,omitzero"`
	// Alias is the functional alias under which User has raised it, if any.
	Alias mcptt.AliasID `json:"alias,omitzero"`
	// Since is the first press, and Until is when the incident ends by itself, if it does.
	Since time.Time `json:"since"`
	Until time.Time `json:"until,omitzero"`
	// Location is the latest that is known; nil if none is.
	Location *mcptt.Location `json:"location,omitzero"`

	// ForwardedBy is the member who heard an alert directly and passed it on. The server has not
	// heard from User, and nothing proves that the alert is hers.
	ForwardedBy mcptt.UserID `json:"forwarded_by,omitzero"`
	// RaisedBy is the operator who raised it, if one did.
	RaisedBy       mcptt.UserID `json:"raised_by,omitzero"`
	AcknowledgedBy mcptt.UserID `json:"acknowledged_by,omitzero"`
	AcknowledgedAt time.Time    `json:"acknowledged_at,omitzero"`
	// EscalatedTo is where it has been passed on. The alert that stands there has
	// EscalationOf set.
	EscalatedTo  []Target   `json:"escalated_to,omitzero"`
	EscalationOf IncidentID `json:"escalation_of,omitzero"`

	// Reached are the other users' devices that have the news, and Waiting those that do not.
	Reached []Device `json:"reached,omitzero"`
	Waiting []Device `json:"waiting,omitzero"`
	// Abridged is true when a list of very many incidents leaves those two out. Ask for
	// the one incident to get them.
	Abridged bool `json:"abridged,omitzero"`
}

// Device is one device of a user.
type Device struct {
	User   mcptt.UserID   `json:"user"`
	Client mcptt.ClientID `json:"client,omitzero"`
	// At is when it was reached, in [Incident.Reached], if that is still known.
	At time.Time `json:"at,omitzero"`
}

// Identify returns the ID that follows from Kind, Group, User, Partner and Since.
func (i Incident) Identify() IncidentID {
	// No identity holds a bar, so one can divide them.
	fields := []string{string(i.Kind), string(i.Group), string(i.User), string(i.Partner), strconv.FormatInt(i.Since.UnixNano(), 36)}
	return IncidentID(base64.RawURLEncoding.EncodeToString([]byte(strings.Join(fields, "|"))))
}

// Parse is the inverse of [Incident.Identify]. Its error matches [ErrNotFound].
func (id IncidentID) Parse() (Incident, error) {
	text, _ := base64.RawURLEncoding.DecodeString(string(id))
	if f := strings.Split(string(text), "|"); len(f) == 5 {
		since, _ := strconv.ParseInt(f[4], 36, 64)
		i := Incident{ID: id, Kind: Kind(f[0]), Group: mcptt.GroupID(f[1]), User: mcptt.UserID(f[2]), Partner: mcptt.UserID(f[3]), Since: time.Unix(0, since)}
		if i.Identify() == id && i.Kind.valid() && checkParty(i.Group, i.User, i.Partner) == nil && i.User != "" {
			return i, nil
		}
	}
	return Incident{}, fmt.Errorf("%w: that is no incident's ID", ErrNotFound)
}

// Place returns where the incident stands.
func (i Incident) Place() Place { return placeOf(i.Group, i.User, i.Partner) }

// Call is a call that runs.
type Call struct {
	ID mcptt.CallID `json:"id"`
	// Group is empty in a private call, which User has made to Partner.
	Group   mcptt.GroupID `json:"group,omitzero"`
	User    mcptt.UserID  `json:"user"`
	Partner mcptt.UserID  `json:"partner,omitzero"`
	// Priority is [Emergency], [ImminentPeril] or empty.
	Priority     Kind           `json:"priority,omitzero"`
	Participants []Device       `json:"participants,omitzero"`
	Talkers      []mcptt.UserID `json:"talkers,omitzero"`
	// OneWay is set if the whole call is one-way.
	OneWay mcptt.OneWay `json:"one_way,omitzero"`
}

// Group is all that a server knows of one group.
type Group struct {
	ID mcptt.GroupID `json:"id"`
	// Deleted is true when the group's document is gone, and something still stands.
	Deleted    bool       `json:"deleted,omitzero"`
	Incidents  []Incident `json:"incidents,omitzero"`
	Call       *Call      `json:"call,omitzero"`
	Affiliated []Device   `json:"affiliated,omitzero"`
}

// SignOn is a device that is signed on.
type SignOn struct {
	User   mcptt.UserID   `json:"user"`
	Client mcptt.ClientID `json:"client"`
	// Until is when its registration ends, unless it is refreshed.
	Until time.Time `json:"until"`
	// Groups are those that it is affiliated to.
	Groups []mcptt.GroupID `json:"groups,omitzero"`
}

// Target is a Group or a User that an incident is escalated to.
type Target struct {
	Group mcptt.GroupID `json:"group,omitzero"`
	User  mcptt.UserID  `json:"user,omitzero"`
}

// The values that the zero fields of a [Plan] stand for.
const (
	DefaultAfter     = 30 * time.Second
	DefaultUnreached = 5 * time.Second
)

// Plan says where an incident goes while no operator acknowledges it. Each target gets an
// ordinary alert in the user's name, which follows her position and ends with her incident.
type Plan struct {
	// Steps are taken one after another. With none there is no escalation.
	Steps [][]Target
	// After is the time before the first step, and between two steps.
	After time.Duration
	// Unreached brings the first step forward, if no device has the news by then. If there
	// is no device to tell, it is taken at once.
	Unreached time.Duration
}
