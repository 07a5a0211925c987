// Command server is an MCPTT server. With no argument it serves a sample site on
// 127.0.0.1:5060 in lab mode, until it is signalled:
//
//	server [-site DIR] [-sip HOST:PORT] [-data DIR] [-http HOST:PORT] [-route X=SIP_URI]...
//
// Once it serves, it prints one line with its address on standard output. All else
// goes to standard error. docs/agency/deployment.md explains the other flags.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/mcptt-go/sdk/mcptt/server"
)

func main() {
	o, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	} else if err != nil {
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	if err := run(ctx, o, hangups, os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "server:", err)
		os.Exit(1)
	}
}

// wiring fills in a server's configuration, one plug-in after another.
type wiring struct {
	options
	log    *slog.Logger
	config server.Config
	// server is nil until it has started.
	server  *server.Server
	closers []func() error
	parts
}

func run(ctx context.Context, o options, hangups <-chan os.Signal, stdout, stderr io.Writer) (err error) {
	w := &wiring{options: o, log: slog.New(slog.NewTextHandler(stderr, &slog.HandlerOptions{Level: o.logLevel}))}
	w.config.Logger, w.config.AlertAreas = w.log, o.areas
	defer func() {
		for _, closer := range slices.Backward(w.closers) {
			err = errors.Join(err, closer())
		}
	}()
	for _, step := range []func(context.Context) error{
		w.loadSite, w.listen, w.openMedia, w.openBearer, w.openStore, w.observe, w.record, w.trustIssuer, w.connectPolicy, w.protect, w.planEscalation,
		w.serveDocuments, w.start, w.followFeed, w.countUnrecorded, w.serveAPI,
	} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	mode := ""
	if o.lab() {
		mode = " in lab mode"
		w.log.Warn("lab mode: nobody is authenticated, so only loopback is served; see -issuer and -trust")
	}
	fmt.Fprintf(stdout, "listening on %v as %s%s\n", w.transport.Addr(), w.identity, mode)
	w.ready.Store(true)
	defer w.ready.Store(false)
	w.followSite(ctx, hangups)
	return nil
}

func (w *wiring) onStop(closer func() error) { w.closers = append(w.closers, closer) }

func (w *wiring) start(ctx context.Context) error {
	if w.etcd != "" {
		return w.joinCluster(ctx)
	}
	running, err := server.New(ctx, w.config)
	if err != nil {
		return fmt.Errorf("%s: %w", w.storeName, err)
	}
	w.server = running
	w.onStop(running.Close)
	return nil
}
