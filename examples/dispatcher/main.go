// Command dispatcher is a dispatcher's console in a web page: the standing alerts, each
// group's state and talker, and buttons that cancel. It is one more client of a server,
// with the rights of its user.
//
//	dispatcher -server 127.0.0.1:5060 -http 127.0.0.1:8080
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/mcptt-go/sdk/examples/internal/login"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

const sampleGroups = "sip:fire@mcx.example,sip:command@mcx.example,sip:mayday@mcx.example"

type options struct {
	login.Secrets
	server, http string
	user         mcptt.UserID
	groups       []mcptt.GroupID
	media        netip.Addr
}

func main() {
	o, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	} else if err != nil {
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = run(ctx, o, os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "dispatcher:", err)
		os.Exit(1)
	}
}

// parseOptions has told the user of any error that it returns.
func parseOptions(arguments []string, stderr io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("dispatcher", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.StringVar(&o.server, "server", "127.0.0.1:5060", "`host:port` or SIP URI of the server; several, with commas, in order of preference")
	o.AddFlags(flags)
	flags.StringVar(&o.http, "http", "127.0.0.1:8080", "`host:port` of the page, which has no login")
	flags.TextVar(&o.media, "media", netip.MustParseAddr("127.0.0.1"), "this host's `address`, for floor control")
	user := flags.String("user", "sip:dispatch@mcx.example", "MCPTT `ID` of the dispatcher")
	groups := flags.String("groups", sampleGroups, "`IDs` of the groups to watch, with commas between")
	if err := flags.Parse(arguments); err != nil {
		return o, err
	}
	o.user, err = mcptt.ParseUserID(*user)
	for text := range strings.SplitSeq(*groups, ",") {
		id, groupErr := mcptt.ParseGroupID(strings.TrimSpace(text))
		if err = errors.Join(err, groupErr); !slices.Contains(o.groups, id) {
			o.groups = append(o.groups, id)
		}
	}
	if flags.NArg() > 0 {
		err = fmt.Errorf("%q is not a flag; see -help", flags.Arg(0))
	}
	if err != nil {
		fmt.Fprintln(stderr, "dispatcher:", err)
	}
	return o, err
}

func run(ctx context.Context, o options, stdout, stderr io.Writer) error {
	listener, err := net.Listen("tcp", o.http)
	if err != nil {
		return err
	}
	defer listener.Close()
	if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		fmt.Fprintln(stderr, "dispatcher: the page has no login: whoever reaches it sees positions and can cancel")
	}
	voice, err := media.NewVoice(media.Config{Addr: o.media})
	if err != nil {
		return err
	}
	defer voice.Close()
	transport, err := siptransport.NewClient(siptransport.ClientConfig{Server: o.server, Credentials: o.Credentials})
	if err != nil {
		return err
	}
	c, err := client.New(client.Config{User: o.user, Token: o.Token, Groups: o.groups, MaxGroupCalls: len(o.groups), Transport: transport, Voice: voice})
	if err != nil {
		return err
	}
	b := newBoard(c, o.groups)
	go b.follow()

	host, _, _ := net.SplitHostPort(o.http) // Listen has checked it.
	web := &http.Server{Handler: newHandler(b, host), ReadHeaderTimeout: writeTimeout, IdleTimeout: time.Minute}
	defer context.AfterFunc(ctx, func() { web.Close() })()
	fmt.Fprintf(stdout, "open http://%v\n", listener.Addr())
	if err = web.Serve(listener); errors.Is(err, http.ErrServerClosed) {
		err = nil
	}
	return errors.Join(err, c.Close())
}
