package mobile_test

import (
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/mcptt/mobile"
)

// screen is what an app writes in Java or Swift.
type screen chan string

func (s screen) OnEvent(event *mobile.Event) {
	if event.Kind == mobile.EventAlertDelivered {
		s <- "the server has your alert to " + event.Group
	}
}

func (screen) OnSocket(int64) error         { return nil }
func (screen) AccessToken() (string, error) { return "", nil }

func Example() {
	address, stop := serve()
	defer stop()

	shown := make(screen, 1)
	handset, err := mobile.NewClient(&mobile.Config{User: "sip:alice@mcx.example", Servers: address}, shown)
	if err != nil {
		log.Print(err)
		return
	}
	defer handset.Close()
	if err := handset.Alert("sip:fire@mcx.example"); err != nil {
		log.Print(err)
		return
	}
	fmt.Println(<-shown)
	// Output: the server has your alert to sip:fire@mcx.example
}
