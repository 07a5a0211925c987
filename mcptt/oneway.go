package mcptt

import "fmt"

// OneWay says that only one user talks in a call, and why.
type OneWay uint8

// The ways in which a call is one-way.
const (
	// TwoWay is an ordinary call.
	TwoWay OneWay = iota
	// Broadcast is a group call in which only the caller talks (TS 24.379 4.12).
	Broadcast
	// RemoteAmbient is a private call in which the caller listens to the callee's microphone,
	// with no sign on that device (TS 24.379 11.1.6, "remote-init").
	RemoteAmbient
	// LocalAmbient is one in which the caller has the callee listen to hers ("local-init").
	LocalAmbient
)

func (w OneWay) String() string {
	return name(w, "two-way", "broadcast", "remote-init", "local-init")
}

// MarshalText writes what String does.
func (w OneWay) MarshalText() ([]byte, error) { return []byte(w.String()), nil }

// UnmarshalText reads it.
func (w *OneWay) UnmarshalText(text []byte) error {
	for known := TwoWay; known <= LocalAmbient; known++ {
		if known.String() == string(text) {
			*w = known
			return nil
		}
	}
	return fmt.Errorf("mcptt: %.30q is no kind of one-way call", text)
}

// Ambient reports whether w is one of the two types of ambient listening.
func (w OneWay) Ambient() bool { return w == RemoteAmbient || w == LocalAmbient }

// Sides returns who talks and who listens in a one-way call between two users.
func (w OneWay) Sides(caller, callee UserID) (talker, listener UserID) {
	if w == RemoteAmbient {
		return callee, caller
	}
	return caller, callee
}

// ReleaseReason says why a server has ended a call: the release-reason of TS 24.379 F.1.3.
type ReleaseReason string

// The reasons for which ambient listening ends (TS 24.379 11.1.6.4.3). A peer may send any other.
const (
	ReleasedByTimer         ReleaseReason = "private-call-expiry"
	ReleasedByAdministrator ReleaseReason = "administrator-action"
	// ReleasedForIncomingCall and ReleasedForOwnCall are about the user who was listened to.
	ReleasedForIncomingCall ReleaseReason = "call-request-for-listened-to-client"
	ReleasedForOwnCall      ReleaseReason = "call-request-initiated-by-listened-to-client"
)
