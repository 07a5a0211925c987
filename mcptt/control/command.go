package control

import (
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// Command is what an operator can have done: one of the types of this package that say so.
// Later releases may add more.
type Command interface {
	// Name is the command's name in JSON.
	Name() string
	// place checks the fields, and says which role obeys.
	place() (Place, error)
}

// readers has a line for each command. A new one needs its type in this file, its line here,
// and its case in the role that obeys it. [DefaultRights] then gives it to dispatchers.
var readers = map[string]func([]byte) (Command, error){
	Acknowledge{}.Name():        read[Acknowledge],
	Raise{}.Name():              read[Raise],
	Cancel{}.Name():             read[Cancel],
	Move{}.Name():               read[Move],
	EndCall{}.Name():            read[EndCall],
	RemoveFromCall{}.Name():     read[RemoveFromCall],
	RevokeFloor{}.Name():        read[RevokeFloor],
	Affiliate{}.Name():          read[Affiliate],
	Deaffiliate{}.Name():        read[Deaffiliate],
	Listen{}.Name():             read[Listen],
	SignOff{}.Name():            read[SignOff],
	SetArea{}.Name():            read[SetArea],
	RemoveArea{}.Name():         read[RemoveArea],
	ChangeParticipants{}.Name(): read[ChangeParticipants],
	Regroup{}.Name():            read[Regroup],
	RemoveRegroup{}.Name():      read[RemoveRegroup],
	SelectGroup{}.Name():        read[SelectGroup],
	RemoteCall{}.Name():         read[RemoteCall],

	RecommendAffiliation{}.Name(): read[RecommendAffiliation],
	DeactivateAlias{}.Name():      read[DeactivateAlias],
}

func read[C Command](data []byte) (Command, error) {
	var command C
	err := json.Unmarshal(data, &command)
	return command, err
}

// ParseCommand reads a command from its name and the JSON of its fields.
func ParseCommand(name string, fields []byte) (Command, error) {
	if readers[name] == nil {
		return nil, fmt.Errorf("%w: there is none called %q", ErrBadCommand, name)
	}
	command, err := readers[name](fields)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadCommand, err)
	}
	return command, nil
}

// Order is a command in the name of an operator.
type Order struct {
	By      mcptt.UserID
	Command Command
}

type orderJSON struct {
	By      mcptt.UserID    `json:"by,omitzero"`
	Command string          `json:"command"`
	Fields  json.RawMessage `json:"fields"`
}

// MarshalJSON writes {"by": …, "command": NAME, "fields": {…}}.
func (o Order) MarshalJSON() ([]byte, error) {
	if o.Command == nil {
		return nil, errNoCommand
	}
	fields, err := json.Marshal(o.Command)
	if err != nil {
		return nil, err
	}
	return json.Marshal(orderJSON{o.By, o.Command.Name(), fields})
}

// UnmarshalJSON reads that. Command is nil for one of a later release.
func (o *Order) UnmarshalJSON(data []byte) error {
	var written orderJSON
	err := json.Unmarshal(data, &written)
	if *o = (Order{By: written.By}); err == nil && readers[written.Command] != nil {
		o.Command, err = ParseCommand(written.Command, written.Fields)
	}
	return err
}

var errNoCommand = fmt.Errorf("%w: it is not one of this package's, by value", ErrBadCommand)

// Place checks the order, and returns where it is obeyed.
func (o Order) Place() (Place, error) {
	if o.Command == nil || reflect.TypeOf(o.Command).PkgPath() != reflect.TypeFor[Order]().PkgPath() {
		return Place{}, errNoCommand
	}
	place, err := o.Command.place()
	return place, cmp.Or(err, checkIDs(string(o.By)))
}

// checkIDs passes empty ones.
func checkIDs(ids ...string) error {
	for _, id := range ids {
		if parsed, _ := mcptt.ParseUserID(id); string(parsed) != id {
			return fmt.Errorf("%w: an identity is not as mcptt.ParseUserID returns it", ErrBadCommand)
		}
	}
	return nil
}

func checkParty(group mcptt.GroupID, user, partner mcptt.UserID) error {
	if group != "" && partner != "" || group == "" && (user == "" || partner == "" || user == partner) {
		return fmt.Errorf("%w: name a group, or else two users", ErrBadCommand)
	}
	return checkIDs(string(group), string(user), string(partner))
}

func placeOfIncident(id IncidentID) (Place, error) {
	incident, err := id.Parse()
	return incident.Place(), err
}

// Acknowledge is the command that says that a person has seen an incident. It covers all
// that the same user has standing in that place, and ends its escalation.
type Acknowledge struct {
	Incident IncidentID `json:"incident"`
}

// Raise is the command that raises an incident in a Group, for a User or with none for the
// group itself. With Partner in place of Group it raises the User's private alert.
type Raise struct {
	Kind     Kind            `json:"kind"`
	Group    mcptt.GroupID   `json:"group,omitzero"`
	User     mcptt.UserID    `json:"user,omitzero"`
	Partner  mcptt.UserID    `json:"partner,omitzero"`
	Location *mcptt.Location `json:"location,omitzero"`
	// Organization is shown with an alert.
	Organization string `json:"organization,omitzero"`
	// Alias is the functional alias under which User is shown.
	Alias mcptt.AliasID `json:"alias,omitzero"`
	// EscalationOf is for the server's own use.
	EscalationOf IncidentID `json:"escalation_of,omitzero"`
}

// Cancel is the command that ends an incident. A group has one emergency or imminent peril,
// so that ends for all who are in it.
type Cancel struct {
	Incident IncidentID `json:"incident"`
	// EscalationOf is for the server's own use.
	EscalationOf IncidentID `json:"escalation_of,omitzero"`
}

// Move is the command that gives an incident a newer position, such as one told by voice.
type Move struct {
	Incident IncidentID      `json:"incident"`
	Location *mcptt.Location `json:"location"`
}

// InCall names the call of a Group, or the private one between User and Partner.
type InCall struct {
	Group   mcptt.GroupID `json:"group,omitzero"`
	User    mcptt.UserID  `json:"user,omitzero"`
	Partner mcptt.UserID  `json:"partner,omitzero"`
	// Call, if set, keeps the command from acting on a later call.
	Call mcptt.CallID `json:"call,omitzero"`
}

// EndCall is the command that ends a call. What stands in its group stays.
type EndCall InCall

// RemoveFromCall is the command that puts User out of a call. She may join again.
type RemoveFromCall InCall

// RevokeFloor is the command that takes the floor from User, or with none from all who
// have it.
type RevokeFloor InCall

// Affiliate is the command that affiliates all of a user's devices to a group.
type Affiliate struct {
	User  mcptt.UserID  `json:"user"`
	Group mcptt.GroupID `json:"group"`
}

// Deaffiliate is the command that undoes that, also for a device that is out of reach. It is
// refused while the user's own alert or emergency stands in the group.
type Deaffiliate Affiliate

// SignOff is the command that ends the registration, calls and affiliations of a user's
// device, or with no Client of all of them. To keep her out, disable her profile.
type SignOff struct {
	User   mcptt.UserID   `json:"user"`
	Client mcptt.ClientID `json:"client,omitzero"`
}

// Name implements [Command].
func (Acknowledge) Name() string { return "acknowledge" }

// Name implements [Command].
func (Raise) Name() string { return "raise" }

// Name implements [Command].
func (Cancel) Name() string { return "cancel" }

// Name implements [Command].
func (Move) Name() string { return "move" }

// Name implements [Command].
func (EndCall) Name() string { return "end-call" }

// Name implements [Command].
func (RemoveFromCall) Name() string { return "remove-from-call" }

// Name implements [Command].
func (RevokeFloor) Name() string { return "revoke-floor" }

// Name implements [Command].
func (Affiliate) Name() string { return "affiliate" }

// Name implements [Command].
func (Deaffiliate) Name() string { return "deaffiliate" }

// Name implements [Command].
func (SignOff) Name() string { return "sign-off" }

func (c Acknowledge) place() (Place, error) { return placeOfIncident(c.Incident) }
func (c Cancel) place() (Place, error)      { return placeOfIncident(c.Incident) }
func (c EndCall) place() (Place, error)     { return InCall(c).place() }
func (c RevokeFloor) place() (Place, error) { return InCall(c).place() }
func (c Deaffiliate) place() (Place, error) { return Affiliate(c).place() }

func (c InCall) place() (Place, error) {
	return placeOf(c.Group, c.User, c.Partner), checkParty(c.Group, c.User, c.Partner)
}

func (c RemoveFromCall) place() (Place, error) {
	place, err := InCall(c).place()
	return place, cmp.Or(err, need(c.User != "", "a user"))
}

func (c Move) place() (Place, error) {
	place, err := placeOfIncident(c.Incident)
	return place, cmp.Or(err, need(c.Location != nil, "a location"), checkLocation(c.Location))
}

// maxOrganization is in bytes.
const maxOrganization = 256

func (c Raise) place() (Place, error) {
	return placeOf(c.Group, c.User, c.Partner), cmp.Or(checkParty(c.Group, c.User, c.Partner), checkLocation(c.Location),
		need(c.Kind.valid(), "a kind"), need(c.Group != "" || c.Kind == Alert, "a group, unless it is an alert"),
		checkIDs(string(c.Alias)), need(len(c.Organization) <= maxOrganization, "a shorter organization"))
}

func (c Affiliate) place() (Place, error) {
	return Place{User: c.User}, cmp.Or(need(c.User != "" && c.Group != "", "a user and a group"), checkIDs(string(c.User), string(c.Group)))
}

func (c SignOff) place() (Place, error) {
	return Place{User: c.User}, cmp.Or(need(c.User != "", "a user"), checkIDs(string(c.User)))
}

func checkLocation(l *mcptt.Location) error {
	if l == nil {
		return nil
	}
	_, err := json.Marshal(l)
	return need(err == nil && l.Time.Before(time.Unix(1<<33, 0)) && (l.Position == nil || l.Position.Valid()), "a location that is on Earth")
}

func need(met bool, what string) error {
	if met {
		return nil
	}
	return fmt.Errorf("%w: it needs %s", ErrBadCommand, what)
}
