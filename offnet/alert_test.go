package offnet

import (
	"encoding/json"
	"fmt"
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/offnet/monp"
)

func alertOf(user mcptt.UserID) monp.Message {
	return monp.Message{Type: monp.GroupEmergencyAlert, Originator: user, Organization: "South Fire"}
}

func answer(kind monp.Type, originator, sender mcptt.UserID) monp.Message {
	return monp.Message{Type: kind, Group: fire, Originator: originator, Sender: sender}
}

// TS 24.379 12.2.3.1, 12.2.3.2
func TestAlertE2Repeats(t *testing.T) {
	b := newBench(t).do(RaiseAlert{Group: fire})
	want := monp.Message{Type: monp.GroupEmergencyAlert, Group: fire, Originator: alice, Organization: "North Fire"}
	require.Equal(t, want, b.sent(monp.GroupEmergencyAlert))
	require.Equal(t, Channel{netip.MustParseAddrPort("239.255.88.1:8809"), 0xabcdef}, one[*Send](b).To)
	require.EqualValues(t, 3, one[*Send](b).Priority)
	require.Equal(t, &EmergencyChanged{Active: true, Alerts: []mcptt.GroupID{fire}}, one[*EmergencyChanged](b))
	require.Empty(t, b.Calls(), "an alert alone does not put the group in emergency")

	b.do(SetLocation{Location: Location{Position: &mcptt.Position{Latitude: -33.5, Longitude: 151.25}}})
	b.refuses(SetLocation{Location: Location{Position: &mcptt.Position{Latitude: math.NaN()}}}, ErrInvalid)
	b.wait(5*time.Second - ms).sent()
	want.Location = []byte("geo:-33.500000,151.250000")
	require.Equal(t, want, b.wait(ms).sent(monp.GroupEmergencyAlert))
	require.Len(t, b.wait(time.Hour).effects, 720)
	require.Empty(t, b.hear(want).effects, "own echo")
	b.hear(answer(monp.GroupEmergencyAlertCancel, alice, bob))
	require.True(t, b.Snapshot().Emergency, "only the user ends her own state")
}

func TestAlertListsWhoAcknowledged(t *testing.T) {
	b := newBench(t).do(RaiseAlert{Group: fire})
	require.Equal(t, bob, one[*AlertAcknowledged](b.hear(answer(monp.GroupEmergencyAlertAck, alice, bob))).By)
	require.Empty(t, b.hear(answer(monp.GroupEmergencyAlertAck, alice, bob)).effects)
	require.Empty(t, b.hear(answer(monp.GroupEmergencyAlertAck, dave, carol)).effects)
	require.Equal(t, []OwnAlert{{fire, []mcptt.UserID{bob}}}, b.Snapshot().Raised)
	for i := range 1000 {
		b.hear(answer(monp.GroupEmergencyAlertAck, alice, mcptt.UserID(fmt.Sprint("tel:", i))))
	}
	one[*AlertAcknowledged](b.hear(answer(monp.GroupEmergencyAlertAck, alice, carol)))
	require.Len(t, b.Snapshot().Raised[0].AcknowledgedBy, 257)
}

// TS 24.379 12.2.3.5
func TestAlertCancelEntersE1(t *testing.T) {
	b := newBench(t).do(RaiseAlert{Group: fire}).do(CancelAlert{})
	require.Equal(t, answer(monp.GroupEmergencyAlertCancel, alice, alice), b.sent(monp.GroupEmergencyAlertCancel))
	require.False(t, one[*EmergencyChanged](b).Active)
	require.True(t, one[*AlertAcknowledged](b.hear(answer(monp.GroupEmergencyAlertCancelAck, alice, bob))).Cancel)
	b.wait(time.Hour).sent(monp.GroupEmergencyAlertCancel, monp.GroupEmergencyAlertCancel)
	b.refuses(CancelAlert{}, ErrWrongState)

	b.do(RaiseAlert{Group: fire}).do(CancelAlert{}).do(RaiseAlert{Group: fire})
	b.wait(5 * time.Second).sent(monp.GroupEmergencyAlert)
}

func TestAlertNeedsRights(t *testing.T) {
	newBench(t).refuses(RaiseAlert{Group: "sip:police@mcx.example"}, ErrUnknownGroup)
	newBench(t, without(group.AllowAlert)).refuses(RaiseAlert{Group: fire}, ErrNotAuthorised)
	newBench(t, func(c *RadioConfig) { c.Groups[0].Members[alice] = group.Member{} }).refuses(RaiseAlert{Group: fire}, ErrNotAuthorised)
	b := newBench(t, without(group.AllowCancelAlert)).do(RaiseAlert{Group: fire})
	b.refuses(CancelAlert{}, ErrNotAuthorised)
	b.wait(5 * time.Second).sent(monp.GroupEmergencyAlert)

	b = newBench(t, func(c *RadioConfig) { c.Groups[0].Disabled, c.Profile.AlertTarget.Group = true, fire })
	b.do(RaiseAlert{}).sent(monp.GroupEmergencyAlert)
}

// TS 24.379 12.2.3.3, 12.2.3.4, 12.2.3.7
func TestAlertHeardThenLapses(t *testing.T) {
	alert := alertOf(bob)
	alert.Location = []byte{0, 1, 0xff}
	b := newBench(t).hear(alert)
	require.Equal(t, answer(monp.GroupEmergencyAlertAck, bob, alice), b.sent(monp.GroupEmergencyAlertAck))
	require.Equal(t, Alert{fire, bob, "South Fire", Location{Raw: []byte{0, 1, 0xff}}, b.clock}, one[*AlertHeard](b).Alert)
	require.False(t, b.Snapshot().Emergency)
	require.Empty(t, b.wait(20*time.Second).hear(alert).effects)

	alert.Location = []byte("geo:48.2010,16.3695,183;u=40")
	b.hear(alert).sent()
	require.True(t, one[*AlertHeard](b).Moved)
	require.Equal(t, &mcptt.Position{Latitude: 48.2010, Longitude: 16.3695}, one[*AlertHeard](b).Location.Position)
	require.Empty(t, b.wait(30*time.Second-ms).effects)
	require.Equal(t, AlertLapsed, one[*AlertEnded](b.wait(ms)).Cause)
	require.Zero(t, b.Radio.Deadline())
}

// TS 24.379 12.2.3.6
func TestAlertHeardThenCancelled(t *testing.T) {
	cancel := answer(monp.GroupEmergencyAlertCancel, bob, bob)
	b := newBench(t).hear(alertOf(bob)).hear(cancel)
	require.Equal(t, answer(monp.GroupEmergencyAlertCancelAck, bob, alice), b.sent(monp.GroupEmergencyAlertCancelAck))
	require.Equal(t, AlertCancelled, one[*AlertEnded](b).Cause)
	require.Empty(t, b.hear(cancel).effects)
	require.Zero(t, b.Radio.Deadline())
}

func TestAlertTableIsBounded(t *testing.T) {
	b := newBench(t, func(c *RadioConfig) { c.MaxAlerts = 2 }).hear(alertOf(bob))
	for i := range 50 {
		one[*AlertHeard](b.wait(ms).hear(alertOf(mcptt.UserID(fmt.Sprint("tel:", i)))))
	}
	require.Len(t, b.addresses, 2)
	ended := one[*AlertEnded](b.hear(alertOf(carol)))
	require.Equal(t, mcptt.UserID("tel:49"), ended.User)
	require.Equal(t, AlertDisplaced, ended.Cause)
	require.Empty(t, b.hear(alertOf("tel:50")).effects, "a stranger displaces no member")
	require.Equal(t, bob, one[*AlertEnded](b.hear(alertOf(dave))).User)
	require.Len(t, b.Snapshot().Heard, 2)
	require.EqualValues(t, 52, b.Stats().Overflow)
}

// TS 23.280 B.2.2
func TestCancelMayEndTheGroupEmergency(t *testing.T) {
	b := inCall(t, monp.EmergencyGroupCall).do(RaiseAlert{Group: fire}).do(CancelAlert{}).hasType(mcptt.Emergency)
	b.do(RaiseAlert{Group: fire}).do(CancelAlert{EndGroupEmergency: true}).hasType(mcptt.Normal)
	b.sent(monp.GroupEmergencyAlertCancel, monp.GroupCallEmergencyEnd)

	b = inCall(t, monp.EmergencyGroupCall, without(group.AllowCancelEmergency)).do(RaiseAlert{Group: fire})
	b.effects = b.Step(b.clock, CancelAlert{EndGroupEmergency: true})
	require.ErrorIs(t, one[*Refused](b).Err, ErrNotAuthorised)
	b.hasType(mcptt.Emergency).sent(monp.GroupEmergencyAlertCancel)
}

func TestAdoptAndDropEmergency(t *testing.T) {
	b := newBench(t, without(group.AllowCancelAlert)).do(SwitchOff{}).do(AdoptEmergency{Alert: fire})
	b.sent()
	b.do(DropEmergency{}).sent()
	b.do(AdoptEmergency{Alert: fire}).do(SwitchOn{}).sent(monp.GroupEmergencyAlert)
	require.Empty(t, b.do(AdoptEmergency{Alert: fire}).effects)
	require.Len(t, of[*Leave](b.do(SwitchOff{})), 2)
	b.wait(10 * time.Second).sent()
	b.do(DropEmergency{}).sent(monp.GroupEmergencyAlertCancel)
	require.Equal(t, State{}, b.Snapshot())

	b = newBench(t, without(group.AllowAlert))
	b.effects = b.Step(b.clock, AdoptEmergency{Alert: fire})
	require.ErrorIs(t, one[*Refused](b).Err, ErrNotAuthorised)
	b.do(StartCall{Call: fireCall}).hasType(mcptt.Emergency)
}

func TestSnapshotRestores(t *testing.T) {
	before := newBench(t).do(RaiseAlert{Group: fire}).hear(answer(monp.GroupEmergencyAlertAck, alice, bob)).hear(alertOf(carol))
	stored, err := json.Marshal(before.Snapshot())
	require.NoError(t, err)
	b := newBench(t, func(c *RadioConfig) { require.NoError(t, json.Unmarshal(stored, &c.State)) })
	b.sent(monp.GroupEmergencyAlert)
	require.Equal(t, []OwnAlert{{fire, []mcptt.UserID{bob}}}, b.Snapshot().Raised)
	require.Equal(t, carol, one[*AlertEnded](b.wait(30*time.Second)).User)
}

func TestARawLocationIsSentInsteadOfThePosition(t *testing.T) {
	both := Location{Position: &mcptt.Position{Latitude: 1, Longitude: 2}, Raw: []byte{9}}
	b := newBench(t).do(SetLocation{Location: both}).do(RaiseAlert{Group: fire})
	require.Equal(t, both.Raw, b.sent(monp.GroupEmergencyAlert).Location)
}
