package security

import (
	"time"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// firstKeysWait is how long a device that has no keys yet holds its first registration
	// back, so as not to send its token in the clear. An emergency ends the wait.
	firstKeysWait = 2 * time.Second
	emergencyPoll = 5 * time.Millisecond
	// behindWait is how long a request waits for the registration that brings the server its
	// key. It would be refused if it overtook that.
	behindWait = 250 * time.Millisecond
	maxBehind  = 64
)

// registration is how far a client has come in sharing its key with the server
// (TS 33.180 9.2.1.3). The client's mu guards it.
type registration struct {
	// message carries the key. It is made once for each key period, so that a server that
	// has opened it need not do so again.
	message string
	wrapped *mikey.KeySet
	// shared says that the server has accepted the key, and doubted that it may have lost it.
	shared, doubted bool
	// serverIsClear is set by a server that knows nothing of keys.
	serverIsClear bool

	// latest is the client's last registration. held says that it is still to be sent, and
	// bound that the server has accepted one.
	latest      mcptt.Message
	held, bound bool
	// unanswered says that latest is on its way, and behind holds the requests that wait for it.
	unanswered bool
	behind     []mcptt.Message
	flushing   bool
	wake       chan struct{}
}

// wrapOwnKey is called when the KMS has been visited.
func (c *Client) wrapOwnKey() {
	set := c.identity.keySet(time.Now()).KeySet
	c.mu.Lock()
	key, needed := c.hop.key, !c.gateway && set != nil && set != c.wrapped
	c.mu.Unlock()
	if !needed {
		return
	}
	message, err := c.identity.wrap(key, c.config.Server, true, nil)
	c.failed("wrapping the device's key", err)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil && key.Equal(c.hop.key) {
		c.message, c.wrapped = string(message), set
		signal(c.wake)
	}
}

// replaceOwnKey takes a key from the server (TS 33.180 9.2.1.4).
func (c *Client) replaceOwnKey(key mikey.Key) {
	c.mu.Lock()
	c.hop, c.message, c.wrapped, c.shared = newHopKey(key), "", nil, true
	c.mu.Unlock()
	c.wrapOwnKey()
}

func (c *Client) inEmergency() bool { return c.driver.Emergency != nil && c.driver.Emergency() }

func (c *Client) register(m mcptt.Message) {
	ends := m.Body.(*mcptt.Register).Expires == 0
	c.mu.Lock()
	overtaken, wasHeld := c.latest, c.held
	select {
	case <-c.identity.tried:
		c.held = false
	default:
		c.held = !ends && (wasHeld || overtaken.Body == nil)
	}
	if !ends {
		m.Seal.KeyMessage = c.message
	}
	c.latest, c.bound, c.unanswered = m, c.bound && !ends, true
	held := c.held
	c.mu.Unlock()
	if wasHeld {
		c.driver.Deliver(overtaken.Reply(mcptt.Respond(mcptt.StatusOverloaded)))
	}
	if held {
		signal(c.wake)
	} else {
		c.driver.Transport.Send(m)
	}
}

// release sends the registration that has waited for the first keys.
func (c *Client) release() {
	for end := time.Now().Add(firstKeysWait); time.Now().Before(end) && !c.inEmergency() && c.await(c.identity.tried, emergencyPoll); {
		select {
		case <-c.identity.tried:
			end = time.Time{}
		default:
		}
	}
	c.mu.Lock()
	if c.held {
		c.latest.Seal.KeyMessage = c.message
	}
	m, held := c.latest, c.held
	c.held = false
	c.mu.Unlock()
	if held {
		c.driver.Transport.Send(m)
	}
	if held && m.Seal.KeyMessage == "" {
		c.flush()
	}
}

// sealing reports whether the server holds the key, or is being offered it. It needs mu.
func (c *Client) sealing() bool { return c.shared || c.latest.Seal.KeyMessage != "" }

// wait queues a request if the server is about to be given the key. It needs mu.
func (c *Client) wait(m mcptt.Message) bool {
	if !c.held && (!c.unanswered || c.latest.Seal.KeyMessage == "") || len(c.behind) >= maxBehind {
		return false
	}
	if c.behind = append(c.behind, m); len(c.behind) == 1 {
		time.AfterFunc(behindWait, c.flush)
	}
	return true
}

// flush sends what has waited, in order.
func (c *Client) flush() {
	for {
		c.mu.Lock()
		if c.flushing || len(c.behind) == 0 {
			c.mu.Unlock()
			return
		}
		m := c.behind[0]
		c.flushing = true
		c.mu.Unlock()
		c.transmit(m)
		c.mu.Lock()
		c.behind, c.flushing = c.behind[1:], false
		c.mu.Unlock()
	}
}

// registered takes the final answer to any request. handled is true for a registration, and
// deliver is then false if that has been sent again, without the key.
func (c *Client) registered(transaction mcptt.TransactionID, response *mcptt.Response) (handled, deliver bool) {
	emergency := c.inEmergency()
	c.mu.Lock()
	m := c.latest
	if m.Body == nil || m.Transaction != transaction {
		c.mu.Unlock()
		return false, false
	}
	keyed := m.Seal.KeyMessage != ""
	c.unanswered = false
	defer c.flush()
	// A device that is not registered hears no alert, so a key never stands in the way. A
	// server that is only busy unwrapping keys is waited for, unless there is an emergency.
	refused := keyed && (refusesKey(response) || response.Status == statusUnsupportedMedia ||
		response.Has(mcptt.WarningBadKeyMessage) && (response.Status != mcptt.StatusOverloaded || emergency))
	switch {
	case refused:
		c.shared, c.serverIsClear = false, !response.Has(mcptt.WarningBadKeyMessage)
		c.latest.Seal = mcptt.Seal{Unsigned: true, Unencrypted: true}
	case response.Status.OK() && m.Body.(*mcptt.Register).Expires != 0:
		c.bound, c.shared, c.serverIsClear = true, keyed, c.serverIsClear && !keyed
		signal(c.wake)
	}
	m = c.latest
	c.mu.Unlock()
	if sent, _ := c.keys.signalling(); response.Status.OK() && !keyed && sent.has(protectXML) && m.Body.(*mcptt.Register).Expires != 0 {
		c.warn(Warning{Kind: ErrUnprotected, Reason: "signalling and floor control are in the clear until the server has this device's key"})
	}
	if refused {
		c.driver.Transport.Send(m)
	}
	return true, !refused
}

const statusUnsupportedMedia mcptt.Status = 415

// doubt has the key uploaded again. Until then it stays in use, so that whoever forges a
// refusal gains nothing by it but an alert in the clear.
func (c *Client) doubt() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.doubted = !c.gateway
	signal(c.wake)
}

// keepKeyShared uploads the key whenever the server may lack it, by refreshing the registration.
func (c *Client) keepKeyShared() {
	for retry := time.Duration(0); c.await(c.wake, 0); {
		c.mu.Lock()
		m, held, due := c.latest, c.held, c.bound && c.message != "" && (!c.shared || c.doubted)
		m.Seal, c.doubted = mcptt.Seal{KeyMessage: c.message}, false
		c.mu.Unlock()
		if held {
			c.release()
		}
		if !due {
			continue
		}
		answered, ok := make(chan struct{}), false
		c.ask(m, func(response *mcptt.Response) {
			ok = response.Status.OK()
			c.mu.Lock()
			if ok || refusesKey(response) || response.Status == mcptt.StatusForbidden {
				c.shared, c.serverIsClear = ok, c.serverIsClear && !ok
				if !ok {
					c.latest.Seal = mcptt.Seal{}
				}
			}
			c.mu.Unlock()
			close(answered)
		})
		if !c.await(answered, 0) {
			return
		}
		if retry = backOff(retry); ok {
			retry = firstRetry
		} else {
			c.doubt()
		}
		c.await(nil, retry)
	}
}
