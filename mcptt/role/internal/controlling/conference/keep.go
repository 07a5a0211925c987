package conference

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/internal/deadline"
	"github.com/mcptt-go/sdk/internal/leg"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// A priority call is kept in a piece for the call, one for its floor, and one for each leg, so
// that no change costs more in a larger call.
const (
	callPiece  = "call"
	floorPiece = "floor"

	// floorDelay is how long the floor's record may be out of date. It keeps the writing out of
	// the step that grants the floor.
	floorDelay = 10 * time.Millisecond
	// heartbeat is how often the call's record is renewed, so that its age tells how long the
	// server was down.
	heartbeat = time.Minute
	// legsPerStep keeps a step that writes legs short enough for a floor request to wait.
	legsPerStep = 64
)

type callRecord struct {
	setting
	At   time.Time
	TNG3 time.Time `json:",omitzero"`
	// Rules list only the members of a private call, or the initiator. They serve until the
	// directory answers.
	Rules group.Rules
	Left  []mcptt.Device `json:",omitzero"`
}

type floorRecord struct {
	Call  mcptt.CallID
	State floor.ServerState
}

type legRecord struct {
	Call      mcptt.CallID
	ID        mcptt.LegID
	Leg       leg.Leg[mcptt.CallType]
	Device    mcptt.Device
	User      mcptt.UserID
	Rights    group.Member
	AudioSSRC mcptt.SSRC `json:",omitzero"`
	Stated    mcptt.CallType
	Doubted   bool `json:",omitzero"`
}

// keeping is how far the records of a call are behind it.
type keeping struct {
	// callAt, floorAt and legsAt are when those are next written. callAt is zero while the
	// call is not kept.
	callAt, floorAt, legsAt time.Time
	unkept                  []*member
	// left are the devices that chose not to be in the call, which a restart does not invite.
	left   map[mcptt.Device]bool
	moving bool
	// provisional is true while the call runs by the rules that were kept with it.
	provisional bool
	// recallUntil keeps a resumed call open while nobody is in it.
	recallUntil time.Time
}

func (k *keeping) deadline() time.Time {
	return deadline.Earliest(k.callAt, k.floorAt, k.legsAt, k.recallUntil)
}

func (c *Conference) isKept() bool { return c.live != nil && !c.live.callAt.IsZero() }

func (c *Conference) legKey(id mcptt.LegID) mcptt.Key { return c.PieceKey(strconv.Itoa(int(id))) }

// touch notes that a leg may have changed.
func (c *Conference) touch(m *member) {
	if live := c.live; c.isKept() && m.joined && !m.unkept {
		m.unkept, live.unkept = true, append(live.unkept, m)
		live.legsAt = deadline.Earliest(live.legsAt, c.Now.Add(part.KeepDelay))
	}
}

// MediaMoved notes that what the relay holds of the call has changed.
func (c *Conference) MediaMoved() {
	if c.isKept() {
		c.live.callAt = deadline.Earliest(c.live.callAt, c.Now.Add(part.KeepDelay))
	}
}

func (c *Conference) noteLeft(device mcptt.Device, left bool) {
	switch left = left && !c.isLink(device); {
	case left == c.live.left[device]:
		return
	case left:
		c.live.left[device] = true
	default:
		delete(c.live.left, device)
	}
	c.MediaMoved()
}

// keep writes what is due. The call's own record is written at once, in the step that stores
// the emergency: with it a restarted server can at least invite everybody.
func (c *Conference) keep() {
	live := c.live
	if live == nil || !c.KeepsCalls {
		return
	}
	if c.callType() == mcptt.Normal {
		c.forgetCall()
		return
	}
	first := !c.isKept()
	if first || deadline.Due(live.callAt, c.Now) {
		c.keepCall()
	}
	if first {
		for _, m := range c.ordered() {
			c.touch(m)
		}
	}
	if live.floor.TakeChanged() || first {
		live.floorAt = deadline.Earliest(live.floorAt, c.Now.Add(floorDelay))
	}
}

// keepDue is for the timer, so that no request waits for it.
func (c *Conference) keepDue() {
	live := c.live
	if !c.isKept() {
		return
	}
	if deadline.Due(live.floorAt, c.Now) {
		live.floorAt = time.Time{}
		c.Keep(part.Piece{Record: part.Record(c.PieceKey(floorPiece), floorRecord{live.ID, live.floor.Brief()})})
	}
	if !deadline.Due(live.legsAt, c.Now) {
		return
	}
	count := min(len(live.unkept), legsPerStep)
	for _, m := range live.unkept[:count] {
		if m.unkept = false; m.State == leg.Established && !c.sessionless(m) {
			c.keepLeg(m)
		}
	}
	if live.unkept, live.legsAt = live.unkept[count:], c.Now.Add(time.Millisecond); len(live.unkept) == 0 {
		live.unkept, live.legsAt = nil, time.Time{}
	}
}

func (c *Conference) keepCall() {
	live := c.live
	live.callAt = c.Now.Add(heartbeat)
	record := callRecord{setting: live.setting, At: c.Now, TNG3: c.call.Snapshot().TNG3, Rules: *c.rules}
	record.Left = slices.SortedFunc(maps.Keys(live.left), func(a, b mcptt.Device) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.Client, b.Client))
	})
	if record.Rules.Document = nil; !c.Private() {
		record.Rules.Members = map[mcptt.UserID]group.Member{}
		if initiator, listed := c.rules.Member(live.Initiator); listed {
			record.Rules.Members[live.Initiator] = initiator
		}
	}
	c.Keep(part.Piece{Record: part.Record(c.PieceKey(callPiece), record), Media: live.Media})
}

func (c *Conference) keepLeg(m *member) {
	record := legRecord{
		Call: c.live.ID, ID: m.id, Leg: m.Leg, Device: m.device, User: m.user, Rights: c.rules.Members[m.device.User],
		AudioSSRC: m.audioSSRC, Stated: m.stated, Doubted: m.doubted || m.Updating(),
	}
	record.Leg.Pending, m.stored = nil, true
	piece := part.Piece{Record: part.Record(c.legKey(m.id), record)}
	piece.Hold(m.To)
	c.Keep(piece)
}

func (c *Conference) forgetLeg(m *member) {
	if m.stored {
		m.stored = false
		c.Forget(c.legKey(m.id))
	}
}

func (c *Conference) forgetCall() {
	live := c.live
	if !c.isKept() {
		return
	}
	if c.Forget(c.PieceKey(floorPiece)); !live.moving {
		c.Forget(c.PieceKey(callPiece))
	}
	for _, m := range c.ordered() {
		m.unkept = false
		c.forgetLeg(m)
	}
	live.callAt, live.floorAt, live.legsAt, live.unkept = time.Time{}, time.Time{}, time.Time{}, nil
}
