package client_test

import (
	"context"
	"fmt"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func ExampleClient_ActivateAlias() {
	const driver = "sip:engine7-driver@mcx.example"
	ctx, network, documents := context.Background(), mcptttest.NewNetwork(), site()
	check(documents.Put(&group.Service{Domain: "mcx.example", Aliases: &group.AliasList{
		Entries: map[mcptt.AliasID]group.Alias{driver: {Users: []mcptt.UserID{alice}}},
	}}))
	srv, err := server.New(ctx, server.Config{Directory: documents, Transport: network.Server("server")})
	check(err)
	defer srv.Close()

	dispatcher, err := client.New(client.Config{User: bob, Transport: network.Client("desk", "server")})
	check(err)
	defer dispatcher.Close()
	check(dispatcher.Affiliate(ctx, fire))

	radio, err := client.New(client.Config{User: alice, Transport: network.Client("radio", "server")})
	check(err)
	defer radio.Close()
	check(radio.ActivateAlias(ctx, driver))
	check(radio.Alert(ctx, fire))

	for event := range dispatcher.Events() {
		if alert, ok := event.(*client.AlertRaised); ok {
			fmt.Println(alert.Alias, "needs help")
			break
		}
	}
	// Output: sip:engine7-driver@mcx.example needs help
}
