package n5_test

import (
	"context"
	"fmt"
	"net"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer/n5"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

func Example() {
	notifications, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		fmt.Println(err)
		return
	}
	pcf, err := n5.New(n5.Config{URL: "http://127.0.0.1:7777", Listener: notifications, Store: memory.New()})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer pcf.Close()

	// The client has not answered yet, so the PCF is not asked.
	fmt.Println(pcf.Set(context.Background(), mcptt.Bearer{ID: "fire/alice", Type: mcptt.Emergency, Priority: "mcpttp.15"}))
	// Output: <nil>
}
