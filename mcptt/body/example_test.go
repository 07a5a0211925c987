package body_test

import (
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/body"
)

func Example() {
	// A client writes an alert.
	contentType, data, err := body.Codec{}.Append(nil, mcptt.Message{
		From: mcptt.Client, To: mcptt.Participating, Group: "sip:fire@mcx.example",
		Body: &mcptt.Notice{Indication: mcptt.Indication{
			Alert:    mcptt.True,
			Location: &mcptt.Location{Position: &mcptt.Position{Latitude: -33.8568, Longitude: 151.2153}},
		}},
	})
	if err != nil {
		log.Fatal(err)
	}

	// The server's SIP stack has a MESSAGE from alice.
	decoded, err := body.Codec{}.Decode(mcptt.Message{
		From: mcptt.Client, To: mcptt.Participating, User: "sip:alice@mcx.example", Body: &mcptt.Notice{},
	}, contentType, data)
	if err != nil {
		log.Fatal(err)
	}
	if notice, ok := decoded.Body.(*mcptt.Notice); ok {
		fmt.Printf("%s alert=%v at %.4f\n", decoded.Group, notice.Alert, *notice.Location.Position)
	}
	// Output: sip:fire@mcx.example alert=true at {-33.8568 151.2153}
}

func ExampleRefusal() {
	_, err := body.Codec{}.Decode(mcptt.Message{To: mcptt.Participating, Body: &mcptt.Notice{}},
		"application/vnd.3gpp.mcptt-info+xml",
		[]byte("<mcpttinfo><mcptt-Params><alert-ind>maybe</alert-ind></mcptt-Params></mcpttinfo>"))
	refusal := body.Refusal(err)
	fmt.Println(refusal.Status, refusal.Reason)
	// Output: 400 indicator is neither true nor false: alert-ind is "maybe"
}
