package security

import (
	"cmp"
	"encoding/base64"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
)

// unwrapWait is how long the answer to a first-to-answer call waits for its key.
const unwrapWait = 500 * time.Millisecond

// seeksCallee reports whether m opens a private call whose caller does not know who will answer.
func seeksCallee(m *mcptt.Message) bool {
	invite, ok := m.Body.(*mcptt.Invite)
	return ok && (invite.Kind == mcptt.FirstToAnswer || invite.IsToAlias(m.Partner))
}

// takeAnswersKey takes the key that the callee of a first-to-answer call has made (TS 24.379
// 11.1.1.2.1.1). Without one that she has signed, the call is silent rather than clear.
func (c *Client) takeAnswersKey(m *mcptt.Message, parts content, l *leg) {
	protection := &parts.media.Protection
	message, _ := base64.StdEncoding.DecodeString(protection.KeyMessage) // What is wrong here does not parse.
	var err error
	l.keyInAnswer = false
	if l.private, err = c.takePrivateKey(cmp.Or(parts.response.Callee, m.Partner), message); err != nil {
		c.warnOf(m, ErrUnheard, reasonBadPrivateKey+err.Error())
		protection.Speech = mcptt.SpeechMuted
		return
	}
	// The answer may grant the floor, and her first words would be lost while the key is being unwrapped.
	waited := time.NewTimer(unwrapWait)
	defer waited.Stop()
	select {
	case <-l.private.ready:
	case <-waited.C:
	}
}
