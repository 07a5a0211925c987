package lab_test

import (
	"context"
	"fmt"
	"log"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/lab"
)

const fire, alice, bob = "sip:fire@mcx.example", "sip:alice@mcx.example", "sip:bob@mcx.example"

func Example() {
	ctx := context.Background()
	crew, err := lab.Start(ctx, fire, alice, bob)
	if err != nil {
		log.Fatal(err)
	}
	defer crew.Close()

	fmt.Println(crew.Handset(alice).EmergencyCall(ctx, client.Group(fire)))
	for event := range crew.Handset(bob).Events() {
		if call, ok := event.(*client.CallStarted); ok {
			fmt.Println(call.Type, "call from", call.Caller)
			break
		}
	}
	fmt.Println("the group's state:", crew.Server().Group(fire).Type)
	// Output:
	// <nil>
	// emergency call from sip:alice@mcx.example
	// the group's state: emergency
}

func TestBadIdentitiesAreNamed(t *testing.T) {
	for bad, members := range map[string][]mcptt.UserID{"not a URI": {"not a URI"}, alice: {alice, alice}} {
		_, err := lab.Start(t.Context(), fire, members...)
		require.ErrorContains(t, err, bad)
	}
}
