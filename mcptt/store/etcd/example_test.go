package etcd_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/store/etcd"
)

// A store can be made while etcd does not answer. One Save is one transaction, so a batch
// that cannot fit in one is refused at once, and none of it is saved.
func ExampleNew() {
	silent, err := net.Listen("tcp", "127.0.0.1:0") // In service: the members of your cluster.
	if err != nil {
		log.Fatal(err)
	}
	client, err := clientv3.NewFromURL("http://" + silent.Addr().String())
	if err != nil {
		log.Fatal(err)
	}
	store, err := etcd.New(etcd.Config{Client: client, Prefix: "fire-service/"})
	if err != nil {
		log.Fatal(err)
	}
	defer silent.Close()
	defer client.Close()

	records := make([]mcptt.Record, 10_000)
	for i := range records {
		records[i] = mcptt.Record{Key: mcptt.Key(fmt.Sprint("group/", i)), Value: []byte("emergency")}
	}
	err = store.Save(context.Background(), records)
	fmt.Println("too large:", errors.Is(err, etcd.ErrTooLarge))
	// Output: too large: true
}

func ExampleStore_Fenced() {
	client, err := clientv3.NewFromURL("http://127.0.0.1:2379")
	if err != nil {
		log.Fatal(err)
	}
	store, err := etcd.New(etcd.Config{Client: client})
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	const ownedSince = 42 // the revision at which this node created the leased key
	owned := store.Fenced(clientv3.Compare(clientv3.CreateRevision("mcptt/owner/fire"), "=", ownedSince))
	err = owned.Save(context.Background(), []mcptt.Record{{Key: "group/fire", Value: []byte("emergency")}})
	if errors.Is(err, etcd.ErrFenced) {
		log.Print("another node owns the group")
	}
}
