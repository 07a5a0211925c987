package mcptttest_test

import (
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/mcptttest"
)

type ear struct {
	mu    sync.Mutex
	heard []string
}

func (e *ear) note(format string, args ...any) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.heard = append(e.heard, fmt.Sprintf(format, args...))
}

func (e *ear) take() (heard []string) {
	synctest.Wait()
	e.mu.Lock()
	defer e.mu.Unlock()
	heard, e.heard = e.heard, nil
	return heard
}

type radio struct {
	ear
	mcptt.VoiceSession
}

func (r *radio) Floor(packet []byte)                    { r.note("floor %x", packet) }
func (r *radio) Frame(source mcptt.SSRC, f mcptt.Frame) { r.note("%d: %s", source, f.Data) }

type call struct {
	ear
	mcptt.RelaySession
	network *mcptttest.Network
}

func (c *call) Floor(from mcptt.LegID, packet []byte) { c.note("floor %d: %s", from, packet) }
func (c *call) Speech(from mcptt.LegID)               { c.note("speech %d", from) }

func newCall(t *testing.T) *call {
	c := &call{network: mcptttest.NewNetwork()}
	var err error
	c.RelaySession, err = c.network.Relay("server").Open(c)
	require.NoError(t, err)
	return c
}

func (c *call) add(t *testing.T, id mcptt.LegID, floorSSRC mcptt.SSRC) *radio {
	r := new(radio)
	var err error
	r.VoiceSession, err = c.network.Voice(mcptt.Address(fmt.Sprint("radio", id))).Open(r)
	require.NoError(t, err)
	c.SetLeg(mcptt.Leg{ID: id, Remote: mcptt.Media{Endpoint: r.Endpoint(), Floor: mcptt.FloorOptions{SSRC: floorSSRC}}})
	r.Connect(mcptt.Media{Endpoint: c.Endpoint()}, mcptt.SSRC(100+id))
	return r
}

func (r *radio) say(t *testing.T, word string) {
	require.NoError(t, r.SendFrame(mcptt.Frame{Data: []byte(word)}))
	synctest.Wait()
}

func TestOnlyTalkersAreRelayedAndLateLegsCatchUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t)
		one, two := c.add(t, 1, 0), c.add(t, 2, 0xAABBCCDD)
		two.say(t, "unheard")
		c.SetTalkers([]mcptt.Talker{{Leg: 1, SSRC: 7}})
		one.say(t, "may")
		one.say(t, "day")
		one.SendFloor([]byte("release"))
		assert.Equal(t, []string{"speech 2", "speech 1", "floor 1: release"}, c.take())
		assert.Equal(t, []string{"7: may", "7: day"}, two.take())
		assert.Equal(t, []string{"7: may", "7: day"}, c.add(t, 3, 0).take())
		time.Sleep(time.Minute)
		assert.Empty(t, c.add(t, 4, 0).take())

		c.SendFloor([]mcptt.LegID{1, 2}, make([]byte, 8))
		assert.Equal(t, []string{"floor 0000000000000000"}, one.take())
		assert.Equal(t, []string{"floor 00000000aabbccdd"}, two.take())

		c.network.Isolate("radio2")
		one.say(t, "lost")
		assert.Empty(t, two.take())

		require.NoError(t, one.Close())
		require.Error(t, one.SendFrame(mcptt.Frame{}))
		assert.Equal(t, 4, c.network.OpenMedia())
	})
}

func TestListenersShareAMulticastCopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCall(t)
		relay := c.RelaySession.(mcptt.MulticastRelaySession)
		control, subchannel := netip.MustParseAddrPort("239.1.1.1:1"), mcptt.Subchannel{Audio: netip.MustParseAddrPort("239.1.1.2:2")}
		talker, listener, unicast := c.add(t, 1, 0), c.add(t, 2, 0), c.add(t, 3, 0)
		_, err := c.network.Voice("radio2").(mcptt.MulticastVoice).Listen(control, listener.Floor)
		require.NoError(t, err)
		require.NoError(t, relay.SetSubchannel(subchannel))
		require.NoError(t, relay.SendMulticast(control, []byte{0xAB}))
		assert.Equal(t, []string{"floor ab"}, listener.take())

		for id, r := range []*radio{talker, listener} {
			require.NoError(t, r.VoiceSession.(mcptt.MulticastVoiceSession).Join(subchannel))
			relay.SetListening(mcptt.LegID(id+1), true)
		}
		relay.SetTalkers([]mcptt.Talker{{Leg: 1}})
		relay.MulticastFloor([]mcptt.LegID{2, 3}, []byte{0x92})
		talker.say(t, "hello")
		assert.Equal(t, []string{"floor 82"}, talker.take())
		assert.Equal(t, []string{"floor 82", "101: hello"}, listener.take())
		assert.Equal(t, []string{"floor 92", "101: hello"}, unicast.take())

		listener.VoiceSession.(mcptt.MulticastVoiceSession).Leave()
		talker.say(t, "missed")
		relay.SetListening(2, false)
		talker.say(t, "again")
		assert.Equal(t, []string{"101: again"}, listener.take())
	})
}
