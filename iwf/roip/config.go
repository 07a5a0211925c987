package roip

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/roip/internal/dtmf"
	"github.com/mcptt-go/sdk/mcptt"
)

// ErrBadConfig is wrapped by the error for a [Config] that cannot work.
var ErrBadConfig = fmt.Errorf("roip: %w", mcptt.ErrBadConfig)

// Config configures an [Adapter]. Codec and a channel are required.
type Config struct {
	Codec    mcptt.Codec
	Channels []Channel
	// Logger is told of faults, with the talkgroup and no radio's number. Nil logs nothing.
	Logger *slog.Logger
}

// Law is a form of G.711. Its value is its RTP payload type (RFC 3551 6).
type Law mcptt.PayloadType

// The laws.
const (
	PCMU Law = 0
	PCMA Law = 8
)

// Channel is one radio channel and its box. Talkgroup, Listen and Box are required.
type Channel struct {
	// Talkgroup is the number under which the gateway's mapping has the MCPTT group.
	Talkgroup iwf.Talkgroup
	// Listen is where the box sends to, and Box where it receives. Either may be multicast.
	// Port 0 in Listen takes a free one; see [Adapter.Addr].
	Listen, Box netip.AddrPort
	// From is the only host whose RTP is taken, from any port. The default is the host of
	// Box, so it is required if that is multicast.
	From netip.Addr
	// Interface names the network interface for multicast; by default the system chooses.
	Interface string
	// TTL limits the hops of multicast that is sent; 16 by default.
	TTL uint8
	// Law is what the box is sent. Both laws are received.
	Law Law

	// Squelch is for a box that always sends: sound above this level is a burst. It is in dB
	// below full scale, such as -40. With zero, any packet is.
	Squelch float64
	// Hang is how long a burst outlasts its last packet or sound; 500 ms by default.
	Hang time.Duration
	// MaxReception is when a burst counts as a stuck transmitter: the floor is freed, and
	// MCPTT is heard on the channel again. It is 3 minutes by default.
	MaxReception time.Duration

	// LeadIn is the silence that keys the radio before any sound; 200 ms by default, and
	// none if negative.
	LeadIn time.Duration
	// MaxTransmission is the longest that the radio is keyed; 1 minute by default. It then
	// rests for 2 s, in which radios can get in, and goes on where it stopped.
	MaxTransmission time.Duration
	// EchoDelay is the longest that our own transmission may take to come back from the
	// box; 1 s by default.
	EchoDelay time.Duration

	// Emergency is the DTMF of the emergency button, "*911{id}#" by default, and UnitID that
	// of a radio's number alone, "#{id}#" by default. A pattern is digits (0-9, A-D, * and #)
	// around "{id}", the number, or "{id:4}" for a number of exactly four digits.
	Emergency, UnitID string
	// EventType is the payload type of RFC 4733 events; 101 by default.
	EventType mcptt.PayloadType
}

// RTP leaves these payload types to the application (RFC 3551 3).
const firstDynamicType, lastDynamicType = 96, 127

func (c *Channel) complete() error {
	c.Listen = netip.AddrPortFrom(c.Listen.Addr().Unmap(), c.Listen.Port())
	c.Box = netip.AddrPortFrom(c.Box.Addr().Unmap(), c.Box.Port())
	c.From, c.TTL, c.EventType = cmp.Or(c.From, c.Box.Addr()).Unmap(), cmp.Or(c.TTL, 16), cmp.Or(c.EventType, 101)
	c.Hang, c.MaxReception = cmp.Or(c.Hang, 500*time.Millisecond), cmp.Or(c.MaxReception, 3*time.Minute)
	c.LeadIn, c.MaxTransmission = max(cmp.Or(c.LeadIn, 200*time.Millisecond), 0), cmp.Or(c.MaxTransmission, time.Minute)
	c.EchoDelay, c.Emergency, c.UnitID = cmp.Or(c.EchoDelay, time.Second), cmp.Or(c.Emergency, "*911{id}#"), cmp.Or(c.UnitID, "#{id}#")
	listen, box := c.Listen.Addr(), c.Box.Addr()
	switch {
	case c.Talkgroup == 0 || !listen.IsValid() || !box.IsValid() || box.IsUnspecified() || c.Box.Port() == 0:
		return errors.New("it needs a Talkgroup, an address to Listen at, and the host and port of its Box")
	case listen.IsMulticast() && c.Listen.Port() == 0:
		return errors.New("a multicast address to Listen at needs a port")
	case c.From.IsMulticast() || c.From.IsUnspecified():
		return errors.New("it needs From, the host of the box itself")
	case listen.Is4() != box.Is4() || listen.Is4() != c.From.Is4():
		return errors.New("its Listen, Box and From mix IPv4 and IPv6")
	case c.Listen == c.Box && !box.IsMulticast():
		return errors.New("its Box is its own address to Listen at")
	case c.Law != PCMU && c.Law != PCMA:
		return fmt.Errorf("no Law has the value %d", c.Law)
	case c.EventType < firstDynamicType || c.EventType > lastDynamicType:
		return fmt.Errorf("its EventType is not from %d to %d", firstDynamicType, lastDynamicType)
	case !(c.Squelch <= 0 && c.Squelch >= -90): // NaN fails too.
		return errors.New("its Squelch is not a level from -90 to 0")
	case min(c.Hang, c.MaxReception, c.EchoDelay) < 0:
		return errors.New("its Hang, MaxReception or EchoDelay is negative")
	case c.MaxTransmission < c.LeadIn+10*mcptt.FrameDuration:
		return errors.New("its MaxTransmission leaves no time after the LeadIn")
	}
	return nil
}

func (c *Channel) dialler() (d dtmf.Dialler, err error) {
	if d.Emergency, err = dtmf.ParsePattern(c.Emergency); err != nil {
		return d, fmt.Errorf("its Emergency: %w", err)
	}
	if d.UnitID, err = dtmf.ParsePattern(c.UnitID); err != nil {
		return d, fmt.Errorf("its UnitID: %w", err)
	}
	if !d.UnitID.Numbered || c.UnitID == c.Emergency {
		return d, errors.New("its UnitID has no {id}, or is the same as its Emergency")
	}
	return d, nil
}
