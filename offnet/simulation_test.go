package offnet

import (
	"container/heap"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
)

var seeds = flag.Int("seeds", 4, "how many seeds the simulation runs")

const (
	simRadios   = 50
	simLoss     = 0.3
	simMaxDelay = 30 * ms
	simTFE1     = 30 * time.Second
	// simReach is how long a radio must be in reach of an alert to have heard it.
	// Its 16 announcements are all lost with a chance of 4 in a billion.
	simReach = 80 * time.Second
)

// node is a radio, with what its user has seen. The checks use only that.
type node struct {
	*Radio
	index     int
	partition int
	joined    map[netip.AddrPort]bool
	wake      time.Time

	alerts    map[mcptt.UserID]bool
	everHeard map[mcptt.UserID]bool
	alerting  bool
	cancelled time.Time
	call      CallStatus
	floor     FloorStatus
	played    map[mcptt.SSRC]bool
}

type arrival struct {
	at       time.Time
	to       *node
	datagram *Datagram // nil for a timer
}

type arrivals []arrival

func (a arrivals) Len() int           { return len(a) }
func (a arrivals) Less(i, j int) bool { return a[i].at.Before(a[j].at) }
func (a arrivals) Swap(i, j int)      { a[i], a[j] = a[j], a[i] }
func (a *arrivals) Push(x any)        { *a = append(*a, x.(arrival)) }
func (a *arrivals) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}

// world is radios on a link that loses, delays, reorders, repeats and echoes.
type world struct {
	*testing.T
	random  *rand.Rand
	now     time.Time
	nodes   []*node
	byUser  map[mcptt.UserID]*node
	pending arrivals
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{T: t, random: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(int64(epoch), 0), byUser: map[mcptt.UserID]*node{}}
	users := make([]mcptt.UserID, simRadios)
	for i := range users {
		users[i] = mcptt.UserID(fmt.Sprint("tel:", i))
	}
	doc := fireGroup(users...)
	doc.OffNetwork.Queueing = seed%2 == 0
	for i, user := range users {
		radio, err := NewRadio(RadioConfig{
			Profile: &group.Profile{User: user, Rights: group.AllRights}, Groups: []*group.Group{doc},
			// No talk limit may settle what the protocol does not.
			Service: &group.Service{OffNetwork: group.OffNetworkService{TalkLimit: time.Hour}},
			Random:  rand.NewPCG(seed, uint64(i+1)), Address: netip.AddrFrom4([4]byte{10, 0, 0, byte(i + 1)}),
		})
		require.NoError(t, err)
		n := &node{
			Radio: radio, index: i, joined: map[netip.AddrPort]bool{},
			alerts: map[mcptt.UserID]bool{}, everHeard: map[mcptt.UserID]bool{}, played: map[mcptt.SSRC]bool{},
		}
		w.nodes, w.byUser[user] = append(w.nodes, n), n
		w.do(n, SwitchOn{})
	}
	return w
}

func (w *world) do(n *node, in Input) { w.carryOut(n, n.Step(w.now, in)) }

func (w *world) carryOut(n *node, effects []Effect) {
	for _, effect := range effects {
		switch e := effect.(type) {
		case *Join:
			require.False(w, n.joined[e.Address], "joined twice")
			n.joined[e.Address] = true
		case *Leave:
			require.True(w, n.joined[e.Address], "left without joining")
			delete(n.joined, e.Address)
		case *Send:
			w.transmit(n, e.Packet)
		case *Refused:
			require.ErrorIs(w, e.Err, ErrWrongState)
		case *EmergencyChanged:
			n.alerting, n.cancelled = e.Active, w.now
		case *AlertHeard:
			n.alerts[e.User], n.everHeard[e.User] = true, true
		case *AlertEnded:
			delete(n.alerts, e.User)
		case *CallChanged:
			if e.Call == fireCall {
				if n.call = e.CallStatus; e.State == CallEnded {
					n.floor = FloorStatus{}
				}
			}
		case *FloorChanged:
			if e.Call == fireCall {
				n.floor = e.FloorStatus
			}
		case *Speech:
			n.played[e.Source] = true
		}
	}
	if next := n.Deadline(); !next.IsZero() && (n.wake.IsZero() || next.Before(n.wake)) {
		n.wake = next
		heap.Push(&w.pending, arrival{at: next, to: n})
	}
}

func (w *world) transmit(from *node, packet Packet) {
	datagram := &Datagram{From: from.config.Address, To: packet.To.Address, Payload: packet.Payload}
	for _, n := range w.nodes {
		if n.partition != from.partition || !n.joined[datagram.To] || w.random.Float64() < simLoss {
			continue
		}
		for copies := 1 + w.random.IntN(50)/49; copies > 0; copies-- {
			heap.Push(&w.pending, arrival{w.now.Add(time.Duration(w.random.Int64N(int64(simMaxDelay)))), n, datagram})
		}
	}
}

// run lets time pass, and calls tick every 100 ms.
func (w *world) run(d time.Duration, tick func()) {
	for end := w.now.Add(d); w.now.Before(end); {
		next := w.now.Add(100 * ms)
		for len(w.pending) > 0 && !w.pending[0].at.After(next) {
			a := heap.Pop(&w.pending).(arrival)
			w.now = a.at
			if a.datagram != nil && a.to.joined[a.datagram.To] {
				w.do(a.to, *a.datagram)
			} else if a.datagram == nil && a.at.Equal(a.to.wake) {
				a.to.wake = time.Time{}
				w.carryOut(a.to, a.to.Expire(w.now))
			}
		}
		w.now = next
		w.checkCancelledAlerts()
		if tick != nil {
			tick()
		}
	}
}

func (w *world) checkCancelledAlerts() {
	for _, n := range w.nodes {
		for user := range n.alerts {
			if origin := w.byUser[user]; !origin.alerting && w.now.Sub(origin.cancelled) > simTFE1+simMaxDelay {
				w.Fatalf("%s holds the alert of %s %v after its cancel", n.user, user, w.now.Sub(origin.cancelled))
			}
		}
	}
}

func (w *world) split(partitions int) {
	for _, n := range w.nodes {
		n.partition = w.random.IntN(partitions)
	}
}

func (w *world) speak() {
	for _, n := range w.nodes {
		if n.floor.State == FloorGranted {
			w.do(n, Speak{Call: fireCall, Frame: frame})
		}
	}
}

// act has a random user do a random thing. The first six raise the alerts.
func (w *world) act() {
	n, other := w.nodes[w.random.IntN(simRadios)], w.nodes[w.random.IntN(simRadios)]
	callType := mcptt.CallType(w.random.IntN(3))
	switch w.random.IntN(40) {
	case 0, 1:
		w.do(w.nodes[n.index%6], RaiseAlert{Group: fire})
	case 2:
		w.do(w.nodes[n.index%6], CancelAlert{EndGroupEmergency: callType == mcptt.Normal})
	case 3:
		w.do(n, StartCall{Call: fireCall, Type: callType})
	case 4:
		w.do(n, SetCallType{Call: fireCall, Type: callType})
	case 5:
		w.do(n, Hangup{Call: fireCall})
	case 6, 7, 8:
		w.do(n, Press{Call: fireCall, Priority: mcptt.FloorPriority(callType)})
	case 9, 10:
		for _, n := range w.nodes {
			if n.floor.State == FloorGranted || n == other {
				w.do(n, letGo)
			}
		}
	case 11:
		if n != other {
			w.do(n, StartCall{Call: Call{User: other.user}, Address: other.config.Address})
		}
	}
	if w.random.IntN(4) == 0 {
		w.speak()
	}
}

// checkReach holds the partitions still, and then wants every alert known in its own.
func (w *world) checkReach() {
	w.do(w.nodes[0], RaiseAlert{Group: fire})
	for _, n := range w.nodes {
		clear(n.everHeard)
		for user := range n.alerts {
			n.everHeard[user] = true
		}
	}
	w.run(simReach, nil)
	for _, origin := range w.nodes {
		for _, n := range w.nodes {
			if origin.alerting && n != origin && n.partition == origin.partition {
				require.True(w, n.everHeard[origin.user], "%s never heard the alert of %s", n.user, origin.user)
			}
		}
	}
}

// disagreement says how the radios are not yet in one call with one talker.
func (w *world) disagreement() string {
	first := w.nodes[0]
	talker := w.byUser[first.floor.Talker]
	if talker == nil || talker.floor.State != FloorGranted {
		return fmt.Sprintf("%s knows no talker: %+v", first.user, first.floor)
	}
	for _, n := range w.nodes {
		switch {
		case n.call != first.call || n.call.State != CallActive || n.groups[0].call.id != first.groups[0].call.id:
			return fmt.Sprintf("%s is in %+v, and %s in %+v", first.user, first.call, n.user, n.call)
		case n.floor.Talker != talker.user:
			return fmt.Sprintf("%s talks, and %s sees %+v", talker.user, n.user, n.floor)
		}
	}
	return ""
}

// heal joins the partitions, each with a talker who keeps the button pressed.
func (w *world) heal() time.Duration {
	for _, n := range w.nodes {
		if n.call.State == CallEnded {
			w.do(n, StartCall{Call: fireCall})
		}
	}
	w.run(time.Second, nil)
	pressed := map[int]bool{}
	for _, n := range w.nodes {
		if !pressed[n.partition] {
			pressed[n.partition] = true
			w.do(n, press)
		}
	}
	w.run(5*time.Second, w.speak)
	w.split(1)
	healed := w.now
	for w.disagreement() != "" {
		require.Less(w, w.now.Sub(healed), 3*time.Minute, w.disagreement())
		w.run(time.Second, nil)
		w.speak()
	}
	return w.now.Sub(healed)
}

func TestSimulation(t *testing.T) {
	var slowest time.Duration
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := newWorld(t, seed)
			for range 3 {
				w.split(2 + w.random.IntN(3))
				w.run(20*time.Second, w.act)
			}
			w.checkReach()
			slowest = max(slowest, w.heal())

			for _, n := range w.nodes {
				clear(n.played)
			}
			w.run(3*time.Second, w.speak)
			require.Empty(t, w.disagreement())
			for _, n := range w.nodes {
				require.Equal(t, n.floor.State != FloorGranted, len(n.played) == 1, "%s plays %v", n.user, n.played)
			}

			w.split(2)
			for _, n := range w.nodes[:6] {
				w.do(n, CancelAlert{})
			}
			w.run(simTFE1+time.Second, nil)
		})
	}
	t.Logf("the slowest of %d seeds converged %v after healing", *seeds, slowest)
}
