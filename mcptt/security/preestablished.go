package security

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/base64"
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
)

// This file protects the calls of a pre-established session. Its description is agreed before
// any call, so it only says whether the session can carry SRTP. Each call is then protected as
// its own documents and keys say.

// callSuffix follows a session's name in that of the leg which its last Refer opened.
const callSuffix = " call"

// describeOver is [Client.describe] in such a session.
func (c *Client) describeOver(m *mcptt.Message, parts content, l leg) *mcptt.Response {
	switch {
	case m.Preestablishes() && !c.driver.ProtectsMedia:
		return refuseCall(reasonPlainMedia)
	case m.Preestablishes():
		if l = (leg{preestablished: true}); !c.knowsServerIsClear() {
			l.speech = mcptt.SpeechEncrypted
		}
		c.setLeg(m, l)
	case parts.opens:
		call := *m
		call.Session += callSuffix
		c.setLeg(&call, leg{})
		return c.describe(&call, parts)
	}
	parts.media.Protection = mcptt.Protection{Speech: l.speech}
	return nil
}

// admitOver is [Client.admitMedia] there. The key of a private call stays, for its ciphers.
func admitOver(m *mcptt.Message, protection *mcptt.Protection) {
	protection.Keys = floorModeOf(0, false, protection.Speech).ref(" " + string(m.Session))
}

// floorModeOver is that of a carried call. Connect and Disconnect are always sent protected, since
// the far end may not know yet which call it is in (TS 24.380 13.1).
func floorModeOver(p policy, known bool, session floorMode) floorMode {
	switch {
	case !known:
		return session
	case p.has(protectFloor):
		return floorRequired
	}
	return floorPreferred
}

// ciphersOver is [Client.Ciphers] for the call that a session carries.
func (c *Client) ciphersOver(protection mcptt.Protection, session mcptt.SessionID, control *controlCipher) mcptt.Ciphers {
	ciphers, party, l := mcptt.Ciphers{Control: control}, protection.Carries, c.leg(session)
	switch {
	case !l.preestablished:
	case !party.Private():
		p, _, stated := c.keys.callPolicy(party.Group)
		speech := &groupCipher{keys: c.keys, id: party.Group, onNetwork: true}
		control.mode, control.heard = floorModeOver(p, stated, control.mode), speech.noteTalker
		ciphers.Speech = carriedCipher{speech, l.speech == mcptt.SpeechClear}
	case protection.Speech == mcptt.SpeechClear:
		if sent, _ := c.keys.signalling(); sent.has(protectPrivate) {
			c.warn(Warning{Kind: ErrUnprotected, Reason: reasonClearCaller, Party: party})
		}
	case protection.KeyMessage != "":
		message, _ := base64.StdEncoding.DecodeString(protection.KeyMessage) // What is wrong here does not parse.
		if key, err := c.takePrivateKey(party.Partner, message); err == nil {
			ciphers.Speech = key
		} else {
			c.warn(Warning{Kind: ErrUnheard, Reason: reasonBadPrivateKey + err.Error(), Party: party})
		}
	default:
		if own := c.leg(session + callSuffix); own.private != nil {
			ciphers.Speech = own.private
		} else {
			ciphers.Speech = clearCipher{} // The user was warned as her call left.
		}
	}
	return ciphers
}

// carriedCipher is a group's cipher where no description says whether the call is protected. It
// looks at each packet, since the group's key, which says so, may come after the call.
type carriedCipher struct {
	*groupCipher
	// serverIsClear decides for a group of which nothing is known.
	serverIsClear bool
}

func (g carriedCipher) clear() bool {
	p, known, _ := g.keys.callPolicy(g.id)
	return known && !p.has(protectSpeech) || !known && g.serverIsClear
}

func (g carriedCipher) Seal(packet []byte) ([]byte, error) {
	if g.clear() {
		return packet, nil
	}
	return g.groupCipher.Seal(packet)
}

func (g carriedCipher) Open(packet []byte) ([]byte, error) {
	if g.clear() {
		return packet, nil
	}
	return g.groupCipher.Open(packet)
}

// floorModeOver is the mode of a device's leg, which has the mode given if it is no such session's.
func (s *Server) floorModeOver(protection mcptt.Protection, given floorMode) floorMode {
	if id := protection.Carries.Group; id != "" {
		if r, _ := s.documents.cached(id); r != nil {
			return floorModeOver(r.policy, true, given)
		}
	}
	return given
}

// innerCipher protects floor control between two ports of this process. Its key is never sent
// or stored, since no call over such a hop outlives the process.
var innerCipher = sync.OnceValue(func() mcptt.Cipher {
	key := make([]byte, 16)
	rand.Read(key)
	block, _ := aes.NewCipher(key)                 // The size is right,
	aead, _ := cipher.NewGCMWithRandomNonce(block) // and so is the cipher.
	return ownCipher{aead}
})

// ownCipher leaves the RTCP header readable, as SRTCP does, for the relay to find the leg.
type ownCipher struct{ aead cipher.AEAD }

const rtcpHeaderSize = 8

func (c ownCipher) Seal(packet []byte) ([]byte, error) {
	header := packet[:min(len(packet), rtcpHeaderSize)]
	return c.aead.Seal(slices.Clone(header), nil, packet[len(header):], header), nil
}

func (c ownCipher) Open(packet []byte) ([]byte, error) {
	header := packet[:min(len(packet), rtcpHeaderSize)]
	return c.aead.Open(slices.Clone(header), nil, packet[len(header):], header)
}
