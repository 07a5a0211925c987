package main

import (
	"context"
	"errors"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/kms"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/vault"
)

const (
	fire      mcptt.GroupID = "sip:fire@mcx.example"
	ambulance mcptt.GroupID = "sip:ambulance@mcx.example"
	// joint is the regroup of those two, which takes its timers and its key from template.
	joint    mcptt.GroupID = "sip:joint@mcx.example"
	template mcptt.GroupID = "sip:template@mcx.example"

	alice    mcptt.UserID = "sip:alice@mcx.example"
	bob      mcptt.UserID = "sip:bob@mcx.example"
	carol    mcptt.UserID = "sip:carol@mcx.example"
	erin     mcptt.UserID = "sip:erin@mcx.example"
	dispatch mcptt.UserID = "sip:dispatch@mcx.example"

	service mcptt.UserID = "sip:mcptt@mcx.example"

	organization = "North Fire"
)

// sampleSite builds the part of the sample site that the first act needs, and what the second adds, with all protected.
func sampleSite() (*group.Site, error) {
	const responder = group.AllowAlert | group.AllowCancelAlert | group.AllowEmergencyCall | group.AllowImminentPerilCall | group.AllowPrivateParticipation
	member := group.Member{Rights: group.AllMemberRights, Priority: 5}
	return group.NewSite(
		&group.Service{Domain: "mcx.example", ProtectSignalling: true},
		&group.Group{ID: fire, ProtectMedia: true, ProtectFloorControl: true, Members: map[mcptt.UserID]group.Member{
			alice:    {Rights: group.AllMemberRights, Priority: 5},
			bob:      {Rights: group.AllMemberRights, Priority: 5},
			carol:    {Rights: group.AllMemberRights, Priority: 1},
			dispatch: {Rights: group.AllMemberRights, Priority: 10},
		}},
		&group.Group{ID: ambulance, ProtectMedia: true, ProtectFloorControl: true, Members: group.Members(member, erin)},
		&group.Group{ID: template, PreconfiguredOnly: true, ProtectMedia: true, ProtectFloorControl: true, Members: group.Members(member, alice, bob, carol, dispatch, erin)},
		&group.Profile{User: erin, Organization: "North Ambulance", Rights: responder},
		&group.Profile{User: alice, Organization: organization, Rights: group.AllRights},
		&group.Profile{User: bob, Organization: organization, Rights: responder},
		&group.Profile{User: carol, Organization: organization},
		&group.Profile{User: dispatch, Organization: organization, Rights: group.AllRights | group.AllowRegroup | group.AllowRemoteAmbient},
	)
}

// ownServer is the server that the demo starts when it is given none.
type ownServer struct {
	address string
	server  *server.Server
	relay   *media.Relay
	keys    kms.Source
	guard   *security.Server
}

func startServer(ctx context.Context) (*ownServer, error) {
	site, err := sampleSite()
	if err != nil {
		return nil, err
	}
	// A real site runs its KMS apart, and keeps the secrets in a vault.Dir; see examples/kms.
	keys, err := kms.NewServer(ctx, kms.ServerConfig{URI: "kms.mcx.example", Vault: new(vault.Memory), Directory: site, Services: []mcptt.UserID{service}})
	if err != nil {
		return nil, err
	}
	guard, err := security.NewServer(ctx, security.ServerConfig{Config: security.Config{Identity: service, KMS: keys}, Directory: site})
	if err != nil {
		return nil, err
	}
	relay, err := media.NewRelay(media.Config{})
	if err != nil {
		return nil, errors.Join(err, guard.Close())
	}
	sip, err := siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: string(service)})
	if err != nil {
		return nil, errors.Join(err, relay.Close(), guard.Close())
	}
	running, err := server.New(ctx, server.Config{Directory: site, Transport: sip, Relay: relay, Guard: guard})
	if err != nil {
		return nil, errors.Join(err, sip.Close(), relay.Close(), guard.Close())
	}
	return &ownServer{address: sip.Addr().String(), server: running, relay: relay, keys: keys, guard: guard}, nil
}

func (s *ownServer) close() error {
	return errors.Join(s.server.Close(), s.relay.Close(), s.guard.Close())
}
