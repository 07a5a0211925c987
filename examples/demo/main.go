// Command demo plays an incident between five radios and a server, over real SIP
// and SRTP on loopback, with keys from a KMS of its own. It prints a timeline, and checks each step.
// The first act is an emergency in one group. The second is an evacuation: a regroup, an open
// microphone and a broadcast.
//
// With -server it plays the first act against a server that is already running and has the
// sample site of examples/server. That is in the clear, unless -kms names the server's KMS.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/signal"
	"time"

	"github.com/mcptt-go/sdk/mcptt/kms"
)

// options are the command line.
type options struct {
	server, proxy string
	tcp           bool
	media         netip.Addr
	patience      time.Duration
	// keys is nil for an incident in the clear.
	keys kms.Source
}

func main() {
	var o options
	flag.StringVar(&o.server, "server", "", "`host:port` of a running server with the sample site (default: start one)")
	flag.StringVar(&o.proxy, "proxy", "", "`host:port` of an outbound proxy")
	flag.Func("kms", "`URL` of the KMS of -server (default: none)", func(url string) (err error) {
		o.keys, err = kms.NewClient(kms.ClientConfig{URL: url})
		return err
	})
	flag.BoolVar(&o.tcp, "tcp", false, "carry SIP over TCP instead of UDP")
	flag.TextVar(&o.media, "media", netip.MustParseAddr("127.0.0.1"), "local `address` of the radios' media")
	flag.DurationVar(&o.patience, "timeout", 8*time.Second, "how long one step may take")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "demo: unexpected argument %q\n", flag.Arg(0))
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) (err error) {
	var own *ownServer
	if o.server == "" {
		if own, err = startServer(ctx); err != nil {
			return fmt.Errorf("starting the server: %w", err)
		}
		defer func() { err = errors.Join(err, own.close()) }()
		o.server, o.keys = own.address, own.keys
	}
	log := newTimeline(out)
	log.heading("Server at %s; group %s", o.uri(o.server), fire)

	crew, err := newCrew(ctx, o, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, crew.close()) }()

	play := stage{log: log, patience: o.patience}
	if err := play.act(ctx, "Act one: an emergency", crew.radios, crew.incident()); err != nil {
		return err
	}
	if own != nil { // Another server's site need not have the groups and the rights.
		medic, startErr := newRadio(ctx, erin, ambulance, o, log)
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, radios{medic}.close()) }()
		second := evacuation{crew: crew, erin: medic, all: append(radios{medic}, crew.radios...), server: own.server}
		if err := play.act(ctx, "Act two: the evacuation", second.all, second.steps()); err != nil {
			return err
		}
	}
	log.heading("All %d steps passed.", play.steps)
	log.end()
	return nil
}

// stage plays steps, and numbers them through all acts.
type stage struct {
	log      *timeline
	patience time.Duration
	steps    int
}

func (s *stage) act(ctx context.Context, title string, cast radios, steps []step) error {
	s.log.heading("== %s ==", title)
	for _, step := range steps {
		s.steps++
		s.log.heading("%d. %s", s.steps, step.title)
		cast.forget()
		stepCtx, cancel := context.WithTimeout(ctx, s.patience)
		err := step.play(stepCtx)
		cancel()
		if err != nil {
			return fmt.Errorf("step %d (%s): %w", s.steps, step.title, err)
		}
	}
	return nil
}

// uri makes a SIP URI of a host:port, and leaves an empty one empty.
func (o options) uri(address string) string {
	switch {
	case address == "":
		return ""
	case o.tcp:
		return "sip:" + address + ";transport=tcp"
	}
	return "sip:" + address
}
