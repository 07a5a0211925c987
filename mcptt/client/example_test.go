package client_test

import (
	"context"
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx, network := context.Background(), mcptttest.NewNetwork()
	srv, err := server.New(ctx, server.Config{Directory: site(), Transport: network.Server("server")})
	check(err)
	defer srv.Close()

	dispatcher, err := client.New(client.Config{User: bob, Transport: network.Client("desk", "server")})
	check(err)
	defer dispatcher.Close()
	check(dispatcher.Affiliate(ctx, fire))

	radio, err := client.New(client.Config{User: alice, Transport: network.Client("radio", "server")})
	check(err)
	defer radio.Close()
	radio.SetLocation(mcptt.Location{Position: &mcptt.Position{Latitude: 48.137, Longitude: 11.575}})
	check(radio.Alert(ctx, fire))

	for event := range dispatcher.Events() {
		if alert, ok := event.(*client.AlertRaised); ok {
			fmt.Println(alert.User, "of", alert.Organization, "needs help at", *alert.Location.Position)
			break
		}
	}
	// Output: sip:alice@mcx.example of Fire Brigade needs help at {48.137 11.575}
}
