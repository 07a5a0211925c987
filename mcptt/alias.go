package mcptt

// AliasID is a functional alias in canonical form: the URI of a post, such as the driver of
// engine 7, which users take on and give up (TS 24.379 clause 9A). See [ParseAliasID].
//
// The server that owns an alias is found as a group's is. So in a [Message] between a
// participating function and that owner, Group holds the alias.
type AliasID string

// ParseAliasID is [ParseUserID] for a functional alias.
func ParseAliasID(uri string) (AliasID, error) {
	id, err := canonicalURI(uri)
	return AliasID(id), err
}

// AliasState is how far a user has come with an alias (TS 24.379 3.1).
type AliasState uint8

// The states of an alias.
const (
	AliasDeactivated AliasState = iota
	AliasActivating
	AliasActivated
	AliasDeactivating
	// AliasTakeOverPossible says that others hold the alias, and that the user may take it over.
	AliasTakeOverPossible
)

func (s AliasState) String() string {
	return name(s, "deactivated", "activating", "activated", "deactivating", "take-over-possible")
}

// AliasHolding is the state of one alias for one user.
type AliasHolding struct {
	Alias AliasID
	User  UserID
	State AliasState
}

// ActivateAliases names every alias that a user wants to hold, on all her devices; she gives up
// all others (SIP PUBLISH of presence, TS 24.379 9A.2.1.2).
type ActivateAliases struct {
	body
	Aliases []AliasID
	// TakeOver asks for them even if that takes them from other users.
	TakeOver bool
	ID       PublishID
}

// AliasClaim asks the owner of an alias, which is the message's Group, to count its User among
// the holders or no longer to do so (SIP PUBLISH, TS 24.379 9A.2.2.2.6).
type AliasClaim struct {
	body
	Hold, TakeOver bool
	ID             PublishID
}

// AliasTopic says what a [Subscribe] asks about aliases.
type AliasTopic uint8

// The topics. The zero value is none: the subscription is to affiliations.
const (
	// AliasesOfUser asks a participating function for a user's aliases (TS 24.379 9A.2.1.3), and an
	// owner whether the message's User holds its alias (9A.2.2.2.7).
	AliasesOfUser AliasTopic = iota + 1
	// HoldersOfAlias asks an owner for all who hold its alias (9A.2.2.2.8).
	HoldersOfAlias
)

// AliasStatus is the content of an [AffiliationStatus] in a subscription to an [AliasTopic]
// (TS 24.379 9A.3.1).
type AliasStatus struct {
	// Holdings are all that the topic covers. An owner lists the longest-standing holder first.
	Holdings []AliasHolding
}
