// Command handset is the least that a device maker writes around package client: two
// buttons, which are the lines "red" and "clear" on standard input, and a display,
// which is standard output. The wiring is handset.go.
//
//	handset -user sip:alice@mcx.example -store alice.db
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/mcptt-go/sdk/examples/internal/login"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// buttonWait limits the wait for the server. The client goes on trying after it.
const buttonWait = 2 * time.Second

type options struct {
	login.Secrets
	server, store string
	user          mcptt.UserID
	group         mcptt.GroupID
	media         netip.Addr
}

func main() {
	var o options
	flag.StringVar(&o.server, "server", "127.0.0.1:5060", "`host:port` or SIP URI of the server; several, with commas, in order of preference")
	o.AddFlags(flag.CommandLine)
	flag.StringVar(&o.store, "store", "", "`file` that keeps an emergency across a restart (required)")
	flag.TextVar(&o.media, "media", netip.Addr{}, "this device's `address`, for speech (default: the one that reaches the server)")
	user := flag.String("user", "sip:alice@mcx.example", "MCPTT `ID`")
	group := flag.String("group", "sip:fire@mcx.example", "`ID` of the selected group")
	flag.Parse()
	if o.store == "" || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	var userErr, groupErr error
	o.user, userErr = mcptt.ParseUserID(*user)
	o.group, groupErr = mcptt.ParseGroupID(*group)
	err := errors.Join(userErr, groupErr)
	if err == nil {
		err = run(o, os.Stdin, os.Stdout)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "handset:", err)
		os.Exit(1)
	}
}

func run(o options, buttons io.Reader, display io.Writer) error {
	handset, powerOff, err := powerOn(o)
	if err != nil {
		return err
	}
	var showing sync.WaitGroup
	defer showing.Wait()
	showing.Go(func() {
		for event := range handset.Events() {
			fmt.Fprintln(display, event)
		}
	})
	lines := bufio.NewScanner(buttons)
	for lines.Scan() {
		if err := press(handset, o.group, lines.Text()); err != nil {
			fmt.Fprintf(display, "%s: %v\n", lines.Text(), err)
		}
	}
	return errors.Join(lines.Err(), powerOff())
}

func press(handset *client.Client, group mcptt.GroupID, button string) error {
	ctx, cancel := context.WithTimeout(context.Background(), buttonWait)
	defer cancel()
	var err error
	switch button {
	case "red":
		err = handset.Alert(ctx, group)
	case "clear":
		err = handset.CancelAlert(ctx, group)
	default:
		err = errors.New(`the buttons are "red" and "clear"`)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return errors.New("no answer yet, still trying")
	}
	return err
}
