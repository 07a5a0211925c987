//nolint:unused // The embedded fields lend a method of package role, which the linter does not see.
package iwf

import (
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Input is something that the LMR system says: [Affiliate], [Alert], [Move], [Call],
// [CancelAlert], [Cancel], [Answer], [Hangup], [Press], [Speak], [Identify], [Release],
// [Decide], [Busy] or [Remap].
type Input interface {
	role.Input
	fromLMR()
}

// input makes the struct that embeds it an [Input].
type input struct{ roleInput }

func (input) fromLMR() {}

type roleInput = role.Input

// Party says, in the LMR system's numbers, what an input or an event is about: a
// Talkgroup, or else the private call of a Radio with a Partner.
type Party struct {
	Talkgroup Talkgroup `json:",omitzero"`
	// Radio is the LMR user. In a talkgroup, zero is the LMR system itself.
	Radio Unit `json:",omitzero"`
	// Partner is the MCPTT user of a private call.
	Partner Unit `json:",omitzero"`
}

// Private reports whether p is a private call.
func (p Party) Private() bool { return p.Talkgroup == 0 }

// Affiliate joins or leaves a talkgroup that the MCPTT system defines. With
// [Config.AffiliateOnce], any radio's joining affiliates the function, and only the
// leaving of Radio zero ends that.
type Affiliate struct {
	input
	Party
	Leave bool
}

// Alert raises a radio's emergency alert in a talkgroup (TS 23.283 10.6.4.1). It is
// sent until the server answers, and an [Outcome] follows.
type Alert struct {
	input
	Party
	// Location is nil when it is not available.
	Location *mcptt.Location
}

// Move gives a newer location for a radio's standing alert.
type Move struct {
	input
	Party
	Location *mcptt.Location
}

// Call starts or joins a call, or raises the priority of the one that runs. An
// emergency or imminent peril is sent until the server answers, and an [Outcome]
// follows.
type Call struct {
	input
	Party
	Type mcptt.CallType
	// AnswerMode, if manual, makes a private call ring.
	AnswerMode mcptt.AnswerMode
}

// CancelAlert ends an alert. It is sent until the server answers, and an [Outcome]
// follows.
type CancelAlert struct {
	input
	Party
	// Of is the radio or MCPTT user whose alert it is; zero for Radio's own.
	Of Unit
}

// Cancel ends the emergency or imminent peril of a talkgroup or a private call. It is
// sent until the server answers, and an [Outcome] follows.
type Cancel struct {
	input
	Party
	Type mcptt.CallType
}

// Answer accepts the private call of a [Ringing] event.
type Answer struct {
	input
	Party
}

// Hangup declines, gives up or leaves a call. In a talkgroup that the LMR system
// defines, it ends the call for everybody. Emergencies and alerts in a talkgroup stay.
type Hangup struct {
	input
	Party
}

// Press says that a radio wants to talk, and starts a talkgroup's call if none runs.
// [FloorGranted] or [FloorDenied] follows. In a talkgroup that the LMR system defines
// it is that system's decision, and takes the floor from whoever has it. With Radio
// zero the burst begins under [Config.Identity], and [Identify] can name it later.
type Press struct {
	input
	Party
}

// Release says that the radio has stopped talking, or wanting to. Speech that is held is
// still played, and the floor is given up after it.
type Release struct {
	input
	Party
}

// Decide is the LMR system's answer to [FloorRequested]. A grant takes the floor from
// whoever has it; a refusal of the user who is talking revokes it.
type Decide struct {
	input
	Talkgroup Talkgroup
	User      mcptt.UserID
	Granted   bool
}

// Speak is 20 ms of speech from a radio that has pressed. Until the floor is granted it
// is held; see [Config.Hold].
type Speak struct {
	input
	Party
	Frame mcptt.Frame
	// Quiet marks a pause. Held speech catches up by leaving out most of each pause.
	Quiet bool
}

// Identify gives the unit ID of the latest burst that a [Press] began with Radio zero.
// Listeners see the new name, and the floor stays with the burst. Further inputs may name
// the radio, or zero. With no such burst it is [ErrNoCall], unless it has a Type.
type Identify struct {
	input
	Party
	// Type, unless normal, is the burst's emergency flag. It is raised as a [Call] is.
	Type mcptt.CallType
}

// Busy says that the LMR system cannot transmit in a talkgroup, or that it can again.
//
// Meanwhile MCPTT users who ask for the floor are queued or denied. [AlertRaised], a
// raising [StateChanged], and the [Speech] of those who have the floor all the same, are
// held, and come as soon as the channel is free: perhaps after [CallEnded].
type Busy struct {
	input
	Talkgroup Talkgroup
	Busy      bool
}

// Remap replaces [Config.Mapping]. Calls and affiliations of identities that it changes
// end, and the new identities are affiliated. A mapping that would rename a talkgroup,
// radio or user in a standing emergency or alert is refused whole, with [ErrBadMapping].
// The mapping is not stored: give the new one at the next start too.
type Remap struct {
	input
	Mapping *Mapping
}

// FrameHeard is a frame that a voice session has received.
type FrameHeard struct {
	roleInput
	Media  role.MediaID
	Source mcptt.SSRC
	Frame  mcptt.Frame
}
