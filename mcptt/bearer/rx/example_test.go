package rx_test

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/rx"
)

func Example() {
	pcrf, err := rx.New(rx.Config{
		Address: "pcrf.epc.example:3868", OriginHost: "as.mcx.example", OriginRealm: "mcx.example",
		// Leave Dial out for TCP. This one stands for a PCRF that is down.
		Dial: func(context.Context, string, string) (net.Conn, error) { return nil, errors.New("no route") },
	})
	if err != nil {
		fmt.Println(err)
		return
	}
	defer pcrf.Close()

	if err := pcrf.Release(context.Background(), "fire/alice"); errors.Is(err, bearer.ErrUnreachable) {
		fmt.Println(err)
	}
	// Output: bearer: policy control cannot be reached: no route
}
