package siptransport_test

import (
	"fmt"
	"log"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

// A driver from mcptt/server or mcptt/client normally calls Start and Send.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	server, err := siptransport.Listen("127.0.0.1:0", siptransport.Config{Identity: "sip:mcptt@mcx.example"})
	check(err)
	defer server.Close()
	check(server.Start(func(m mcptt.Message) {
		fmt.Println("alert from", m.User, "to", m.Group)
		server.Send(m.Reply(mcptt.Respond(mcptt.StatusOK)))
	}))

	client, err := siptransport.NewClient(siptransport.ClientConfig{Server: server.Addr().String()})
	check(err)
	defer client.Close()
	answers := make(chan mcptt.Message, 1)
	check(client.Start(func(m mcptt.Message) { answers <- m }))

	client.Send(mcptt.Message{
		User: "sip:alice@mcx.example", Group: "sip:fire@mcx.example", Transaction: "1",
		Body: &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True}},
	})
	fmt.Println((<-answers).Body.(*mcptt.Response).Status)
	// Output:
	// alert from sip:alice@mcx.example to sip:fire@mcx.example
	// 200
}

func ExampleAttach() {
	agent, _ := sipgo.NewUA()
	defer agent.Close()
	server, _ := sipgo.NewServer(agent)

	transport, err := siptransport.Attach(server, siptransport.Config{Identity: "sip:mcptt@mcx.example"})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer transport.Close()
	server.OnInvite(transport.Wrap(func(request *sip.Request, tx sip.ServerTransaction) {
		// Only calls that are not MCPTT come here.
		_ = tx.Respond(sip.NewResponseFromRequest(request, sip.StatusBusyHere, "Busy Here", nil))
	}))
	// Now give transport to the MCPTT server, and call server.ListenAndServe.

	fmt.Println("attached")
	// Output: attached
}
