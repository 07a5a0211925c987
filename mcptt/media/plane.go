package media

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	// socketBuffer has room for a packet to or from each member of a big group. The
	// system may grant less.
	socketBuffer = 4 << 20
	// systemPortTries bounds the search for an even port among the system's choices.
	systemPortTries = 64
)

// plane is what a Relay and a Voice share: ports, open sessions and goroutines.
type plane struct {
	// config is given, with its defaults.
	config, given Config
	network       Network
	nextPort      atomic.Uint32
	unsent        atomic.Uint64
	lookups       atomic.Int32
	running       sync.WaitGroup
	ctx           context.Context // ends at close
	cancel        context.CancelFunc

	mu     sync.Mutex
	open   map[io.Closer]struct{}
	poller *poller
	closed bool
}

func newPlane(given Config) (*plane, error) {
	config, err := given.withDefaults()
	if err != nil {
		return nil, err
	}
	p := &plane{config: config, given: given, open: map[io.Closer]struct{}{}}
	// A wrong address should fail now, and not in the first emergency. The hook is left
	// out, since it may need a network that is not there yet.
	if !config.roams() {
		probe, err := p.bind(config.Addr, 0)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadConfig, err)
		}
		probe.Close()
	}
	if config.Network != nil {
		p.network = *config.Network
	}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p, nil
}

func (p *plane) bind(host netip.Addr, port int) (*net.UDPConn, error) {
	network, address := "udp", netip.AddrPortFrom(host, uint16(port))
	if host.Is4() {
		network = "udp4"
	}
	opened, err := (&net.ListenConfig{Control: p.network.Control}).ListenPacket(context.Background(), network, address.String())
	if err != nil {
		return nil, err
	}
	conn := opened.(*net.UDPConn)
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer)
	if class := int(p.config.DSCP) << 2; class != 0 {
		// An IPv6 socket needs this too, for its IPv4 peers, where the system has it.
		err = ipv4.NewConn(conn).SetTOS(class)
		if host.Is6() {
			err = ipv6.NewConn(conn).SetTrafficClass(class)
		}
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("setting DSCP: %w", err)
	}
	return conn, nil
}

// bindEven takes an even port. Peers send their RTCP reports to the odd port above
// an audio port, which must not be a floor port (TS 24.380 4.3.3.1).
func (p *plane) bindEven(host netip.Addr) (*net.UDPConn, error) {
	if p.config.MinPort == 0 {
		for range systemPortTries {
			conn, err := p.bind(host, 0)
			if err != nil || localPort(conn)%2 == 0 {
				return conn, err
			}
			defer conn.Close() // held, so that the system chooses another
		}
		return nil, ErrNoPorts
	}
	// Going round the range keeps a call's late packets from the next call.
	count := p.config.evenPorts()
	start := int((p.nextPort.Add(1) - 1) % uint32(count))
	var err error
	for i := range count {
		var conn *net.UDPConn
		if conn, err = p.bind(host, p.config.firstPort()+(start+i)%count*2); err == nil {
			p.nextPort.Add(uint32(i))
			return conn, nil
		}
		if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.EADDRNOTAVAIL) {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%w from %d to %d: %w", ErrNoPorts, p.config.MinPort, p.config.MaxPort, err)
}

func localPort(conn *net.UDPConn) uint16 { return conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// ports are the sockets of one call.
type ports struct {
	audio, floor *net.UDPConn
	// reports is on the port above audio's, or nil if that cannot be had.
	reports  *net.UDPConn
	host     netip.Addr // to which they are bound
	endpoint mcptt.Endpoint
}

func (p *plane) takePorts() (ports, error) {
	site, err := p.site()
	if err != nil {
		return ports{}, err
	}
	audio, err := p.bindEven(site.Addr)
	if errors.Is(err, syscall.EADDRNOTAVAIL) {
		err = fmt.Errorf("%w: this host no longer has the address %s", ErrNoNetwork, site.Addr)
	}
	if err != nil {
		return ports{}, err
	}
	floor, err := p.bindEven(site.Addr)
	if err != nil {
		audio.Close()
		return ports{}, err
	}
	return p.portsOf(site, audio, floor), nil
}

func (p *plane) portsOf(site Config, audio, floor *net.UDPConn) ports {
	taken := ports{audio: audio, floor: floor, host: site.Addr, endpoint: mcptt.Endpoint{
		Audio: netip.AddrPortFrom(site.Advertise, localPort(audio)),
		Floor: netip.AddrPortFrom(site.Advertise, localPort(floor)),
	}}
	if above := localPort(audio) + 1; site.allowsPort(above) {
		taken.reports, _ = p.bind(site.Addr, int(above)) // No call fails for its reports.
	}
	return taken
}

// retakePorts takes the ports that a call had before a restart.
func (p *plane) retakePorts(endpoint mcptt.Endpoint) (ports, error) {
	var conns [streams]*net.UDPConn
	for s, address := range [streams]netip.AddrPort{endpoint.Audio, endpoint.Floor} {
		var err error
		if port := address.Port(); address.Addr() != p.config.Advertise || !p.config.allowsPort(port) {
			err = fmt.Errorf("%w: the call was at %s, which is not this relay's", ErrBadConfig, address)
		} else if conns[s], err = p.bind(p.config.Addr, int(port)); err != nil {
			err = fmt.Errorf("%w: %w", ErrNoPorts, err)
		}
		if err != nil {
			if conns[audioStream] != nil {
				conns[audioStream].Close()
			}
			return ports{}, err
		}
	}
	return p.portsOf(p.config, conns[audioStream], conns[floorStream]), nil
}

// Endpoint is what to offer or answer.
func (p ports) Endpoint() mcptt.Endpoint { return p.endpoint }

func (p ports) reportSocket() *net.UDPConn { return cmp.Or(p.reports, p.audio) }

// read returns when the sockets are closed. It is called through [plane.start].
func (p *plane) read(from ports, audio reader, floor, reports deliverFunc) {
	p.running.Go(audio.run)
	if from.reports != nil {
		p.running.Go(func() { readAll(from.reports, reports) })
	}
	p.newReader(from.floor, new(sync.Mutex), floor).run() // floor takes the session's turn itself.
}

// close is given the audio socket, which a [speechPort] may have taken over.
func (p ports) close(audio io.Closer) error {
	if p.reports != nil {
		p.reports.Close()
	}
	return errors.Join(audio.Close(), p.floor.Close())
}

// adopt makes the plane's Close close c. If it is too late for that, it closes c.
func (p *plane) adopt(c io.Closer) error {
	p.mu.Lock()
	closed := p.closed
	if !closed {
		p.open[c] = struct{}{}
	}
	p.mu.Unlock()
	if closed {
		c.Close()
		return ErrClosed
	}
	return nil
}

func (p *plane) forget(c io.Closer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.open, c)
}

// start runs f in a goroutine that close waits for, unless it is too late.
func (p *plane) start(f func()) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.running.Go(f)
	}
	return !p.closed
}

func (p *plane) close() error {
	p.cancel()
	p.mu.Lock()
	p.closed = true
	open := slices.Collect(maps.Keys(p.open))
	if p.poller != nil {
		open, p.poller = append(open, p.poller), nil
	}
	p.mu.Unlock()
	var err error
	for _, c := range open {
		err = errors.Join(err, c.Close())
	}
	p.running.Wait()
	return err
}
