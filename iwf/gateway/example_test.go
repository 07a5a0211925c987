package gateway_test

import (
	"context"
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/gateway"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
)

// console stands in for an LMR system.
type console chan iwf.Event

func (c console) Deliver(ctx context.Context, event iwf.Event) error {
	select {
	case c <- event:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func Example() {
	mapping, err := iwf.NewMapping(
		iwf.Entry{Kind: iwf.KindRadio, Number: 1000, Last: 1999, URI: "sip:radio-{id}@lmr.example"},
		iwf.Entry{Kind: iwf.KindGroup, Number: 202, URI: "sip:tac@lmr.example"},
	)
	if err != nil {
		log.Fatal(err)
	}
	lmr := make(console)
	g, err := gateway.New(context.Background(), gateway.Config{
		Transport: mcptttest.NewNetwork().Server("iwf"), // In service: siptransport.Listen.
		LMR:       lmr,
		Function: iwf.Config{
			Identity: "sip:iwf@lmr.example", Server: "server", Mapping: mapping,
			Groups: []*group.Group{{ID: "sip:tac@lmr.example"}},
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer g.Close()

	fmt.Println("submitted:", g.Do(iwf.Alert{Party: iwf.Party{Talkgroup: 202, Radio: 1234}}))
	outcome := (<-lmr).(*iwf.Outcome)
	fmt.Println("radio", outcome.Radio, "acknowledged:", outcome.Err == nil)
	// Output:
	// submitted: <nil>
	// radio 1234 acknowledged: true
}
