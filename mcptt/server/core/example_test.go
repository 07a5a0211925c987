package core_test

import (
	"fmt"
	"log"
	"time"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
	"github.com/mcptt-go/sdk/mcptt/server/core"
)

type printingStore struct{}

func (printingStore) Put(records ...mcptt.Record) { fmt.Println("store", records[0].Key) }

// A device registers, and its answer waits for the store. examples/plugins has a whole loop.
func Example() {
	const alice = "sip:alice@mcx.example"
	now := time.Now()
	table, err := core.NewTable(now, core.Config{Host: &role.Host{Epoch: "run1"}, Store: printingStore{}})
	if err != nil {
		log.Fatal(err)
	}
	table.Step(now, role.Received{Message: mcptt.Message{
		From: mcptt.Client, To: mcptt.Participating, Peer: "radio", User: alice, Transaction: "1",
		Body: &mcptt.Register{Contact: "radio", Expires: time.Hour},
	}})

	cell, jobs := table.Next()
	var carryOut func([]role.Effect)
	carryOut = func(effects []role.Effect) {
		for _, effect := range effects {
			switch effect := effect.(type) {
			case *core.Write:
				effect.Store.Put(effect.Records...)
			case *core.Flush:
				fmt.Println("stored")
				carryOut(cell.Step(now, effect))
			case *role.Send:
				fmt.Println("answer", uint16(effect.Message.Body.(*mcptt.Response).Status))
			}
		}
	}
	carryOut(cell.Step(now, role.Documents{Profile: &group.Profile{User: alice}}))
	carryOut(cell.Step(now, jobs[0]))
	table.Done(cell, jobs)
	// Output:
	// store user|sip:alice@mcx.example
	// stored
	// answer 200
}
