package server_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	site, err := group.NewSite(
		&group.Group{ID: fire, Members: map[mcptt.UserID]group.Member{alice: {Rights: group.AllMemberRights}}},
		&group.Profile{User: alice, Rights: group.AllowAlert},
	)
	check(err)
	// A real server has a siptransport, a media.Relay and a bolt store here.
	ctx, network := context.Background(), mcptttest.NewNetwork()
	srv, err := server.New(ctx, server.Config{Directory: site, Transport: network.Server("server"), Store: memory.New()})
	check(err)
	defer srv.Close()

	radio, err := client.New(client.Config{User: alice, Transport: network.Client("radio", "server")})
	check(err)
	defer radio.Close()
	check(radio.Alert(ctx, fire))

	fmt.Println(srv.Group(fire).Alerts[0].User, "needs help")
	// Output: sip:alice@mcx.example needs help
}

// An alert goes out although the store fails, and the observer hears of both.
func ExampleEvent() {
	var disk mcptttest.Fault
	disk.Fail(errors.New("disk full"))
	var raised, failed string
	ctx, network := context.Background(), mcptttest.NewNetwork()
	srv, err := server.New(ctx, server.Config{
		Directory: newSite(), Transport: network.Server("server"), Store: saveOnly{disk.Store(memory.New())},
		Observer: func(event server.Event) {
			switch event := event.(type) {
			case *server.Transition:
				raised = fmt.Sprint(event.Kind, " by ", event.By)
			case *server.PlugInStatus:
				if !errors.Is(event.Err, server.ErrOverBudget) {
					failed = fmt.Sprint(event.PlugIn, ": ", event.Err)
				}
			}
		},
	})
	check(err)

	radio, err := client.New(client.Config{User: alice, Transport: network.Client("radio", "server")})
	check(err)
	check(radio.Alert(ctx, fire))
	check(radio.Close())

	closed := srv.Close() // The observer has been told everything when this returns.
	fmt.Println(raised)
	fmt.Println(failed)
	fmt.Println(closed)
	// Output:
	// alert raised by sip:alice@mcx.example
	// store: disk full
	// server: the store is behind: disk full
}

// saveOnly is a store that starts empty.
type saveOnly struct{ mcptt.Store }

func (saveOnly) Load(context.Context, mcptt.Key) ([]mcptt.Record, error) { return nil, nil }
