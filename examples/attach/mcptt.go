package main

import (
	"context"
	"errors"

	"github.com/emiago/sipgo"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
)

// addMCPTT is all that the vendor adds. host must not be serving yet.
func addMCPTT(ctx context.Context, host *sipgo.Server, o options) (_ *siptransport.Transport, stop func() error, err error) {
	site, err := group.LoadDir(o.site)
	if err != nil {
		return nil, nil, err
	}
	transport, err := siptransport.Attach(host, siptransport.Config{Identity: o.identity})
	if err != nil {
		return nil, nil, err
	}
	host.OnMessage(transport.Wrap(onText)) // MCPTT uses MESSAGE too.
	relay, err := media.NewRelay(media.Config{Addr: o.sip.Addr()})
	if err != nil {
		return nil, nil, errors.Join(err, transport.Close())
	}
	store, err := bolt.Open(o.store)
	if err != nil {
		return nil, nil, errors.Join(err, relay.Close(), transport.Close())
	}
	service, err := server.New(ctx, server.Config{Directory: site, Transport: transport, Relay: relay, Store: store})
	if err != nil {
		return nil, nil, errors.Join(err, store.Close(), relay.Close())
	}
	return transport, func() error { return errors.Join(service.Close(), store.Close(), relay.Close()) }, nil
}
