package floor_test

import (
	"fmt"
	"log"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

// A user in emergency joins a call, and takes the floor from its talker.
func ExampleServer() {
	server, err := floor.NewServer(floor.ServerConfig{})
	if err != nil {
		log.Fatal(err)
	}
	now := time.Now()
	server.Step(now, floor.Join{Leg: 1, User: "sip:bob@mcx.example", Implicit: true})

	for _, effect := range server.Step(now, floor.Join{Leg: 2, User: "sip:alice@mcx.example", Implicit: true, Rank: mcptt.Emergency}) {
		switch effect := effect.(type) {
		case *floor.Talkers:
			fmt.Println("relay leg", effect.Talkers[0].Leg)
		case *floor.Send:
			var message floor.Message
			if err := message.Unmarshal(effect.Packet); err != nil {
				log.Fatal(err)
			}
			fmt.Println(message.Type, "to", effect.To)
		}
	}
	// Output:
	// Floor Revoke to [1]
	// relay leg 2
	// Floor Granted to [2]
	// Floor Taken to [1]
}

func ExampleParticipant() {
	participant, err := floor.NewParticipant(floor.ParticipantConfig{User: "sip:alice@mcx.example"})
	if err != nil {
		log.Fatal(err)
	}
	now := time.Now()
	participant.Step(now, floor.Press{}) // its effect sends a Floor Request
	fmt.Println(participant.Status())

	answer, err := (&floor.Message{Type: floor.TypeGranted, Duration: floor.Some[uint16](30)}).Marshal()
	if err != nil {
		log.Fatal(err)
	}
	for _, effect := range participant.Step(now, floor.Packet{Data: answer}) {
		if granted, ok := effect.(*floor.Granted); ok {
			fmt.Println("talk for up to", granted.Duration)
		}
	}
	fmt.Println(participant.MayTalk())
	// Output:
	// U: pending Request
	// talk for up to 30s
	// true
}

func ExampleMessage() {
	deny := floor.Message{Type: floor.TypeDeny, SSRC: 1, Deny: floor.DenyQueueFull}
	packet, err := deny.Marshal()
	if err != nil {
		log.Fatal(err)
	}
	var read floor.Message
	if err := read.Unmarshal(packet); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%x\n%v: %v\n", packet, read.Type, read.Deny)
	// Output:
	// 83cc0003000000014d43505402020007
	// Floor Deny: queue full
}
