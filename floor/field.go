package floor

import (
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

// FieldID names a field of a floor message.
type FieldID uint8

// The fields (8.2.3.1).
const (
	FieldPriority FieldID = iota
	FieldDuration
	FieldRejectCause
	FieldQueueInfo
	FieldGrantedParty
	FieldMayRequest
	FieldUser
	FieldQueueSize
	FieldSequence
	FieldQueuedUser
	FieldSource
	FieldTrack
	FieldAcked
	FieldIndicator
	FieldAudioSSRC
	FieldGrantedUsers
	FieldAudioSSRCs
	FieldAlias
	FieldAliases
	FieldLocation
	FieldLocations
	FieldPurpose
	FieldQueuedUsers
	FieldResult
	FieldMediaFlow

	knownFields
)

// Version 13.0 numbered the fields up to the Floor Indicator from 102, without 107.
const (
	firstLegacyID FieldID = 102
	legacyGap     FieldID = 107
	lastLegacyID  FieldID = 116
)

// current returns today's ID for one of either numbering.
func (id FieldID) current() FieldID {
	switch {
	case id < firstLegacyID || id > lastLegacyID || id == legacyGap:
		return id
	case id < legacyGap:
		return id - firstLegacyID
	}
	return id - firstLegacyID - 1
}

func (id FieldID) legacy() FieldID {
	switch {
	case id > FieldIndicator:
		return id
	case id+firstLegacyID < legacyGap:
		return id + firstLegacyID
	}
	return id + firstLegacyID + 1
}

// FieldSet is a set of the fields of 8.2.3.1.
type FieldSet uint32

// Fields returns the set of the given fields.
func Fields(ids ...FieldID) FieldSet {
	var set FieldSet
	for _, id := range ids {
		set |= 1 << id
	}
	return set
}

func (s FieldSet) has(id FieldID) bool { return s&(1<<id) != 0 }

// RawField is a field as it is on the wire, without its padding.
type RawField struct {
	ID    FieldID
	Value []byte
}

// DenyCause says why a request was refused.
type DenyCause uint16

// The causes of a Floor Deny (8.2.6.2).
const (
	DenyAnotherHasPermission DenyCause = 1
	DenyServerError          DenyCause = 2
	DenyOnlyOneParticipant   DenyCause = 3
	DenyRetryAfter           DenyCause = 4
	DenyReceiveOnly          DenyCause = 5
	DenyNoResources          DenyCause = 6
	DenyQueueFull            DenyCause = 7
	DenyOther                DenyCause = 255
)

func (c DenyCause) String() string {
	return causeName(uint16(c), "", "another user has permission", "internal server error", "only one participant",
		"retry-after timer has not expired", "receive only", "no resources", "queue full")
}

// RevokeCause says why a talker must stop.
type RevokeCause uint16

// The causes of a Floor Revoke (8.2.10.2).
const (
	RevokeOnlyOneParticipant RevokeCause = 1
	RevokeTooLong            RevokeCause = 2
	RevokeNoPermission       RevokeCause = 3
	RevokePreempted          RevokeCause = 4
	RevokeNoResources        RevokeCause = 6
	RevokeOther              RevokeCause = 255
)

func (c RevokeCause) String() string {
	return causeName(uint16(c), "", "only one participant", "talked too long", "no permission", "pre-empted", "", "no resources")
}

func causeName(cause uint16, names ...string) string {
	switch {
	case int(cause) < len(names) && names[cause] != "":
		return names[cause]
	case cause == uint16(DenyOther):
		return "other reason"
	}
	return fmt.Sprintf("cause %d", cause)
}

// QueuePosition is a place in the queue; the first is 1.
type QueuePosition uint8

// The positions that are no place (8.2.3.5).
const (
	NotQueued       QueuePosition = 254
	PositionUnknown QueuePosition = 255
)

// QueueEntry is one waiting request.
type QueueEntry struct {
	// SSRC and User name the requester, off the network only.
	SSRC     mcptt.SSRC
	User     mcptt.UserID
	Position QueuePosition
	Priority mcptt.FloorPriority
}

// Source is the sender of a Floor Ack.
type Source uint16

// The sources (8.2.3.12).
const (
	SourceParticipant Source = iota
	SourceParticipating
	SourceControlling
	SourceNonControlling
)

// ParticipantRef is a non-controlling function's own name for a participant.
type ParticipantRef uint32

// TrackInfo is the path of a message through non-controlling functions (8.2.3.13).
type TrackInfo struct {
	Queueing        bool
	ParticipantType string
	References      []ParticipantRef
}

// Indicator is the bit map of the Floor Indicator field.
type Indicator uint16

// The bits A to I (8.2.3.15).
const (
	IndicatorNormal Indicator = 0x8000 >> iota
	IndicatorBroadcast
	IndicatorSystem
	IndicatorEmergency
	IndicatorImminentPeril
	IndicatorQueueing
	IndicatorDualFloor
	IndicatorTemporary
	IndicatorMultiTalker
)

// IndicatorOf returns the bit that stands for a call type.
func IndicatorOf(t mcptt.CallType) Indicator {
	switch t {
	case mcptt.Emergency:
		return IndicatorEmergency
	case mcptt.ImminentPeril:
		return IndicatorImminentPeril
	}
	return IndicatorNormal
}

// Has reports whether any of the bits is set.
func (i Indicator) Has(bits Indicator) bool { return i&bits != 0 }

// CallType returns the highest call type whose bit is set.
func (i Indicator) CallType() mcptt.CallType {
	switch {
	case i.Has(IndicatorEmergency):
		return mcptt.Emergency
	case i.Has(IndicatorImminentPeril):
		return mcptt.ImminentPeril
	}
	return mcptt.Normal
}

// FunctionalAlias is the URI of a role that a user has taken on.
type FunctionalAlias string

// Purpose says what a Queued Floor Requests message is for.
type Purpose uint16

// The purposes (8.2.3.23).
const (
	PurposeCancel Purpose = iota
	PurposeResult
	PurposeNotification
)

// CancelResult is the outcome of cancelling queued requests.
type CancelResult uint16

// The results (8.2.3.25).
const (
	CancelDone          CancelResult = 0
	CancelNotAuthorised CancelResult = 1
	CancelQueueEmpty    CancelResult = 2
	CancelNoneQueued    CancelResult = 3
	CancelSomeRemain    CancelResult = 4
	CancelSomeNotQueued CancelResult = 5
	CancelUnknown       CancelResult = 255
)
