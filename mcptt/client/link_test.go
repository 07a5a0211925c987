package client_test

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
	"github.com/mcptt-go/sdk/offnet"
	"github.com/mcptt-go/sdk/offnet/direct"
	"github.com/mcptt-go/sdk/offnet/monp"
)

var (
	errLinkDown = errors.New("link down")
	fireAddress = netip.MustParseAddr("239.0.0.1")
)

// air joins links in memory.
type air struct {
	mu    sync.Mutex
	links []*airLink
	down  bool
}

type airLink struct {
	air     *air
	address netip.Addr
	joined  map[netip.AddrPort]func(offnet.Datagram)
}

func (a *air) setDown(down bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.down = down
}

// config gives a user a link, and checks at the end that it has left every channel.
func (a *air) config(w *world, user mcptt.UserID) client.Config {
	a.mu.Lock()
	defer a.mu.Unlock()
	link := &airLink{air: a, address: netip.AddrFrom4([4]byte{192, 0, 2, byte(len(a.links) + 1)}), joined: map[netip.AddrPort]func(offnet.Datagram){}}
	a.links = append(a.links, link)
	w.Cleanup(func() { assert.Empty(w, link.joined) })
	documents, err := direct.Documents(w.Context(), site(), user, fire)
	require.NoError(w, err)
	documents.Address = link.address
	return client.Config{User: user, Groups: []mcptt.GroupID{fire}, Link: link, Direct: documents}
}

func (l *airLink) Join(channel offnet.Channel, deliver func(offnet.Datagram)) error {
	l.air.mu.Lock()
	defer l.air.mu.Unlock()
	if l.air.down {
		return errLinkDown
	}
	l.joined[channel.Address] = deliver
	return nil
}

func (l *airLink) Leave(channel offnet.Channel) {
	l.air.mu.Lock()
	defer l.air.mu.Unlock()
	delete(l.joined, channel.Address)
}

func (l *airLink) Send(packet offnet.Packet) error {
	l.air.mu.Lock()
	defer l.air.mu.Unlock()
	if l.air.down {
		return errLinkDown
	}
	for _, other := range l.air.links {
		if deliver := other.joined[packet.To.Address]; deliver != nil {
			buffer := slices.Clone(packet.Payload)
			go func() {
				deliver(offnet.Datagram{From: l.address, To: packet.To.Address, Payload: buffer})
				clear(buffer) // A link reuses its buffer.
			}()
		}
	}
	return nil
}

func TestAnIncidentWithNoServer(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		var air air
		w.net.Isolate(mcptt.Address(alice))
		a, b := w.radio(air.config(w, alice)), w.radio(air.config(w, bob))
		synctest.Wait()
		require.NoError(w, a.Alert(ctx, fire))
		assert.Equal(w, bob, next[*client.AlertAcknowledged](w, a).By)
		assert.Equal(w, "Fire Brigade", next[*client.AlertRaised](w, b).Organization)
		assert.True(w, b.Online())

		require.NoError(w, a.Call(ctx, onFire))
		require.ErrorIs(w, a.SendFrame(onFire, speech), client.ErrNotTalking)
		require.NoError(w, a.Press(ctx, onFire))
		synctest.Wait()
		require.ErrorIs(w, a.SendFrame(onFire, mcptt.Frame{Data: []byte{1}}), offnet.ErrInvalid)
		require.NoError(w, a.SendFrame(client.Group("SIP:fire@MCX.example"), speech))
		frame := <-b.Frames()
		assert.Equal(w, speech, frame.Frame)
		assert.Equal(w, onFire, frame.Party)
		assert.Equal(w, mcptt.Emergency, b.Status(onFire).State)
		require.NoError(w, a.Release(ctx, onFire))

		require.NoError(w, a.Call(ctx, client.User(bob), client.WithAddress(air.links[1].address), client.WithFloor()))
		require.NoError(w, a.Press(ctx, client.User(bob)))
		synctest.Wait()
		require.NoError(w, a.SendFrame(client.User(bob), speech))
		assert.Equal(w, client.User(alice), (<-b.Frames()).Party)
		require.NoError(w, a.Hangup(ctx, client.User(bob)))

		require.NoError(w, a.CancelEmergency(ctx, onFire, client.WithAlert()))
		assert.Equal(w, alice, next[*client.AlertCancelled](w, b).By)
		assert.Equal(w, mcptt.Normal, a.Priority())
		w.net.Heal()
		time.Sleep(time.Minute)
		assert.True(w, a.Online())
		assert.Empty(w, b.Alerts())
		assert.Equal(w, mcptt.Normal, b.Status(onFire).State)
	})
}

func TestADirectAlertLapsesAndOutlivesARestart(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		var air air
		store := memory.New()
		start := func() *client.Client {
			config := air.config(w, alice)
			config.Store = store
			return w.radio(config)
		}
		w.net.Isolate(mcptt.Address(alice))
		a, b := start(), w.radio(air.config(w, bob))
		require.NoError(w, a.Alert(ctx, fire))
		require.NoError(w, a.Close())
		assert.Equal(w, alice, next[*client.AlertLapsed](w, b).User)

		start()
		assert.Equal(w, alice, next[*client.AlertRaised](w, b).User)
		w.net.Heal()
		air.setDown(true)
		time.Sleep(time.Minute)
		assert.Len(w, b.Alerts(), 1, "the server has it now")
	})
}

func TestAFailingLinkHoldsUpNothing(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		air := air{down: true}
		a, b := w.radio(air.config(w, alice)), w.radio(air.config(w, bob))
		require.NoError(w, a.Alert(ctx, fire))
		require.ErrorIs(w, next[*client.Fault](w, a).Err, errLinkDown)
		air.setDown(false)
		assert.Equal(w, bob, next[*client.AlertAcknowledged](w, a).By)

		to := offnet.Channel{Address: netip.AddrPortFrom(fireAddress, monp.Port)}
		require.NoError(w, air.links[0].Send(offnet.Packet{To: to}))
		synctest.Wait()
		assert.Equal(w, offnet.Stats{Damaged: 1}, b.DirectStats())
	})
}

func TestALinkAndItsDocumentsGoTogether(t *testing.T) {
	inWorld(t, func(_ context.Context, w *world) {
		config := new(air).config(w, alice)
		config.Transport = w.net.Client("radio", "server")
		noLink, noDocuments := config, config
		noLink.Link, noDocuments.Direct = nil, offnet.RadioConfig{}
		_, err := client.New(noLink)
		require.ErrorContains(w, err, "Config.Link")
		_, err = client.New(noDocuments)
		require.ErrorIs(w, err, offnet.ErrInvalid)
	})
}
