package emergency_test

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
)

func ExampleClient() {
	client, err := emergency.NewClient(emergency.ClientConfig{User: "sip:alice@mcx.example", Random: rand.NewPCG(1, 2)})
	if err != nil {
		panic(err)
	}
	now, fire := time.Now(), mcptt.Party{Group: "sip:fire@mcx.example"}

	var request emergency.ClientRequestID
	for _, effect := range client.Step(now, emergency.ClientRaise{Party: fire, Alert: true}) {
		switch e := effect.(type) {
		case *emergency.ClientPriority:
			fmt.Println("the user is in", e.To)
		case *emergency.ClientRequest:
			request = e.ID // Send e.Indication in a Notice.
		}
	}
	fmt.Println("MEA", client.Status(fire).MEA)
	client.Step(now, emergency.ClientAnswer{Request: request, Response: mcptt.Respond(mcptt.StatusOK)})
	fmt.Println("MEA", client.Status(fire).MEA)
	// Output:
	// the user is in emergency
	// MEA 2: confirm-pending
	// MEA 3: initiated
}
