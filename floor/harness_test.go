package floor_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
)

const (
	alice mcptt.LegID = iota + 1
	bob
	carol
	dave
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func user(leg mcptt.LegID) mcptt.UserID {
	return mcptt.UserID("sip:" + []string{"", "alice", "bob", "carol", "dave", "erin", "frank"}[leg] + "@mcx.example")
}

func short(id mcptt.UserID) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(string(id), "sip:"), "@")
	return name
}

func marshal(t testing.TB, m floor.Message) []byte {
	t.Helper()
	packet, err := m.Marshal()
	require.NoError(t, err)
	return packet
}

type machine interface {
	Step(time.Time, floor.Input) []floor.Effect
	Expire(time.Time) []floor.Effect
	Deadline() time.Time
}

// script drives a machine and compares its effects with a transcript. Each step
// is also made on a copy restored from JSON, which must do the same.
//
// A transcript writes a message as Type(details)>legs. After the type, G marks a
// dual floor and ! a wish for an acknowledgement; * after the legs is multicast.
type script struct {
	t       *testing.T
	now     time.Time
	machine machine
	restore func() machine
	sent    []floor.Message // by the last step
	effects []floor.Effect
}

func viaJSON[T any](t *testing.T, state T) *T {
	stored, err := json.Marshal(state)
	require.NoError(t, err)
	restored := new(T)
	require.NoError(t, json.Unmarshal(stored, restored))
	return restored
}

func (s *script) run(step func(machine) []floor.Effect) string {
	s.t.Helper()
	twin := s.restore()
	ofTwin := s.describe(step(twin))
	s.effects = step(s.machine)
	got := s.describe(s.effects)
	require.Equal(s.t, got, ofTwin, "the restored copy")
	require.Equal(s.t, s.machine.Deadline(), twin.Deadline(), "the restored copy")
	return got
}

func (s *script) do(inputs ...floor.Input) (transcript string) {
	s.t.Helper()
	for _, in := range inputs {
		transcript = s.run(func(m machine) []floor.Effect { return m.Step(s.now, in) })
	}
	return transcript
}

func (s *script) step(in floor.Input, want string) {
	s.t.Helper()
	require.Equal(s.t, want, s.do(in))
}

// expire requires the next timer to be that far away, and fires it.
func (s *script) expire(after time.Duration, want string) {
	s.t.Helper()
	require.Equal(s.t, after, s.machine.Deadline().Sub(s.now), "time to the next timer")
	s.now = s.now.Add(after)
	require.Equal(s.t, want, s.run(func(m machine) []floor.Effect { return m.Expire(s.now) }))
}

func (s *script) packet(from mcptt.LegID, m floor.Message) floor.Packet {
	return floor.Packet{From: from, Data: marshal(s.t, m)}
}

func (s *script) describe(effects []floor.Effect) string {
	s.sent = nil
	var words []string
	for _, e := range effects {
		send, ok := e.(*floor.Send)
		if !ok {
			words = append(words, describeNotice(e))
			continue
		}
		var m floor.Message
		require.NoError(s.t, m.Unmarshal(send.Packet))
		s.sent = append(s.sent, m)
		word := describeMessage(&m) + ">" + describeLegs(send.To)
		if send.Multicast {
			word += "*"
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

func describeLegs(legs []mcptt.LegID) string {
	var initials string
	for _, leg := range slices.Sorted(slices.Values(legs)) {
		initials += short(user(leg))[:1]
	}
	return initials
}

func describeMessage(m *floor.Message) string {
	word := strings.NewReplacer("Floor", "", "Queue Position", "Position", "Info", "", " ", "").Replace(m.Type.String())
	if m.Indicator.Has(floor.IndicatorDualFloor) {
		word += "G"
	}
	if m.AckRequired {
		word += "!"
	}
	switch m.Type {
	case floor.TypeTaken:
		return fmt.Sprintf("%s(%s)", word, short(m.GrantedParty))
	case floor.TypeReleaseMultiTalker:
		return fmt.Sprintf("Left(%s)", short(m.User))
	case floor.TypeDeny, floor.TypeRevoke:
		return fmt.Sprintf("%s(%d)", word, uint16(m.Deny)+uint16(m.Revoke))
	case floor.TypeQueuePositionInfo:
		return fmt.Sprintf("%s(%d)", word, m.Queue[0].Position)
	case floor.TypeAck:
		return fmt.Sprintf("%s(%d)", word, m.Acked.Value)
	case floor.TypeQueuedRequests:
		if m.Result.Present {
			return fmt.Sprintf("CancelResult(%d)", m.Result.Value)
		}
		return []string{"Cancel", "", "Cancelled"}[m.Purpose.Value]
	}
	return word
}

func describeNotice(e floor.Effect) string {
	switch e := e.(type) {
	case *floor.Talkers:
		var talkers []string
		for _, talker := range e.Talkers {
			talkers = append(talkers, strings.TrimSuffix(describeLegs([]mcptt.LegID{talker.Leg})+"-"+describeLegs(talker.Except), "-"))
		}
		return "talkers[" + strings.Join(talkers, ",") + "]"
	case *floor.Taken:
		return fmt.Sprintf("taken(%s)", short(e.User))
	case *floor.TalkerLeft:
		return fmt.Sprintf("left(%s)", short(e.User))
	case *floor.Denied:
		return fmt.Sprintf("denied(%d)", e.Cause)
	case *floor.Revoked:
		return fmt.Sprintf("revoked(%d)", e.Cause)
	case *floor.Queued:
		return fmt.Sprintf("queued(%d)", e.Position)
	case *floor.TimedOut:
		return fmt.Sprintf("timedout(%d)", e.Message)
	case *floor.CancelAnswered:
		return fmt.Sprintf("cancelled(%d)", e.Result)
	}
	return strings.ToLower(strings.TrimPrefix(fmt.Sprintf("%T", e), "*floor."))
}

// call is a script for a server.
type call struct {
	script
	server *floor.Server
}

func member(leg mcptt.LegID) floor.Join {
	return floor.Join{Leg: leg, User: user(leg), Options: mcptt.FloorOptions{Queueing: true}, AudioSSRC: 0xa0 + mcptt.SSRC(leg)}
}

func with(leg mcptt.LegID, change func(*floor.Join)) floor.Join {
	join := member(leg)
	change(&join)
	return join
}

// newCall joins the members, or by default alice, bob and carol.
func newCall(t *testing.T, config floor.ServerConfig, members ...floor.Join) *call {
	server, err := floor.NewServer(config)
	require.NoError(t, err)
	c := &call{script{t: t, now: epoch, machine: server}, server}
	c.restore = func() machine {
		config.State = viaJSON(t, server.Snapshot())
		twin, err := floor.NewServer(config)
		require.NoError(t, err)
		return twin
	}
	if members == nil {
		members = []floor.Join{member(alice), member(bob), member(carol)}
	}
	for _, join := range members {
		c.do(join)
	}
	return c
}

func (c *call) request(leg mcptt.LegID) floor.Packet {
	return c.packet(leg, floor.Message{Type: floor.TypeRequest})
}

func (c *call) release(leg mcptt.LegID) floor.Packet {
	return c.packet(leg, floor.Message{Type: floor.TypeRelease})
}

// talk sends speech each second, and requires that no timer fires before the end.
func (c *call) talk(leg mcptt.LegID, seconds int) {
	c.t.Helper()
	for range seconds {
		c.step(floor.Speech{From: leg}, "")
		require.Greater(c.t, c.server.Deadline().Sub(c.now), time.Second)
		c.now = c.now.Add(time.Second)
	}
}

func emergency(leg mcptt.LegID) floor.SetRank { return floor.SetRank{Leg: leg, Rank: mcptt.Emergency} }
func peril(leg mcptt.LegID) floor.SetRank     { return floor.SetRank{Leg: leg, Rank: mcptt.ImminentPeril} }
