package mcptt_test

import (
	"errors"
	"fmt"

	"github.com/mcptt-go/sdk/mcptt"
)

func ExampleParseUserID() {
	fmt.Println(mcptt.ParseUserID("<SIP:alice@MCX.example;transport=tcp>"))
	fmt.Println(mcptt.ParseUserID("tel:+44-20-7946-0000"))
	_, err := mcptt.ParseUserID("alice")
	fmt.Println(errors.Is(err, mcptt.ErrBadIdentity))
	// Output:
	// sip:alice@mcx.example <nil>
	// tel:+442079460000 <nil>
	// true
}

// A transport answers for a peer that has stayed silent.
func ExampleMessage_Reply() {
	alert := mcptt.Message{
		From: mcptt.Client, To: mcptt.Participating, Transaction: "1",
		User: "sip:alice@mcx.example", Group: "sip:fire@mcx.example",
		Body: &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True}},
	}
	if alert.WantsResponse() {
		reply := alert.Reply(mcptt.Respond(mcptt.StatusTimeout))
		fmt.Println("to the", reply.To, "in transaction", reply.Transaction)
	}
	// Output: to the client in transaction 1
}

func ExampleRefusedError() {
	err := mcptt.Respond(mcptt.StatusForbidden).Err()
	fmt.Println(errors.Is(err, mcptt.ErrForbidden), errors.Is(err, mcptt.ErrUnreachable))
	if refused, ok := errors.AsType[*mcptt.RefusedError](err); ok {
		fmt.Println("worth repeating:", refused.Status.Transient())
	}
	// Output:
	// true false
	// worth repeating: false
}
