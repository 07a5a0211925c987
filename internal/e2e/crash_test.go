package e2e

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

var kills = flag.Int("kills", 3, "how often TestKillsUnderLoad kills the server")

// deliveryLimit is the promised time from a restart to the delivery of missed news.
const deliveryLimit = 5 * time.Second

// crew is a copy of the sample site's fire and its members, under names of its own.
type crew struct {
	name             string
	group            mcptt.GroupID
	raiser, listener *radio
}

func addCrew(documents site, name string) *crew {
	documents.addAll(name, "@mcx.example", "."+name+"@mcx.example")
	return &crew{name: name, group: mcptt.GroupID("sip:fire." + name + "@mcx.example")}
}

func (c *crew) user(name string) mcptt.UserID {
	return mcptt.UserID("sip:" + name + "." + c.name + "@mcx.example")
}

func (c *crew) party() mcptt.Party { return client.Group(c.group) }

// listenerShows reports whether the listener holds both the alert and the emergency,
// or neither.
func (c *crew) listenerShows(raised bool) bool {
	return (len(c.listener.Alerts()) == 1) == raised && (c.listener.Status(c.party()).State == mcptt.Emergency) == raised
}

func (c *crew) set(ctx context.Context, raised bool) error {
	if raised {
		return c.raiser.EmergencyCall(ctx, c.party(), client.WithAlert())
	}
	return c.raiser.CancelEmergency(ctx, c.party(), client.WithAlert())
}

func (c *crew) story() string {
	return strings.Join([]string{c.raiser.history(), c.raiser.messages(), c.listener.history(), c.listener.messages()}, "\n")
}

// talk has the raiser heard in a new burst, which is not yet near its time limit, and gives the
// server the moment that it needs to store that.
func (c *crew) talk(t *testing.T) {
	_ = c.raiser.Release(soon(t), c.party()) // She may not have the floor.
	require.NoError(t, c.raiser.Press(soon(t), c.party()), c.story())
	require.True(t, happens(c.isHeard()), c.story())
	time.Sleep(300 * time.Millisecond)
}

// isHeard returns a condition that sends a frame, and holds once one of its own has arrived.
func (c *crew) isHeard() func() bool {
	frame := mcptt.Frame{Data: binary.BigEndian.AppendUint64(make([]byte, 0, 17), rand.Uint64())[:17]}
	return func() bool {
		_ = c.raiser.SendFrame(c.party(), frame) // A failure shows in that nothing arrives.
		c.listener.mu.Lock()
		defer c.listener.mu.Unlock()
		return slices.ContainsFunc(c.listener.frames, func(heard mcptt.Frame) bool { return bytes.Equal(heard.Data, frame.Data) })
	}
}

// busyCrew is load: it raises and cancels without end, through the crashes, and
// checks that its listener follows.
type busyCrew struct {
	*crew
	// hard is set before a kill. At other times the crew spares the processor.
	hard   *atomic.Bool
	rounds atomic.Int64
	failed atomic.Pointer[error]
}

func (b *busyCrew) run(ctx context.Context) {
	for ctx.Err() == nil {
		if err := b.round(ctx); err != nil && ctx.Err() == nil {
			b.failed.Store(&err)
			return
		}
		b.rounds.Add(1)
		if !b.hard.Load() {
			time.Sleep(100 * time.Millisecond)
		}
	}
}

func (b *busyCrew) round(ctx context.Context) error {
	for _, raised := range []bool{true, false} {
		if err := b.set(ctx, raised); err != nil {
			return fmt.Errorf("raised = %t: %w", raised, err)
		}
		if !happens(func() bool { return b.listenerShows(raised) || ctx.Err() != nil }) {
			return fmt.Errorf("the listener never had raised = %t", raised)
		}
	}
	for _, r := range []*radio{b.raiser, b.listener} {
		// The call ends at once. Its BYE may wait 32 s for an ACK that died with
		// the server (RFC 3261 15).
		brief, cancel := context.WithTimeout(ctx, time.Second)
		err := r.Hangup(brief, b.party())
		cancel()
		if err != nil && !errors.Is(err, client.ErrNoCall) && !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
	}
	return nil
}

// goesOn waits for a whole further round.
func (b *busyCrew) goesOn(t *testing.T, since int64) {
	t.Helper()
	goes := happens(func() bool { return b.rounds.Load() >= since+2 || b.failed.Load() != nil })
	if err := b.failed.Load(); err != nil {
		require.NoError(t, *err, b.story())
	}
	require.True(t, goes, "the load is stuck:\n%s", b.story())
}

// absentCrew has a listener who is out of reach when the state changes. From then
// until she has heard of it, neither radio gets a request through, so all must come
// from the store: her registration, her affiliation, and the news.
type absentCrew struct {
	*crew
	raised bool
}

func (a *absentCrew) changeUnheard(t *testing.T) {
	a.listener.tap.deaf.Store(true)
	a.listener.tap.mute.Store(true)
	a.raised = !a.raised
	require.NoError(t, a.set(soon(t), a.raised), a.story())
	a.raiser.tap.mute.Store(true)
	require.True(t, a.listenerShows(!a.raised), a.story())
}

func (a *absentCrew) reconnect() {
	a.listener.tap.mute.Store(false)
	a.raiser.tap.mute.Store(false)
}

// timed returns how long the condition takes to come true, or patience.
func timed(condition func() bool) <-chan time.Duration {
	start, took := time.Now(), make(chan time.Duration, 1)
	go func() {
		happens(condition)
		took <- time.Since(start)
	}()
	return took
}

func summary(times []time.Duration) string {
	slices.Sort(times)
	return fmt.Sprintf("median %v, longest %v", times[len(times)/2].Round(time.Millisecond), times[len(times)-1].Round(time.Millisecond))
}

// crashScene is a server and its crews.
type crashScene struct {
	*server
	hard   atomic.Bool
	busy   []*busyCrew
	absent []*absentCrew
	// calling is in an emergency call throughout. The raiser of left has gone.
	calling, left *crew

	follower      *follower
	heard, spoken []time.Duration
	// overruns counts the runs that have answered something before it was stored.
	overruns int64
}

func newCrashScene(t *testing.T) *crashScene {
	documents := copySite(t)
	s := &crashScene{calling: addCrew(documents, "calling"), left: addCrew(documents, "left")}
	for i := range 4 {
		s.busy = append(s.busy, &busyCrew{hard: &s.hard, crew: addCrew(documents, fmt.Sprint("busy", i))})
	}
	for i := range 2 {
		s.absent = append(s.absent, &absentCrew{crew: addCrew(documents, fmt.Sprint("absent", i))})
	}
	s.server = startServer(t, documents.folder, freeAddress(t))
	s.follower = s.follow()
	equip := func(c *crew, radio func(mcptt.UserID, protocol, ...mcptt.GroupID) *radio, over protocol) {
		c.raiser, c.listener = radio(c.user("alice"), over, c.group), radio(c.user("bob"), over, c.group)
	}
	for i, b := range s.busy {
		equip(b.crew, s.radio, []protocol{udp, tcp}[i%2])
	}
	for _, a := range s.absent {
		equip(a.crew, s.tappedRadio, udp)
	}
	equip(s.calling, s.radio, udp)
	equip(s.left, s.radio, udp)

	// One absent crew misses a raise whenever the other misses a cancel.
	s.absent[0].raised = true
	for _, c := range []*crew{s.absent[0].crew, s.calling, s.left} {
		require.NoError(t, c.set(soon(t), true))
		require.True(t, happens(func() bool { return c.listenerShows(true) }))
	}
	s.calling.listener.sees("emergency call from alice.calling")
	s.left.raiser.off()
	s.left.listener.off()
	return s
}

func (s *crashScene) killAndCheck() {
	t := s.t
	s.hard.Store(true)
	for _, b := range s.busy {
		b.goesOn(t, b.rounds.Load())
	}
	for _, a := range s.absent {
		a.changeUnheard(t)
	}
	s.calling.talk(t)
	s.catchesUp()
	time.Sleep(rand.N(rand.N(200*time.Millisecond) + 1)) // the random moment, often right after a write
	s.crash()
	if strings.Contains(s.printed(), "overran its budget") {
		s.overruns++
	}
	s.hard.Store(false)
	s.calling.listener.forget()
	var rounds []int64
	for _, b := range s.busy {
		rounds = append(rounds, b.rounds.Load())
	}
	for _, a := range s.absent {
		a.listener.tap.reopen()
	}

	s.start()
	var hearing []<-chan time.Duration
	for _, a := range s.absent {
		hearing = append(hearing, timed(func() bool { return a.listenerShows(a.raised) }))
	}
	spoken := timed(s.calling.isHeard())
	for i, a := range s.absent {
		s.heard = append(s.heard, <-hearing[i])
		require.Less(t, s.heard[len(s.heard)-1], deliveryLimit, "raised = %t\n%s", a.raised, a.story())
		a.reconnect()
	}

	// Only the store can tell a new device what stands in a group that all have left.
	newcomer := s.radio(s.left.user("carol"), udp, s.left.group)
	newcomer.sees("alert of alice.left", "state emergency")
	newcomer.off()

	s.spoken = append(s.spoken, <-spoken)
	require.Less(t, s.spoken[len(s.spoken)-1], deliveryLimit, "no speech:\n%s", s.calling.story())
	require.False(t, s.calling.listener.take("call ended"), "the call did not go on:\n%s", s.calling.story())
	for i, b := range s.busy {
		b.goesOn(t, rounds[i])
	}
	for _, a := range s.absent {
		require.True(t, a.listenerShows(a.raised), "raised = %t did not last\n%s", a.raised, a.story())
	}
}

func TestKillsUnderLoad(t *testing.T) {
	t.Parallel()
	s := newCrashScene(t)
	ctx, stop := context.WithCancel(t.Context())
	var load sync.WaitGroup
	defer load.Wait()
	defer stop()
	for _, b := range s.busy {
		load.Go(func() { b.run(ctx) })
	}
	defer func() {
		var rounds int64
		for _, b := range s.busy {
			rounds += b.rounds.Load()
		}
		if len(s.spoken) > 0 {
			t.Logf("%d kills, %d rounds of load; after the restart, missed news: %s; speech in the same call: %s",
				len(s.spoken), rounds, summary(s.heard), summary(s.spoken))
		}
	}()
	for range *kills {
		s.killAndCheck()
	}
	stop()
	load.Wait()
	s.checkFeed()
}

// The time limit of an emergency (TNG2) neither starts again nor is lost in a crash.
func TestTimeLimitSurvivesAKill(t *testing.T) {
	t.Parallel()
	const limit, down = 6 * time.Second, 4 * time.Second
	documents := copySite(t)
	documents.add("groups/fire.xml", "groups/fire.xml", "</list-service>",
		element("mcpttgi:on-network-in-progress-emergency-state-cancellation-timeout", "PT6S")+"</list-service>")
	s := startServer(t, documents.folder, freeAddress(t))
	raiser, listener := s.radio(alice, udp), s.radio(bob, udp, fire)
	before := time.Now()
	require.NoError(t, raiser.EmergencyCall(soon(t), toFire))
	listener.sees("state emergency")
	raiser.off()
	s.catchesUp()
	s.crash()
	time.Sleep(down)

	restarted := time.Now()
	s.start()
	listener.sees("state normal")
	var expiry auditEntry
	require.True(t, happens(func() bool {
		entries := s.audit()
		at := slices.IndexFunc(entries, func(e auditEntry) bool { return strings.Contains(e.Event, "expired") })
		if at >= 0 {
			expiry = entries[at]
		}
		return at >= 0
	}))
	assert.WithinRange(t, expiry.Time, before.Add(limit), restarted.Add(limit))
}
