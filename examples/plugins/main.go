// Command plugins is a server made of mcptt/server/core and a vendor's own parts: an
// event loop, a Transport that is not SIP, a Store and a BearerPriority. It plays one
// emergency call on loopback, restarts the server, and exits.
//
// plugins_test.go runs the contract suites of package mcptttest on the three plug-ins.
package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
)

const (
	fire, alice, bob = "sip:fire@mcx.example", "sip:alice@mcx.example", "sip:bob@mcx.example"
	requestTimeout   = 10 * time.Second
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "plugins:", err)
		os.Exit(1)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	folder, err := os.MkdirTemp("", "mcptt-plugins")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	state := filepath.Join(folder, "state.json")
	if err := serve(ctx, state, emergencyCall); err != nil {
		return err
	}
	return serve(ctx, state, lateArrival)
}

// scene is what two handsets do while the server runs.
type scene func(ctx context.Context, connect func(mcptt.UserID) (*client.Client, error), bearers *scheduler) error

func serve(ctx context.Context, statePath string, play scene) (err error) {
	site, siteErr := group.NewSite(
		&group.Group{ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice, bob)},
		&group.Profile{User: alice, Rights: group.AllowAlert | group.AllowEmergencyCall},
		&group.Profile{User: bob})
	store, storeErr := openStore(statePath)
	relay, relayErr := media.NewRelay(media.Config{})
	voice, voiceErr := media.NewVoice(media.Config{})
	listener, listenErr := net.Listen("tcp", "127.0.0.1:0")
	if err := errors.Join(siteErr, storeErr, relayErr, voiceErr, listenErr); err != nil {
		return err
	}
	defer relay.Close()
	defer voice.Close()

	bearers := newScheduler()
	server := &loop{site: site, transport: serverTransport(listener, requestTimeout), store: store, bearers: bearers, relay: relay}
	if err := server.start(ctx); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	stopped := make(chan error)
	go func() { stopped <- server.run(ctx) }()

	var handsets []*client.Client
	err = play(ctx, func(user mcptt.UserID) (*client.Client, error) {
		handset, err := client.New(client.Config{User: user, Transport: clientTransport(listener.Addr().String(), requestTimeout), Voice: voice})
		if err != nil {
			return nil, err
		}
		handsets = append(handsets, handset)
		return handset, handset.Affiliate(ctx, fire)
	}, bearers)
	for _, handset := range handsets {
		err = errors.Join(err, handset.Close())
	}
	stop()
	return errors.Join(err, <-stopped)
}

func emergencyCall(ctx context.Context, connect func(mcptt.UserID) (*client.Client, error), bearers *scheduler) error {
	alices, aliceErr := connect(alice)
	bobs, bobErr := connect(bob)
	if err := errors.Join(aliceErr, bobErr); err != nil {
		return err
	}
	if err := alices.EmergencyCall(ctx, client.Group(fire), client.WithAlert(), client.WithFloor()); err != nil {
		return err
	}
	taken, err := await[*client.FloorTaken](ctx, bobs)
	if err != nil {
		return err
	}
	fmt.Println("The floor goes to", taken.Talker, "and the group's state is", bobs.Status(taken.Party).State)
	fmt.Printf("The scheduler holds %v\n", bearers.reserved())
	return nil
}

func lateArrival(ctx context.Context, connect func(mcptt.UserID) (*client.Client, error), _ *scheduler) error {
	bobs, err := connect(bob)
	if err != nil {
		return err
	}
	alert, err := await[*client.AlertRaised](ctx, bobs)
	if err != nil {
		return err
	}
	fmt.Println("After a restart, the server still has the alert of", alert.User)
	return nil
}

func await[E client.Event](ctx context.Context, handset *client.Client) (wanted E, err error) {
	for {
		select {
		case event := <-handset.Events():
			if wanted, ok := event.(E); ok {
				return wanted, nil
			}
		case <-ctx.Done():
			return wanted, fmt.Errorf("waiting for %T: %w", wanted, ctx.Err())
		}
	}
}
