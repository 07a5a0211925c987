package bearer_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/bearer"
	"github.com/mcptt-go/sdk/mcptt/bearer/n5"
)

// Either adapter takes the same options, and returns the same errors.
func Example() {
	options := bearer.Options{
		Timeout:   2 * time.Second,
		OnFailure: func(id mcptt.BearerID, err error) { log.Println("bearer", id, "has no priority:", err) },
	}
	standIn := httptest.NewServer(http.NotFoundHandler())
	defer standIn.Close()
	notifications, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Panic(err)
	}
	pcf, err := n5.New(n5.Config{URL: standIn.URL, Listener: notifications, Options: options})
	if err != nil {
		log.Panic(err)
	}
	defer pcf.Close()

	// A priority that policy control cannot express is refused before the PCF is asked.
	handset := mcptt.Endpoint{Audio: netip.MustParseAddrPort("192.0.2.1:4000")}
	err = pcf.Set(context.Background(), mcptt.Bearer{ID: "fire/alice", Client: handset, Priority: "mcpttp.99"})
	fmt.Println(errors.Is(err, bearer.ErrInvalid))
	// Output: true
}
