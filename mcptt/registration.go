package mcptt

import "time"

// Registration is what a [Register] says beyond its one Contact, for a transport whose
// devices may name several, or come out of order (RFC 3261 10.3).
type Registration struct {
	// Sequence rises with each Register of one Session. Zero means not known.
	Sequence uint32
	// Bindings are those that the request makes, refreshes or, with a zero Expires, ends.
	// Of those that stand, the first is that of [Register.Contact].
	Bindings []Binding
	// EndsAll asks to end every binding of the user.
	EndsAll bool
	// ViaCore says that a SIP core has passed the request on, so that all the user's devices
	// have the same Peer.
	ViaCore bool
	// ThirdParty says that the core is the registrar, and only reports what it has granted
	// (TS 24.229 5.7.1.1). With no Bindings, it has not said which device it means.
	ThirdParty bool
}

// Binding is one address under which a device is registered. Machines compare and store
// its texts, but never look inside.
type Binding struct {
	// Contact is as in [Register].
	Contact Address
	// Origin is the [Message.Origin] of the requests that name this address. It is empty
	// where only the Peer that registered may speak for the device.
	Origin Address `json:",omitzero"`
	// Name and Variant are for [Binding.Same].
	Name    string
	Variant string `json:",omitzero"`
	// Listing is what the transport shows of the binding in an answer.
	Listing string `json:",omitzero"`
	// Expires is the lifetime asked for, or in a [Response] what is left of it.
	Expires time.Duration `json:",omitzero"`
}

// Same reports whether two bindings are of one address, however it is spelt. A Variant
// counts only if both have one (RFC 3261 19.1.4).
func (b Binding) Same(other Binding) bool {
	return b.Name == other.Name && (b.Variant == other.Variant || b.Variant == "" || other.Variant == "")
}

// BindingQuery asks for the user's [Response.Bindings], and changes nothing (a SIP REGISTER
// without Contact, RFC 3261 10.2.3). Only a receiving transport makes one.
type BindingQuery struct{ body }
