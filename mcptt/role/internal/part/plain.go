package part

import (
	"reflect"

	"github.com/mcptt-go/sdk/mcptt"
)

// IsPlain reports whether an Invite is for a prearranged, chat or private call, and asks nothing
// else of it. Only such a call is sure to lose nothing over a pre-established session. It names
// the fields that may be set, so that a call with any other goes on demand.
func IsPlain(invite *mcptt.Invite) bool {
	plain := &mcptt.Invite{
		Indication: invite.Indication, Kind: invite.Kind, Call: invite.Call,
		Offer: invite.Offer, Priority: invite.Priority, AnswerMode: invite.AnswerMode,
	}
	known := invite.Kind == mcptt.Prearranged || invite.Kind == mcptt.Chat || invite.Kind == mcptt.Private
	return known && invite.Offer.Endpoint.Floor.IsValid() && reflect.DeepEqual(invite, plain)
}
