package server_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
	"github.com/mcptt-go/sdk/mcptt/server"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

const (
	fire  mcptt.GroupID = "sip:fire@mcx.example"
	alice mcptt.UserID  = "sip:alice@mcx.example"
	bob   mcptt.UserID  = "sip:bob@mcx.example"
	carol mcptt.UserID  = "sip:carol@mcx.example"

	// budget is the default that Config documents.
	budget = 100 * time.Millisecond
)

var errBroken = errors.New("broken")

func profile(user mcptt.UserID) *group.Profile {
	return &group.Profile{User: user, Organization: "North Fire", Rights: group.AllRights}
}

func crew(users ...mcptt.UserID) *group.Group {
	g := &group.Group{ID: fire, Members: map[mcptt.UserID]group.Member{}}
	for _, user := range users {
		g.Members[user] = group.Member{Rights: group.AllMemberRights}
	}
	return g
}

func newSite() *group.Site {
	site, err := group.NewSite(crew(alice, bob, carol), profile(alice), profile(bob), profile(carol))
	if err != nil {
		panic(err)
	}
	return site
}

// unwatched hides a directory's Watch.
type unwatched struct{ group.Directory }

// bench is a server whose plug-ins can each be made to fail. It runs in a synctest
// bubble, which fails the test if a goroutine outlives it.
type bench struct {
	t       *testing.T
	network *mcptttest.Network
	site    *group.Site
	store   *memory.Store
	bearers mcptttest.Bearers
	config  server.Config
	*server.Server

	storeFault, directoryFault, bearerFault mcptttest.Fault

	mu     sync.Mutex
	events []server.Event
}

// onBench runs a test against a server, whose configuration it may change first.
func onBench(t *testing.T, configure func(*bench), test func(*testing.T, *bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{t: t, network: mcptttest.NewNetwork(), site: newSite(), store: memory.New()}
		b.config = server.Config{
			Directory: b.directoryFault.Directory(b.site), Store: b.storeFault.Store(b.store),
			Bearers: b.bearerFault.BearerPriority(&b.bearers), Relay: b.network.Relay("server"),
			Observer: func(event server.Event) {
				b.mu.Lock()
				defer b.mu.Unlock()
				b.events = append(b.events, event)
			},
		}
		if configure != nil {
			configure(b)
		}
		b.start()
		t.Cleanup(func() { _ = b.Close() })
		test(t, b)
	})
}

func (b *bench) start() {
	var err error
	b.config.Transport = b.network.Server("server")
	b.Server, err = server.New(b.t.Context(), b.config)
	require.NoError(b.t, err)
}

// crash ends the server without letting it store, release or send anything more.
func (b *bench) crash() {
	b.network.Isolate("server")
	b.storeFault.Fail(errBroken)
	b.bearerFault.Fail(errBroken)
	_ = b.Close()
	b.storeFault.Clear()
	b.bearerFault.Clear()
	b.network.Heal()
}

func seen[E server.Event](b *bench) (found []E) {
	synctest.Wait()
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, event := range b.events {
		if event, ok := event.(E); ok {
			found = append(found, event)
		}
	}
	return found
}

// reports returns what the observer was told of a plug-in.
func (b *bench) reports(plugIn server.PlugIn) (causes []error) {
	for _, status := range seen[*server.PlugInStatus](b) {
		if status.PlugIn == plugIn {
			causes = append(causes, status.Err)
		}
	}
	return causes
}

func (b *bench) reported(plugIn server.PlugIn, cause error) bool {
	return slices.ContainsFunc(b.reports(plugIn), func(err error) bool { return errors.Is(err, cause) })
}

func (b *bench) recovered(plugIn server.PlugIn) bool {
	reports := b.reports(plugIn)
	return len(reports) > 1 && reports[len(reports)-1] == nil
}

func (b *bench) alerting() (users []mcptt.UserID) {
	synctest.Wait()
	for _, alert := range b.Group(fire).Alerts {
		users = append(users, alert.User)
	}
	return users
}

// radio returns a client that is affiliated to fire.
func (b *bench) radio(user mcptt.UserID, change ...func(*client.Config)) *client.Client {
	at := mcptt.Address("radio of " + user)
	config := client.Config{User: user, Transport: b.network.Client(at, "server"), Voice: b.network.Voice(at)}
	for _, change := range change {
		change(&config)
	}
	c, err := client.New(config)
	require.NoError(b.t, err)
	b.t.Cleanup(func() { _ = c.Close() })
	require.NoError(b.t, c.Affiliate(b.within(time.Minute), fire))
	synctest.Wait()
	return c
}

func (b *bench) within(limit time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(b.t.Context(), limit)
	b.t.Cleanup(cancel)
	return ctx
}

// took returns the virtual time that a command needs to succeed.
func (b *bench) took(command func(context.Context) error) time.Duration {
	start := time.Now()
	require.NoError(b.t, command(b.within(time.Minute)))
	return time.Since(start)
}

func alertBy(c *client.Client) func(context.Context) error {
	return func(ctx context.Context) error { return c.Alert(ctx, fire) }
}

func emergencyBy(c *client.Client) func(context.Context) error {
	return func(ctx context.Context) error { return c.EmergencyCall(ctx, client.Group(fire)) }
}

func pass(length time.Duration) {
	time.Sleep(length)
	synctest.Wait()
}

// wire is a device that sends single requests, and accepts all that it is sent.
type wire struct {
	transport mcptt.Transport
	user      mcptt.UserID
	client    mcptt.ClientID

	mu       sync.Mutex
	sent     int
	answers  map[mcptt.TransactionID]chan *mcptt.Response
	requests []mcptt.Message
}

func (b *bench) wire(at mcptt.Address, user mcptt.UserID) *wire {
	w := &wire{transport: b.network.Client(at, "server"), user: user, client: "urn:device:1", answers: map[mcptt.TransactionID]chan *mcptt.Response{}}
	require.NoError(b.t, w.transport.Start(func(m mcptt.Message) {
		w.mu.Lock()
		response, isResponse := m.Body.(*mcptt.Response)
		if !isResponse {
			w.requests = append(w.requests, m)
		} else if response.Status.Final() {
			w.answers[m.Transaction] <- response
		}
		w.mu.Unlock()
		if m.WantsResponse() {
			w.transport.Send(m.Reply(mcptt.Respond(mcptt.StatusOK)))
		}
	}))
	b.t.Cleanup(func() { _ = w.transport.Close() })
	return w
}

func (w *wire) send(body mcptt.Body) <-chan *mcptt.Response {
	w.mu.Lock()
	w.sent++
	m := mcptt.Message{From: mcptt.Client, To: mcptt.Participating, User: w.user, Client: w.client, Transaction: mcptt.TransactionID(fmt.Sprint(w.sent)), Body: body}
	answer := make(chan *mcptt.Response, 1)
	w.answers[m.Transaction] = answer
	w.mu.Unlock()
	switch body.(type) {
	case *mcptt.Register:
		m.Session = "registration"
	case *mcptt.Notice:
		m.Group = fire
	}
	w.transport.Send(m)
	return answer
}

func (w *wire) ask(body mcptt.Body) *mcptt.Response { return <-w.send(body) }

func (w *wire) register(token string) *mcptt.Response {
	return w.ask(&mcptt.Register{Expires: 10 * time.Minute, Token: token})
}

func (w *wire) alert() *mcptt.Response { return w.ask(alertNotice()) }

func alertNotice() *mcptt.Notice {
	return &mcptt.Notice{Indication: mcptt.Indication{Alert: mcptt.True}}
}

// alertsOf counts the times that the device was told of a user's alert.
func (w *wire) alertsOf(user mcptt.UserID) (count int) {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, m := range w.requests {
		if notice, ok := m.Body.(*mcptt.Notice); ok && notice.Alert == mcptt.True && notice.Caller == user {
			count++
		}
	}
	return count
}
