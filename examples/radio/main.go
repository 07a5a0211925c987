// Command radio is a handset in a terminal. It sends a WAV or AMR-WB file as its speech,
// and records what it hears to another. With -microphone and -speaker it takes and gives
// raw sound on pipes:
//
//	radio -user sip:alice@mcx.example -speech mayday.wav -record heard.wav
//
// The keys are space to talk, a for an alert, e for an emergency call, p for imminent
// peril, c to cancel, h to hang up and q to quit. They can be piped in too; the end
// of the input leaves the radio listening.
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
	"strconv"
	"strings"
	"syscall"

	"github.com/mcptt-go/sdk/examples/internal/login"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
	"github.com/mcptt-go/sdk/mcptt/store/bolt"
)

type options struct {
	ambient bool
	login.Secrets
	keys                          login.Keys
	server, speech, record, store string
	microphone, speaker, xcap     string
	user                          mcptt.UserID
	group                         mcptt.GroupID
	media                         netip.Addr
	position                      *mcptt.Position
	gateways                      map[string]mcptt.UserID
	preestablished                bool
	// given holds the names of the flags on the command line.
	given map[string]bool
}

func main() {
	o, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	} else if err != nil {
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err = run(ctx, o, os.Stdin, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "radio:", err)
		os.Exit(1)
	}
}

// parseOptions has told the user of any error that it returns.
func parseOptions(arguments []string, stderr io.Writer) (options, error) {
	o := options{user: "sip:alice@mcx.example", group: "sip:fire@mcx.example", gateways: map[string]mcptt.UserID{}}
	flags := flag.NewFlagSet("radio", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.StringVar(&o.server, "server", "127.0.0.1:5060", "`host:port` or SIP URI of the server; several, with commas, in order of preference")
	o.AddFlags(flags)
	o.keys.AddFlags(flags, "none")
	flags.StringVar(&o.xcap, "xcap", "", "`URL` of the XCAP root with the user's documents, which also give the defaults of -server and -group")
	flags.Func("user", "MCPTT `ID` (default "+string(o.user)+")", func(text string) (err error) {
		o.user, err = mcptt.ParseUserID(text)
		return err
	})
	flags.Func("group", "`ID` of the group (default "+string(o.group)+")", func(text string) (err error) {
		o.group, err = mcptt.ParseGroupID(text)
		return err
	})
	flags.Func("gateway", "with -kms: `ID` of the gateway that holds the keys of its domain's radios, for private calls; repeatable", o.addGateway)
	flags.StringVar(&o.speech, "speech", "", "WAV or AMR-WB `file` to send on each press (default: silence)")
	flags.StringVar(&o.record, "record", "", "new `file` to record to: WAV if it ends in .wav, else AMR-WB")
	flags.StringVar(&o.microphone, "microphone", "", "`pipe` of live sound to send: 16-bit little-endian, mono, 16 kHz")
	flags.BoolVar(&o.ambient, "ambient-listening", true, "let a user with the right hear -microphone or -speech unnoticed")
	flags.StringVar(&o.speaker, "speaker", "", "`pipe` to which what is heard is written, in the same form")
	flags.StringVar(&o.store, "store", "", "`file` that keeps an emergency, and the documents, across a restart")
	flags.Func("position", "`latitude,longitude` in degrees, to send with alerts", o.setPosition)
	flags.BoolVar(&o.preestablished, "preestablished", false, "keep a session with the server ready for the next call")
	flags.TextVar(&o.media, "media", netip.Addr{}, "this host's `address`, for speech (default: the one that reaches the server)")
	err := flags.Parse(arguments)
	o.given = map[string]bool{}
	flags.Visit(func(f *flag.Flag) { o.given[f.Name] = true })
	if err == nil && flags.NArg() > 0 {
		err = fmt.Errorf("%q is not a flag; see -help", flags.Arg(0))
		fmt.Fprintln(stderr, "radio:", err)
	}
	return o, err
}

func (o *options) setPosition(text string) error {
	north, east, _ := strings.Cut(text, ",")
	latitude, northErr := strconv.ParseFloat(strings.TrimSpace(north), 64)
	longitude, eastErr := strconv.ParseFloat(strings.TrimSpace(east), 64)
	o.position = &mcptt.Position{Latitude: latitude, Longitude: longitude}
	if northErr != nil || eastErr != nil || !o.position.Valid() {
		return errors.New("want a point on Earth, such as 51.5,-0.12")
	}
	return nil
}

// openGuard leaves the warnings to the client, which shows them as faults.
func openGuard(ctx context.Context, o options) (*security.Client, error) {
	config, err := o.keys.Config(o.user, o.Token)
	if err != nil {
		return nil, err
	}
	return security.NewClient(ctx, security.ClientConfig{Config: config, Gateways: o.gateways})
}

func (o *options) addGateway(text string) error {
	identity, err := mcptt.ParseUserID(text)
	o.gateways[identity.Domain()] = identity
	return err
}

func run(ctx context.Context, o options, stdin, stdout *os.File) (err error) {
	r := &radio{options: o, party: client.Group(o.group)}
	defer r.audio.close()
	if err := r.audio.open(o); err != nil {
		return err
	}
	config := client.Config{User: o.user, Token: o.Token, Groups: []mcptt.GroupID{o.group}, Codec: r.audio.codec, Preestablished: o.preestablished}
	if o.ambient {
		config.Microphone = r.audio.overheard
	}
	if o.store != "" {
		store, err := bolt.Open(o.store)
		if err != nil {
			return err
		}
		defer store.Close()
		config.Store = store
	}
	if r.screen, err = openScreen(stdin, stdout); err != nil {
		return err
	}
	defer r.screen.close()
	if err := o.keys.Check(); err != nil {
		return err
	} else if o.keys.URL != "" {
		guard, err := openGuard(ctx, o)
		if err != nil {
			return err
		}
		defer guard.Close()
		config.Guard = guard
	}
	if o.xcap != "" {
		if err := r.openDocuments(ctx, &config); err != nil {
			return err
		}
		defer r.documents.Close()
	}
	transport, err := siptransport.NewClient(siptransport.ClientConfig{Server: r.server, Credentials: o.Credentials})
	if err != nil {
		return err
	}
	plane := media.Config{Addr: o.media}
	if !o.media.IsValid() {
		plane.Network = &media.Network{LocalAddr: transport.LocalAddr}
	}
	voice, err := media.NewVoice(plane)
	if err != nil {
		return errors.Join(err, transport.Close())
	}
	defer voice.Close()
	config.Transport, config.Voice = transport, voice
	if r.client, err = client.New(config); err != nil {
		return err
	}
	if r.documents == nil {
		r.run(ctx, readKeys(stdin))
	} else {
		err = r.runWithDocuments(ctx, transport, readKeys(stdin))
	}
	return errors.Join(err, r.client.Close())
}
