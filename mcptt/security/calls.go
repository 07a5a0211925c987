package security

import (
	"encoding/base64"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
)

// leg is what an end point remembers of one call leg.
type leg struct {
	speech mcptt.Secrecy
	// private is the key of a protected private call.
	private *privateKey
	// keyInAnswer marks a first-to-answer call until it is answered: its callee makes the key.
	keyInAnswer bool
	// preestablished marks a session that carries one call after another.
	preestablished bool
}

func (c *Client) leg(session mcptt.SessionID) leg {
	c.mu.Lock()
	defer c.mu.Unlock()
	l, _ := c.legs.get(session)
	return l
}

func (c *Client) setLeg(m *mcptt.Message, l leg) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.legs.put(m.Session, l)
}

// endLeg forgets a call's key with the call.
func (c *Client) endLeg(m *mcptt.Message) {
	if _, ends := m.Body.(*mcptt.Bye); ends {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.legs.delete(m.Session)
		c.legs.delete(m.Session + callSuffix)
	}
}

// describe puts the protection in a description that is sent, or refuses the call.
func (c *Client) describe(m *mcptt.Message, parts content) *mcptt.Response {
	if c.endLeg(m); parts.media == nil {
		return nil
	}
	l := c.leg(m.Session)
	if l.preestablished || m.Preestablishes() {
		return c.describeOver(m, parts, l)
	}
	p, known, _ := c.keys.callPolicy(m.Group)
	switch {
	case m.From == mcptt.Controlling: // The groups that a gateway hosts are not protected.
		l = leg{}
	case m.Group == "" && parts.opens:
		var refusal *mcptt.Response
		if l, refusal = c.offerPrivate(m, parts); refusal != nil {
			return refusal
		}
	case m.Group == "" || parts.response != nil:
	case !c.driver.ProtectsMedia && p.has(protectSpeech|protectFloor) && parts.ordinary():
		c.warnOf(m, ErrUnheard, reasonPlainMedia)
		return refuseCall(reasonPlainMedia)
	case p.has(protectSpeech), !known && parts.opens && c.driver.ProtectsMedia && !c.knowsServerIsClear():
		l.speech = mcptt.SpeechEncrypted
	case known:
		l.speech = mcptt.SpeechClear
	}
	if invite, ok := m.Body.(*mcptt.Invite); ok && invite.Kind == mcptt.AdHoc {
		invite.EndToEnd = l.speech != mcptt.SpeechClear
	}
	if parts.media.Protection = (mcptt.Protection{}); l.speech != mcptt.SpeechClear {
		parts.media.Protection.Speech = mcptt.SpeechEncrypted
	}
	if l.private != nil && (parts.opens || l.keyInAnswer) {
		parts.media.Protection.KeyMessage, l.keyInAnswer = l.private.message, false
	}
	c.setLeg(m, l)
	return nil
}

func (c *Client) knowsServerIsClear() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.serverIsClear
}

func (c *Client) offerPrivate(m *mcptt.Message, parts content) (leg, *mcptt.Response) {
	if sent, _ := c.keys.signalling(); !sent.has(protectPrivate) {
		return leg{}, nil
	}
	if c.knowsServerIsClear() {
		c.warnOf(m, ErrUnprotected, "the server has no keys, so a private call is in the clear")
		return leg{}, nil
	}
	reason := reasonPlainMedia
	if c.driver.ProtectsMedia && seeksCallee(m) {
		return leg{speech: mcptt.SpeechEncrypted, keyInAnswer: true}, nil
	} else if c.driver.ProtectsMedia {
		key, err := c.newPrivateKey(m.Partner)
		if err == nil {
			return leg{speech: mcptt.SpeechEncrypted, private: key}, nil
		}
		reason = "a private call cannot be protected: " + err.Error()
	}
	// TS 33.180 7.3.6 lets an emergency fall back. Only these two users are exposed by it.
	if parts.raises() {
		c.warnOf(m, ErrUnprotected, reason)
		return leg{}, nil
	}
	c.warnOf(m, ErrUnheard, reason)
	return leg{}, refuseCall(reason)
}

// admitMedia holds a received description to what is known of its call.
func (c *Client) admitMedia(m *mcptt.Message, parts content) bool {
	if c.endLeg(m); parts.media == nil {
		return true
	}
	l := c.leg(m.Session)
	if l.preestablished {
		admitOver(m, &parts.media.Protection)
		return true
	}
	c.keys.learnTemplate(m)
	p, known, stated := c.keys.callPolicy(m.Group)
	protection := &parts.media.Protection
	described := protection.Speech != mcptt.SpeechClear
	if !c.driver.ProtectsMedia && (described || p.has(protectSpeech|protectFloor)) {
		return c.dropMedia(m, parts)
	}
	if m.Group == "" && parts.opens && !c.acceptPrivate(m, parts, &l) {
		return false
	}
	if m.Group == "" && parts.response != nil && (l.keyInAnswer || parts.response.Callee != "" && protection.KeyMessage != "") {
		c.takeAnswersKey(m, parts, &l)
	}
	if !described && (p.has(protectSpeech) || l.private != nil) && !c.mute(m, parts) {
		return false
	}
	if m.Group != "" && !known && !described && m.To != mcptt.Controlling {
		c.warnOf(m, ErrUnprotected, "the server describes the call as clear, and has sent no key that says so")
	}
	l.speech = protection.Speech
	c.setLeg(m, l)
	mode := floorModeOf(p, stated, mcptt.SpeechClear)
	if l.private != nil && !c.gateway {
		mode = floorRequired
	}
	protection.KeyMessage, protection.Keys = "", mode.ref(string(m.Group)+" "+string(m.Session))
	return true
}

// acceptPrivate follows TS 24.379 11.1.1.2.1.2.
func (c *Client) acceptPrivate(m *mcptt.Message, parts content, l *leg) bool {
	protection := &parts.media.Protection
	if invite, _ := m.Body.(*mcptt.Invite); invite != nil && invite.OneWay == mcptt.RemoteAmbient && parts.ordinary() {
		return c.acceptAmbient(m, protection, l)
	}
	if protection.Speech == mcptt.SpeechClear {
		if sent, _ := c.keys.signalling(); sent.has(protectPrivate) {
			c.warnOf(m, ErrUnprotected, reasonClearCaller)
		}
		return true
	}
	message, _ := base64.StdEncoding.DecodeString(protection.KeyMessage) // What is wrong here does not parse.
	var err error
	if l.keyInAnswer = seeksCallee(m) && len(message) == 0; l.keyInAnswer {
		l.private, err = c.newPrivateKey(m.Partner) // Step 5.
	} else {
		l.private, err = c.takePrivateKey(m.Partner, message)
	}
	if err == nil {
		return true
	}
	c.warnOf(m, ErrUnheard, reasonBadPrivateKey+err.Error())
	if protection.Speech = mcptt.SpeechMuted; parts.ordinary() {
		c.reply(*m, mcptt.Respond(mcptt.StatusNotAcceptable, mcptt.WarningBadKeyMessage))
	}
	return !parts.ordinary()
}

// acceptAmbient is TS 33.180 7.2.5. A warning would show the user the call, so what would need one is refused.
func (c *Client) acceptAmbient(m *mcptt.Message, protection *mcptt.Protection, l *leg) bool {
	var refusal *mcptt.Response
	if protection.Speech != mcptt.SpeechClear {
		message, _ := base64.StdEncoding.DecodeString(protection.KeyMessage) // What is wrong here does not parse.
		var err error
		if l.private, err = c.takePrivateKey(m.Partner, message); err != nil {
			refusal = mcptt.Respond(mcptt.StatusNotAcceptable, mcptt.WarningBadKeyMessage)
		}
	} else if sent, _ := c.keys.signalling(); sent.has(protectPrivate) && !c.knowsServerIsClear() {
		refusal = refuseCall(reasonClearCaller)
	}
	if refusal != nil {
		c.reply(*m, refusal)
	}
	return refusal == nil
}

const (
	reasonClearCaller   = "the caller offered a private call in the clear"
	reasonBadPrivateKey = "the key of a private call: "
)

// Ciphers implements [mcptt.Keyring].
func (c *Client) Ciphers(protection mcptt.Protection) mcptt.Ciphers {
	mode, rest := splitRef(protection.Keys)
	id, session, _ := strings.Cut(rest, " ")
	control := &controlCipher{reporter: c.reporter, mode: mode, key: c.hopKey, multicast: c.keys.multicastContext}
	if protection.Carries != (mcptt.Party{}) {
		return c.ciphersOver(protection, mcptt.SessionID(session), control)
	}
	ciphers := mcptt.Ciphers{Control: control}
	if id != "" {
		speech := &groupCipher{keys: c.keys, id: mcptt.GroupID(id), onNetwork: true}
		ciphers.Speech, control.heard = speech, speech.noteTalker
	} else if l := c.leg(mcptt.SessionID(session)); l.private != nil {
		ciphers.Speech = l.private
	}
	return ciphers
}
