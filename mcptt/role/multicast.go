package role

import (
	"net/netip"

	"github.com/mcptt-go/sdk/mcptt"
)

// BearerPool shares a server's multicast bearers among its roles. Its methods are
// safe for concurrent use, and do not block.
type BearerPool interface {
	// Bearers returns the active bearers, which nobody may change.
	Bearers() []mcptt.MulticastBearer
	// Take lends a group a subchannel of a bearer, if one is free.
	Take(mcptt.GroupID, mcptt.TMGI) (mcptt.Subchannel, bool)
	// Give takes back the subchannel that a group has, if any.
	Give(mcptt.GroupID)
}

// UseMulticast turns multicast on in a server's role. Step it first, into every role.
type UseMulticast struct {
	input
	Pool BearerPool
	// Signalling says that the transport is an [mcptt.MulticastTransport].
	Signalling bool
}

// SetSubchannel gives a call's media a subchannel, or with the zero value takes it
// away: SetSubchannel at a server, Join or Leave at a client. Answer a failure with
// [SubchannelRefused].
type SetSubchannel struct {
	effect
	Media      MediaID
	Subchannel mcptt.Subchannel
}

// SubchannelRefused says that a [SetSubchannel] failed. The call stays on unicast.
type SubchannelRefused struct {
	input
	Media MediaID
}

// SetListening asks for [mcptt.MulticastRelaySession.SetListening].
type SetListening struct {
	effect
	Media     MediaID
	Leg       mcptt.LegID
	Listening bool
}

// SendMulticast asks for [mcptt.MulticastRelaySession.SendMulticast].
type SendMulticast struct {
	effect
	Media  MediaID
	To     netip.AddrPort
	Packet []byte
}
