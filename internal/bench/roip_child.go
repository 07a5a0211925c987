//go:build linux

package main

import (
	"context"
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/gateway"
	"github.com/mcptt-go/sdk/iwf/roip"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const (
	gatewayChild    childKind    = "gateway"
	gatewayIdentity mcptt.UserID = "sip:iwf@lmr.example"
	// channelsFile, in the setup's folder, is where the gateway says where its channels listen.
	channelsFile = "channels.json"
)

// startGateway wires a gateway as examples/roip does, with every default. The first of the
// members is the server, and each other is the box of one group.
func startGateway(s setup) service {
	server := "sip:mcptt@" + s.Members[0].String()
	config := roip.Config{Codec: must(opencore.Load())}
	var entries []iwf.Entry
	for i, box := range s.Members[1:] {
		config.Channels = append(config.Channels, roip.Channel{Talkgroup: iwf.Talkgroup(i + 1), Listen: anyPort, Box: box})
		entries = append(entries, iwf.Entry{Kind: iwf.KindGroup, Number: uint64(i + 1), URI: string(groupID(i))})
	}
	adapter := must(roip.Listen(config))
	transport := must(siptransport.Listen(s.Listen.String(), siptransport.Config{Identity: string(gatewayIdentity), Peers: []siptransport.Peer{{URI: server}}}))
	check(adapter.Start(must(gateway.New(context.Background(), gateway.Config{
		Transport: transport, Voice: must(media.NewVoice(media.Config{})), LMR: adapter,
		Function: iwf.Config{Identity: gatewayIdentity, Server: mcptt.Address(server), Mapping: must(iwf.NewMapping(entries...)), AffiliateOnce: true},
	}))))
	var listening []netip.AddrPort
	for _, channel := range config.Channels {
		listening = append(listening, adapter.Addr(channel.Talkgroup))
	}
	check(os.WriteFile(filepath.Join(s.Folder, channelsFile), must(json.Marshal(listening)), 0o600))
	return func(_ order, r *reading) { r.Address = transport.Addr() }
}
