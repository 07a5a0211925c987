package main

import (
	"errors"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
)

// powerOn is all the wiring of a handset. It needs no network yet.
func powerOn(o options) (handset *client.Client, powerOff func() error, err error) {
	transport, err := siptransport.NewClient(siptransport.ClientConfig{Server: o.server, Credentials: o.Credentials})
	if err != nil {
		return nil, nil, err
	}
	plane := media.Config{Addr: o.media}
	if !o.media.IsValid() {
		plane.Network = &media.Network{LocalAddr: transport.LocalAddr}
	}
	voice, err := media.NewVoice(plane)
	if err != nil {
		return nil, nil, errors.Join(err, transport.Close())
	}
	store, err := bolt.Open(o.store)
	if err != nil {
		return nil, nil, errors.Join(err, voice.Close(), transport.Close())
	}
	handset, err = client.New(client.Config{
		User: o.user, Token: o.Token, Groups: []mcptt.GroupID{o.group},
		Transport: transport, Voice: voice, Store: store,
	})
	if err != nil {
		return nil, nil, errors.Join(err, store.Close(), voice.Close())
	}
	return handset, func() error { return errors.Join(handset.Close(), store.Close(), voice.Close()) }, nil
}
