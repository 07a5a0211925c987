package mcptt

import "errors"

// Guard gives a server, a client or a gateway the protection of TS 33.180. It stands
// between the driver and its [Transport], and holds every key, so that no machine sees
// one. Package mcptt/security has the implementations. It is safe for concurrent use.
type Guard interface {
	// Start takes the place of the transport's Start, and Send of its Send. They keep the
	// promises of [Transport]. The driver still closes the transport.
	Start(Guarded) error
	Send(Message)
	Keyring
}

// Guarded is the driver that a [Guard] protects.
type Guarded struct {
	Transport Transport
	// Deliver is what the driver would have given to the transport's Start.
	Deliver func(Message)
	// ProtectsMedia says that the driver's [Relay] or [Voice] is a [ProtectingMedia].
	// If not, the guard refuses each call that needs protection.
	ProtectsMedia bool
	// Warn, if set, tells the user what is unprotected or cannot be heard. It does not block.
	Warn func(error)
	// Emergency, if set, reports whether the user has an emergency or an alert. The guard
	// then waits for no key. It does not block.
	Emergency func() bool
}

// Secrecy says whether a call leg's speech is encrypted.
type Secrecy uint8

// The kinds of secrecy.
const (
	// SpeechClear is RTP.
	SpeechClear Secrecy = iota
	// SpeechEncrypted is SRTP, from the talker to each listener.
	SpeechEncrypted
	// SpeechMuted is a leg of a protected call whose far end described RTP. No speech may be
	// sent on it or taken from it.
	SpeechMuted
)

func (s Secrecy) String() string { return name(s, "clear", "encrypted", "muted") }

// KeyRef lets a [Guard] find keys again. It holds no secret, and means nothing to others.
type KeyRef string

// Protection is the part of a [Media] that TS 33.180 adds. A [Guard] sets it in what is
// sent and checks it in what is received. Machines only pass it on.
type Protection struct {
	Speech Secrecy `json:",omitzero"`
	// KeyMessage is the MIKEY-SAKKE message of a private call's offer (a=key-mgmt), in base64.
	KeyMessage string `json:",omitzero"`
	// Keys is set in a received description, and is never sent.
	Keys KeyRef `json:",omitzero"`
	// Carries is the one field that a machine sets, for the media plane only. The description of a
	// pre-established session passes the guard before any call is known, so [Keyring.Ciphers]
	// needs the party of the call that it now carries. In a server, Carries with no Keys marks the
	// hop from such a session's ports to the call's, both ends of which are that server's own.
	Carries Party `json:",omitzero"`
}

// ErrNoKey means that speech cannot be sent or heard, because its key has not come.
var ErrNoKey = errors.New("mcptt: no key for this call")

// Cipher protects the packets of a stream, and counts those that it refuses. It is safe
// for concurrent use. Results may alias the argument, which is never changed.
type Cipher interface {
	// Seal returns what to send in the place of a whole RTP or RTCP packet. After an error,
	// nothing is to be sent.
	Seal(packet []byte) ([]byte, error)
	// Open is the inverse. A packet that gives an error is to be dropped; after [ErrNoKey]
	// it is worth trying again for two seconds or so.
	Open(packet []byte) ([]byte, error)
}

// Ciphers protect one call leg. A nil one leaves its packets as they are.
type Ciphers struct {
	// Speech is for RTP at a [Voice]. A [Relay] gets none.
	Speech Cipher
	// Control is for the floor stream and for RTCP reports, but not for keep-alives.
	Control Cipher
	// Multicast is for the floor messages that a [Relay] sends to a subchannel. A leg that
	// has Control but no Multicast gets its floor messages by unicast. Legs share a copy
	// only if their Multicast compare equal.
	Multicast Cipher
}

// Keyring is implemented by the [RelayHandler] or [VoiceHandler] of a driver.
type Keyring interface {
	// Ciphers returns the ciphers for the leg whose far end gave a description. It does not
	// block, and may be called with a session's locks held.
	Ciphers(Protection) Ciphers
}

// ProtectingMedia is a [Relay] or a [Voice] that obeys [Media.Protection]. A driver finds it
// by type assertion. In SetLeg or Connect, whenever the Protection has changed, a session
// asks its handler, if that is a [Keyring], for the [Ciphers], and then uses them.
//
// A Voice sends and plays no speech that is not [SpeechClear] without a Speech cipher. A Relay
// passes [SpeechEncrypted] speech on unchanged to the byte, and only between SpeechEncrypted legs.
type ProtectingMedia interface {
	// ProtectsMedia does nothing.
	ProtectsMedia()
}

// Seal says how the body of a message is protected on one hop. It passes between a
// [Guard] and a transport.
type Seal struct {
	// KeyMessage is the application/mikey part of a [Register], [Settings] or [KeyDownload].
	KeyMessage string

	// The rest is what [Sealer.Open] found.

	// Keys names the key that opened the body, if one did.
	Keys KeyRef
	// Unsigned and Unencrypted say that there was XML without that protection.
	Unsigned, Unencrypted bool
	// Serial, unless zero, is the same in two bodies only if one is a copy of the other.
	Serial uint64

	// SignedBy is set by a server's guard, in a request that a device of the message's User
	// has signed and that is no copy. The request is that device's, wherever it came from.
	SignedBy ClientID
}

// KeyDownload brings a device a key, which is in the message's Seal (SIP MESSAGE,
// TS 24.379 7.3.7). It passes between two guards, and no machine gets it.
type KeyDownload struct{ body }

// SealingTransport is a [Transport] that can protect its XML (TS 24.379 6.6). A [Guard]
// finds it by type assertion. Any other transport needs only to carry Seal.KeyMessage,
// [KeyDownload] and [Media.Protection]; the secrecy of its messages is then its own affair.
type SealingTransport interface {
	Transport
	// UseSealer is called at most once, before Start.
	UseSealer(Sealer)
}

// Sealer rewrites MIME bodies for a [SealingTransport]. Its methods do not block or call
// the transport, and keep no reference to content.
type Sealer interface {
	// Seal returns the body to send for m. The Seal of a response is that of its request.
	Seal(m Message, contentType string, content []byte) (string, []byte, error)
	// Open returns a received body in the clear. from has the Peer, and the User that the
	// headers claim. If a key in the body must be decapsulated first,
	// the result is Pending, and again is called once, from another goroutine, when Open is
	// to be repeated. again is nil for a body that may not wait.
	Open(from Message, contentType string, content []byte, again func()) Opened
}

// Opened is the result of [Sealer.Open].
type Opened struct {
	ContentType string
	Content     []byte
	Seal        Seal
	Pending     bool
	// Refusal, if set, is the answer to the request. A response is delivered without its body.
	Refusal *Response
}
