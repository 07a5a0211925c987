package etcd_test

import (
	"context"
	"errors"
	"log"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/store/etcd"
)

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
