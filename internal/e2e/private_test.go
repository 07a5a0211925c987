package e2e

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// pair is the two ends of a private call, on one server or on two.
type pair struct {
	t              *testing.T
	caller, callee *radio
	servers        []*server
}

func (p pair) toCallee() mcptt.Party { return client.User(p.callee.user) }
func (p pair) toCaller() mcptt.Party { return client.User(p.caller.user) }

func (p pair) started(priority string) {
	p.t.Helper()
	p.callee.sees(priority + " call from " + short(p.caller.user))
}

// endedBy hangs up, and checks that nothing is left of the call.
func (p pair) endedBy(r *radio, with mcptt.Party) {
	p.t.Helper()
	require.NoError(p.t, r.Hangup(soon(p.t), with))
	for _, end := range []*radio{p.caller, p.callee} {
		end.sees("call ended")
		assert.Empty(p.t, end.Calls())
		end.forget()
	}
	for _, s := range p.servers {
		s.freesItsMedia()
	}
}

func (p pair) automatic() {
	t := p.t
	require.NoError(t, p.caller.Call(soon(t), p.toCallee()))
	p.started("normal")
	assert.ErrorIs(t, p.caller.SendFrame(p.toCallee(), speech(1)[0]), client.ErrNotTalking)
	require.NoError(t, p.caller.Press(soon(t), p.toCallee()))
	p.callee.sees(short(p.caller.user) + " talks")
	p.caller.says(p.toCallee(), speech(9), p.callee)
	require.NoError(t, p.caller.Release(soon(t), p.toCallee()))
	require.NoError(t, p.callee.Press(soon(t), p.toCaller()))
	p.callee.says(p.toCaller(), speech(10), p.caller)
	p.endedBy(p.caller, p.toCallee())
}

func (p pair) ring() <-chan error {
	outcome := inBackground(func() error { return p.caller.Call(soon(p.t), p.toCallee(), client.WithRinging()) })
	p.callee.sees("ringing from " + short(p.caller.user))
	p.caller.sees("ringing from " + short(p.caller.user))
	require.Empty(p.t, outcome, "the call did not wait for the user")
	return outcome
}

func (p pair) manual() {
	outcome := p.ring()
	require.NoError(p.t, p.callee.Answer(soon(p.t), p.toCaller()))
	require.NoError(p.t, <-outcome)
	p.started("normal")
	p.endedBy(p.callee, p.toCaller())
}

// declined is TS 24.379 6.2.3.2.1.
func (p pair) declined() {
	outcome := p.ring()
	p.endedBy(p.callee, p.toCaller())
	var refusal *mcptt.RefusedError
	require.ErrorAs(p.t, <-outcome, &refusal)
	assert.EqualValues(p.t, 480, refusal.Status)
	assert.Equal(p.t, []mcptt.Warning{110}, refusal.Warnings)
}

func (p pair) givenUp() {
	outcome := p.ring()
	p.endedBy(p.caller, p.toCallee())
	assert.ErrorIs(p.t, <-outcome, client.ErrCallEnded)
}

func (p pair) withoutFloorControl() {
	require.NoError(p.t, p.caller.Call(soon(p.t), p.toCallee(), client.WithoutFloorControl()))
	p.started("normal")
	p.caller.says(p.toCallee(), speech(9), p.callee)
	p.callee.says(p.toCaller(), speech(10), p.caller)
	p.endedBy(p.callee, p.toCaller())
}

func (p pair) upgradeAndCancel() {
	t := p.t
	require.NoError(t, p.caller.Call(soon(t), p.toCallee()))
	p.started("normal")
	require.NoError(t, p.callee.EmergencyCall(soon(t), p.toCaller()))
	p.caller.sees("state emergency")
	assert.Equal(t, mcptt.Emergency, p.callee.Priority())
	assert.Equal(t, mcptt.Normal, p.caller.Priority())
	require.NoError(t, p.callee.CancelEmergency(soon(t), p.toCaller()))
	p.caller.sees("state normal")
	assert.Equal(t, mcptt.Normal, p.callee.Priority())
	p.endedBy(p.caller, p.toCallee())
}

func (p pair) emergency() {
	t := p.t
	require.NoError(t, p.caller.EmergencyCall(soon(t), p.toCallee()))
	p.started("emergency")
	require.NoError(t, p.caller.CancelEmergency(soon(t), p.toCallee()))
	p.callee.sees("state normal")
	p.endedBy(p.caller, p.toCallee())
}

// playAll is TS 24.379 11.1.1 to 11.1.4.
func (p pair) playAll() {
	p.automatic()
	p.manual()
	p.declined()
	p.givenUp()
	p.withoutFloorControl()
	p.upgradeAndCancel()
	p.emergency()
}

func TestPrivateCalls(t *testing.T) {
	overBoth(t, func(t *testing.T, over protocol) {
		s := sampleServer(t)
		pair{t, s.checkedRadio(alice, over), s.checkedRadio(dispatch, over), []*server{s}}.playAll()
		s.changedOnly("dispatch: emergency raised", "dispatch: emergency cancelled", "alice: emergency raised", "alice: emergency cancelled")
	})
}
