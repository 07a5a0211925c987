package control_test

import (
	"context"
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A dispatcher with no handset hears of an alert, and acknowledges it.
func Example() {
	site, err := group.NewSite(
		&group.Group{ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice)},
		&group.Profile{User: alice, Rights: group.AllowAlert},
		&group.Profile{User: bob, Dispatcher: true},
	)
	check(err)
	ctx, network := context.Background(), mcptttest.NewNetwork()
	srv, err := server.New(ctx, server.Config{Directory: site, Transport: network.Server("server")})
	check(err)
	defer srv.Close()

	radio, err := client.New(client.Config{User: alice, Transport: network.Client("radio", "server")})
	check(err)
	defer radio.Close()
	check(radio.Alert(ctx, fire))

	events, err := srv.Events(ctx, 0)
	check(err)
	fmt.Println(events[0].Kind, events[0].Type, "by", events[0].By)

	check(srv.Do(ctx, bob, control.Acknowledge{Incident: events[0].Incident}))
	standing, err := srv.Incidents(ctx)
	check(err)
	fmt.Println("seen by", standing[0].AcknowledgedBy)
	// Output:
	// alert raised by sip:alice@mcx.example
	// seen by sip:bob@mcx.example
}
