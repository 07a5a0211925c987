package cluster_test

import (
	"context"
	"log"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/cluster"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

func ExampleNew() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	site, err := group.LoadDir("site")
	check(err)
	sip, err := siptransport.Listen("127.0.0.1:5060", siptransport.Config{Identity: "sip:mcptt@mcx.example"})
	check(err)
	etcd, err := clientv3.NewFromURL("http://127.0.0.1:2379")
	check(err)
	defer etcd.Close()

	node, err := cluster.New(context.Background(), cluster.Config{
		Etcd: etcd, Address: "sip:mcptt@127.0.0.1:5060;transport=tcp",
		AddPeer:    func(peer mcptt.Address) error { return sip.AddPeer(siptransport.Peer{URI: string(peer)}) },
		RemovePeer: func(peer mcptt.Address) { sip.RemovePeer(string(peer)) },
		Server:     server.Config{Directory: site, Transport: sip},
	})
	check(err)
	defer node.Close()
	log.Println("this node owns", node.Status().Owned, "shards")
}
