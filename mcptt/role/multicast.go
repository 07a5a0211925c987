package role

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

// maxBearers is how many multicast bearers one device is told of, and keeps.
const maxBearers = 8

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

// bearerTimers are those of TS 24.380 11.1.4 and 11.2.4.
type bearerTimers struct {
	t15, t16, t17 time.Duration
	c17           int
}

func bearerTimersOf(service *group.Service) bearerTimers {
	var set group.FloorTimers
	if service != nil {
		set = service.Floor
	}
	return bearerTimers{
		t15: cmp.Or(set.T15, 30*time.Second), t16: cmp.Or(set.T16, 500*time.Millisecond),
		t17: cmp.Or(set.T17, 200*time.Millisecond), c17: cmp.Or(set.C17, 3),
	}
}
