package role

import (
	"encoding/hex"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
)

// maxLine is the last media line that a Map Group To Bearer can name.
const maxLine = 15

// conversation is a call's use of a subchannel: state M of TS 24.380 10.2.3.
type conversation struct {
	bearer        mcptt.TMGI
	mapping       *SendMulticast
	unmapping     *SendMulticast
	subchannel    mcptt.Subchannel
	t15, t16, t17 time.Time
	c17           int
	// floor is the latest Floor Taken or Floor Idle for the members without a session,
	// who join too late for it. It is sent again with the next Map if retell is true.
	floor  []byte
	retell bool
}

func (v *conversation) deadline() time.Time {
	if v == nil {
		return time.Time{}
	}
	return deadline.Earliest(v.t15, v.t16, v.t17)
}

func (v *conversation) mapped() bool { return v != nil && v.t17.IsZero() }

// followTalkers is TS 24.380 10.2.2.2 and 10.2.3.5.
func (c *Controlling) followTalkers() {
	live := c.live
	if live == nil || live.unicastOnly || len(c.listeners) == 0 || len(live.floor.Talkers()) == 0 {
		return
	}
	if live.conversation.mapped() {
		live.conversation.t15 = c.now.Add(bearerTimersOf(c.service).t15)
		return
	}
	for _, leg := range live.ordered() {
		if leg.joined && c.converse(leg.device) {
			return
		}
	}
}

// converse reports whether the call is on a bearer that the device listens to. It
// takes a subchannel if the call has none.
func (c *Controlling) converse(device mcptt.Device) bool {
	live, status := c.live, c.listeners[device]
	if status == nil || live.unicastOnly {
		return false
	}
	if live.conversation == nil {
		live.conversation = c.takeSubchannel(status.Bearers)
	}
	v := live.conversation
	if v == nil || !slices.Contains(status.Bearers, v.bearer) {
		return false
	}
	if v.t16.IsZero() {
		timers := bearerTimersOf(c.service)
		v.t15, v.t16, v.t17 = c.now.Add(timers.t15), c.now.Add(timers.t16), time.Time{}
		c.emit(&SetSubchannel{Media: live.media, Subchannel: v.subchannel})
		c.emit(v.mapping)
	}
	return true
}

func (c *Controlling) takeSubchannel(heard []mcptt.TMGI) *conversation {
	pool := c.multicast.Pool
	for _, bearer := range pool.Bearers() {
		if !slices.Contains(heard, bearer.TMGI) {
			continue
		}
		if subchannel, free := pool.Take(c.subject.Group, bearer.TMGI); free {
			if v := c.newConversation(bearer, subchannel); v != nil {
				return v
			}
			pool.Give(c.subject.Group)
		}
	}
	return nil
}

// newConversation returns nil for a subchannel that no message can name.
func (c *Controlling) newConversation(bearer mcptt.MulticastBearer, subchannel mcptt.Subchannel) *conversation {
	_, audio := linesOf(bearer)
	at := slices.Index(bearer.Subchannels, subchannel)
	tmgi, err := hex.DecodeString(string(bearer.TMGI))
	if err != nil || at < 0 || audio[at] >= maxLine {
		return nil
	}
	named := floor.Subchannel{AudioLine: uint8(audio[at]), AudioPort: subchannel.Audio.Port(), Address: subchannel.Audio.Addr().Unmap()} //nolint:gosec // It is below maxLine.
	floorAt := subchannel.Audio
	if hasFloorPort(subchannel) {
		named.FloorLine, named.FloorPort, floorAt = named.AudioLine+1, subchannel.Floor.Port(), subchannel.Floor
	}
	source := c.live.source
	mapping, err := (&floor.BearerMessage{Type: floor.TypeMapGroup, SSRC: source, Group: c.subject.Group, TMGI: tmgi, Subchannel: named}).Marshal()
	if err != nil {
		return nil
	}
	unmapping, _ := (&floor.BearerMessage{Type: floor.TypeUnmapGroup, SSRC: source, Group: c.subject.Group}).Marshal() // It is a part of the other.
	return &conversation{
		bearer: bearer.TMGI, subchannel: subchannel,
		mapping:   &SendMulticast{Media: c.live.media, To: bearer.Control, Packet: mapping},
		unmapping: &SendMulticast{Media: c.live.media, To: floorAt, Packet: unmapping},
	}
}

func (c *Controlling) setListening(leg *callLeg, listening bool) {
	if leg.listening != listening {
		leg.listening = listening
		c.emit(&SetListening{Media: c.live.media, Leg: leg.id, Listening: listening})
		c.stepFloor(floor.SetMulticast{Leg: leg.id, Listening: listening})
	}
}

// toUnicast serves a leg by unicast again. The floor server tells it who is talking.
func (c *Controlling) toUnicast(leg *callLeg) {
	switch {
	case leg.ended:
	case leg.sessionless:
		c.bringIn([]mcptt.Device{leg.device})
	case leg.listening:
		c.setListening(leg, false)
	}
}

// noteFloor is TS 24.380 10.2.3.2 to 10.2.3.4. It reports whether a message has
// anywhere to go.
func (c *Controlling) noteFloor(send *floor.Send) bool {
	v := c.live.conversation
	if !v.mapped() {
		return true
	}
	v.t15 = c.now.Add(bearerTimersOf(c.service).t15)
	leg := c.live.legs[send.To[0]]
	nowhere := !send.Multicast && len(send.To) == 1 && leg != nil && leg.sessionless
	if send.Multicast || nowhere {
		v.floor = slices.Clone(send.Packet)
	}
	v.retell = v.retell || nowhere
	return !nowhere
}

func (c *Controlling) sessionlessLegs() (legs []mcptt.LegID) {
	for _, leg := range c.live.ordered() {
		if leg.sessionless {
			legs = append(legs, leg.id)
		}
	}
	return legs
}

// hasAudience reports whether anyone in the call takes its subchannel, or gets its Maps
// and so may come to.
func (c *Controlling) hasAudience() bool {
	for _, leg := range c.live.legs {
		status := c.listeners[leg.device]
		if leg.listening || leg.sessionless || status != nil && slices.Contains(status.Bearers, c.live.conversation.bearer) {
			return true
		}
	}
	return false
}

// expireConversation is TS 24.380 10.2.3.6 to 10.2.3.10.
func (c *Controlling) expireConversation() {
	if c.live == nil || !deadline.Due(c.live.conversation.deadline(), c.now) {
		return
	}
	v, timers := c.live.conversation, bearerTimersOf(c.service)
	switch {
	case deadline.Due(v.t17, c.now):
		c.emit(v.unmapping)
		if v.c17 >= timers.c17 {
			c.releaseSubchannel()
			return
		}
		v.t17, v.c17 = c.now.Add(timers.t17), v.c17+1
	case !c.hasAudience():
		c.releaseSubchannel()
	case !deadline.Due(v.t15, c.now):
		v.t16 = c.now.Add(timers.t16)
		c.emit(v.mapping)
		if v.retell {
			v.retell = false
			c.emit(&SendFloor{Media: c.live.media, To: c.sessionlessLegs(), Packet: v.floor, Multicast: true})
		}
	case len(c.sessionlessLegs()) > 0: // They have no other way to hear the call.
		v.t15 = c.now.Add(timers.t15)
	default:
		c.unmap(timers)
	}
}

func (c *Controlling) unmap(timers bearerTimers) {
	v, heard := c.live.conversation, false
	for _, leg := range c.live.ordered() {
		heard = heard || leg.listening
		c.setListening(leg, false)
	}
	if !heard {
		c.releaseSubchannel()
		return
	}
	c.emit(v.unmapping)
	v.t15, v.t16, v.t17, v.c17, v.floor = time.Time{}, time.Time{}, c.now.Add(timers.t17), 1, nil
}

func (c *Controlling) releaseSubchannel() {
	c.emit(&SetSubchannel{Media: c.live.media})
	c.multicast.Pool.Give(c.subject.Group)
	c.live.conversation = nil
}

// endConversation is TS 24.380 10.2.3.11.
func (c *Controlling) endConversation() {
	if v := c.live.conversation; v != nil {
		c.emit(v.unmapping)
		c.releaseSubchannel()
	}
}

func (c *Controlling) subchannelRefused(in SubchannelRefused) {
	live := c.live
	if live == nil || live.media != in.Media || live.conversation == nil {
		return
	}
	live.unicastOnly = true
	c.releaseSubchannel()
	for _, leg := range live.ordered() {
		c.toUnicast(leg)
	}
}
