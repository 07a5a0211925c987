package main

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/cluster"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

func (w *wiring) joinCluster(ctx context.Context) error {
	address, err := w.nodeAddress()
	if err != nil {
		return err
	}
	// gRPC would wait up to two minutes before it dials a member again.
	redial := grpc.ConnectParams{Backoff: backoff.DefaultConfig, MinConnectTimeout: 2 * time.Second}
	redial.Backoff.BaseDelay, redial.Backoff.MaxDelay = 200*time.Millisecond, time.Second
	config := clientv3.Config{
		Endpoints: strings.Split(w.etcd, ","), Logger: zap.NewNop(),
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 2 * time.Second,
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(redial)},
	}
	if strings.HasPrefix(w.etcd, "https:") {
		config.TLS = w.tls
	}
	client, err := clientv3.New(config)
	if err != nil {
		return fmt.Errorf("-etcd: %w", err)
	}
	w.onStop(client.Close)
	node, err := cluster.New(ctx, cluster.Config{
		Etcd: client, Prefix: w.etcdPrefix, Lease: w.lease, Address: address, Server: w.config,
		AddPeer:    func(peer mcptt.Address) error { return w.transport.AddPeer(siptransport.Peer{URI: string(peer)}) },
		RemovePeer: func(peer mcptt.Address) { w.transport.RemovePeer(string(peer)) },
		OnStatus:   func(err error) { w.monitor.report("etcd", err) },
	})
	if err != nil {
		return err
	}
	w.server = node.Server()
	w.onStop(node.Close)
	w.monitor.gauge("cluster_nodes", "Live nodes, as last seen.", func() int { return node.Status().Nodes })
	w.monitor.gauge("cluster_shards", "Shards that this node owns, of 64.", func() int { return node.Status().Owned })
	w.monitor.gauge("cluster_stand_ins", "Shards served for an owner that cannot be reached.", func() int { return node.Status().StandIns })
	w.log.Info("node started", "address", address)
	return nil
}

// nodeAddress is on TLS if there is a certificate, and else on TCP.
func (w *wiring) nodeAddress() (mcptt.Address, error) {
	form, local := "sip:mcptt@%s;transport=tcp", w.transport.Addr()
	if w.tlsCert != "" {
		form, local = "sips:mcptt@%s", w.transport.TLSAddr()
	}
	if w.node != "" {
		return mcptt.Address(w.node), nil
	}
	if w.advertise == "" && local.Addr().IsUnspecified() {
		return "", fmt.Errorf("-sip %s is every address: name the one for the other nodes with -advertise or -node", w.sip)
	}
	host := net.JoinHostPort(cmp.Or(w.advertise, local.Addr().String()), strconv.Itoa(int(local.Port())))
	return mcptt.Address(fmt.Sprintf(form, host)), nil
}
