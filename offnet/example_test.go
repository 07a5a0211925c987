package offnet_test

import (
	"fmt"
	"log"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet"
)

// Alice raises an alert, Bob hears it, and then she goes out of reach.
func ExampleRadio() {
	const alice, bob = "sip:alice@mcx.example", "sip:bob@mcx.example"
	fire := &group.Group{
		ID:         "sip:fire@mcx.example",
		Members:    group.Members(group.Member{Rights: group.AllMemberRights}, alice, bob),
		OffNetwork: group.OffNetwork{Layer2ID: 1, Multicast: netip.MustParseAddr("239.255.88.1")},
	}
	now := time.Now()
	switchOn := func(user mcptt.UserID, seed uint64) *offnet.Radio {
		radio, err := offnet.NewRadio(offnet.RadioConfig{
			Profile: &group.Profile{User: user, Rights: group.AllRights},
			Groups:  []*group.Group{fire},
			Random:  rand.NewPCG(seed, 0),
		})
		if err != nil {
			log.Fatal(err)
		}
		radio.Step(now, offnet.SwitchOn{})
		return radio
	}
	hers, his := switchOn(alice, 1), switchOn(bob, 2)

	var carryOut func(effects []offnet.Effect, other, same *offnet.Radio)
	carryOut = func(effects []offnet.Effect, other, same *offnet.Radio) {
		for _, effect := range effects {
			switch e := effect.(type) {
			case *offnet.Send:
				carryOut(other.Step(now, offnet.Datagram{To: e.To.Address, Payload: e.Payload}), same, other)
			case *offnet.AlertHeard:
				fmt.Println("alert from", e.User)
			case *offnet.AlertAcknowledged:
				fmt.Println("acknowledged by", e.By)
			case *offnet.AlertEnded:
				fmt.Println("alert", e.Cause)
			}
		}
	}
	carryOut(hers.Step(now, offnet.RaiseAlert{Group: fire.ID}), his, hers)
	carryOut(his.Expire(his.Deadline()), hers, his)
	// Output:
	// alert from sip:alice@mcx.example
	// acknowledged by sip:bob@mcx.example
	// alert lapsed
}
