// Command offnet is a radio with no network. It reads commands from standard input,
// one a line, and prints what it hears:
//
//	offnet -site DIR -user URI -group URI -iface NAME
//
// The command "help" lists the others. It ends with its input, or, when that is
// the null device, on a signal.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/mcptt-go/sdk/examples/internal/login"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/direct"
)

type options struct {
	site, user, group, record, data string
	link                            direct.UDPConfig
	keys                            login.Keys
}

func main() {
	var o options
	flag.StringVar(&o.site, "site", "", "`folder` with groups/*.xml, users/*.xml and service-config.xml")
	flag.StringVar(&o.user, "user", "", "the user's MCPTT ID, a `URI`")
	flag.StringVar(&o.group, "group", "", "the selected group, a `URI`")
	flag.StringVar(&o.link.Interface, "iface", "", "`name` of the network interface")
	flag.TextVar(&o.link.Address, "addr", netip.Addr{}, "own `address` for private calls (default: the interface's)")
	flag.StringVar(&o.record, "record", "", "write the speech that is heard to this new .awb `file`")
	flag.StringVar(&o.data, "data", "", "`folder` that keeps the emergency state across a restart (default: none)")
	o.keys.AddFlags(flag.CommandLine, "none; radio -keys fills one with the group keys")
	flag.Parse()
	if o.site == "" || o.user == "" || o.group == "" || o.link.Interface == "" || flag.NArg() > 0 {
		fmt.Fprintln(os.Stderr, "usage: offnet -site DIR -user URI -group URI -iface NAME")
		flag.PrintDefaults()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "offnet:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	selected, err := mcptt.ParseGroupID(o.group)
	if err != nil {
		return fmt.Errorf("-group: %w", err)
	}
	config, err := configure(ctx, o, selected)
	if err != nil {
		return err
	}
	link, err := direct.NewUDP(o.link)
	if err != nil {
		return err
	}
	defer link.Close()
	config.Address = link.Addr()
	wiring := direct.Config{Radio: config, Link: link, Logger: slog.Default()}
	if err := o.keys.Check(); err != nil {
		return err
	} else if o.keys.URL != "" {
		guard, err := openGuard(ctx, o, config)
		if err != nil {
			return err
		}
		defer guard.Close()
		wiring.Link = guard.Link(link)
	}
	if o.data != "" {
		store, err := bolt.Open(filepath.Join(o.data, "offnet.db"))
		if err != nil {
			return err
		}
		defer store.Close()
		wiring.Store = store
	}
	radio, err := direct.New(ctx, wiring)
	if err != nil {
		return err
	}
	defer radio.Close()

	c := &console{radio: radio, user: config.Profile.User, group: selected, call: offnet.Call{Group: selected}}
	if o.record != "" {
		file, err := os.OpenFile(o.record, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		defer file.Close()
		if c.recording, err = media.NewAWBWriter(file); err != nil {
			return err
		}
	}
	fmt.Printf("ready: %s on %s, interface %s\n", c.user, selected, o.link.Interface)
	c.serve(ctx, readLines())
	return nil
}

func openGuard(ctx context.Context, o options, documents offnet.RadioConfig) (*security.Client, error) {
	config, err := o.keys.Config(documents.Profile.User, nil)
	if err != nil {
		return nil, err
	}
	config.Observer = func(w security.Warning) { fmt.Fprintln(os.Stderr, w) }
	guard, err := security.NewClient(ctx, security.ClientConfig{Config: config})
	if err == nil {
		guard.SetDocuments(documents.Profile, documents.Service, documents.Groups)
	}
	return guard, err
}

func configure(ctx context.Context, o options, selected mcptt.GroupID) (config offnet.RadioConfig, err error) {
	user, err := mcptt.ParseUserID(o.user)
	if err != nil {
		return config, fmt.Errorf("-user: %w", err)
	}
	site, err := group.LoadSite(os.DirFS(o.site))
	if err != nil {
		return config, fmt.Errorf("-site %s: %w", o.site, err)
	}
	for _, finding := range site.Findings() {
		fmt.Fprintln(os.Stderr, finding)
	}
	if config, err = direct.Documents(ctx, site, user, selected); errors.Is(err, group.ErrNotFound) {
		err = fmt.Errorf("-site %s: %w", o.site, err)
	}
	return config, err
}

// readLines returns nil for the null device, so that a radio in the background
// goes on listening.
func readLines() <-chan string {
	input, inputErr := os.Stdin.Stat()
	null, nullErr := os.Stat(os.DevNull)
	if inputErr == nil && nullErr == nil && os.SameFile(input, null) {
		return nil
	}
	lines := make(chan string)
	go func() {
		defer close(lines)
		for reader := bufio.NewReader(os.Stdin); ; {
			line, err := reader.ReadString('\n')
			lines <- line
			if err != nil {
				return
			}
		}
	}()
	return lines
}
