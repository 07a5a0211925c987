package multicast

import (
	"encoding/hex"
	"maps"
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// maxLine is the last media line that a Map Group To Bearer can name.
const maxLine = 15

// Conversation is one call's use of a subchannel (TS 24.380 10.2).
type Conversation struct {
	audience *Audience
	media    part.MediaID
	// source is that of the floor server's messages.
	source mcptt.SSRC
	// listening are the legs that take the call from its subchannel. The sessionless ones
	// were invited there too, so nobody knows if they are in the call.
	listening, sessionless map[mcptt.LegID]bool
	unicastOnly            bool
	loan
}

// loan is state M of TS 24.380 10.2.3. It is zero while the call has no subchannel.
type loan struct {
	bearer             mcptt.TMGI
	subchannel         mcptt.Subchannel
	mapping, unmapping part.Datagram
	t15, t16, t17      time.Time
	c17                int
	// floor is the latest Floor Taken or Floor Idle for the members without a session,
	// who join too late for it. It is sent again with the next Map if retell is true.
	floor  []byte
	retell bool
}

// Converse returns the conversation of a new call.
func (a *Audience) Converse(media part.MediaID, source mcptt.SSRC) *Conversation {
	return &Conversation{audience: a, media: media, source: source, listening: map[mcptt.LegID]bool{}, sessionless: map[mcptt.LegID]bool{}}
}

// Deadline returns the earliest of T15, T16 and T17.
func (v *Conversation) Deadline() time.Time { return deadline.Earliest(v.t15, v.t16, v.t17) }

func (v *Conversation) mapped() bool { return v.bearer != "" && v.t17.IsZero() }

// On reports whether the call is on one of the bearers.
func (v *Conversation) On(bearers []mcptt.TMGI) bool {
	return v.mapped() && slices.Contains(bearers, v.bearer)
}

// Wanted follows a step in which somebody talks. It reports whether the call should look
// for a listener, with [Conversation.Reach] (TS 24.380 10.2.2.2, 10.2.3.5).
func (v *Conversation) Wanted() bool {
	if v.mapped() {
		v.t15 = v.audience.Now.Add(v.timers().T15)
	}
	return !v.mapped() && !v.unicastOnly && len(v.audience.listeners) > 0
}

func (v *Conversation) timers() part.BearerTimers { return part.BearerTimersOf(v.audience.Service) }

// Reach reports whether the call is on a bearer that the device listens to. It takes a
// subchannel if the call has none.
func (v *Conversation) Reach(device mcptt.Device) bool {
	a, status := v.audience, v.audience.listeners[device]
	if status == nil || v.unicastOnly {
		return false
	}
	for _, bearer := range a.pool.Bearers() {
		if v.bearer != "" || !slices.Contains(status.Bearers, bearer.TMGI) {
			continue
		}
		if subchannel, free := a.pool.Take(a.Group, bearer.TMGI); free && !v.name(bearer, subchannel) {
			a.pool.Give(a.Group)
		}
	}
	if v.bearer == "" || !slices.Contains(status.Bearers, v.bearer) {
		return false
	}
	if v.t16.IsZero() {
		v.t15, v.t16, v.t17 = a.Now.Add(v.timers().T15), a.Now.Add(v.timers().T16), time.Time{}
		a.SetSubchannel(v.media, v.subchannel)
		a.SendMulticast(v.media, v.mapping)
	}
	return true
}

// name writes the messages that map and unmap a subchannel, and reports whether it could.
func (v *Conversation) name(bearer mcptt.MulticastBearer, subchannel mcptt.Subchannel) bool {
	_, audio := part.LinesOf(bearer)
	at := slices.Index(bearer.Subchannels, subchannel)
	tmgi, err := hex.DecodeString(string(bearer.TMGI))
	if err != nil || at < 0 || audio[at] >= maxLine {
		return false
	}
	named := floor.Subchannel{AudioLine: uint8(audio[at]), AudioPort: subchannel.Audio.Port(), Address: subchannel.Audio.Addr().Unmap()} //nolint:gosec // It is below maxLine.
	floorAt, group := subchannel.Audio, v.audience.Group
	if part.HasFloorPort(subchannel) {
		named.FloorLine, named.FloorPort, floorAt = named.AudioLine+1, subchannel.Floor.Port(), subchannel.Floor
	}
	mapping, err := (&floor.BearerMessage{Type: floor.TypeMapGroup, SSRC: v.source, Group: group, TMGI: tmgi, Subchannel: named}).Marshal()
	if err != nil {
		return false
	}
	unmapping, _ := (&floor.BearerMessage{Type: floor.TypeUnmapGroup, SSRC: v.source, Group: group}).Marshal() // It is a part of the other.
	v.loan = loan{
		bearer: bearer.TMGI, subchannel: subchannel,
		mapping: part.Datagram{To: bearer.Control, Packet: mapping}, unmapping: part.Datagram{To: floorAt, Packet: unmapping},
	}
	return true
}

// AddSessionless notes a leg that was invited by multicast, and returns its description.
func (v *Conversation) AddSessionless(leg mcptt.LegID) mcptt.Media {
	v.sessionless[leg] = true
	return mcptt.Media{Speech: v.subchannel.Speech}
}

// Sessionless reports whether a leg was invited by multicast.
func (v *Conversation) Sessionless(leg mcptt.LegID) bool { return v.sessionless[leg] }

// HasSessionless reports whether any was.
func (v *Conversation) HasSessionless() bool { return len(v.sessionless) > 0 }

// Remove forgets a leg.
func (v *Conversation) Remove(leg mcptt.LegID) {
	delete(v.listening, leg)
	delete(v.sessionless, leg)
}

// SetListening says whether a leg takes the subchannel, and reports whether that is news.
func (v *Conversation) SetListening(leg mcptt.LegID, listening bool) bool {
	if v.listening[leg] == listening {
		return false
	}
	if v.listening[leg] = true; !listening {
		delete(v.listening, leg)
	}
	v.audience.SetListening(v.media, leg, listening)
	return true
}

// NoteFloor is TS 24.380 10.2.3.2 to 10.2.3.4. It reports whether a message has anywhere
// to go.
func (v *Conversation) NoteFloor(send *floor.Send) bool {
	if !v.mapped() {
		return true
	}
	v.t15 = v.audience.Now.Add(v.timers().T15)
	nowhere := !send.Multicast && len(send.To) == 1 && v.sessionless[send.To[0]]
	if send.Multicast || nowhere {
		v.floor = slices.Clone(send.Packet)
	}
	v.retell = v.retell || nowhere
	return !nowhere
}

// hasAudience reports whether anyone in the call takes its subchannel, or gets its Maps
// and so may come to.
func (v *Conversation) hasAudience(inCall func(mcptt.Device) bool) bool {
	for device, status := range v.audience.listeners {
		if slices.Contains(status.Bearers, v.bearer) && inCall(device) {
			return true
		}
	}
	return len(v.listening)+len(v.sessionless) > 0
}

// Expire is TS 24.380 10.2.3.6 to 10.2.3.10. It returns the legs that are to go back to
// unicast.
func (v *Conversation) Expire(inCall func(mcptt.Device) bool) (unmapped []mcptt.LegID) {
	a, timers := v.audience, v.timers()
	switch {
	case !deadline.Due(v.Deadline(), a.Now):
	case deadline.Due(v.t17, a.Now) && v.c17 >= timers.C17:
		v.End()
	case deadline.Due(v.t17, a.Now):
		v.unmap()
	case !v.hasAudience(inCall):
		v.release()
	case !deadline.Due(v.t15, a.Now):
		v.t16 = a.Now.Add(timers.T16)
		if a.SendMulticast(v.media, v.mapping); v.retell {
			v.retell = false
			a.SendFloor(v.media, slices.Sorted(maps.Keys(v.sessionless)), v.floor, true)
		}
	case v.HasSessionless(): // They have no other way to hear the call.
		v.t15 = a.Now.Add(timers.T15)
	case len(v.listening) == 0:
		v.release()
	default:
		v.t15, v.t16, v.c17, v.floor = time.Time{}, time.Time{}, 0, nil
		v.unmap()
		return slices.Sorted(maps.Keys(v.listening))
	}
	return nil
}

func (v *Conversation) unmap() {
	v.audience.SendMulticast(v.media, v.unmapping)
	v.t17, v.c17 = v.audience.Now.Add(v.timers().T17), v.c17+1
}

func (v *Conversation) release() {
	v.audience.SetSubchannel(v.media, mcptt.Subchannel{})
	v.audience.pool.Give(v.audience.Group)
	v.loan = loan{}
}

// End is TS 24.380 10.2.3.11.
func (v *Conversation) End() {
	if v.bearer != "" {
		v.unmap()
		v.release()
	}
}

// Refused keeps the call on unicast for good. It reports whether it had a subchannel.
func (v *Conversation) Refused() bool {
	if v.bearer == "" {
		return false
	}
	v.unicastOnly = true
	v.release()
	return true
}
