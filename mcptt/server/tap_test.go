package server_test

import (
	"bytes"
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
)

// notebook is a tap. Each write first calls before, if that is set.
type notebook struct {
	mu     sync.Mutex
	bursts []*noted
	before func() error
}

type noted struct {
	mcptt.Burst
	book *notebook
	// words has the first byte of each frame.
	words   []byte
	ended   bool
	dropped int
}

func (n *notebook) Begin(burst mcptt.Burst) (mcptt.BurstWriter, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.bursts = append(n.bursts, &noted{Burst: burst, book: n})
	return n.bursts[len(n.bursts)-1], nil
}

func (n *noted) WritePacket(packet mcptt.SpeechPacket) error {
	if before := n.book.before; before != nil {
		if err := before(); err != nil {
			return err
		}
	}
	n.book.mu.Lock()
	defer n.book.mu.Unlock()
	n.words = append(n.words, packet.Data[12+2]) // After the RTP header, the mode request and one table entry.
	return nil
}

func (n *noted) End(dropped int) error {
	n.book.mu.Lock()
	defer n.book.mu.Unlock()
	n.ended, n.dropped = true, dropped
	return nil
}

func (n *notebook) read() (bursts []noted) {
	synctest.Wait()
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, burst := range n.bursts {
		bursts = append(bursts, *burst)
	}
	return bursts
}

func onTappedBench(t *testing.T, n *notebook, test func(*testing.T, *bench)) {
	onBench(t, func(b *bench) { b.config.Tap = n }, test)
}

func (b *bench) say(c *client.Client, to mcptt.Party, words ...byte) {
	synctest.Wait()
	for _, word := range words {
		require.NoError(b.t, c.SendFrame(to, mcptt.Frame{Type: 2, Data: bytes.Repeat([]byte{word}, 32)}))
		pass(mcptt.FrameDuration)
	}
}

func TestTheTapGetsEachBurstWithItsTalker(t *testing.T) {
	var tap notebook
	onTappedBench(t, &tap, func(t *testing.T, b *bench) {
		a, o, crew, ctx := b.radio(alice), b.radio(bob), client.Group(fire), b.within(time.Hour)
		require.NoError(t, a.Call(ctx, crew, client.WithFloor()))
		pass(time.Second)
		first := time.Now()
		b.say(a, crew, 1, 2, 3)
		require.NoError(t, a.Release(ctx, crew))
		require.NoError(t, o.Press(ctx, crew))
		b.say(o, crew, 4)
		calls, err := b.Calls(ctx)
		require.NoError(t, err)
		require.Len(t, calls[0].Participants, 2)
		require.NoError(t, o.Hangup(ctx, crew))
		require.NoError(t, a.Call(ctx, client.User(bob), client.WithFloor()))
		b.say(a, client.User(bob), 5, 6)

		got := tap.read()
		require.Len(t, got, 3)
		require.Equal(t, mcptt.Burst{Call: calls[0].ID, Group: fire, Talker: alice, Start: first}, got[0].Burst)
		require.Equal(t, bob, got[1].Talker)
		require.Equal(t, mcptt.Burst{Call: got[2].Call, Talker: alice, Partner: bob, Start: got[2].Start}, got[2].Burst)
		require.Equal(t, [][]byte{{1, 2, 3}, {4}, {5, 6}}, [][]byte{got[0].words, got[1].words, got[2].words})
		require.Equal(t, []bool{true, true, false}, []bool{got[0].ended, got[1].ended, got[2].ended})
		require.NoError(t, b.Close())
		require.True(t, tap.read()[2].ended)
	})
}

func TestTheTapIsNoMember(t *testing.T) {
	onTappedBench(t, new(notebook), func(t *testing.T, b *bench) {
		var refusal *mcptt.RefusedError
		require.ErrorAs(t, b.radio(alice).Call(b.within(time.Minute), client.Group(fire)), &refusal, "nobody is there")
	})
}

func TestACallWithoutFloorControlIsTappedInPieces(t *testing.T) {
	var tap notebook
	onTappedBench(t, &tap, func(t *testing.T, b *bench) {
		a, o := b.radio(alice), b.radio(bob)
		require.NoError(t, a.Call(b.within(time.Minute), client.User(bob), client.WithoutFloorControl()))
		b.say(o, client.User(alice), 9)
		for range 31 {
			b.say(a, client.User(bob), 1)
			pass(10 * time.Second)
		}
		got := tap.read()
		require.Len(t, got, 3)
		require.Equal(t, []mcptt.UserID{bob, alice, alice}, []mcptt.UserID{got[0].Talker, got[1].Talker, got[2].Talker})
		require.Equal(t, []int{1, 30, 1}, []int{len(got[0].words), len(got[1].words), len(got[2].words)})
		require.True(t, got[1].ended)
	})
}

func TestTheTapGoesOnAfterARestart(t *testing.T) {
	var tap notebook
	onTappedBench(t, &tap, func(t *testing.T, b *bench) {
		a, _ := b.radio(alice), b.radio(bob)
		require.NoError(t, a.EmergencyCall(b.within(time.Minute), client.Group(fire), client.WithFloor()))
		b.say(a, client.Group(fire), 1)
		pass(time.Second)
		b.crash()
		b.start()
		require.NoError(t, a.Press(b.within(time.Minute), client.Group(fire)))
		b.say(a, client.Group(fire), 2)
		got := tap.read()
		require.Len(t, got, 2)
		require.Equal(t, mcptt.Burst{Call: got[0].Call, Group: fire, Talker: alice, Start: got[1].Start}, got[1].Burst)
		require.Equal(t, []byte{2}, got[1].words)
	})
}

func TestATapThatFailsIsReportedAndLosesOnlyThat(t *testing.T) {
	var writes int
	tap := notebook{before: func() error {
		switch writes++; writes {
		case 2:
			return errBroken
		case 3:
			panic("a vendor's bug")
		}
		return nil
	}}
	onTappedBench(t, &tap, func(t *testing.T, b *bench) {
		a, _ := b.radio(alice), b.radio(bob)
		require.NoError(t, a.EmergencyCall(b.within(time.Minute), client.Group(fire), client.WithFloor()))
		b.say(a, client.Group(fire), 1, 2, 3)
		pass(time.Second)
		b.say(a, client.Group(fire), 4)
		require.NoError(t, a.Release(b.within(time.Minute), client.Group(fire)))
		got := tap.read()[0]
		require.Equal(t, []byte{1, 4}, got.words)
		require.Equal(t, 2, got.dropped)
		require.EqualValues(t, 2, b.TapDropped())
		require.True(t, b.reported(server.PlugInTap, errBroken) && b.recovered(server.PlugInTap))
	})
}

// spyRelay gives away the handler of its last session.
type spyRelay struct {
	mcptt.TappableRelay
	handler mcptt.RelayHandler
}

func (r *spyRelay) Open(handler mcptt.RelayHandler) (mcptt.RelaySession, error) {
	r.handler = handler
	return r.TappableRelay.Open(handler)
}

func spyOn(b *bench) *spyRelay {
	spy := &spyRelay{TappableRelay: b.config.Relay.(mcptt.TappableRelay)}
	b.config.Relay = spy
	return spy
}

func TestAStuckTapHoldsUpNeitherSpeechNorClose(t *testing.T) {
	var tap notebook
	var spy *spyRelay
	onBench(t, func(b *bench) { b.config.Tap, spy = &tap, spyOn(b) }, func(t *testing.T, b *bench) {
		stuck := make(chan struct{})
		defer close(stuck)
		tap.before = func() error { <-stuck; return nil }
		a, o := b.radio(alice), b.radio(bob)
		require.NoError(t, a.EmergencyCall(b.within(time.Minute), client.Group(fire), client.WithFloor()))
		synctest.Wait()
		const flood, size = 400, 64 << 10 // 25 MiB, of which 16 fit.
		for range flood {
			spy.handler.(mcptt.TappingRelayHandler).Relayed(1, mcptt.SpeechPacket{Data: make([]byte, size)})
		}
		require.InDelta(t, flood-16<<20/size, b.TapDropped(), 1)
		require.True(t, b.reported(server.PlugInTap, server.ErrTapBehind))
		require.Len(t, b.reports(server.PlugInTap), 1)

		b.say(a, client.Group(fire), 7)
		require.Len(t, o.Frames(), 1)
		require.ErrorIs(t, b.Close(), server.ErrTapBehind)
	})
}

func TestWithNoTapTheRelayCopiesNothing(t *testing.T) {
	var spy *spyRelay
	onBench(t, func(b *bench) { spy = spyOn(b) }, func(t *testing.T, b *bench) {
		b.took(emergencyBy(b.radio(alice)))
		require.NotNil(t, spy.handler)
		require.NotImplements(t, (*mcptt.TappingRelayHandler)(nil), spy.handler)
	})
}

func TestATapNeedsARelayThatServesIt(t *testing.T) {
	network := mcptttest.NewNetwork()
	for _, relay := range []mcptt.Relay{nil, struct{ mcptt.Relay }{network.Relay("server")}} {
		_, err := server.New(t.Context(), server.Config{Directory: newSite(), Transport: network.Server("server"), Relay: relay, Tap: new(notebook)})
		require.ErrorIs(t, err, server.ErrBadConfig)
		require.ErrorContains(t, err, "TappableRelay")
	}
}

func TestARegroupIsTappedInEachOfItsCalls(t *testing.T) {
	const joint, police mcptt.GroupID = "sip:joint@mcx.example", "sip:police@mcx.example"
	var tap notebook
	onTappedBench(t, &tap, func(t *testing.T, b *bench) {
		other, operator, ctx := crew(bob), profile(alice), b.within(time.Hour)
		other.ID, operator.Rights = police, operator.Rights|group.AllowRegroup
		require.NoError(t, b.site.Put(other))
		require.NoError(t, b.site.Put(operator))
		a, o := b.radio(alice), b.radio(bob)
		require.NoError(t, o.Affiliate(ctx, police))
		require.NoError(t, o.Deaffiliate(ctx, fire))
		require.NoError(t, a.RegroupGroups(ctx, joint, fire, fire, police))
		require.NoError(t, a.Press(ctx, client.Group(fire)))
		b.say(a, client.Group(fire), 1, 2)
		var groups []mcptt.GroupID
		for _, burst := range tap.read() {
			require.Equal(t, alice, burst.Talker)
			require.Equal(t, []byte{1, 2}, burst.words)
			groups = append(groups, burst.Group)
		}
		require.ElementsMatch(t, []mcptt.GroupID{fire, joint, police}, groups)
	})
}
