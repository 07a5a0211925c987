package mcptt

import "time"

// Forever is the expiry that TS 24.379 gives to affiliations and service
// settings: 4294967295 seconds.
const Forever = (1<<32 - 1) * time.Second

// Register binds a device to its user, or refreshes or ends the binding (SIP
// REGISTER, TS 24.379 7.3.2). The message's Session stays the same until the
// client restarts.
type Register struct {
	body
	// Contact is the Peer of the requests that the server sends to this device.
	// The receiving transport sets it.
	Contact Address
	// Expires is the lifetime asked for. Zero ends the binding.
	Expires time.Duration
	// Token is the access token for service authorisation, if any.
	Token string
	// Details may be set by the receiving transport, and only by that.
	Details *Registration `json:"-"`
}

// AnswerMode says whether a call is answered without the user (RFC 5373).
type AnswerMode uint8

// The answer modes.
const (
	AnswerAuto AnswerMode = iota
	AnswerManual
)

func (m AnswerMode) String() string { return name(m, "auto", "manual") }

// Settings publishes a device's service settings (SIP PUBLISH of poc-settings,
// TS 24.379 7.2).
type Settings struct {
	body
	AnswerMode AnswerMode
	// LogOff ends the binding and the device's affiliations (Expires: 0).
	LogOff bool
	// Token is the access token for service authorisation, if any.
	Token string
}

// PublishID ties an [AffiliationStatus] to the [Affiliate] that caused it (p-id).
type PublishID string

// Affiliate names every group that a device wants to be affiliated to; it leaves
// all others (SIP PUBLISH of presence, TS 24.379 9.2.1.2).
type Affiliate struct {
	body
	Groups []GroupID
	ID     PublishID
	// Client is the device in question, when the message's Partner is another user whose
	// affiliations the sender changes. If it is empty, the message's Client is that device.
	Client ClientID `json:",omitzero"`
}

// Subscribe asks for [AffiliationStatus] requests in the message's Session, or
// refreshes or ends that subscription (SIP SUBSCRIBE, TS 24.379 9.2.1.3). Another
// server sends it to a controlling function, for one User and Group (9.2.2.2.7).
type Subscribe struct {
	body
	// Expires is the lifetime asked for. Zero asks for one last status.
	Expires time.Duration
	// Only restricts the status to one device. Empty means all of the user's.
	Only ClientID
	// Aliases, if set, asks about functional aliases instead. A refresh need not repeat it.
	Aliases AliasTopic `json:",omitzero"`
	// Conference asks instead who is in the call of the message's Group (TS 24.379 10.1.3). Call, if
	// set, names that call.
	Conference bool   `json:",omitzero"`
	Call       CallID `json:",omitzero"`
	// Dialog is set by a server's transport, in a device's subscription that can outlast the process.
	Dialog SavedDialog `json:",omitzero"`
}

// AffiliationState is how far an affiliation has come (TS 24.379 9.2.2.2.2).
type AffiliationState uint8

// The states of an affiliation.
const (
	Deaffiliated AffiliationState = iota
	Affiliating
	Affiliated
	Deaffiliating
)

func (s AffiliationState) String() string {
	return name(s, "deaffiliated", "affiliating", "affiliated", "deaffiliating")
}

// Affiliation is the state of one device in one group.
type Affiliation struct {
	Client ClientID
	Group  GroupID
	State  AffiliationState
}

// AffiliationStatus lists a user's affiliations in full (SIP NOTIFY, TS 24.379
// 9.2.2.2.5). In a subscription to another user, a device that has none is listed with no Group.
type AffiliationStatus struct {
	body
	Affiliations []Affiliation
	ID           PublishID
	// Aliases takes the place of Affiliations in a subscription to an [AliasTopic].
	Aliases *AliasStatus `json:",omitzero"`
	// Conference does so in a subscription to a call.
	Conference *ConferenceStatus `json:",omitzero"`
	// Expires is what is left of the subscription. Zero means that it has ended.
	Expires time.Duration
	// Dialog is that of the latest [Subscribe], for the server's own transport. It is not sent.
	Dialog SavedDialog `json:",omitzero"`
}

// GroupAffiliation tells a controlling function which devices of the message's
// User are affiliated to its Group (SIP PUBLISH, TS 24.379 9.2.2.2.6). The
// message's Client, if it is in the list, has just arrived or come back, and is
// to be told all that stands.
type GroupAffiliation struct {
	body
	// Clients is empty when the user leaves the group.
	Clients []ClientID
	// ID, if any, comes back in the [AffiliationStatus] of each subscription that the
	// sender has to this user's affiliation (TS 24.379 9.2.2.3.5).
	ID PublishID
}

// Notice raises or cancels an alert, cancels a group's emergency or imminent
// peril, or tells a member of one of these (SIP MESSAGE, TS 24.379 12.1).
type Notice struct {
	body
	Indication
	// Listen, from a server and with no indicator, asks a client to begin [RemoteAmbient] listening
	// to the message's Partner. It is an extension to TS 24.379.
	Listen bool `json:",omitzero"`
}

// Receipt tells the sender of a [Notice] how each of its parts ended: every
// indicator that is present gives the state that now holds (SIP MESSAGE,
// TS 24.379 6.3.3.1.20).
type Receipt struct {
	body
	Indication
	// ForAlert is true for alert-ind-rcvd, and false for emergency-ind-rcvd.
	ForAlert bool
}
