package security

import (
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/internal/srtp"
	"github.com/mcptt-go/sdk/mcptt"
)

var errPlaybackOnly = errors.New("security: a cipher for playback seals nothing")

// Playback returns a cipher that opens the recorded packets of a burst, each once. It does not
// disturb live calls. It needs the group's key of that time, which may have expired since, or the
// key set that a private call's callee had then. An error for want of either, from Playback or
// from the cipher, matches [mcptt.ErrNoKey].
func (c *Client) Playback(burst mcptt.Burst) (mcptt.Cipher, error) {
	if burst.Group == "" {
		return c.privatePlayback(burst)
	}
	var keys []*srtp.Group
	for _, held := range c.keys.keysOf(burst.Group) {
		keys = append(keys, srtp.NewGroup(held.key, string(c.identity.uri)))
	}
	return playback(func(packet []byte) ([]byte, error) {
		for _, key := range keys {
			if key.Names(packet) {
				return key.Open(packet, []string{string(burst.Talker)})
			}
		}
		return nil, mcptt.ErrNoKey
	}), nil
}

func (c *Client) privatePlayback(burst mcptt.Burst) (mcptt.Cipher, error) {
	message, _ := base64.StdEncoding.DecodeString(burst.KeyMessage) // What is wrong here does not parse.
	m, by, err := c.identity.verify(message)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", mcptt.ErrNoKey, err)
	}
	direction, set := mikey.Callee, c.identity.keySet(m.Time)
	switch {
	case m.Bundle.Purpose() != mikey.PCK:
		return nil, fmt.Errorf("%w: %w", mcptt.ErrNoKey, errWrongKind)
	case set.KeySet == nil:
		return nil, fmt.Errorf("%w: %w", mcptt.ErrNoKey, errNoKeySet)
	case c.identity.is(by, c.holder(burst.Talker)):
		direction = mikey.Caller
	case !c.identity.is(by, c.holder(burst.Partner)):
		return nil, fmt.Errorf("%w: %w", mcptt.ErrNoKey, errNotTheCaller)
	}
	key, _, err := set.Open(m)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", mcptt.ErrNoKey, err)
	}
	return playback(srtp.New(key, direction).Open), nil
}

// playback has counters of its own, so to seal with it would use a nonce twice.
type playback func(packet []byte) ([]byte, error)

func (p playback) Open(packet []byte) ([]byte, error) { return p(packet) }
func (playback) Seal([]byte) ([]byte, error)          { return nil, errPlaybackOnly }
