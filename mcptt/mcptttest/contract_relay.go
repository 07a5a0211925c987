package mcptttest

import (
	"bytes"
	"testing"

	"github.com/mcptt-go/sdk/mcptt"
)

// RelayFixture is a relay and the clients that can reach it.
type RelayFixture struct {
	// Start returns the relay as a new process would make it, on the same address each time.
	Start func() mcptt.DurableRelay
	Voice mcptt.Voice
}

// TestDurableRelay checks the contract of [mcptt.DurableRelay]. create returns a fixture
// with no open session for each check. The suite has no NAT, so test that yourself.
func TestDurableRelay(t *testing.T, create func(t *testing.T) RelayFixture) {
	t.Helper()
	runChecks(t, relayChecks, create)
}

var relayChecks = []check[RelayFixture]{
	{"ACallGoesOnAfterARestart", checkRelayRestart},
	{"ATakenPortIsAnError", func(t testing.TB, f RelayFixture) {
		holder := openRelay(t, f.Start())
		saved := holder.Save()
		if _, err := f.Start().Reopen(saved, floorRecorder(nil)); err == nil {
			t.Fatalf("Reopen took ports that another session holds")
		}
		must(t, "Close", holder.Close())
		reopenRelay(t, f.Start(), saved, nil)
	}},
	{"UnreadableBytesAreAnError", func(t testing.TB, f RelayFixture) {
		session := openRelay(t, f.Start())
		saved := session.Save()
		must(t, "Close", session.Close())
		for _, bad := range [][]byte{nil, []byte("{}"), saved[:len(saved)/2]} {
			if _, err := f.Start().Reopen(bad, floorRecorder(nil)); err == nil {
				t.Fatalf("Reopen accepted %q", bad)
			}
		}
	}},
}

// floorRecorder is a handler that passes on who sent each floor message.
type floorRecorder chan mcptt.LegID

func (r floorRecorder) Floor(from mcptt.LegID, _ []byte) { offer(r, from) }
func (floorRecorder) Speech(mcptt.LegID)                 {}

func offer[T any](to chan<- T, value T) {
	select {
	case to <- value:
	default:
	}
}

func await[T any](t testing.TB, what string, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-bounded(t).Done():
		t.Fatalf("%s did not come", what)
	}
	return value
}

func durable(t testing.TB, session mcptt.RelaySession, err error) mcptt.DurableRelaySession {
	t.Helper()
	must(t, "opening a session", err)
	t.Cleanup(func() { session.Close() })
	saving, ok := session.(mcptt.DurableRelaySession)
	if !ok {
		t.Fatalf("a %T has no Save method", session)
	}
	return saving
}

func openRelay(t testing.TB, relay mcptt.Relay) mcptt.DurableRelaySession {
	t.Helper()
	session, err := relay.Open(floorRecorder(nil))
	return durable(t, session, err)
}

func reopenRelay(t testing.TB, relay mcptt.DurableRelay, saved []byte, handler floorRecorder) mcptt.DurableRelaySession {
	t.Helper()
	session, err := relay.Reopen(saved, handler)
	return durable(t, session, err)
}

// member is a client that knows nothing of restarts.
type member struct {
	mcptt.VoiceSession
	leg   mcptt.Leg
	heard chan heard
}

// heard is a floor message, or else a frame.
type heard struct {
	Source mcptt.SSRC
	Data   []byte
}

func (m *member) Floor(packet []byte)                    { offer(m.heard, heard{0, packet}) }
func (m *member) Frame(source mcptt.SSRC, f mcptt.Frame) { offer(m.heard, heard{source, f.Data}) }

func joinRelay(t testing.TB, voice mcptt.Voice, call mcptt.RelaySession, id mcptt.LegID) *member {
	m, speech := &member{heard: make(chan heard, 8)}, mcptt.Speech{PayloadType: 96}
	var err error
	m.VoiceSession, err = voice.Open(m)
	must(t, "opening a voice", err)
	t.Cleanup(func() { m.Close() })
	m.leg = mcptt.Leg{ID: id, Speech: speech, Remote: mcptt.Media{Endpoint: m.Endpoint(), Speech: speech}}
	call.SetLeg(m.leg)
	m.Connect(mcptt.Media{Endpoint: call.Endpoint(), Speech: speech}, mcptt.SSRC(id))
	return m
}

func checkRelayRestart(t testing.TB, f RelayFixture) {
	before := openRelay(t, f.Start())
	talker, listener, gone := joinRelay(t, f.Voice, before, 1), joinRelay(t, f.Voice, before, 2), joinRelay(t, f.Voice, before, 3)
	saved, endpoint := bytes.Clone(before.Save()), before.Endpoint()
	must(t, "Close", before.Close())

	senders := make(floorRecorder, 1)
	after := reopenRelay(t, f.Start(), saved, senders)
	same(t, "the endpoint", after.Endpoint(), endpoint)
	after.SetLeg(talker.leg)
	after.SetLeg(listener.leg)
	after.SetTalkers([]mcptt.Talker{{Leg: 1, SSRC: 77}})

	comfortNoise := mcptt.Frame{Type: 9, Data: []byte{1, 2, 3, 4, 5}}
	must(t, "SendFrame", talker.SendFrame(comfortNoise))
	same(t, "the speech", await(t, "speech", listener.heard), heard{77, comfortNoise.Data})
	message := []byte("\x80\xcc\x00\x02\x00\x00\x00\x09MCPT") // TS 24.380 8.1.2
	after.SendFloor([]mcptt.LegID{2}, message)
	same(t, "the floor message", await(t, "a floor message", listener.heard), heard{0, message})
	listener.SendFloor(message)
	same(t, "the sender of a floor message", await(t, "a floor message", senders), 2)
	same(t, "what a leg that was not set again heard", len(gone.heard), 0)
}
