//nolint:unused // The embedded fields lend a method of package role, which the linter does not see.
package iwf

import (
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Errors of the LMR system's inputs, beside [ErrUnmapped] and the server's refusals.
var (
	ErrBadInput    = errors.New("iwf: the input cannot be carried out")
	ErrNoCall      = errors.New("iwf: no such call")
	ErrNoMedia     = errors.New("iwf: no media for the call")
	ErrFloorDenied = errors.New("iwf: no permission to talk")
	ErrLimit       = fmt.Errorf("iwf: %w", mcptt.ErrLimit)
)

// effect makes the struct that embeds it a [role.Effect].
type effect = role.Effect

// Rejected says that the input of this step was not taken, and changed nothing.
type Rejected struct {
	effect
	Err error
}

// OpenVoice is [role.OpenMedia] for an [mcptt.VoiceSession]. Voice and relay sessions
// share one series of IDs, and [role.SendFloor] and [role.CloseMedia] serve both.
type OpenVoice struct {
	effect
	Media role.MediaID
}

// ConnectVoice names the far end of a voice session.
type ConnectVoice struct {
	effect
	Media  role.MediaID
	Remote mcptt.Media
	Source mcptt.SSRC
}

// SendFrame sends a frame in a voice session.
type SendFrame struct {
	effect
	Media role.MediaID
	Frame mcptt.Frame
}

// Event is an effect that is news for the LMR system. Later releases may add types.
type Event interface {
	role.Effect
	// About returns the talkgroup or private call. In a talkgroup, Radio is set only
	// if the event is for one radio.
	About() Party
}

type event struct {
	effect
	Party
}

// About implements [Event].
func (e *event) About() Party { return e.Party }

// Identity is a user as both systems know it. For a user whom the mapping lacks, Unit
// is [Config.Unit].
type Identity struct {
	Unit Unit
	User mcptt.UserID
}

// AlertRaised is an MCPTT user's alert. It comes again with a newer location, and
// after a restart of the function.
type AlertRaised struct {
	event
	By           Identity
	Organization string
	// Location is nil when it is not available.
	Location *mcptt.Location
}

// AlertCancelled is the end of an MCPTT user's alert, or of a radio's that an MCPTT
// user has cancelled. After a restart it may come for an alert that is not shown.
type AlertCancelled struct {
	event
	Of, By Identity
}

// StateChanged gives the priority that a talkgroup or private call has in the MCPTT
// system, whichever side has changed it. It comes again for each further user in
// emergency, and after a restart of the function.
type StateChanged struct {
	event
	Type mcptt.CallType
	// By is zero when the server has named nobody.
	By Identity
	// ByRadio is true when the event only confirms what the LMR system has done.
	ByRadio bool
}

// Outcome says how an [Alert], a priority [Call], a cancel or an [Affiliate] has fared.
type Outcome struct {
	event
	// Asked holds the indicator that was raised or cancelled; none for an affiliation.
	Asked mcptt.Indication
	// Err is nil when the request was granted.
	Err error
	// Retrying is true when the server has not answered, and a later Outcome follows.
	Retrying bool
}

// Ringing is a private call to a radio. It waits 30 s for [Answer] or [Hangup].
type Ringing struct {
	event
	By   Identity
	Type mcptt.CallType
	// AnswerMode is automatic when the radio should answer without its user.
	AnswerMode mcptt.AnswerMode
}

// CallStarted says that speech can flow.
type CallStarted struct {
	event
	By   Identity
	Type mcptt.CallType
	// Modes are the AMR-WB modes that the call allows.
	Modes mcptt.ModeSet
}

// CallEnded is the end of a call, or the failure of an attempt.
type CallEnded struct {
	event
	// Err is nil when either side hung up.
	Err error
}

// FloorRequested asks the LMR system whether an MCPTT user may talk in a talkgroup
// that it defines. Without a [Decide] in 5 s, the user is denied.
type FloorRequested struct {
	event
	By Identity
	// Rank is the user's own emergency or imminent peril.
	Rank mcptt.CallType
}

// FloorGranted says that the radio's speech is passed on from now.
type FloorGranted struct{ event }

// FloorDenied says that the radio has not got the floor, or has lost it. Its burst is
// over, and speech that was held is dropped.
type FloorDenied struct {
	event
	Err error
}

// FloorTaken names the MCPTT user who talks.
type FloorTaken struct {
	event
	By Identity
}

// FloorIdle says that the MCPTT user has stopped.
type FloorIdle struct{ event }

// Speech is 20 ms of an MCPTT user's speech.
type Speech struct {
	event
	Frame mcptt.Frame
}
