package conference

import (
	"slices"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/call"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

const (
	// maxOutage is the age past which a kept call is over. Its members have long given it up.
	maxOutage = heartbeat + 4*time.Minute
	// recallWindow is how long a resumed call waits for its first member, who may have to
	// connect again.
	recallWindow = 30 * time.Second
)

// kept is what an earlier run has stored of a call.
type kept struct {
	callRecord
	floor floorRecord
	// legs are those that can go on, and hasPorts is true if the call's media can.
	legs     []legRecord
	hasPorts bool
	lastLeg  mcptt.LegID
	moved    bool
}

// read takes the pieces, and deletes those that no leg will own.
func (c *Conference) read(whole, broken []mcptt.Record) *kept {
	k, members := &kept{}, map[mcptt.UserID]group.Member{}
	for i, record := range slices.Concat(whole, broken) {
		var err error
		var l legRecord
		switch part.PieceName(record.Key) {
		case callPiece:
			k.callRecord, err = part.Read[callRecord](record)
			k.hasPorts = i < len(whole) && k.Media != 0
		case floorPiece:
			k.floor, err = part.Read[floorRecord](record)
		default:
			if l, err = part.Read[legRecord](record); err == nil {
				members[l.Device.User], k.lastLeg = l.Rights, max(k.lastLeg, l.ID)
			}
		}
		if err == nil && l.Leg.State == leg.Established && i < len(whole) {
			k.legs = append(k.legs, l)
		} else if err != nil || l.ID != 0 {
			c.Forget(record.Key)
		}
	}
	for user, member := range k.Rules.Members {
		members[user] = member
	}
	k.Rules.Members = members
	slices.SortFunc(k.legs, func(a, b legRecord) int { return int(a.ID) - int(b.ID) })
	return k
}

// Resume goes on with the call of an earlier run, and returns the rules that were kept with it;
// nil if the call is over. See role.Resume.
func (c *Conference) Resume(whole, broken []mcptt.Record, moved bool) *group.Rules {
	k := c.read(whole, broken)
	if k.moved = moved; k.hasPorts {
		c.Reopened(k.Media)
	}
	noGroup := !c.Private() && c.rules == nil && !c.Unavailable
	over := k.ID == "" || c.callType() == mcptt.Normal || c.Now.Sub(k.At) > maxOutage || noGroup
	if c.rules == nil && !over {
		c.rules = &k.Rules
	}
	if over || !k.hasPorts || !c.restore(k) {
		c.discard(k)
		if over {
			return nil
		}
		c.step(call.SetRules{Rules: c.rules})
		c.reopening, c.openingMedia = k, c.OpenMedia()
	}
	return &k.Rules
}

// discard ends all that was restored of a call.
func (c *Conference) discard(k *kept) {
	for _, l := range k.legs {
		c.endKept(l)
	}
	c.Forget(c.PieceKey(floorPiece))
	if c.Forget(c.PieceKey(callPiece)); k.hasPorts {
		c.CloseMedia(k.Media)
	}
}

func (c *Conference) endKept(l legRecord) {
	c.Request(leg.With(l.Leg.To, &mcptt.Bye{}))
	c.Forget(c.legKey(l.ID))
}

// restore brings the call back on its old ports. It reports false, having done nothing, if the
// records do not fit together.
func (c *Conference) restore(k *kept) bool {
	state := call.GroupState{Type: c.callType(), LastLeg: k.lastLeg, Urgent: !c.Private(), TNG3: k.TNG3}
	var kept, stale []legRecord
	for _, l := range k.legs {
		if l.Call == k.ID && (c.Private() || c.desk.State().Affiliated(l.Device)) {
			kept, state.Legs = append(kept, l), append(state.Legs, call.Leg{ID: l.ID, Device: l.Device, State: call.Joined})
		} else {
			stale = append(stale, l)
		}
	}
	var floorState *floor.ServerState
	if k.floor.Call == k.ID {
		floorState = &k.floor.State
	}
	machine, err := call.NewGroup(call.GroupConfig{Rules: c.rules, State: state})
	if err != nil || c.start(k.setting, floorState) != nil {
		return false
	}
	c.call = machine
	for _, l := range stale {
		c.endKept(l)
	}
	for _, l := range kept {
		m := &member{
			Leg: l.Leg, id: l.ID, device: l.Device, user: l.User, audioSSRC: l.AudioSSRC, stated: l.Stated, doubted: l.Doubted,
			joined: true, stored: true, rank: c.desk.State().Rank(l.User),
		}
		c.add(m)
		c.setLeg(m)
	}
	c.restoreFloor(floorState)
	c.goOn(k)
	return true
}

func (c *Conference) restoreFloor(state *floor.ServerState) {
	c.stepFloor(floor.Restarted{})
	c.stepFloor(floor.SetCallType{Type: c.callType()})
	if state != nil {
		for _, holder := range state.Members {
			if c.live.members[holder.Leg] == nil {
				c.stepFloor(floor.Leave{Leg: holder.Leg})
			}
		}
	}
	for _, m := range c.ordered() {
		c.stepFloor(c.floorJoin(m))
	}
	c.letAllTalk()
}

// reopened starts the call anew, on other ports.
func (c *Conference) reopened(k *kept, media part.MediaID, endpoint mcptt.Endpoint) {
	if !endpoint.Audio.IsValid() {
		return
	}
	k.ID, k.Media, k.Endpoint = c.NewCallID(), media, part.DescribeAt(endpoint, mcptt.Media{Endpoint: k.Endpoint}).Endpoint
	if c.start(k.setting, nil) != nil {
		c.CloseMedia(media)
		return
	}
	c.goOn(k)
}

func (c *Conference) goOn(k *kept) {
	live := c.live
	for _, device := range k.Left {
		live.left[device] = true
	}
	live.provisional = c.Rules == nil && !c.Private()
	if len(live.members) == 0 {
		live.recallUntil = c.Now.Add(recallWindow)
	}
	if !k.moved || c.IsAdHoc() { // Nobody affiliates to an ad hoc group at its new server.
		c.recall()
	}
	c.step(call.SetRules{Rules: c.rules}) // Some may have lost their membership meanwhile.
	for _, m := range c.ordered() {
		c.restate(m)
	}
}

// recall invites those who belong in the call, and are not in it.
func (c *Conference) recall() {
	devices := c.desk.State().Devices()
	if c.Private() {
		devices = []mcptt.Device{{User: c.User}, {User: c.Partner}}
	}
	c.bring(slices.DeleteFunc(slices.Clone(devices), func(device mcptt.Device) bool { return c.live.left[device] }))
}

func (c *Conference) bring(devices []mcptt.Device) {
	if devices = c.withPlace(devices); c.call.Running() {
		c.step(call.Bring{Devices: devices})
	} else {
		c.step(call.Recall{Devices: devices})
	}
}

// stopRecalling ends a resumed call that nobody has joined or is being invited to.
func (c *Conference) stopRecalling() {
	if c.live == nil {
		return
	}
	if c.live.recallUntil = (time.Time{}); !c.call.Running() {
		c.end()
	}
}
