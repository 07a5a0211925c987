// Command dispatcher is a dispatcher's console in a web page. It is one more client of a
// server, and so shows alerts, plays speech and talks. With -api it also acknowledges,
// shows who has been reached, and replays incidents. docs/control-room/console.md is its manual.
//
//	dispatcher -server 127.0.0.1:5060 -http 127.0.0.1:8080 [-api http://127.0.0.1:8081]
package main

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/auth"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/media"
	"github.com/mcptt-go/sdk/mcptt/media/opencore"
	"github.com/mcptt-go/sdk/mcptt/security"
	"github.com/mcptt-go/sdk/mcptt/siptransport"
)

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

// keepAlive is so short that a server that has died is missed within 4 s.
const keepAlive = time.Second

// console is the parts of the running program.
type console struct {
	options
	warn   func(...any)
	client *client.Client
	codec  mcptt.Codec // Nil if the system has none.
	door   *door       // Nil with no login.
	api    *api        // Nil with no -api.

	changes *changes
	handset *handset
	room    *room
	speaker *speaker
	mic     *microphone
}

func run(ctx context.Context, o options, stdout, stderr io.Writer) (err error) {
	c := &console{options: o, changes: newChanges()}
	c.warn = func(what ...any) { fmt.Fprintln(stderr, append([]any{"dispatcher:"}, what...)...) }
	listener, address, err := c.listen()
	if err != nil {
		return err
	}
	defer listener.Close()
	if o.apiURL != "" {
		c.api = &api{url: o.apiURL}
	}
	if o.issuer != "" {
		if c.door, err = newDoor(o, address, c.api); err != nil {
			return err
		}
		defer c.door.verifier.Close()
		if c.Token == nil {
			c.Token = c.door.ownToken
		}
	} else if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		c.warn("the page has no login: whoever reaches it sees positions, listens, talks and cancels; see -issuer")
	}
	disconnect, err := c.connect(ctx)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var work sync.WaitGroup
	c.start(ctx, &work)

	web := &http.Server{Handler: c.handler(), ReadHeaderTimeout: writeTimeout, IdleTimeout: time.Minute}
	context.AfterFunc(ctx, func() { web.Close() })
	fmt.Fprintf(stdout, "open %s\n", address)
	if err = web.Serve(listener); errors.Is(err, http.ErrServerClosed) {
		err = nil
	}
	stop()
	err = errors.Join(err, disconnect())
	work.Wait()
	return err
}

// listen also returns the page's URL.
func (c *console) listen() (net.Listener, string, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.tlsCert != "" {
		pair, err := auth.LoadKeyPair(c.tlsCert, c.tlsKey, func(err error) { c.warn(err) })
		if err != nil {
			return nil, "", fmt.Errorf("-tls-cert and -tls-key: %w", err)
		}
		pair.Use(config)
	}
	listener, err := net.Listen("tcp", c.http)
	if err != nil {
		return nil, "", err
	}
	address := "http://" + listener.Addr().String()
	if c.tlsCert != "" {
		listener, address = tls.NewListener(listener, config), "https://"+listener.Addr().String()
	}
	if c.url != "" {
		address = c.url
	}
	return listener, address, nil
}

// connect starts the client, and returns what stops it.
func (c *console) connect(ctx context.Context) (disconnect func() error, err error) {
	if c.codec, err = opencore.Load(); err != nil {
		c.warn("no speech:", err)
	}
	config := client.Config{User: c.user, Token: c.Token, Groups: c.groups, MaxGroupCalls: len(c.groups), Codec: c.codec, KeepAlive: keepAlive}
	var plugIns []io.Closer
	disconnect = func() (err error) {
		for _, plugIn := range plugIns {
			err = errors.Join(err, plugIn.Close())
		}
		return err
	}
	fail := func(err error) (func() error, error) { return nil, errors.Join(err, disconnect()) }
	if c.keys.URL != "" {
		keys, err := c.keys.Config(c.user, c.Token)
		if err != nil {
			return fail(err)
		}
		guard, err := security.NewClient(ctx, security.ClientConfig{Config: keys})
		if err != nil {
			return fail(err)
		}
		config.Guard, plugIns = guard, append(plugIns, guard)
	}
	voice, err := media.NewVoice(media.Config{Addr: c.media})
	if err != nil {
		return fail(err)
	}
	config.Voice, plugIns = voice, append(plugIns, voice)
	if config.Transport, err = siptransport.NewClient(siptransport.ClientConfig{Server: c.server, Credentials: c.Credentials}); err != nil {
		return fail(err)
	}
	if c.client, err = client.New(config); err != nil {
		return fail(err)
	}
	plugIns = append([]io.Closer{c.client}, plugIns...)
	return disconnect, nil
}

func (c *console) start(ctx context.Context, work *sync.WaitGroup) {
	c.handset = newHandset(c.client, c.groups, c.changes, loadAges(c.data, c.warn))
	c.speaker = &speaker{client: c.client, listeners: map[chan []byte]bool{}}
	c.mic = &microphone{client: c.client, changes: c.changes}
	work.Go(func() {
		for event := range c.client.Events() {
			if fault, ok := event.(*client.Fault); ok && !errors.Is(fault.Err, errNobody) {
				c.warn(fault.Err)
			}
			c.handset.take(event)
			c.mic.take(event)
			c.changes.announce()
		}
	})
	if c.codec != nil {
		work.Go(func() { everyFrame(ctx, func() { c.speaker.step(); c.mic.step() }) })
	}
	if c.door != nil {
		c.door.onOwnLogin = func() {
			if !c.client.Online() {
				c.client.NetworkChanged() // It registers at once.
			}
		}
	}
	if c.api != nil {
		if c.door != nil { // Else whoever reaches the page would read with the token.
			c.api.token = c.Token
		}
		c.room = newRoom(c.api, c.changes)
		work.Go(func() { c.room.poll(ctx) })
		work.Go(func() { c.room.follow(ctx) })
	}
}
