// Package rx asks a PCRF for the priority of MCPTT media, over Diameter Rx
// (TS 29.214 4.4 and A.13). [Client] implements [mcptt.BearerPriority], with one
// Rx session for each bearer.
//
// A server needs it only if a 4G core is to give its calls priority over other traffic.
//
// A Session-Id is derived from OriginHost and the bearer's ID, so a bearer can be
// released after a restart with nothing stored.
package rx

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/internal/reserve"
)

// Config configures a [Client]. Address, OriginHost and OriginRealm are required.
type Config struct {
	// Address is the host and port of the PCRF, or of a Diameter agent.
	Address string
	// OriginHost is this node's Diameter identity. It must be unique to the node,
	// and stay the same across restarts.
	OriginHost string
	// OriginRealm is this node's realm.
	OriginRealm string
	// DestinationRealm is the PCRF's realm. The default is that of the peer.
	DestinationRealm string
	// DestinationHost, if set, names the PCRF. Otherwise the realm chooses one for
	// each session.
	DestinationHost string
	// APN, if set, names the access point, to help the PCRF find the device.
	APN string
	// Watchdog is the silence after which the peer is probed, and then given up.
	// The default is 30 s.
	Watchdog time.Duration
	// Dial opens the connection, for instance with TLS. The default is plain TCP.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// OnConnection, if set, hears nil when the peer is connected, and the reason
	// when it is lost or cannot be connected. It must not block.
	OnConnection func(error)

	bearer.Options
}

// Client is a connection to one Diameter peer. It is safe for concurrent use.
type Client struct {
	config  Config
	table   *reserve.Table
	stop    context.CancelFunc
	stopped chan struct{}
	// dialled is closed when the first attempt to connect has ended.
	dialled chan struct{}

	mu       sync.Mutex
	peer     *peer
	peerErr  error // why peer is nil
	sessions map[sessionID]*session
}

var _ mcptt.BearerPriority = (*Client)(nil)

// New returns at once. The client connects, and reconnects, in the background.
func New(config Config) (*Client, error) {
	if _, _, err := net.SplitHostPort(config.Address); err != nil {
		return nil, fmt.Errorf("%w: Address: %w", bearer.ErrBadConfig, err)
	}
	if config.OriginHost == "" || config.OriginRealm == "" {
		return nil, fmt.Errorf("%w: no OriginHost or no OriginRealm", bearer.ErrBadConfig)
	}
	if config.Watchdog < 0 {
		return nil, fmt.Errorf("%w: Watchdog is negative", bearer.ErrBadConfig)
	}
	var err error
	if config.Options, err = reserve.WithDefaults(config.Options); err != nil {
		return nil, err
	}
	config.Watchdog = cmp.Or(config.Watchdog, 30*time.Second)
	if config.Dial == nil {
		config.Dial = new(net.Dialer).DialContext
	}
	if config.OnConnection == nil {
		config.OnConnection = func(error) {}
	}
	ctx, stop := context.WithCancel(context.Background())
	c := &Client{
		config: config, stop: stop, stopped: make(chan struct{}), dialled: make(chan struct{}),
		sessions: map[sessionID]*session{},
	}
	c.table = reserve.NewTable(config.Options, c.open)
	go c.stayConnected(ctx)
	return c, nil
}

// Set implements [mcptt.BearerPriority]. It asks for nothing until the client's
// address is known.
func (c *Client) Set(ctx context.Context, b mcptt.Bearer) error { return c.table.Set(ctx, b) }

// Release implements [mcptt.BearerPriority].
func (c *Client) Release(ctx context.Context, id mcptt.BearerID) error {
	return c.table.Release(ctx, id)
}

// Close abandons what is under way and takes leave of the peer. It releases no
// bearer, and always returns nil.
func (c *Client) Close() error {
	c.table.Close()
	c.stop()
	<-c.stopped
	return nil
}

func (c *Client) stayConnected(ctx context.Context) {
	defer close(c.stopped)
	for attempt, failures := 0, 0; ctx.Err() == nil; attempt++ {
		p, err := connect(ctx, &c.config, c.handle)
		c.setPeer(ctx, p, err)
		if attempt == 0 {
			close(c.dialled)
		}
		if err == nil {
			if attempt > 0 {
				c.table.RepeatAll() // the PCRF may have restarted
			}
			failures = 0
			c.setPeer(ctx, nil, p.watch(ctx))
		}
		failures++
		select {
		case <-ctx.Done():
		case <-time.After(reserve.Backoff(c.config.Retry, min(failures, maxDialBackoffs))):
		}
	}
}

// maxDialBackoffs keeps the pause between connections to four times Retry, since
// every bearer waits for it.
const maxDialBackoffs = 3

func (c *Client) setPeer(ctx context.Context, p *peer, err error) {
	if err != nil {
		err = fmt.Errorf("%w: %w", bearer.ErrUnreachable, err)
	}
	c.mu.Lock()
	c.peer, c.peerErr = p, err
	c.mu.Unlock()
	if ctx.Err() == nil {
		c.config.OnConnection(err)
	}
}

func (c *Client) connected(ctx context.Context) (*peer, error) {
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-c.dialled:
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.peer, c.peerErr
}

// sessionID has the form of RFC 6733 8.8.
type sessionID string

func (c *Client) open(id mcptt.BearerID) reserve.Session {
	sum := sha256.Sum256([]byte(id))
	s := &session{client: c, bearer: id, id: sessionID(fmt.Sprintf("%s;%d;%d;%x",
		c.config.OriginHost, binary.BigEndian.Uint32(sum[:]), binary.BigEndian.Uint32(sum[4:]), sum[8:16]))}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sessions[s.id] = s
	return s
}
