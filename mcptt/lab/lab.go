// Package lab starts a whole MCPTT system in one call: a server with one group, and a handset for
// each member. They speak real SIP and RTP, on loopback.
//
// Use it to try the SDK, and to test an application against it. A deployment does not need it:
// it authenticates nobody, and stores nothing.
package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// Lab is a running server and its handsets.
type Lab struct {
	server   *server.Server
	handsets map[mcptt.UserID]*client.Client
	closers  []func() error
}

// Start returns once each member's handset is signed on and affiliated to the group. Every member
// is a dispatcher, with [group.AllRights]. ctx bounds only the start.
func Start(ctx context.Context, id mcptt.GroupID, members ...mcptt.UserID) (*Lab, error) {
	l := &Lab{handsets: map[mcptt.UserID]*client.Client{}}
	address, err := l.serve(ctx, id, members)
	for i := 0; i < len(members) && err == nil; i++ {
		err = l.signOn(ctx, address, members[i], id)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("lab: %w", err), l.Close())
	}
	return l, nil
}

func (l *Lab) serve(ctx context.Context, id mcptt.GroupID, members []mcptt.UserID) (address string, err error) {
	documents := []group.Document{&group.Group{ID: id, Members: group.Members(group.Member{Rights: group.AllMemberRights}, members...)}}
	for _, user := range members {
		documents = append(documents, &group.Profile{User: user, Rights: group.AllRights, Dispatcher: true})
	}
	site, err := group.NewSite(documents...)
	if err != nil {
		return "", err
	}
	relay, err := media.NewRelay(media.Config{})
	if err != nil {
		return "", err
	}
	l.closers = append(l.closers, relay.Close)
	sip, err := siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: "sip:mcptt@" + mcptt.UserID(id).Domain()})
	if err != nil {
		return "", err
	}
	if l.server, err = server.New(ctx, server.Config{Directory: site, Transport: sip, Relay: relay}); err != nil {
		return "", err
	}
	l.closers = append(l.closers, l.server.Close)
	return sip.Addr().String(), nil
}

func (l *Lab) signOn(ctx context.Context, address string, user mcptt.UserID, id mcptt.GroupID) error {
	if l.handsets[user] != nil {
		return fmt.Errorf("%w: %s is listed twice", mcptt.ErrBadConfig, user)
	}
	voice, err := media.NewVoice(media.Config{})
	if err != nil {
		return err
	}
	l.closers = append(l.closers, voice.Close)
	sip, err := siptransport.NewClient(siptransport.ClientConfig{Server: address})
	if err != nil {
		return err
	}
	handset, err := client.New(client.Config{User: user, Transport: sip, Voice: voice})
	if err != nil {
		return err
	}
	l.handsets[user], l.closers = handset, append(l.closers, handset.Close)
	return handset.Affiliate(ctx, id)
}

// Server returns the server.
func (l *Lab) Server() *server.Server { return l.server }

// Handset returns a member's handset; nil for anybody else.
func (l *Lab) Handset(user mcptt.UserID) *client.Client { return l.handsets[user] }

// Close stops the handsets and the server.
func (l *Lab) Close() (err error) {
	for _, closer := range slices.Backward(l.closers) {
		err = errors.Join(err, closer())
	}
	l.closers = nil
	return err
}
