package testpcf

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/mcptt-go/sdk/mcptt"
)

const (
	rxApplication = 16777236
	tgpp          = 10415
	etsi          = 13019
)

// PCRF serves Diameter Rx over TCP.
type PCRF struct {
	script
	// Address is its host and port.
	Address string

	t       testing.TB
	workers sync.WaitGroup
	answers chan *diam.Message

	mu       sync.Mutex
	conns    []net.Conn
	sessions map[string]*rxSession
	received [][]byte
}

type rxSession struct {
	conn    net.Conn
	af      []byte
	ue      netip.Addr
	level   mcptt.ResourcePriority
	flows   map[uint32][]string
	actions []uint32
}

// StartPCRF serves until the test ends.
func StartPCRF(t testing.TB) *PCRF {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &PCRF{
		script: script{done: make(chan struct{})}, Address: listener.Addr().String(),
		t: t, answers: make(chan *diam.Message, 16), sessions: map[string]*rxSession{},
	}
	accepted := make(chan struct{})
	go func() {
		defer close(accepted)
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			p.mu.Lock()
			p.conns = append(p.conns, conn)
			p.mu.Unlock()
			p.workers.Go(func() { p.serve(conn) })
		}
	}()
	t.Cleanup(func() {
		close(p.done)
		_ = listener.Close()
		<-accepted
		p.Restart()
		p.workers.Wait()
	})
	return p
}

func (p *PCRF) serve(conn net.Conn) {
	for {
		var raw bytes.Buffer
		m, err := diam.ReadMessage(io.TeeReader(conn, &raw), dict.Default)
		if err != nil {
			if m != nil && m.DecodeErr != nil {
				p.t.Errorf("the PCRF cannot decode a message: %v", err)
			}
			return
		}
		p.mu.Lock()
		p.received = append(p.received, raw.Bytes())
		p.mu.Unlock()
		switch {
		case m.Header.CommandFlags&diam.RequestFlag == 0:
			p.answers <- m
		case m.Header.ApplicationID == 0:
			reply(conn, m, diam.Success)
		default:
			p.workers.Go(func() { p.operate(conn, m) })
		}
	}
}

func (p *PCRF) operate(conn net.Conn, m *diam.Message) {
	name := "create"
	if m.Header.CommandCode == diam.SessionTermination {
		name = "delete"
	} else if number(value(m.AVP, 533, tgpp)) == 1 { // Rx-Request-Type
		name = "update"
	}
	fault := p.arrive(name)
	result := uint32(fault.Refuse)
	if result == 0 {
		result = p.apply(conn, name, m.AVP)
	}
	var more []*diam.AVP
	if fault.RetryAfter != 0 {
		more = append(more, diam.NewAVP(541, avp.Vbit, tgpp, datatype.Unsigned32(fault.RetryAfter)))
	}
	if !fault.LoseAnswer {
		reply(conn, m, result, more...)
	}
}

func (p *PCRF) apply(conn net.Conn, name string, avps []*diam.AVP) uint32 {
	p.mu.Lock()
	defer p.mu.Unlock()
	id := string(value(avps, avp.SessionID, 0))
	s := p.sessions[id]
	switch {
	case s == nil && name != "create":
		return diam.UnknownSessionID
	case name == "delete":
		delete(p.sessions, id)
		return diam.Success
	}
	ue, _ := netip.AddrFromSlice(append(value(avps, avp.FramedIPAddress, 0),
		bytes.TrimPrefix(value(avps, avp.FramedIPv6Prefix, 0), []byte{0, 128})...))
	level := value(avps, 458, etsi) // Reservation-Priority
	if !ue.IsValid() || level == nil || s != nil && s.ue != ue {
		p.t.Errorf("the PCRF refuses an AAR without a priority, or without the address of its session: %v", avps)
		return diam.MissingAVP
	}
	if s == nil {
		s = &rxSession{ue: ue, flows: map[uint32][]string{}}
		p.sessions[id] = s
	}
	s.conn, s.af = conn, value(avps, avp.OriginHost, 0)
	s.level = mcptt.ResourcePriority(fmt.Sprintf("%s.%d", value(avps, 547, tgpp), number(level)))
	for _, action := range find(avps, avp.SpecificAction, tgpp) {
		s.actions = append(s.actions, number(action.Data.Serialize()))
	}
	for _, component := range find(avps, avp.MediaComponentDescription, tgpp) {
		for _, flow := range find(members(component), avp.MediaSubComponent, tgpp) {
			s.setFlow(members(flow))
		}
	}
	return diam.Success
}

func (s *rxSession) setFlow(avps []*diam.AVP) {
	var filters []string
	for _, filter := range find(avps, avp.FlowDescription, tgpp) {
		filters = append(filters, string(filter.Data.Serialize()))
	}
	if removed := number(value(avps, avp.FlowStatus, tgpp)) == 4; removed || filters != nil {
		s.flows[number(value(avps, avp.FlowNumber, tgpp))] = filters
	}
}

func reply(conn net.Conn, request *diam.Message, result uint32, more ...*diam.AVP) {
	header := *request.Header
	header.CommandFlags &= diam.ProxiableFlag
	outcome := diam.NewAVP(avp.ResultCode, avp.Mbit, 0, datatype.Unsigned32(result))
	if result == 4261 || result >= 5061 { // TS 29.214 5.5
		outcome = diam.NewAVP(avp.ExperimentalResult, avp.Mbit, 0, &diam.GroupedAVP{AVP: []*diam.AVP{
			diam.NewAVP(avp.VendorID, avp.Mbit, 0, datatype.Unsigned32(tgpp)),
			diam.NewAVP(avp.ExperimentalResultCode, avp.Mbit, 0, datatype.Unsigned32(result)),
		}})
	}
	send(conn, header, slices.Concat(find(request.AVP, avp.SessionID, 0), more, []*diam.AVP{outcome}))
}

func send(conn net.Conn, header diam.Header, avps []*diam.AVP) {
	m := &diam.Message{Header: &header, AVP: append(avps,
		diam.NewAVP(avp.OriginHost, avp.Mbit, 0, datatype.DiameterIdentity("pcrf.epc.example")),
		diam.NewAVP(avp.OriginRealm, avp.Mbit, 0, datatype.DiameterIdentity("epc.example")))}
	header.MessageLength = uint32(m.Len())
	_, _ = m.WriteTo(conn) // the AF may have gone
}

// FailAllocation sends a RAR for each session, whose resources have failed.
func (p *PCRF) FailAllocation() error { return p.requestAll(diam.ReAuth, avp.SpecificAction, 9) }

// Terminate sends an ASR for each session.
func (p *PCRF) Terminate() error { return p.requestAll(diam.AbortSession, avp.AbortCause, 0) }

func (p *PCRF) requestAll(command, code, cause uint32) error {
	p.mu.Lock()
	sent := 0
	for id, s := range p.sessions {
		if command == diam.ReAuth && !slices.Contains(s.actions, cause) {
			continue
		}
		sent++
		send(s.conn, *diam.NewMessage(command, diam.RequestFlag|diam.ProxiableFlag, rxApplication, 0, 0, nil).Header, []*diam.AVP{
			diam.NewAVP(avp.SessionID, avp.Mbit, 0, datatype.UTF8String(id)),
			diam.NewAVP(avp.DestinationHost, avp.Mbit, 0, datatype.DiameterIdentity(s.af)),
			diam.NewAVP(avp.AuthApplicationID, avp.Mbit, 0, datatype.Unsigned32(rxApplication)),
			diam.NewAVP(code, avp.Mbit, tgpp, datatype.Enumerated(cause)),
		})
	}
	p.mu.Unlock()
	for range sent {
		select {
		case answer := <-p.answers:
			if result := number(value(answer.AVP, avp.ResultCode, 0)); result != diam.Success {
				return fmt.Errorf("the AF answered %d", result)
			}
		case <-time.After(time.Minute):
			return errors.New("the AF did not answer")
		}
	}
	return nil
}

// Restart forgets every session and drops every connection.
func (p *PCRF) Restart() {
	p.mu.Lock()
	defer p.mu.Unlock()
	clear(p.sessions)
	for _, conn := range p.conns {
		_ = conn.Close()
	}
	p.conns = nil
}

// Received returns the bytes of every message so far.
func (p *PCRF) Received() [][]byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.received)
}

// Reservations returns the sessions, ordered by their IDs.
func (p *PCRF) Reservations() (reservations []Reservation) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(p.sessions)) {
		s := p.sessions[id]
		r := Reservation{UE: s.ue, Priority: s.level}
		for _, flow := range slices.Sorted(maps.Keys(s.flows)) {
			r.Filters = append(r.Filters, s.flows[flow]...)
		}
		reservations = append(reservations, r)
	}
	return reservations
}

func find(avps []*diam.AVP, code, vendor uint32) []*diam.AVP {
	return slices.DeleteFunc(slices.Clone(avps), func(a *diam.AVP) bool { return a.Code != code || a.VendorID != vendor })
}

func members(group *diam.AVP) []*diam.AVP { return group.Data.(*diam.GroupedAVP).AVP }

func value(avps []*diam.AVP, code, vendor uint32) []byte {
	if found := find(avps, code, vendor); len(found) > 0 {
		return found[0].Data.Serialize()
	}
	return nil
}

func number(data []byte) uint32 {
	if len(data) != 4 {
		return 0
	}
	return binary.BigEndian.Uint32(data)
}
