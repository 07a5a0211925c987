package emergency

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// maxPresses is how many of one user's activations are remembered per subject.
	maxPresses = 8
	// maxEnded is how many cancelled activations, and how many cancels, one group remembers.
	maxEnded = 256
	// maxOwnEnded is one user's share of those, for each kind. A stuck button needs that many, since a
	// copy of its first press can be under way for half a minute.
	maxOwnEnded = 64
)

// Alert is an emergency alert that stands.
type Alert struct {
	User         mcptt.UserID
	Organization string `json:",omitzero"`
	// Alias is the functional alias under which User has raised it.
	Alias mcptt.AliasID `json:",omitzero"`
	// Location is nil when it is not available.
	Location *mcptt.Location `json:",omitzero"`
	Since    time.Time
	// Forwarder is who heard it directly and passed it on, until User raises it herself.
	Forwarder mcptt.UserID `json:",omitzero"`
	// Presses are the activations that the alert stands for, oldest first.
	Presses []mcptt.Activation `json:",omitzero"`
}

// Cause is a user's part in a group's emergency or imminent peril.
type Cause struct {
	User    mcptt.UserID
	Alias   mcptt.AliasID `json:",omitzero"`
	Since   time.Time
	Presses []mcptt.Activation `json:",omitzero"`
}

// Press is one activation of one user.
type Press struct {
	User       mcptt.UserID
	Activation mcptt.Activation
	// Type is what the press raised; [mcptt.Normal] stands for an alert.
	Type mcptt.CallType `json:",omitzero"`
}

// Standing is all that holds in a group, apart from who has heard of it.
type Standing struct {
	// Type is the in-progress emergency or imminent peril state.
	Type mcptt.CallType `json:",omitzero"`
	// Causes are the users who raised Type. The first began it.
	Causes []Cause `json:",omitzero"`
	// Until is when Type ends by itself (TNG2); zero for never.
	Until  time.Time `json:",omitzero"`
	Alerts []Alert   `json:",omitzero"`

	// Ended are the latest presses that were cancelled, which no late copy revives.
	Ended []Press `json:",omitzero"`
	// Cancels are the latest cancels that were granted, whose repeats end nothing.
	Cancels []Cancel `json:",omitzero"`
	// News is what a member must have heard to be up to date, oldest first.
	News []News `json:",omitzero"`
	// Latest is the number of the latest news.
	Latest Seq `json:",omitzero"`
}

func (s Standing) clone() Standing {
	s.Causes, s.Alerts = slices.Clone(s.Causes), slices.Clone(s.Alerts)
	s.Ended, s.Cancels, s.News = slices.Clone(s.Ended), slices.Clone(s.Cancels), slices.Clone(s.News)
	return s
}

func (s *Standing) alertOf(user mcptt.UserID) *Alert {
	if i := slices.IndexFunc(s.Alerts, func(a Alert) bool { return a.User == user }); i >= 0 {
		return &s.Alerts[i]
	}
	return nil
}

func (s *Standing) causeOf(user mcptt.UserID) *Cause {
	if i := slices.IndexFunc(s.Causes, func(c Cause) bool { return c.User == user }); i >= 0 {
		return &s.Causes[i]
	}
	return nil
}

func (s *Standing) hasEnded(press Press) bool { return slices.Contains(s.Ended, press) }

// end remembers cancelled presses.
func (s *Standing) end(user mcptt.UserID, raised mcptt.CallType, presses ...mcptt.Activation) {
	for _, activation := range presses {
		if press := (Press{User: user, Activation: activation, Type: raised}); activation != 0 && !s.hasEnded(press) {
			s.Ended = remember(s.Ended, press, func(p Press) bool { return p.User == user && p.Type == raised })
		}
	}
}

// remember adds to a bounded list. Entries of the same kind push out each other first, so
// that one user's flood cannot make the group forget anybody else's.
func remember[T any](list []T, entry T, same func(T) bool) []T {
	list = append(list, entry)
	own := 0
	for _, old := range list {
		if same(old) {
			own++
		}
	}
	switch {
	case own > maxOwnEnded:
		oldest := slices.IndexFunc(list, same)
		return slices.Delete(list, oldest, oldest+1)
	case len(list) > maxEnded:
		return slices.Delete(list, 0, 1)
	}
	return list
}

// withPress never writes to presses, which snapshots share.
func withPress(presses []mcptt.Activation, activation mcptt.Activation) []mcptt.Activation {
	if activation == 0 || slices.Contains(presses, activation) {
		return presses
	}
	return append(slices.Clone(presses[max(0, len(presses)+1-maxPresses):]), activation)
}
