package roip_test

import (
	"context"
	"log"
	"net/netip"

	"github.com/mcptt-go/sdk/iwf/gateway"
	"github.com/mcptt-go/sdk/iwf/roip"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
)

// This adds one radio channel to a gateway. examples/roip is the whole program.
func Example() {
	var config gateway.Config // With its Function, Transport and Voice: see package gateway.

	codec, err := opencore.Load()
	if err != nil {
		log.Fatal(err)
	}
	adapter, err := roip.Listen(roip.Config{Codec: codec, Channels: []roip.Channel{{
		Talkgroup: 101,
		Listen:    netip.MustParseAddrPort("127.0.0.1:4000"),
		Box:       netip.MustParseAddrPort("127.0.0.1:4002"),
	}}})
	if err != nil {
		log.Fatal(err)
	}
	config.LMR = adapter
	g, err := gateway.New(context.Background(), config)
	if err != nil {
		log.Fatal(err)
	}
	defer g.Close()
	defer adapter.Close()
	if err := adapter.Start(g); err != nil {
		log.Print(err)
	}
}
