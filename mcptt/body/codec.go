package body

import "github.com/mcptt-go/sdk/mcptt"

// MaxSize is the greatest body, in bytes, that [Codec.Decode] reads.
const MaxSize = 256 << 10

// Accept lists the content types that [Codec.Decode] reads, for the header of
// that name.
const Accept = typeSDP + ", " + typeInfo + ", " + typeLocation + ", " + typePIDF + ", " +
	typeFilter + ", " + typeSettings + ", " + typeResourceLists + ", " + typeUsage + ", " + typeMultipart

const (
	typeSDP           = "application/sdp"
	typeInfo          = "application/vnd.3gpp.mcptt-info+xml"
	typeLocation      = "application/vnd.3gpp.mcptt-location-info+xml"
	typeUsage         = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	typePIDF          = "application/pidf+xml"
	typeFilter        = "application/simple-filter+xml"
	typeSettings      = "application/poc-settings+xml"
	typeResourceLists = "application/resource-lists+xml"
	typeMultipart     = "multipart/mixed"
)

// IndicatorForm is how emergency-ind and its kin are written. Many peers read
// only one form, and take the other for a normal call.
type IndicatorForm uint8

// The forms of an indicator.
const (
	// Wrapped puts the value in an mcpttBoolean element, as the schema says.
	Wrapped IndicatorForm = iota
	// Bare makes the value the indicator's own text.
	Bare
)

// Codec writes and reads the bodies that are exchanged with one peer. It is a
// small value, and the zero value follows the standard. It is safe for
// concurrent use unless it has a Negotiation.
type Codec struct {
	// Indicators is the form that is written. Both are always read.
	Indicators IndicatorForm
	// Negotiation is the state of the call leg that the message belongs to. Without
	// it, every description is written as the first of its session.
	Negotiation *Negotiation
	// SessionURI is the MCPTT session identity that is written for the Call of a
	// [mcptt.ListeningStatus]. Without it, one is made in the user's domain.
	// In a [mcptt.Refer] it is the call to rejoin.
	SessionURI string
	// ReferTo is the URI in the Refer-To header of a REFER that is read.
	ReferTo string
	// Protected reads RTP/SAVP and a=key-mgmt into [mcptt.Media.Protection]. Without it
	// such a stream is unusable.
	Protected bool
}

// Decoded is a message that was understood, perhaps in part.
type Decoded struct {
	mcptt.Message
	// Skipped says what was left out because it was broken, such as [ErrBadSDP] or
	// [ErrBadLocation]. The message is to be delivered all the same.
	Skipped error
}
