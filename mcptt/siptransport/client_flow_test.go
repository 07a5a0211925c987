package siptransport

import (
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/socket"
	"github.com/mcptt-go/sdk/mcptt/siptransport/internal/wire"
)

const (
	firstServer  = "192.0.2.7:5060"
	secondServer = "192.0.2.8:5060"
	thirdServer  = "192.0.2.9:5060"
	scoutPort    = 9
)

// air joins one client to servers by UDP on virtual time, through a NAT.
type air struct {
	bench
	t       *testing.T
	client  *machine
	events  chan mcptt.FlowEvent
	servers map[netip.AddrPort]*machine
	inOrder chan func()

	mu      sync.Mutex
	mapping netip.AddrPort
	silent  map[string]bool
	delay   time.Duration
	moved   bool
	packets int
}

func onAir(t *testing.T, config ClientConfig, servers ...string) *air {
	a := &air{
		t: t, events: make(chan mcptt.FlowEvent, 1024), servers: map[netip.AddrPort]*machine{}, inOrder: make(chan func(), 4096),
		mapping: netip.MustParseAddrPort("198.51.100.1:1000"), silent: map[string]bool{},
	}
	go func() {
		for {
			select {
			case deliver := <-a.inOrder:
				deliver()
			case <-t.Context().Done():
				return
			}
		}
	}()
	for _, server := range servers {
		transport, err := newServer(Config{Identity: psi, Logger: strict(t)})
		require.NoError(t, err)
		from := netip.MustParseAddrPort(server)
		transport.use(&bench{sent: func(to socket.Destination, data []byte) { a.down(from, to.Remote, data) }})
		a.servers[from] = start(t, transport)
	}
	config.Logger = strict(t)
	transport, err := newClient(config)
	require.NoError(t, err)
	a.sent = a.up
	transport.use(a)
	transport.WatchFlow(func(event mcptt.FlowEvent) { a.events <- event })
	a.client = start(t, transport)
	return a
}

func (a *air) server(address string) *machine { return a.servers[netip.MustParseAddrPort(address)] }

func (a *air) set(change func()) {
	synctest.Wait()
	a.mu.Lock()
	defer a.mu.Unlock()
	change()
}

func (a *air) Aim(socket.Flow) { a.mu.Lock(); a.moved = false; a.mu.Unlock() }
func (a *air) Moved() bool     { a.mu.Lock(); defer a.mu.Unlock(); return a.moved }

// carry needs mu.
func (a *air) carry(server netip.AddrPort, deliver func()) {
	if a.packets++; a.silent[server.String()] || a.servers[server] == nil {
		return
	}
	due := time.Now().Add(a.delay)
	a.inOrder <- func() {
		select {
		case <-time.After(time.Until(due)):
			deliver()
		case <-a.t.Context().Done():
		}
	}
}

func arrive(handler socket.Handler, data []byte, source socket.Source) {
	if m := wire.NewParser(65535).Datagram(data); m != nil {
		handler.Receive(m, source)
	}
}

func (a *air) up(to socket.Destination, data []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	from := a.mapping
	if to.Scout {
		from = netip.AddrPortFrom(from.Addr(), scoutPort)
	}
	a.carry(to.Remote, func() {
		if answer := wire.AnswerBinding(data, from); answer != nil {
			a.down(to.Remote, from, answer)
		} else {
			arrive(a.servers[to.Remote].network.(*bench).handler, data, socket.Source{Flow: socket.Flow{Protocol: socket.UDP, Remote: from}})
		}
	})
}

func (a *air) down(from, to netip.AddrPort, data []byte) {
	a.mu.Lock()
	defer a.mu.Unlock()
	source := socket.Source{Flow: socket.Flow{Protocol: socket.UDP, Remote: from}, Scout: to.Port() == scoutPort}
	if to != a.mapping && !source.Scout {
		return
	}
	a.carry(from, func() {
		if wire.IsBindingSuccess(data) {
			a.handler.(socket.PongHandler).Pong(source.Flow, data)
		} else {
			arrive(a.handler, data, source)
		}
	})
}

func (a *air) reports(want ...mcptt.FlowEvent) {
	a.t.Helper()
	for _, event := range want {
		require.Equal(a.t, event, within(a.t, a.events))
	}
}

// accepts answers the next REGISTER, and returns it.
func (m *machine) accepts(epoch mcptt.Epoch) mcptt.Message {
	m.t.Helper()
	got, _ := expect[*mcptt.Register](m)
	m.Send(got.Reply(&mcptt.Response{Status: mcptt.StatusOK, Expires: time.Hour, Epoch: epoch}))
	return got
}

func (m *machine) hearsAlert(raised bool) mcptt.Message {
	m.t.Helper()
	got, notice := expect[*mcptt.Notice](m)
	require.Equal(m.t, mcptt.FlagOf(raised), notice.Alert)
	m.ok(got)
	return got
}

func (m *machine) calls(server *machine) mcptt.Message {
	call := m.ask(fromAlice(), &mcptt.Invite{Offer: media})
	invite, _ := expect[*mcptt.Invite](server)
	server.Send(invite.Reply(accept()))
	m.status(mcptt.StatusOK)
	expect[*mcptt.Confirm](server)
	return call
}

func TestAlertReachesTheNextLiveServerBeforeTheFirstSignOn(t *testing.T) {
	for _, list := range []string{firstServer + "," + thirdServer, firstServer + ", " + secondServer + ",sip:mcptt@" + thirdServer} {
		synctest.Test(t, func(t *testing.T) {
			a, began := onAir(t, ClientConfig{Server: list}, thirdServer), time.Now()
			a.set(func() { a.delay = 100 * time.Millisecond })
			a.client.ask(fromAlice(), &mcptt.Register{Expires: time.Hour})
			a.client.ask(fromAlice(), alert(true))
			a.client.ask(fromAlice(), alert(false))
			live := a.server(thirdServer)
			live.accepts("e")
			live.hearsAlert(true)
			require.Less(t, time.Since(began), 3*time.Second)
			live.hearsAlert(false)
			for range 3 {
				a.client.status(mcptt.StatusOK)
			}
			a.reports(mcptt.FlowMoved)
		})
	}
}

func TestFailoverRegistersAndEndsWhatTheOtherServerLacks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := onAir(t, ClientConfig{Server: firstServer + "," + secondServer}, firstServer, secondServer)
		a.client.register(a.server(firstServer), "one")
		call := a.client.calls(a.server(firstServer))
		a.set(func() { a.silent[firstServer] = true })
		began := time.Now()
		a.client.Ping(5 * time.Second)
		a.server(secondServer).accepts("two")
		a.reports(mcptt.FlowAlive, mcptt.FlowMoved)
		bye, _ := expect[*mcptt.Bye](a.client)
		require.Equal(t, call.Session, bye.Session)
		require.Less(t, time.Since(began), 3*time.Second)
	})
}

func TestAFadeOrASlowLinkIsNoReasonToMove(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := onAir(t, ClientConfig{Server: firstServer + "," + secondServer}, firstServer, secondServer)
		first := a.server(firstServer)
		a.client.register(first, "one")
		for _, fade := range []time.Duration{1200 * time.Millisecond, 3 * time.Second, 7 * time.Second, 20 * time.Second} {
			a.set(func() { a.silent[firstServer], a.silent[secondServer] = true, true })
			a.client.ask(fromAlice(), alert(true))
			time.Sleep(fade)
			a.set(func() { clear(a.silent) })
			first.hearsAlert(true)
			a.client.status(mcptt.StatusOK)
		}
		a.set(func() { a.delay = 1500 * time.Millisecond })
		a.client.ask(fromAlice(), alert(true))
		first.hearsAlert(true)
		a.client.status(mcptt.StatusOK)
		time.Sleep(time.Minute)
		require.Empty(t, a.events)
		require.Empty(t, a.server(secondServer).arrivals)
	})
}

func TestAnOverloadedServerPassesOnOnlyWhatMatters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := onAir(t, ClientConfig{Server: firstServer + "," + secondServer}, firstServer, secondServer)
		first, second := a.server(firstServer), a.server(secondServer)
		refuse := func(server *machine) {
			server.Send(within(t, server.arrivals).Reply(&mcptt.Response{Status: mcptt.StatusOverloaded, RetryAfter: 7 * time.Second}))
		}
		a.client.register(first, "one")
		a.client.ask(fromAlice(), new(mcptt.Settings))
		refuse(first)
		require.Equal(t, 7*time.Second, a.client.status(mcptt.StatusOverloaded).RetryAfter)

		a.client.ask(fromAlice(), alert(true))
		refuse(first)
		second.accepts("two")
		refuse(second)
		a.client.status(mcptt.StatusOverloaded)
	})
}

func TestClientKeepAlives(t *testing.T) {
	// With an epoch the server is known to take STUN; without, it is sent OPTIONS.
	for _, epoch := range []mcptt.Epoch{"e", ""} {
		synctest.Test(t, func(t *testing.T) {
			a := onAir(t, ClientConfig{Server: firstServer}, firstServer)
			server := a.server(firstServer)
			a.client.register(server, epoch)
			a.client.Ping(5 * time.Second)
			a.reports(mcptt.FlowAlive)
			a.set(func() { a.packets = 0 })
			for range 240 {
				time.Sleep(15 * time.Second)
				a.client.Ping(5 * time.Second)
				a.reports(mcptt.FlowAlive)
			}
			a.set(func() { require.Equal(t, 480, a.packets, "in an idle hour") })

			a.set(func() { a.mapping = netip.MustParseAddrPort("198.51.100.1:2000") })
			a.client.Ping(5 * time.Second)
			require.EqualValues(t, "198.51.100.1:2000", server.accepts(epoch).Peer)
			a.reports(mcptt.FlowAlive, mcptt.FlowMoved)

			a.set(func() { a.silent[firstServer] = true })
			began := time.Now()
			a.client.Ping(5 * time.Second)
			a.client.Ping(8 * time.Second)
			a.reports(mcptt.FlowLost)
			require.Equal(t, 5*time.Second, time.Since(began))
			time.Sleep(time.Minute)
			a.set(func() { a.packets = 0 })
			time.Sleep(time.Hour)
			a.set(func() { require.Zero(t, a.packets, "the caller times the next try") })
			require.Empty(t, a.events)

			a.set(func() { clear(a.silent) })
			a.client.Ping(5 * time.Second)
			server.accepts(epoch)
			require.ElementsMatch(t, []mcptt.FlowEvent{mcptt.FlowAlive, mcptt.FlowMoved}, []mcptt.FlowEvent{within(t, a.events), within(t, a.events)})
		})
	}
}

func TestUnwatchedClientKeepsItselfAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := onAir(t, ClientConfig{Server: firstServer}, firstServer)
		a.client.WatchFlow(nil)
		a.client.register(a.server(firstServer), "e")
		a.set(func() { a.mapping = netip.MustParseAddrPort("198.51.100.1:2000") })
		began := time.Now()
		require.EqualValues(t, "198.51.100.1:2000", a.server(firstServer).accepts("e").Peer)
		require.Equal(t, 25*time.Second, time.Since(began))
	})
}

func TestAlertThatMeetsANewMappingIsSentAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := onAir(t, ClientConfig{Server: firstServer}, firstServer)
		server := a.server(firstServer)
		a.client.register(server, "e")
		a.set(func() { a.mapping = netip.MustParseAddrPort("198.51.100.2:1000") })
		a.client.ask(fromAlice(), alert(true))
		stranger, _ := expect[*mcptt.Notice](server)
		server.Send(stranger.Reply(mcptt.Respond(mcptt.StatusNotFound)))
		server.accepts("e")
		server.hearsAlert(true)
		a.client.status(mcptt.StatusOK)
	})
}

func TestNewAddressRegistersAheadOfTheAlert(t *testing.T) {
	for _, told := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			a := onAir(t, ClientConfig{Server: firstServer}, firstServer)
			server := a.server(firstServer)
			before, _ := a.client.register(server, "e")
			a.client.calls(server)
			a.set(func() { a.mapping, a.moved = netip.MustParseAddrPort("203.0.113.1:1000"), !told })
			began := time.Now()
			if told {
				a.client.NetworkChanged()
			}
			a.client.ask(fromAlice(), alert(true))
			require.Equal(t, before.Session, server.accepts("e").Session)
			require.EqualValues(t, "203.0.113.1:1000", server.hearsAlert(true).Peer)
			a.client.status(mcptt.StatusOK)
			a.reports(mcptt.FlowMoved)
			require.Zero(t, time.Since(began))
			require.Equal(t, 1, a.client.Stats().Sessions, "the call is kept")
		})
	}
}

func TestEveryRequestIsAnsweredWhenNoServerIs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := onAir(t, ClientConfig{Server: firstServer + "," + secondServer + "," + thirdServer})
		began := time.Now()
		bodies := []mcptt.Body{&mcptt.Register{Expires: time.Hour}, alert(true), &mcptt.Invite{Offer: media}, &mcptt.Register{Expires: time.Hour}}
		for _, b := range bodies {
			a.client.ask(fromAlice(), b)
		}
		time.Sleep(35 * time.Second)
		require.Len(t, a.client.arrivals, len(bodies), time.Since(began))
		for range bodies {
			a.client.status(mcptt.StatusTimeout)
		}
		time.Sleep(time.Minute)
		require.Empty(t, a.client.arrivals)
		stats := a.client.Stats()
		require.Zero(t, stats.Outgoing+stats.Sessions)
	})
}

func TestAServerThatAnswersOnlyKeepAlivesIsLeftInTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The first server's own timeout is later than the client's.
		a := onAir(t, ClientConfig{Server: firstServer + "," + secondServer, Timers: Timers{Timeout: 10 * time.Second}}, firstServer, secondServer)
		a.client.register(a.server(firstServer), "one")
		a.client.ask(fromAlice(), alert(true))
		a.server(secondServer).accepts("two")
		a.server(secondServer).hearsAlert(true)
		a.client.status(mcptt.StatusOK)
	})
}

func TestOnlyAnEmergencyCutsARetryAfterShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := onAir(t, ClientConfig{Server: firstServer}, firstServer)
		server := a.server(firstServer)
		a.client.register(server, "e")
		putOff := func() time.Time {
			a.client.NetworkChanged()
			server.Send(within(t, server.arrivals).Reply(&mcptt.Response{Status: mcptt.StatusOverloaded, RetryAfter: 20 * time.Second}))
			synctest.Wait()
			a.client.NetworkChanged()
			return time.Now()
		}
		began := putOff()
		server.accepts("e")
		require.Equal(t, 20*time.Second, time.Since(began))
		synctest.Wait()

		began = putOff()
		a.client.ask(fromAlice(), alert(true))
		server.accepts("e")
		server.hearsAlert(true)
		require.Zero(t, time.Since(began))
	})
}

// Whatever the network does, each request has one final response, and nothing is left over.
func TestEveryRequestHasOneAnswerInChaos(t *testing.T) {
	for seed := range uint64(100) {
		synctest.Test(t, func(t *testing.T) {
			random, addresses := rand.New(rand.NewPCG(seed, 0)), []string{firstServer, secondServer, thirdServer}
			a := onAir(t, ClientConfig{Server: strings.Join(addresses, ",")}, addresses...)
			var overloaded atomic.Bool
			for _, address := range addresses {
				go a.server(address).serves(mcptt.Epoch(address), &overloaded)
			}
			open := map[mcptt.TransactionID]bool{}
			var call mcptt.Message
			ask := func(envelope mcptt.Message, b mcptt.Body) { open[a.client.ask(envelope, b).Transaction] = true }
			for range 60 {
				switch address := addresses[random.IntN(3)]; random.IntN(10) {
				case 0:
					ask(fromAlice(), &mcptt.Register{Expires: time.Hour})
				case 1, 2:
					ask(fromAlice(), alert(true))
				case 3:
					call = fromAlice()
					ask(call, &mcptt.Invite{Offer: media})
				case 4:
					ask(call, []mcptt.Body{new(mcptt.Bye), &mcptt.Update{Offer: media}}[random.IntN(2)])
				case 5:
					a.set(func() { a.silent[address] = !a.silent[address] })
				case 6:
					a.set(func() {
						a.mapping, a.moved = netip.AddrPortFrom(a.mapping.Addr(), a.mapping.Port()+1), random.IntN(2) == 0
					})
				case 7:
					a.client.NetworkChanged()
				case 8:
					a.client.Ping(time.Duration(random.IntN(5000)) * time.Millisecond)
				case 9:
					overloaded.Store(random.IntN(3) == 0)
					a.set(func() { a.delay = time.Duration(random.IntN(700)) * time.Millisecond })
				}
				time.Sleep(time.Duration(random.IntN(1500)) * time.Millisecond)
			}
			overloaded.Store(false)
			a.set(func() { clear(a.silent) })
			time.Sleep(3 * time.Minute)
			for len(a.client.arrivals) > 0 {
				m := <-a.client.arrivals
				if response, ok := m.Body.(*mcptt.Response); ok && response.Status.Final() {
					require.True(t, open[m.Transaction], "seed %d: a second answer", seed)
					delete(open, m.Transaction)
				}
			}
			require.Empty(t, open, "seed %d", seed)
			require.Zero(t, a.client.Stats().Outgoing, "seed %d", seed)
			a.client.ask(fromAlice(), alert(true))
			a.client.status(mcptt.StatusOK)
		})
	}
}

// serves accepts every request until the test ends, unless it is overloaded.
func (m *machine) serves(epoch mcptt.Epoch, overloaded *atomic.Bool) {
	for {
		select {
		case <-m.t.Context().Done():
			return
		case got := <-m.arrivals:
			response := &mcptt.Response{Status: mcptt.StatusOK, Expires: time.Hour, Epoch: epoch}
			switch got.Body.(type) {
			case *mcptt.Invite, *mcptt.Update:
				response = accept()
			}
			if overloaded.Load() {
				response = &mcptt.Response{Status: mcptt.StatusOverloaded, RetryAfter: time.Second}
			}
			if got.WantsResponse() {
				m.Send(got.Reply(response))
			}
		}
	}
}
