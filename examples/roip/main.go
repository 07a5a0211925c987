// Command roip joins one radio channel to one MCPTT group, through a radio-over-IP box:
//
//	roip -server HOST:PORT -sip HOST:PORT -group URI -listen HOST:PORT -box HOST:PORT
//
// The server needs "-route lmr.example=sip:iwf@HOST:PORT", with the address of -sip, and
// "-gateway lmr.example=sip:iwf@lmr.example". That identity must have a profile, and be a
// member of the group, as in the folder site. docs/radio/roip.md explains the rest.
//
// Once it serves, it prints one line with its addresses on standard output. All else goes to
// standard error. It runs until it is signalled; SIGHUP reads the file of -mapping again.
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
	"path/filepath"
	"syscall"

	"github.com/mcptt-go/sdk/iwf"
	"github.com/mcptt-go/sdk/iwf/gateway"
	"github.com/mcptt-go/sdk/iwf/roip"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
	"github.com/mcptt-go/sdk/mcptt/vault"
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
	if err := run(ctx, o, hangups, os.Stdout, slog.New(slog.NewTextHandler(os.Stderr, nil))); err != nil {
		fmt.Fprintln(os.Stderr, "roip:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, hangups <-chan os.Signal, stdout io.Writer, log *slog.Logger) (err error) {
	closing := func(part io.Closer) { err = errors.Join(err, part.Close()) }
	config := gateway.Config{Logger: log, Function: iwf.Config{Identity: o.identity, Server: o.servers[0], Standbys: o.servers[1:], AffiliateOnce: true}}
	if config.Function.Mapping, o.channel.Talkgroup, err = o.readMapping(); err != nil {
		return err
	}
	codec, err := opencore.Load()
	if err != nil {
		return err
	}
	if o.data != "" {
		store, err := openStore(o.data)
		if err != nil {
			return err
		}
		defer closing(store)
		config.Store = store
	}
	voice, err := media.NewVoice(media.Config{Addr: o.sip.Addr()})
	if err != nil {
		return err
	}
	defer closing(voice)
	adapter, err := roip.Listen(roip.Config{Codec: codec, Channels: []roip.Channel{o.channel}, Logger: log})
	if err != nil {
		return err
	}
	defer adapter.Close() // In case there is no gateway to close it before.
	if guard, err := openGuard(ctx, o, log); err != nil {
		return err
	} else if guard != nil {
		defer closing(guard)
		config.Guard = guard
	}
	sip, err := listen(o, log)
	if err != nil {
		return err
	}
	config.Transport, config.Voice, config.LMR = sip, voice, adapter
	g, err := gateway.New(ctx, config)
	if err != nil {
		return err
	}
	defer closing(g)
	defer closing(adapter)
	if err := adapter.Start(g); err != nil {
		return err
	}
	fmt.Fprintf(stdout, "listening on %v as %s, and for the box on %v\n", sip.Addr(), o.identity, adapter.Addr(o.channel.Talkgroup))
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-hangups:
			if err := remap(o, g); err != nil {
				log.Error("the mapping stays as it was", "cause", err)
			} else {
				log.Info("the mapping was read again")
			}
		}
	}
}

// openGuard returns nil without -kms.
func openGuard(ctx context.Context, o options, log *slog.Logger) (*security.Client, error) {
	if (o.keys.URL == "") != (o.serverKey == "") {
		return nil, errors.New("-kms and -server-key go together")
	} else if o.keys.URL == "" {
		return nil, o.keys.Check()
	}
	config, err := o.keys.Config(o.identity, nil)
	if err != nil {
		return nil, err
	}
	config.Observer = func(w security.Warning) { log.Warn(w.Kind.Error(), "reason", w.Reason) }
	key, err := vault.ReadFile(o.serverKey)
	if err != nil {
		return nil, fmt.Errorf("-server-key: %w", err)
	}
	server := mcptt.UserID("sip:mcptt@" + mcptt.UserID(o.group).Domain())
	return security.NewClient(ctx, security.ClientConfig{Config: config, Server: server, ServerKey: key})
}

func openStore(folder string) (*bolt.Store, error) {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, err
	}
	return bolt.Open(filepath.Join(folder, "roip.db"))
}

func listen(o options, log *slog.Logger) (*siptransport.Transport, error) {
	config := siptransport.Config{Identity: string(o.identity), Logger: log}
	for _, server := range o.servers {
		config.Peers = append(config.Peers, siptransport.Peer{URI: string(server)})
	}
	return siptransport.Listen(o.sip.String(), config)
}

func remap(o options, g *gateway.Gateway) error {
	mapping, talkgroup, err := o.readMapping()
	if err != nil {
		return err
	}
	if talkgroup != o.channel.Talkgroup {
		return fmt.Errorf("%w: the channel's group must keep the number %d", mcptt.ErrBadConfig, o.channel.Talkgroup)
	}
	return g.Do(iwf.Remap{Mapping: mapping})
}
