package direct_test

import (
	"context"
	"fmt"
	"log"

	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/direct"
)

// printer stands for a vendor's sidelink. On an IP interface, use [direct.NewUDP].
type printer struct{}

func (printer) Join(offnet.Channel, func(offnet.Datagram)) error { return nil }
func (printer) Leave(offnet.Channel)                             {}
func (printer) Send(p offnet.Packet) error {
	fmt.Printf("to %v, layer-2 group %06x, priority %d\n", p.To.Address, uint32(p.To.Layer2ID), p.Priority)
	return nil
}

func ExampleNew() {
	radio, err := direct.New(context.Background(), direct.Config{Radio: documents(alice, "239.255.88.1"), Link: printer{}})
	if err != nil {
		log.Fatal(err)
	}
	defer radio.Close()
	fmt.Println(radio.Submit(offnet.RaiseAlert{Group: fire}))
	// Output:
	// to 239.255.88.1:8809, layer-2 group 123456, priority 8
	// <nil>
}
