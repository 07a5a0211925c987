// Command alert starts a server, raises an emergency alert over SIP, and sees it arrive.
package main

import (
	"context"
	"fmt"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const fire, alice, bob = "sip:fire@mcx.example", "sip:alice@mcx.example", "sip:bob@mcx.example"

func main() {
	ctx := context.Background()
	site := must(group.NewSite(
		&group.Group{ID: fire, Members: group.Members(group.Member{Rights: group.AllMemberRights}, alice, bob)},
		&group.Profile{User: alice, Rights: group.AllowAlert},
		&group.Profile{User: bob}))
	sip := must(siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: "sip:mcptt@mcx.example"}))
	defer must(server.New(ctx, server.Config{Directory: site, Transport: sip})).Close()

	link := siptransport.ClientConfig{Server: sip.Addr().String()}
	alices := must(client.New(client.Config{User: alice, Transport: must(siptransport.NewClient(link))}))
	defer alices.Close()
	bobs := must(client.New(client.Config{User: bob, Transport: must(siptransport.NewClient(link))}))
	defer bobs.Close()

	check(bobs.Affiliate(ctx, fire))
	check(alices.Alert(ctx, fire)) // the red button
	for event := range bobs.Events() {
		if alert, ok := event.(*client.AlertRaised); ok {
			fmt.Println("Bob sees an alert from", alert.User, "in", alert.Group)
			return
		}
	}
}

func must[T any](value T, err error) T { check(err); return value }

func check(err error) {
	if err != nil {
		panic(err)
	}
}
