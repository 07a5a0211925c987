// Package n5 asks a 5G PCF for the priority of MCPTT media, through
// Npcf_PolicyAuthorization over HTTP/2 (TS 29.514 4.2 and B.10). [Client]
// implements [mcptt.BearerPriority], with one application session for each bearer.
//
// A server needs it only if a 5G core is to give its calls priority over other traffic.
package n5

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/internal/reserve"
)

const sessionsPath = "/npcf-policyauthorization/v1/app-sessions"

// Config configures a [Client]. URL and Listener are required.
type Config struct {
	// URL is the PCF's API root. With http, HTTP/2 is spoken with prior knowledge.
	URL string
	// TLS is used with https. The default trusts the system's roots.
	TLS *tls.Config
	// Listener takes the PCF's notifications. Once New has succeeded, Close closes
	// it. For TLS, pass a TLS listener that offers "h2".
	Listener net.Listener
	// NotifyURL is how the PCF reaches Listener. The default is http and the
	// listener's address, which must then not be a wildcard.
	NotifyURL string
	// Store keeps the sessions' addresses under "n5/". Without it, what one run
	// reserved cannot be released by the next.
	Store mcptt.Store
	// DNN, if set, names the data network, to help the PCF find the device.
	DNN string
	// QoSReferences names, for each call type, QoS that is configured in the PCF.
	// It is for a PCF that ignores the MCPTT priority, and has all three types or none.
	QoSReferences map[mcptt.CallType]string

	bearer.Options
}

// Client is a connection to one PCF. It is safe for concurrent use.
type Client struct {
	config    Config
	transport *http.Transport
	table     *reserve.Table
	server    *http.Server
	served    chan struct{}
	closed    context.Context
	hangUp    context.CancelFunc

	mu       sync.Mutex
	sessions map[string]*session // by the secret in their notification URI
}

var _ mcptt.BearerPriority = (*Client)(nil)

// New starts to take notifications. It does not contact the PCF.
func New(config Config) (*Client, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	var protocols http.Protocols
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	keepAlive := &http.HTTP2Config{SendPingTimeout: 2 * config.Timeout, PingTimeout: config.Timeout}
	c := &Client{config: config, served: make(chan struct{}), sessions: map[string]*session{}}
	c.closed, c.hangUp = context.WithCancel(context.Background())
	c.transport = &http.Transport{
		DialContext:         c.dial,
		TLSClientConfig:     config.TLS.Clone(),
		TLSHandshakeTimeout: config.Timeout,
		Protocols:           &protocols,
		HTTP2:               keepAlive,
		MaxConnsPerHost:     4,
		DisableCompression:  true,
	}
	c.table = reserve.NewTable(config.Options, c.open)
	c.server = &http.Server{
		Handler:     http.HandlerFunc(c.notify),
		Protocols:   &protocols,
		HTTP2:       keepAlive,
		ReadTimeout: notificationTimeout,
		ErrorLog:    slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
	}
	go func() {
		defer close(c.served)
		_ = c.server.Serve(config.Listener) // it ends when the listener is closed
	}()
	return c, nil
}

func (c Config) withDefaults() (Config, error) {
	if c.Listener == nil {
		return c, fmt.Errorf("%w: no Listener", bearer.ErrBadConfig)
	}
	c.URL = strings.TrimRight(c.URL, "/")
	c.NotifyURL = strings.TrimRight(cmp.Or(c.NotifyURL, "http://"+c.Listener.Addr().String()), "/")
	for _, text := range []string{c.URL, c.NotifyURL} {
		if location, err := url.Parse(text); err != nil || !addressable(location) {
			return c, fmt.Errorf("%w: %q is not the http or https URL of one host", bearer.ErrBadConfig, text)
		}
	}
	references := map[mcptt.CallType]string{}
	for _, callType := range []mcptt.CallType{mcptt.Normal, mcptt.ImminentPeril, mcptt.Emergency} {
		references[callType] = c.QoSReferences[callType]
		if len(c.QoSReferences) > 0 && references[callType] == "" {
			return c, fmt.Errorf("%w: QoSReferences has none for %v", bearer.ErrBadConfig, callType)
		}
	}
	c.QoSReferences = references
	var err error
	c.Options, err = reserve.WithDefaults(c.Options)
	return c, err
}

func addressable(location *url.URL) bool {
	address, _ := netip.ParseAddr(location.Hostname())
	return (location.Scheme == "http" || location.Scheme == "https") && location.Hostname() != "" &&
		!address.IsUnspecified() && location.RawQuery == "" && location.Fragment == ""
}

// Set implements [mcptt.BearerPriority]. It asks for nothing until the client's
// address is known.
func (c *Client) Set(ctx context.Context, b mcptt.Bearer) error { return c.table.Set(ctx, b) }

// Release implements [mcptt.BearerPriority].
func (c *Client) Release(ctx context.Context, id mcptt.BearerID) error {
	return c.table.Release(ctx, id)
}

// Close abandons what is under way and closes the listener. It releases no bearer.
func (c *Client) Close() error {
	c.table.Close()
	err := c.server.Close()
	<-c.served
	c.transport.CloseIdleConnections()
	c.hangUp()
	return err
}

func (c *Client) open(id mcptt.BearerID) reserve.Session {
	s := &session{client: c, id: id, secret: rand.Text()}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sessions[s.secret] = s
	return s
}

// dial ties a connection to Close, since the transport does not count one as idle
// just after its last request was cancelled.
func (c *Client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: c.config.Timeout}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return tiedConn{conn, context.AfterFunc(c.closed, func() { _ = conn.Close() })}, nil
}

type tiedConn struct {
	net.Conn
	untie func() bool
}

func (c tiedConn) Close() error {
	c.untie()
	return c.Conn.Close()
}
