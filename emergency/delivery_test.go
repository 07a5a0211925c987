package emergency_test

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

var (
	alert       = mcptt.Indication{Alert: mcptt.True}
	cancelAlert = mcptt.Indication{Alert: mcptt.False}
)

// crowd is a group whose tells wait in one queue, as they do in a server.
type crowd struct {
	*emergency.Group
	now   time.Time
	queue []*emergency.Tell
	// shown holds the alerts that each device shows.
	shown            map[mcptt.Device]map[mcptt.UserID]bool
	delivered, keeps int
	longest          int
}

// newCrowd makes the last member a dispatcher.
func newCrowd(t *testing.T, size int) *crowd {
	t.Helper()
	c := &crowd{Group: newGroup(t, size, nil), now: groupStart, shown: map[mcptt.Device]map[mcptt.UserID]bool{}}
	document := &group.Group{ID: "sip:fire@mcx.example", Members: map[mcptt.UserID]group.Member{}}
	for n := range size {
		document.Members[member(n).User] = group.Member{Rights: group.AllMemberRights, Dispatcher: n == size-1}
		c.shown[member(n)] = map[mcptt.UserID]bool{}
	}
	c.step(emergency.Documents{Group: document})
	return c
}

func (c *crowd) step(in emergency.GroupInput) { c.take(c.Step(c.now, in)) }

func (c *crowd) take(effects []emergency.GroupEffect) {
	for _, effect := range effects {
		switch effect := effect.(type) {
		case *emergency.Tell:
			c.queue = append(c.queue, effect)
		case *emergency.Keep:
			c.keeps++
		}
	}
	c.longest = max(c.longest, len(c.queue))
}

func (c *crowd) show(tell *emergency.Tell) {
	if c.delivered++; tell.Indication.Alert == mcptt.True {
		c.shown[tell.Device][tell.Indication.Caller] = true
	} else if tell.Indication.Alert == mcptt.False {
		delete(c.shown[tell.Device], tell.Indication.Caller)
	}
}

func (c *crowd) deliver(while func() bool) {
	for len(c.queue) > 0 && while() {
		tell := c.queue[0]
		c.queue = c.queue[1:]
		c.show(tell)
		c.take(answer(c.Group, c.now, tell, emergency.Acknowledged))
	}
}

func (c *crowd) drain() { c.deliver(func() bool { return true }) }

func TestEverybodyPresses(t *testing.T) {
	const size = 300
	c, dispatcher := newCrowd(t, size), member(size-1)
	for n := range size - 1 {
		c.step(from(n, alert))
	}
	require.Equal(t, dispatcher, c.queue[0].Device)

	called := c.Step(c.now, from(size-1, mcptt.Indication{Emergency: mcptt.True}))
	for n := range size - 1 {
		require.Len(t, tellsTo(n, called), 1, "the emergency waits behind no alert")
	}
	c.take(called)

	c.deliver(func() bool { return len(c.shown[dispatcher]) < size-1 })
	require.Less(t, c.delivered, 8*size, "the dispatcher has every alert before the members have more than a few")
	c.drain()
	require.Equal(t, (size-1)*(size-1)+size-1, c.delivered, "nothing is told twice")
	require.Less(t, c.longest, 3*size)
	require.Less(t, c.keeps, c.delivered/16)
	for n := range size - 1 {
		heard, _ := c.Acknowledgements(member(n).User)
		require.Len(t, heard.Heard, size-1)
		record, err := json.Marshal(c.CompactMembers(member(n).User))
		require.NoError(t, err)
		require.Less(t, len(record), 120)
	}
	require.Len(t, c.Members(dispatcher.User)[0].Heard, size)

	for n := range size - 1 {
		c.step(from(n, cancelAlert))
	}
	c.drain()
	for device, shown := range c.shown {
		require.Empty(t, shown, "%v missed a cancel", device)
	}
}

func TestRestoredGroupTellsOnlyWhatWasNotHeard(t *testing.T) {
	forms := map[string]func(*emergency.Group, mcptt.UserID) []emergency.Member{
		"listed": (*emergency.Group).Members, "compact": (*emergency.Group).CompactMembers,
	}
	for name, form := range forms {
		g := newGroup(t, 6, nil)
		for n := range 5 {
			if tell := tellsTo(5, g.Step(groupStart, from(n, alert)))[0]; n != 1 && n != 4 {
				answer(g, groupStart, tell, emergency.Acknowledged)
			}
		}
		restored, err := emergency.NewGroup(emergency.GroupConfig{State: emergency.GroupState{Standing: g.Standing(), Members: form(g, member(5).User)}})
		require.NoError(t, err)
		require.Equal(t, []mcptt.UserID{member(1).User, member(4).User}, callers(tellsTo(5, restored.Expire(groupStart))), name)
	}
}

func callers(tells []*emergency.Tell) (users []mcptt.UserID) {
	for _, tell := range tells {
		users = append(users, tell.Indication.Caller)
	}
	return users
}

func TestPauseIsTheSameForManyAlertsAsForOne(t *testing.T) {
	g, now := newGroup(t, 11, nil), groupStart
	var tells []*emergency.Tell
	for n := range 10 {
		tells = append(tells, tellsTo(10, g.Step(now, from(n, alert)))...)
	}
	for _, seconds := range []time.Duration{1, 2, 4} {
		require.Len(t, tells, 10)
		for _, tell := range tells {
			answer(g, now, tell, emergency.Unanswered)
		}
		now = now.Add(seconds * time.Second)
		require.Equal(t, now, g.Deadline())
		tells = tellsTo(10, g.Expire(now))
	}
}

func TestSignOfLifeEndsThePause(t *testing.T) {
	for name, sign := range map[string]emergency.GroupInput{"alive": emergency.Alive{Device: member(1)}, "a request": from(1, cancelAlert)} {
		for _, failure := range []emergency.Delivery{emergency.Unanswered, emergency.Away} {
			g := newGroup(t, 2, nil)
			g.Step(groupStart, from(1, cancelAlert))
			answer(g, groupStart, tellsTo(1, g.Step(groupStart, from(0, alert)))[0], failure)
			require.Equal(t, []mcptt.UserID{member(0).User}, callers(tellsTo(1, g.Step(groupStart, sign))), name)
		}
	}
}

func TestRefusedAlertKeepsNoOtherFromADevice(t *testing.T) {
	const size = 600 // Each member's window is 1.
	g, now := newGroup(t, size, nil), groupStart
	var tells []*emergency.Tell
	for n := 1; n <= 3; n++ {
		tells = append(tells, tellsTo(0, g.Step(now, from(n, alert)))...)
	}
	var heard []mcptt.UserID
	for try := 0; try < 10 && len(heard) < 2; try++ {
		require.Len(t, tells, 1)
		delivery := emergency.Unanswered
		if caller := tells[0].Indication.Caller; try >= 3 && caller != member(1).User {
			delivery, heard = emergency.Acknowledged, append(heard, caller)
		}
		if tells = tellsTo(0, answer(g, now, tells[0], delivery)); len(tells) == 0 {
			now = now.Add(time.Minute)
			tells = tellsTo(0, g.Expire(now))
		}
	}
	require.ElementsMatch(t, []mcptt.UserID{member(2).User, member(3).User}, heard)
}

func TestCancelWaitsTwoSecondsBehindAnUnansweredAlert(t *testing.T) {
	for _, end := range []emergency.Delivery{emergency.Acknowledged, emergency.Unanswered} {
		g := newGroup(t, 2, nil)
		raise := tellsTo(1, g.Step(groupStart, from(0, alert)))[0]
		require.Empty(t, tellsTo(1, g.Step(groupStart, from(0, cancelAlert))))
		now := groupStart.Add(2 * time.Second)
		require.Equal(t, now, g.Deadline())
		cancel := tellsTo(1, g.Expire(now))
		require.Len(t, cancel, 1)
		require.Empty(t, tellsTo(1, answer(g, now, cancel[0], emergency.Acknowledged)))

		again := tellsTo(1, answer(g, now, raise, end))
		require.Len(t, again, 1, "a retransmission of the alert may have come after the cancel")
		require.Equal(t, mcptt.False, again[0].Indication.Alert)
	}
}

func TestSilentDeviceIsSentABoundedAmount(t *testing.T) {
	g, sent := newGroup(t, 201, nil), 0
	for n := range 200 {
		now := groupStart.Add(time.Duration(n) * time.Second)
		sent += len(tellsTo(200, g.Expire(now))) + len(tellsTo(200, g.Step(now, from(n, alert))))
	}
	require.Equal(t, 512/201+16, sent)
}

// Tells land, and are answered or lost, in any order and after any time.
func TestMembersEndUpShowingWhatStands(t *testing.T) {
	for seed := range uint64(300) {
		random, c := rand.New(rand.NewPCG(seed, 0)), newCrowd(t, 5)
		for range 200 {
			switch n := random.IntN(4); {
			case random.IntN(3) == 0:
				c.step(from(n, mcptt.Indication{Alert: mcptt.FlagOf(random.IntN(2) == 0)}))
			case random.IntN(10) == 0:
				c.step(emergency.Alive{Device: member(4)})
			case random.IntN(8) == 0:
				c.now = c.now.Add(time.Duration(random.IntN(3000)) * time.Millisecond)
				c.take(c.Expire(c.now))
			case len(c.queue) > 0:
				at := random.IntN(len(c.queue))
				tell := c.queue[at]
				c.queue = slices.Delete(c.queue, at, at+1)
				delivery := []emergency.Delivery{emergency.Acknowledged, emergency.Acknowledged, emergency.Unanswered, emergency.NotCarried}[n]
				if delivery == emergency.Acknowledged || random.IntN(2) == 0 {
					c.show(tell)
				}
				c.take(answer(c.Group, c.now, tell, delivery))
			}
		}
		for c.drain(); !c.Deadline().IsZero(); c.drain() {
			c.now = c.now.Add(time.Minute)
			c.take(c.Expire(c.now))
		}
		standing := map[mcptt.UserID]bool{}
		for _, alert := range c.Standing().Alerts {
			standing[alert.User] = true
		}
		require.Equal(t, standing, c.shown[member(4)], "seed %d", seed)
	}
}

func TestRepeatedCancelEndsNothingRaisedAfterIt(t *testing.T) {
	for name, test := range map[string]struct {
		raise, cancel mcptt.Indication
		carrier       emergency.Carrier
	}{
		"alert":               {alert, cancelAlert, emergency.InNotice},
		"emergency":           {mcptt.Indication{Emergency: mcptt.True}, mcptt.Indication{Emergency: mcptt.False}, emergency.InNotice},
		"emergency in a call": {mcptt.Indication{Emergency: mcptt.True}, mcptt.Indication{Emergency: mcptt.False}, emergency.InUpdate},
		"imminent peril":      {mcptt.Indication{ImminentPeril: mcptt.True}, mcptt.Indication{ImminentPeril: mcptt.False}, emergency.InNotice},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGroup(t, 2, nil)
			stands := func() bool { return g.Type() != mcptt.Normal || len(g.Standing().Alerts) > 0 }
			cancel := from(0, test.cancel)
			cancel.Carrier, cancel.Indication.Cancel = test.carrier, 7
			g.Step(groupStart, from(0, test.raise))
			g.Step(groupStart, cancel)
			require.False(t, stands())
			g.Step(groupStart, from(0, test.raise))
			g.Step(groupStart, cancel)
			require.True(t, stands())

			cancel.Indication.Cancel = 8
			g.Step(groupStart, cancel)
			require.False(t, stands(), "another cancel is no repeat")
		})
	}
}

func TestEachDeviceThatReturnsHearsTheCancelThatItMissed(t *testing.T) {
	c, devices := newCrowd(t, 2), []mcptt.Device{member(1), {User: member(1).User, Client: "tablet"}}
	c.shown[devices[1]] = map[mcptt.UserID]bool{}
	c.step(emergency.Enrol{Device: devices[1]})
	c.step(from(0, alert))
	c.drain()
	for _, device := range devices {
		c.step(emergency.Withdraw{Device: device})
	}
	c.step(from(0, cancelAlert))
	for _, device := range devices {
		require.Len(t, c.shown[device], 1)
		c.step(emergency.Enrol{Device: device})
		c.drain()
		require.Empty(t, c.shown[device], device.Client)
	}
}

func TestLateCopyOfAnAlertGetsItsCancelAgainUnlessANewerStands(t *testing.T) {
	c, late := newCrowd(t, 2), from(0, mcptt.Indication{Alert: mcptt.True, Activation: 1})
	c.step(late)
	c.step(from(0, mcptt.Indication{Alert: mcptt.False, Activation: 1}))
	c.drain()
	c.step(late)
	require.Len(t, c.queue, 1)
	require.Equal(t, member(0), c.queue[0].Device)
	require.Equal(t, mcptt.Indication{Alert: mcptt.False, Caller: member(0).User, Activation: 1}, c.queue[0].Indication)

	c.step(from(0, mcptt.Indication{Alert: mcptt.True, Activation: 2}))
	c.drain()
	c.step(late)
	require.Empty(t, c.queue)
}

// The members may remember a state that a lost store does not.
func TestOnlyALoneCancelIsPassedOnWhenNothingStands(t *testing.T) {
	for _, state := range []mcptt.CallType{mcptt.Emergency, mcptt.ImminentPeril} {
		asked, want := state.Indication(mcptt.False), state.Indication(mcptt.False)
		want.Caller = member(0).User
		tells := tellsTo(1, newGroup(t, 2, nil).Step(groupStart, from(0, asked)))
		require.Len(t, tells, 1)
		require.Equal(t, want, tells[0].Indication)

		asked.Alert = mcptt.False
		tells = tellsTo(1, newGroup(t, 2, nil).Step(groupStart, from(0, asked)))
		require.Len(t, tells, 1)
		require.Equal(t, mcptt.Indication{Alert: mcptt.False, Caller: member(0).User}, tells[0].Indication)
	}
}
