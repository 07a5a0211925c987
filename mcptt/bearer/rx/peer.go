package rx

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/mcptt-go/sdk/mcptt/bearer"
)

const (
	maxMessageSize = 64 << 10
	// farewell is how long Close waits for the answer to its DPR.
	farewell = 500 * time.Millisecond
)

// handler takes a request of a session, and calls answer once.
type handler func(request *diam.Message, answer func(resultCode))

// peer is one Diameter connection (RFC 6733 5). It stands in for go-diameter's
// sm.Client, which takes no context, does not match answers to requests, and has
// no DPR.
type peer struct {
	config *Config
	conn   net.Conn
	handle handler
	realm  datatype.DiameterIdentity
	heard  chan struct{}
	ended  chan struct{} // closed when reading has stopped, with err set
	err    error

	writing sync.Mutex

	mu      sync.Mutex
	lastHop uint32
	waiting map[uint32]chan *diam.Message // by hop-by-hop ID
}

// connect dials and exchanges capabilities.
func connect(ctx context.Context, config *Config, handle handler) (*peer, error) {
	ctx, cancel := context.WithTimeout(ctx, config.Timeout)
	defer cancel()
	conn, err := config.Dial(ctx, "tcp", config.Address)
	if err != nil {
		return nil, err
	}
	p := &peer{
		config: config, conn: conn, handle: handle,
		heard: make(chan struct{}, 1), ended: make(chan struct{}), waiting: map[uint32]chan *diam.Message{},
	}
	go func() {
		p.err = p.read()
		_ = conn.Close()
		close(p.ended)
	}()
	answer, err := p.roundTrip(ctx, config.capabilities(conn.LocalAddr()))
	if err == nil && !resultOf(answer).succeeded() {
		err = fmt.Errorf("result %d", resultOf(answer))
	}
	if err != nil {
		p.close()
		return nil, fmt.Errorf("capabilities exchange: %w", err)
	}
	realm, _ := first[datatype.DiameterIdentity](answer.AVP, avp.OriginRealm, 0)
	p.realm = cmp.Or(datatype.DiameterIdentity(config.DestinationRealm), realm, datatype.DiameterIdentity(config.OriginRealm))
	return p, nil
}

func (p *peer) close() {
	_ = p.conn.Close()
	<-p.ended
}

// watch runs the watchdog (RFC 6733 5.5) until the connection or ctx ends, and
// returns why.
func (p *peer) watch(ctx context.Context) error {
	defer p.close()
	for probed := false; ; {
		select {
		case <-p.ended:
			return p.err
		case <-p.heard:
			probed = false
		case <-time.After(p.config.Watchdog):
			if probed {
				return errors.New("the watchdog got no answer")
			}
			probed = true
			_ = p.write(p.config.peerRequest(diam.DeviceWatchdog)) // a failure ends the connection
		case <-ctx.Done():
			limit := time.AfterFunc(farewell, func() { _ = p.conn.Close() })
			_, _ = p.roundTrip(context.WithoutCancel(ctx),
				add(p.config.peerRequest(diam.DisconnectPeer), base(avp.DisconnectCause, disconnectRebooting)))
			limit.Stop()
			return ctx.Err()
		}
	}
}

// exchange sends a request of a session and waits for its answer.
func (p *peer) exchange(ctx context.Context, request *diam.Message) (*diam.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, p.config.Timeout)
	defer cancel()
	answer, err := p.roundTrip(ctx, request)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", bearer.ErrUnanswered, err)
	}
	return answer, nil
}

func (p *peer) roundTrip(ctx context.Context, request *diam.Message) (*diam.Message, error) {
	answers := make(chan *diam.Message, 1)
	p.mu.Lock()
	p.lastHop++
	hop := p.lastHop
	p.waiting[hop] = answers
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.waiting, hop)
	}()
	request.Header.HopByHopID = hop
	if err := p.write(request); err != nil {
		return nil, err
	}
	select {
	case answer := <-answers:
		return answer, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-p.ended:
		if len(answers) > 0 { // a peer may answer and hang up at once
			return <-answers, nil
		}
		return nil, p.err
	}
}

// write ends the connection when it fails, since part of a message may have gone.
func (p *peer) write(m *diam.Message) error {
	data, err := m.Serialize()
	if err != nil {
		return err
	}
	p.writing.Lock()
	defer p.writing.Unlock()
	_ = p.conn.SetWriteDeadline(time.Now().Add(p.config.Timeout)) // Write reports a dead connection
	if _, err = p.conn.Write(data); err != nil {
		_ = p.conn.Close()
	}
	return err
}

func (p *peer) read() error {
	for {
		m, err := readMessage(p.conn)
		if err != nil {
			return err
		}
		select {
		case p.heard <- struct{}{}:
		default:
		}
		if m.Header.CommandFlags&diam.RequestFlag == 0 {
			p.deliver(m)
			continue
		}
		answer := func(result resultCode) { _ = p.write(p.config.answerTo(m, result)) } // the next read fails too
		switch m.Header.CommandCode {
		case diam.DeviceWatchdog:
			answer(diam.Success)
		case diam.DisconnectPeer:
			answer(diam.Success)
			return errors.New("the peer disconnected")
		case diam.ReAuth, diam.AbortSession:
			p.handle(m, answer)
		default:
			answer(diam.CommandUnsupported)
		}
	}
}

func (p *peer) deliver(answer *diam.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if answers, ok := p.waiting[answer.Header.HopByHopID]; ok {
		delete(p.waiting, answer.Header.HopByHopID)
		answers <- answer
	}
}

// readMessage frames a message itself, to bound its size, and so that an AVP that
// does not decode costs only that AVP.
func readMessage(r io.Reader) (*diam.Message, error) {
	var start [4]byte
	if _, err := io.ReadFull(r, start[:]); err != nil {
		return nil, err
	}
	version, size := start[0], binary.BigEndian.Uint32(start[:])&0xffffff
	if version != 1 || size < diam.HeaderLength || size > maxMessageSize {
		return nil, fmt.Errorf("not a Diameter message: version %d, %d bytes", version, size)
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(r, data[copy(data, start[:]):]); err != nil {
		return nil, err
	}
	m, err := diam.ReadMessage(bytes.NewReader(data), dict.Default)
	if m == nil {
		return nil, err
	}
	return m, nil
}
