package client_test

import (
	"context"
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
)

// startTwoHandsets starts a server in memory, and signs Alice and Bob on. Both are members of the group fire.
func startTwoHandsets(ctx context.Context, changed ...group.Document) (ofAlice, ofBob *client.Client, stop func()) {
	network, documents := mcptttest.NewNetwork(), site()
	check(documents.Put(changed...))
	srv, err := server.New(ctx, server.Config{Directory: documents, Transport: network.Server("server"), Relay: network.Relay("server")})
	check(err)
	signOn := func(user mcptt.UserID) *client.Client {
		handset, err := client.New(client.Config{User: user, Transport: network.Client(mcptt.Address(user), "server"), Voice: network.Voice(mcptt.Address(user))})
		check(err)
		check(handset.Affiliate(ctx, fire))
		return handset
	}
	ofAlice, ofBob = signOn(alice), signOn(bob)
	return ofAlice, ofBob, func() { _, _, _ = ofAlice.Close(), ofBob.Close(), srv.Close() }
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func ExampleClient_AdHocGroup() {
	ctx := context.Background()
	caller, medic, stop := startTwoHandsets(ctx,
		&group.Service{Domain: "mcx.example", AdHoc: group.AdHocCalls{Supported: true}},
		&group.Profile{User: alice, Rights: group.AllowAdHocCall | group.AllowAdHocEmergency},
		&group.Profile{User: bob, Rights: group.AllowAdHocParticipation, ParticipantType: "medic"})
	defer stop()

	medics, err := caller.AdHocGroup(ctx, mcptt.Participants{Criteria: []mcptt.Criterion{mcptt.OfParticipantType("medic")}})
	check(err)
	check(caller.EmergencyCall(ctx, medics))

	for event := range medic.Events() {
		if call, ok := event.(*client.CallStarted); ok {
			fmt.Println(call.Type, "call from", call.Caller)
			break
		}
	}
	// Output: emergency call from sip:alice@mcx.example
}

func ExampleClient_WatchParticipants() {
	ctx := context.Background()
	caller, _, stop := startTwoHandsets(ctx,
		&group.Group{ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights, SeesParticipants: true}, alice, bob)})
	defer stop()

	check(caller.WatchParticipants(ctx, fire))
	check(caller.Call(ctx, client.Group(fire)))

	for event := range caller.Events() {
		if now, ok := event.(*client.Participants); ok && len(now.Participants) == 2 {
			for _, participant := range now.Participants {
				fmt.Println(participant.User)
			}
			break
		}
	}
	// Unordered output:
	// sip:alice@mcx.example
	// sip:bob@mcx.example
}
