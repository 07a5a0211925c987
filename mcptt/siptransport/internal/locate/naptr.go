package locate

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
)

const (
	typeNAPTR dnsmessage.Type = 35
	// naptrTimeout is short: some resolvers drop the query, and SRV finds the servers too.
	naptrTimeout = time.Second
)

var protocols = map[string]socket.Protocol{"SIP+D2U": socket.UDP, "SIP+D2T": socket.TCP, "SIPS+D2T": socket.TLS}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// lookUpNAPTR returns the SIP services of a domain, best first. The standard library
// has no such query, so this one asks the resolver's name servers itself.
func lookUpNAPTR(ctx context.Context, resolver *net.Resolver, domain string) []service {
	domain = strings.TrimSuffix(domain, ".") + "."
	name, err := dnsmessage.NewName(domain)
	if err != nil {
		return nil
	}
	question := dnsmessage.Question{Name: name, Type: typeNAPTR, Class: dnsmessage.ClassINET}
	dial := resolver.Dial
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	servers := nameServers(ctx, domain)
	for _, server := range servers {
		ctx, cancel := context.WithTimeout(ctx, naptrTimeout/time.Duration(len(servers)))
		answer, err := exchange(ctx, dial, "udp", server, question)
		if err == nil && answer.Truncated {
			answer, err = exchange(ctx, dial, "tcp", server, question)
		}
		cancel()
		if err == nil && (answer.RCode == dnsmessage.RCodeSuccess || answer.RCode == dnsmessage.RCodeNameError) {
			return sipServices(answer.Answers)
		}
	}
	return nil
}

// nameServers learns the system's name servers, on every platform, from a resolver
// that is not let connect to them.
func nameServers(ctx context.Context, domain string) []string {
	var mu sync.Mutex
	var servers []string
	idle := net.Resolver{PreferGo: true, Dial: func(_ context.Context, _, address string) (net.Conn, error) {
		mu.Lock()
		defer mu.Unlock()
		if !slices.Contains(servers, address) {
			servers = append(servers, address)
		}
		return nil, errors.ErrUnsupported
	}}
	_, _ = idle.LookupTXT(ctx, domain)
	mu.Lock()
	defer mu.Unlock()
	return slices.Clone(servers)
}

func exchange(ctx context.Context, dial dialFunc, network, server string, question dnsmessage.Question) (*dnsmessage.Message, error) {
	var id [2]byte
	_, _ = rand.Read(id[:]) // never fails
	query := dnsmessage.Message{
		Header: dnsmessage.Header{ID: binary.BigEndian.Uint16(id[:]), RecursionDesired: true}, Questions: []dnsmessage.Question{question},
	}
	data, err := query.Pack()
	if err != nil {
		return nil, err
	}
	conn, err := dial(ctx, network, server)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	_, datagrams := conn.(net.PacketConn)
	if !datagrams {
		data = append(binary.BigEndian.AppendUint16(nil, uint16(len(data))), data...)
	}
	if _, err := conn.Write(data); err != nil {
		return nil, err
	}
	for {
		if data, err = readMessage(conn, datagrams); err != nil {
			return nil, err
		}
		var answer dnsmessage.Message
		if err := answer.Unpack(data); (err == nil || answer.Truncated) && answer.Response && answer.ID == query.ID &&
			len(answer.Questions) == 1 && strings.EqualFold(answer.Questions[0].Name.String(), question.Name.String()) {
			return &answer, nil
		}
	}
}

func readMessage(conn net.Conn, datagrams bool) ([]byte, error) {
	buffer := make([]byte, 1<<16)
	if datagrams {
		size, err := conn.Read(buffer)
		return buffer[:size], err
	}
	if _, err := io.ReadFull(conn, buffer[:2]); err != nil {
		return nil, err
	}
	buffer = buffer[:binary.BigEndian.Uint16(buffer)]
	_, err := io.ReadFull(conn, buffer)
	return buffer, err
}

type naptr struct {
	rank uint32 // the order, then the preference
	service
}

func sipServices(answers []dnsmessage.Resource) []service {
	var records []naptr
	for _, answer := range answers {
		if body, ok := answer.Body.(*dnsmessage.UnknownResource); ok && body.Type == typeNAPTR {
			if record, ok := readNAPTR(body.Data); ok {
				records = append(records, record)
			}
		}
	}
	slices.SortStableFunc(records, func(a, b naptr) int { return cmp.Compare(a.rank, b.rank) })
	var found []service
	for _, record := range records {
		found = append(found, record.service)
	}
	return found
}

// readNAPTR reads a record that leads to the SRV records of a SIP service. After the
// two numbers of RFC 3403 4.1 come flags, services, a regular expression and the labels
// of the replacement, each behind its length.
func readNAPTR(data []byte) (naptr, bool) {
	if len(data) < 4 {
		return naptr{}, false
	}
	var fields []string
	for rest := data[4:]; len(rest) > 0; {
		size := int(rest[0])
		if size >= len(rest) {
			return naptr{}, false
		}
		fields, rest = append(fields, string(rest[1:1+size])), rest[1+size:]
	}
	if len(fields) < 5 || !strings.EqualFold(fields[0], "s") {
		return naptr{}, false
	}
	protocol, known := protocols[strings.ToUpper(fields[1])]
	return naptr{binary.BigEndian.Uint32(data), service{protocol, strings.Join(fields[3:], ".")}}, known
}
