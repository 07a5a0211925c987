// Command attach is a vendor's sipgo server, which answers OPTIONS and takes text
// messages, with MCPTT added on the same socket. The addition is mcptt.go.
//
//	attach -site examples/server/site -store state.db
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"syscall"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
)

type options struct {
	sip                   netip.AddrPort
	identity, site, store string
}

func main() {
	var o options
	flag.TextVar(&o.sip, "sip", netip.MustParseAddrPort("127.0.0.1:5060"), "loopback `address:port` for SIP on UDP")
	flag.StringVar(&o.identity, "identity", "sip:mcptt@mcx.example", "public service identity, a `URI`")
	flag.StringVar(&o.site, "site", "", "`folder` with groups/*.xml, users/*.xml and service-config.xml (required)")
	flag.StringVar(&o.store, "store", "", "`file` that keeps emergencies across a restart (required)")
	flag.Parse()
	if o.site == "" || o.store == "" || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "attach:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, stdout io.Writer) error {
	if !o.sip.Addr().IsLoopback() {
		return errors.New("this server authenticates nobody, so -sip must be on loopback")
	}
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(o.sip))
	if err != nil {
		return err
	}
	defer socket.Close()
	agent, err := sipgo.NewUA()
	if err != nil {
		return err
	}
	defer agent.Close()
	host, err := sipgo.NewServer(agent)
	if err != nil {
		return err
	}
	host.OnOptions(onOptions)

	transport, stopMCPTT, err := addMCPTT(ctx, host, o)
	if err != nil {
		return err
	}

	screened, failed := transport.Screen(socket), make(chan error, 1)
	defer screened.Close()
	go func() { failed <- host.ServeUDP(screened) }()
	fmt.Fprintln(stdout, "listening on", socket.LocalAddr())
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	return errors.Join(err, stopMCPTT()) // While the socket can still carry its BYEs.
}

func onOptions(request *sip.Request, tx sip.ServerTransaction) {
	respond(tx, sip.NewResponseFromRequest(request, sip.StatusOK, "OK", nil))
}

func onText(request *sip.Request, tx sip.ServerTransaction) {
	slog.Info("text message", "bytes", len(request.Body()))
	respond(tx, sip.NewResponseFromRequest(request, sip.StatusAccepted, "Accepted", nil))
}

func respond(tx sip.ServerTransaction, response *sip.Response) {
	if err := tx.Respond(response); err != nil {
		slog.Warn("response not sent", "error", err)
	}
}
