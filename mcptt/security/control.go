package security

import (
	"errors"
	"sync/atomic"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/mcptt"
)

var errDowngraded = errors.New("security: a packet of a protected stream is in the clear")

// floorMode says how a leg's floor control is protected, if its hop has a key. SDP has no
// word for it, so each side goes by its documents, and follows a far end that does more.
type floorMode byte

// A mode is the first byte of a KeyRef.
const (
	floorClear     floorMode = 'c'
	floorPreferred floorMode = 'p' // sent as SRTCP, and taken in either form
	floorRequired  floorMode = 'r'
)

// floorModeOf takes the policy of a group, if that is known.
func floorModeOf(p policy, known bool, speech mcptt.Secrecy) floorMode {
	switch {
	case known && p.has(protectFloor), !known && speech == mcptt.SpeechEncrypted:
		return floorRequired
	case known:
		return floorClear
	}
	return floorPreferred
}

func (mode floorMode) ref(rest string) mcptt.KeyRef { return mcptt.KeyRef(string(mode) + rest) }

func splitRef(ref mcptt.KeyRef) (floorMode, string) {
	if ref == "" {
		return floorClear, ""
	}
	return floorMode(ref[0]), string(ref[1:])
}

// controlCipher protects one leg's RTCP. It looks for its keys at each packet, since they
// may come or change during a call.
type controlCipher struct {
	reporter *reporter
	mode     floorMode
	// key returns the hop's key or nil, and whether the far end is known to hold it.
	key func() (key *hopKey, shared bool)
	// multicast and heard are set at a client.
	multicast func(mikey.KeyID) *srtp.Context
	heard     func(packet []byte)
	followed  atomic.Bool
}

func (c *controlCipher) Seal(packet []byte) ([]byte, error) {
	if key, shared := c.key(); shared && (c.mode != floorClear || c.followed.Load()) {
		return key.control.Seal(packet)
	}
	return packet, nil
}

func (c *controlCipher) Open(packet []byte) ([]byte, error) {
	packet, err := c.open(packet)
	if err == nil && c.heard != nil {
		c.heard(packet)
	}
	return packet, c.reporter.count(err)
}

func (c *controlCipher) open(packet []byte) ([]byte, error) {
	key, shared := c.key()
	id := srtp.LastKey(packet)
	if key != nil && id == key.key.ID {
		packet, err := key.control.Open(packet)
		if err == nil {
			c.followed.Store(true)
		}
		return packet, err
	}
	if c.multicast != nil {
		if context := c.multicast(id); context != nil {
			return context.Open(packet)
		}
		// Unmap Group To Bearer has a key of its own (MSCCK), which we do not use. It must
		// come alone, or a floor message could ride behind it.
		if len(packet) >= 12 && string(packet[8:12]) == "MCMC" && 4*(int(packet[2])<<8+int(packet[3])+1) == len(packet) {
			return packet, nil
		}
	}
	if shared && c.mode == floorRequired {
		c.reporter.downgraded.Add(1)
		return nil, errDowngraded
	}
	return packet, nil
}

// clearCipher is the multicast cipher of a group whose floor control is not protected.
type clearCipher struct{}

func (clearCipher) Seal(packet []byte) ([]byte, error) { return packet, nil }
func (clearCipher) Open(packet []byte) ([]byte, error) { return packet, nil }
