//go:build linux

package main

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"strconv"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
	"golang.org/x/net/ipv4"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt/cluster"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
)

// startServer wires the plug-ins as examples/server does in lab mode, with every default.
func startServer(s setup) service {
	site := must(group.OpenDir(filepath.Join(s.Folder, "site"), filepath.Join(s.Folder, "site.index")))
	transport, address := openTransport(s)
	config := server.Config{
		Directory: site, Transport: transport, Relay: must(media.NewRelay(media.Config{})),
		Store: must(bolt.Open(filepath.Join(s.Folder, "mcptt.db"))), Observer: func(server.Event) {},
		AlertAreas: readAreas(s.Folder),
	}
	if s.Masters != nil {
		config.Guard = newGuard(s, site)
	}
	var node *cluster.Node
	if s.Etcd != "" {
		node = joinCluster(s, config, transport)
	} else {
		must(server.New(context.Background(), config))
	}
	if site.Partial() {
		go func() { check(site.Reload()) }()
	}
	return func(_ order, r *reading) {
		if r.Address, r.SIP = address, transport.Stats(); node != nil {
			r.Cluster = node.Status()
		}
	}
}

func openTransport(s setup) (*siptransport.Transport, netip.AddrPort) {
	config := siptransport.Config{Identity: serverIdentity}
	if !s.Attached {
		transport := must(siptransport.Listen(s.Listen.String(), config))
		return transport, transport.Addr()
	}
	slog.SetDefault(slog.New(slog.DiscardHandler))
	vendor, conn := must(sipgo.NewServer(must(sipgo.NewUA()))), must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(s.Listen)))
	transport := must(siptransport.Attach(vendor, config))
	go func() { check(vendor.ServeUDP(transport.Screen(conn))) }()
	return transport, conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

func listen(s setup) (*net.UDPConn, service) {
	conn := must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(s.Listen)))
	check(conn.SetReadBuffer(bigBuffer))
	check(conn.SetWriteBuffer(bigBuffer))
	return conn, func(_ order, r *reading) { r.Address = conn.LocalAddr().(*net.UDPAddr).AddrPort() }
}

func startEcho(s setup) service {
	conn, serve := listen(s)
	go func() {
		for buffer := make([]byte, 2048); ; {
			size, from, err := conn.ReadFromUDPAddrPort(buffer)
			check(err)
			must(conn.WriteToUDPAddrPort(buffer[:size], from))
		}
	}()
	return serve
}

// startBatch sends each packet that it reads to all members, and looks at none. All have the
// size of the one that it is given.
func startBatch(s setup) service {
	conn, serve := listen(s)
	packet, batcher := s.Messages[0], ipv4.NewPacketConn(conn)
	var messages []ipv4.Message
	for _, member := range s.Members {
		messages = append(messages, ipv4.Message{Buffers: [][]byte{packet}, Addr: net.UDPAddrFromAddrPort(member)})
	}
	go func() {
		for {
			must(conn.Read(packet))
			for rest := messages; len(rest) > 0; {
				rest = rest[must(batcher.WriteBatch(rest, 0)):]
			}
		}
	}()
	return serve
}

// startSipgo sends a message that the server has sent, in one transaction to each
// member, and waits for the answers. It builds no body and stores nothing.
func startSipgo(s setup) service {
	sip.UDPMTUSize = 1 << 16
	slog.SetDefault(slog.New(slog.DiscardHandler))
	conn, serve := listen(s)
	agent := must(sipgo.NewUA())
	go func() { check(must(sipgo.NewServer(agent)).ServeUDP(conn)) }()
	local := conn.LocalAddr().(*net.UDPAddr)
	await("sipgo to serve", func() bool {
		connection, _ := agent.TransportLayer().GetConnection("udp", local.String())
		return connection != nil
	})
	var templates []*sip.Request
	for _, message := range s.Messages {
		templates = append(templates, must(sip.ParseMessage(bytes.Clone(message))).(*sip.Request))
	}
	var destinations []string
	for _, member := range s.Members {
		destinations = append(destinations, member.String())
	}
	serial := 0
	return func(o order, r *reading) {
		if serve(o, r); o.Send == 0 {
			return
		}
		transactions := make([]*sip.ClientTx, len(destinations))
		for i, destination := range destinations {
			request := templates[o.Send-1].Clone()
			serial++
			*request.CallID() = sip.CallIDHeader(strconv.Itoa(serial))
			request.Via().Params.Add("branch", sip.GenerateBranch())
			request.Via().Port, request.Laddr = local.Port, sip.Addr{IP: local.IP, Port: local.Port}
			request.SetDestination(destination)
			transactions[i] = must(agent.TransactionLayer().Request(context.Background(), request))
		}
		for _, transaction := range transactions {
			select {
			case <-transaction.Responses():
			case <-transaction.Done():
				failf("sipgo had no answer: %w", transaction.Err())
			}
			transaction.Terminate()
		}
	}
}
