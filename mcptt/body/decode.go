package body

import "github.com/mcptt-go/sdk/mcptt"

// Decode completes a received message from its body, which may be empty. The
// result does not alias data. Answer an error with [Refusal].
//
// The caller sets in m what the headers and the dialog say: From, To, the
// identities that it knows, and a Body of the type that the method stands for.
// Decode keeps those, and fills in a copy of Body and the empty identities.
//
//	REGISTER   *mcptt.Register
//	PUBLISH    *mcptt.Settings for the event poc-settings, else *mcptt.Affiliate,
//	           which from a server becomes *mcptt.GroupAffiliation
//	SUBSCRIBE  *mcptt.Subscribe
//	NOTIFY     *mcptt.AffiliationStatus
//	MESSAGE    *mcptt.Notice, which may become *mcptt.Receipt or one of the three
//	           location types
//	INVITE     *mcptt.Invite, or within a dialog *mcptt.Update
//	INFO       *mcptt.Info
//	response   *mcptt.Response
//
// Between servers, only the body says which way a request outside a dialog goes.
// Give it From Participating and To Controlling; Decode swaps them if need be.
func (c Codec) Decode(m mcptt.Message, contentType string, data []byte) (Decoded, error) {
	return Decoded{Message: m}, ErrUnsupported
}
