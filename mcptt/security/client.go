package security

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"sync"

	"github.com/mcptt-go/sdk/internal/mikey"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

// ClientConfig configures a [Client]. Its Identity is the user's MCPTT ID, or a gateway's.
type ClientConfig struct {
	Config
	// Server is the public service identity of the user's server. The default is "sip:mcptt@"
	// and the user's domain.
	Server mcptt.UserID
	// GroupServers are other identities whose group keys are believed, such as another
	// vendor's group management server. "sip:mcptt@" and a group's own domain always is.
	GroupServers []string
	// Gateways gives, for each domain whose users are behind an interworking function, that
	// function's identity. A private call with one of them is protected as far as the gateway.
	Gateways map[string]mcptt.UserID
	// ServerKey makes this the guard of a gateway, which is a server to its server, and
	// shares a key with it. See [Peer].
	ServerKey vault.Secret
}

// Client is the [mcptt.Guard] of a client or a gateway: an end point, which holds the keys
// of speech. Its methods are safe for concurrent use.
type Client struct {
	*guard
	config  ClientConfig
	gateway bool
	// hop is the CSK of this run, or a gateway's SPK.
	hop  *hopKey
	keys *keyring

	mu sync.Mutex
	registration
	// urgent holds what raises an alert or an emergency, until it is answered.
	urgent      map[mcptt.TransactionID]mcptt.Message
	legs        recent[mcptt.SessionID, leg]
	privateKeys recent[mcptt.KeyRef, *privateKey]
}

var _ mcptt.Guard = (*Client)(nil)

// NewClient reads the vault, and does not wait for the KMS. ctx bounds only the start. Close
// it after the client or gateway that it guards.
func NewClient(ctx context.Context, config ClientConfig) (*Client, error) {
	c := &Client{config: config, urgent: map[mcptt.TransactionID]mcptt.Message{}}
	var err error
	if c.hop, err = parseServerKey(config.ServerKey); err != nil {
		return nil, err
	}
	if c.gateway = c.hop != nil; !c.gateway {
		key, _ := mikey.GenerateKey(rand.Reader, mikey.CSK) // rand.Reader never fails.
		c.hop = newHopKey(key)
	}
	own, _ := mcptt.ParseUserID(string(config.Identity)) // newGuard reports a bad one.
	if c.config.Server, err = mcptt.ParseUserID(string(cmp.Or(config.Server, serverOf(own.Domain())))); err != nil {
		return nil, fmt.Errorf("%w: a valid Identity and Server are required", ErrBadConfig)
	}
	if c.guard, err = newGuard(ctx, config.Config); err != nil {
		return nil, err
	}
	c.shared, c.wake = c.gateway, make(chan struct{}, 1)
	c.keys = newKeyring(ctx, c.guard, c.config, c.replaceOwnKey)
	c.wrapOwnKey()
	c.run(c.wrapOwnKey, c.keys.state)
	return c, nil
}

func serverOf(domain string) mcptt.UserID { return mcptt.UserID("sip:mcptt@" + domain) }

// Close stops the guard. It returns an error if the vault is behind.
func (c *Client) Close() error { return c.close(c.keys.state) }

// Start implements [mcptt.Guard].
func (c *Client) Start(driver mcptt.Guarded) error {
	if err := c.start(driver, clientSealer{c}, c.receive); err != nil {
		return err
	}
	c.running.Go(c.keepKeyShared)
	return nil
}

// HasGroupKey reports whether the client could now speak in a protected group.
func (c *Client) HasGroupKey(id mcptt.GroupID) bool { return c.keys.current(id) != nil }

// AddGroupKey takes a MIKEY-SAKKE message from a group's key document (TS 24.481 7.7). It
// waits for the message to be unwrapped. What is wrong with it comes as a [Warning].
func (c *Client) AddGroupKey(id mcptt.GroupID, message []byte) {
	c.await(c.identity.tried, plugInWait)
	for again := true; again; {
		done := make(chan struct{})
		c.keys.take(message, id, func(response *mcptt.Response) {
			again = response.Status == mcptt.StatusOverloaded
			close(done)
		})
		if !c.await(done, 0) || again && !c.await(nil, firstRetry/4) {
			return
		}
	}
}

// hopKey returns the hop's key, and whether the server is known to hold it.
func (c *Client) hopKey() (*hopKey, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.hop, c.shared
}

// Send implements [mcptt.Guard].
func (c *Client) Send(m mcptt.Message) {
	m.Seal = mcptt.Seal{}
	if _, ok := m.Body.(*mcptt.Register); ok {
		c.register(m)
		return
	}
	parts := own(&m)
	if refusal := c.describe(&m, parts); refusal != nil {
		c.driver.Deliver(m.Reply(refusal))
		return
	}
	c.mu.Lock()
	waits := parts.response == nil && !c.shared && c.wait(m)
	if !waits && len(c.behind) > 0 && parts.response == nil && len(c.behind) < 2*maxBehind {
		waits, c.behind = true, append(c.behind, m)
	}
	c.mu.Unlock()
	if !waits {
		c.transmit(m)
	}
}

func (c *Client) transmit(m mcptt.Message) {
	if parts := own(&m); parts.raises() && parts.response == nil {
		sent, _ := c.keys.signalling()
		c.mu.Lock()
		if c.sealing() {
			c.urgent[m.Transaction] = m
		} else if c.seals && sent.has(protectXML) {
			c.warnOf(&m, ErrUnprotected, reasonKeylessAlert)
		}
		c.mu.Unlock()
	}
	c.driver.Transport.Send(m)
}

const reasonKeylessAlert = "an alert or emergency went in the clear, since the server does not have this device's key"

func (c *Client) receive(m mcptt.Message) {
	if _, ok := m.Body.(*mcptt.KeyDownload); ok {
		c.download(m)
		return
	}
	parts := own(&m)
	if parts.response != nil && parts.response.Status.Final() && !c.takeAnswer(&m, parts.response) {
		return
	}
	key, shared := c.hopKey()
	if !shared {
		key = nil
	}
	_, required := c.keys.signalling()
	if key != nil && m.Seal.Unsigned && required.has(signXML) {
		c.doubt() // The server may have lost the key.
	}
	if c.screen(&m, parts, key, "", required) && c.admitMedia(&m, parts) {
		if news, ok := m.Body.(*mcptt.Regroup); ok {
			c.keys.regrouped(news)
		}
		c.driver.Deliver(m)
	}
}

// takeAnswer returns false if it has sent the request again.
func (c *Client) takeAnswer(m *mcptt.Message, response *mcptt.Response) bool {
	if handled, deliver := c.registered(m.Transaction, response); handled {
		return deliver
	}
	c.mu.Lock()
	request, urgent := c.urgent[m.Transaction]
	delete(c.urgent, m.Transaction)
	c.mu.Unlock()
	if !refusesKey(response) {
		return true
	}
	if c.doubt(); response.Has(mcptt.WarningIntegrityFailed) {
		c.keys.insist()
	}
	if !urgent {
		postpone(response)
		return true
	}
	// A server that has just been failed over to is still unwrapping the key.
	c.mu.Lock()
	waits := request.Seal.Keys == "" && c.wait(withKeys(request, c.hop.ref))
	c.mu.Unlock()
	if waits {
		return false
	}
	c.warnOf(&request, ErrUnprotected, reasonKeylessAlert)
	request.Seal = mcptt.Seal{Unsigned: true, Unencrypted: true}
	c.driver.Transport.Send(request)
	return false
}

// withKeys marks a request that has had its one wait for the key.
func withKeys(m mcptt.Message, ref mcptt.KeyRef) mcptt.Message {
	m.Seal.Keys = ref
	return m
}

// download takes a group key, a MuSiK or a new CSK (TS 24.379 7.2.5).
func (c *Client) download(m mcptt.Message) {
	c.keys.take([]byte(m.Seal.KeyMessage), "", func(response *mcptt.Response) { c.reply(m, response) })
}

type clientSealer struct{ *Client }

func (c clientSealer) Seal(m mcptt.Message, contentType string, content []byte) (string, []byte, error) {
	c.mu.Lock()
	key, sealing := c.hop, c.sealing() || m.Seal.KeyMessage != "" || m.Seal.Keys != ""
	c.mu.Unlock()
	if !sealing || m.Seal.Unsigned && m.Seal.Unencrypted {
		key = nil
	}
	sent, _ := c.keys.signalling()
	return sealBody(m, key, sent, contentType, content)
}

func (c clientSealer) Open(_ mcptt.Message, contentType string, content []byte, _ func()) mcptt.Opened {
	body, done := splitBody(contentType, content)
	if done != nil {
		return *done
	}
	key, _ := c.hopKey()
	if c.gateway {
		return c.openBody(body, "", key)
	}
	return c.openBody(body, c.identity.uri, key)
}
