// Command alert raises an emergency alert over SIP, and sees it arrive.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/lab"
)

func main() {
	const fire, alice, bob = "sip:fire@mcx.example", "sip:alice@mcx.example", "sip:bob@mcx.example"
	ctx := context.Background()
	crew, err := lab.Start(ctx, fire, alice, bob) // a server and two handsets, on loopback
	if err == nil {
		defer crew.Close()
		err = crew.Handset(alice).Alert(ctx, fire) // the red button
	}
	if err != nil {
		log.Panic(err)
	}
	for event := range crew.Handset(bob).Events() {
		if alert, ok := event.(*client.AlertRaised); ok {
			fmt.Println("Bob sees an alert from", alert.User, "in", alert.Group)
			return
		}
	}
}
