package client_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
	"github.com/mcptt-go/sdk/mcptt/store/memory"
)

func ended(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	return ctx
}

func TestEmergencyCommandsNeedNoContextAndNoIdleClient(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		busy := make(chan chan struct{}, 1)
		b, a := w.member(bob), w.radio(client.Config{User: alice, Observer: func(mcptt.Message) {
			select {
			case free := <-busy:
				<-free
			default:
			}
		}})
		now := ended(ctx)
		for i, step := range []struct {
			command func() error
			state   mcptt.CallType
			alerts  int
		}{
			{func() error { return a.ImminentPerilCall(now, onFire) }, mcptt.ImminentPeril, 0},
			{func() error { return a.CancelImminentPeril(now, onFire) }, mcptt.Normal, 0},
			{func() error { return a.Alert(now, fire) }, mcptt.Normal, 1},
			{func() error { return a.CancelAlert(now, fire) }, mcptt.Normal, 0},
			{func() error { return a.EmergencyCall(now, onFire, client.WithAlert()) }, mcptt.Emergency, 1},
			{func() error { return a.LeaveEmergency(now) }, mcptt.Emergency, 0},
			{func() error { return a.CancelEmergency(now, onFire) }, mcptt.Normal, 0},
		} {
			// The client is stuck in its observer, behind more inputs than it takes.
			free := make(chan struct{})
			busy <- free
			_ = a.Affiliate(now, mcptt.GroupID(fmt.Sprintf("sip:%d@mcx.example", i)))
			synctest.Wait()
			require.Empty(w, busy)
			for range 17000 {
				a.SetLocation(mcptt.Location{})
			}
			require.ErrorIs(w, step.command(), context.Canceled, i)
			close(free)
			time.Sleep(2 * time.Second)
			assert.Equal(w, step.state, b.Status(onFire).State, i)
			assert.Len(w, b.Alerts(), step.alerts, i)
		}
	})
}

func TestARefusalThatNobodyWaitsForIsAnEvent(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, now := w.radio(client.Config{User: alice, Profile: &group.Profile{User: alice}}), ended(ctx)
		_ = a.Alert(now, fire)
		_ = a.EmergencyCall(now, onFire)
		_ = a.CancelImminentPeril(now, onFire)
		for _, want := range []mcptt.Indication{{Alert: mcptt.True}, {Emergency: mcptt.True}, {ImminentPeril: mcptt.False}} {
			failed := next[*client.RequestFailed](w, a)
			assert.Equal(w, want, failed.Request)
			assert.False(w, failed.Retrying)
			require.ErrorIs(w, failed.Err, mcptt.ErrForbidden)
		}
	})
}

func TestWaitingCancelsShutOutNothingOfTheUsersOwn(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b := w.member(alice), w.member(bob)
		require.NoError(w, a.Alert(ctx, fire))
		w.net.Isolate(mcptt.Address(alice))
		for i := range 64 {
			_ = a.CancelAlertOf(ended(ctx), fire, mcptt.UserID(fmt.Sprintf("sip:%d@mcx.example", i)))
		}
		require.ErrorIs(w, a.CancelAlertOf(ctx, fire, bob), client.ErrLimit)
		_ = a.LeaveEmergency(ended(ctx))
		synctest.Wait()
		assert.Equal(w, emergency.MEA4CancelPending, a.Status(onFire).MEA)
		w.net.Heal()
		assert.Equal(w, alice, next[*client.AlertCancelled](w, b).User)
	})
}

func TestWhenAndByWhom(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		var air air
		a, b := w.radio(air.config(w, alice)), w.radio(air.config(w, bob))
		time.Sleep(time.Second)
		w.net.Isolate(mcptt.Address(alice))
		pressed := time.Now()
		_ = a.Alert(ended(ctx), fire)
		assert.Equal(w, pressed, next[*client.AlertRaised](w, b).Received)
		time.Sleep(10 * time.Second)
		w.net.Heal()
		time.Sleep(10 * time.Second)
		assert.Equal(w, pressed, b.Alerts()[0].Received, "the server's copy is no new alert")

		require.NoError(w, a.EmergencyCall(ctx, onFire, client.WithAlert()))
		require.NoError(w, b.EmergencyCall(ctx, onFire))
		synctest.Wait()
		assert.Equal(w, time.Now(), b.Alerts()[0].Received, "a further press is")
		assert.Equal(w, alice, a.Status(onFire).By)
		assert.Equal(w, alice, b.Status(onFire).By)
		require.NoError(w, b.CancelEmergency(ctx, onFire))
		assert.Empty(w, b.Status(onFire).By)
	})
}

func TestAPressStartsItsCall(t *testing.T) {
	for _, online := range []bool{true, false} {
		for _, level := range []mcptt.CallType{mcptt.Normal, mcptt.Emergency} {
			inWorld(t, func(ctx context.Context, w *world) {
				var air air
				a, b := w.radio(air.config(w, alice)), w.radio(air.config(w, bob))
				time.Sleep(time.Second)
				if level == mcptt.Emergency {
					require.NoError(w, a.Alert(ctx, fire))
				}
				if !online {
					w.net.Isolate(mcptt.Address(alice))
				}
				require.NoError(w, a.Press(ctx, onFire))
				synctest.Wait() // Until he has joined the call.
				require.NoError(w, a.SendFrame(onFire, speech))
				assert.Equal(w, speech, (<-b.Frames()).Frame)
				assert.Equal(w, alice, b.Calls()[0].Caller)
				assert.Equal(w, level, b.Calls()[0].Type)
				assert.Equal(w, !online, b.Calls()[0].Direct)
				assert.Equal(w, level == mcptt.Emergency, b.Status(onFire).By == alice)
			})
		}
	}
}

func TestAPressThatIsReleasedBeforeItsCallIsNoOpenMicrophone(t *testing.T) {
	inWorld(t, func(ctx context.Context, w *world) {
		a, b := w.member(alice), w.radio(client.Config{User: bob, Groups: []mcptt.GroupID{fire}, AnswerMode: mcptt.AnswerManual})
		synctest.Wait()
		pressed := make(chan error, 1)
		go func() { pressed <- a.Press(ctx, client.User(bob)) }()
		from := next[*client.CallRinging](w, b).Party
		require.NoError(w, a.Release(ctx, client.User(bob)))
		require.ErrorIs(w, <-pressed, client.ErrFloorDenied)
		require.NoError(w, b.Answer(ctx, from))
		time.Sleep(time.Second)
		require.ErrorIs(w, a.SendFrame(client.User(bob), speech), client.ErrNotTalking)

		require.ErrorIs(w, a.Press(ctx, client.Group("sip:nobody@mcx.example")), mcptt.ErrRefused)
	})
}

func TestEventsPrintWithNoPosition(t *testing.T) {
	here := &mcptt.Position{Latitude: 48.137, Longitude: 11.575}
	alert := client.Alert{Party: onFire, User: alice, Location: &mcptt.Location{Position: here}}
	call := client.Call{Party: onFire, Type: mcptt.Emergency, Caller: alice}
	down := errors.New("down")
	for want, event := range map[string]client.Event{
		"alert of alice in fire raised":                      &client.AlertRaised{ClientAlert: alert},
		"alert of alice in fire has a new location":          &client.AlertUpdated{ClientAlert: alert},
		"alert of alice in fire cancelled by bob":            &client.AlertCancelled{ClientAlert: alert, By: bob},
		"alert of alice in fire is no longer heard":          &client.AlertLapsed{ClientAlert: alert},
		"own alert in fire heard by bob":                     &client.AlertAcknowledged{Group: fire, By: bob},
		"fire: emergency by alice":                           &client.GroupState{Party: onFire, State: mcptt.Emergency, By: alice},
		"own state: imminent peril":                          &client.PriorityChanged{To: mcptt.ImminentPeril},
		"offline: down":                                      &client.Connection{Err: down},
		"fire: affiliated":                                   &client.Affiliation{Group: fire, State: mcptt.Affiliated},
		"emergency call with fire is ringing":                &client.CallRinging{ClientCallInfo: call},
		"emergency call with fire started by alice":          &client.CallStarted{ClientCallInfo: call},
		"emergency call with fire ended: down":               &client.CallEnded{ClientCallInfo: call, Err: down},
		"fire: floor granted":                                &client.FloorGranted{Party: onFire},
		"fire: alice has the floor":                          &client.FloorTaken{Party: onFire, Talker: alice, Position: here},
		"fire: floor idle":                                   &client.FloorIdle{Party: onFire},
		"fire: waiting for the floor":                        &client.FloorQueued{Party: onFire},
		"fire: floor denied: no answer":                      &client.FloorDenied{Party: onFire},
		"fault: down":                                        &client.Fault{Err: down},
		"fire: floor revoked: " + floor.RevokeOther.String(): &client.FloorRevoked{Party: onFire, Cause: floor.RevokeOther},
		"emergency call to fire not through yet, trying again: down": &client.RequestFailed{
			Party: onFire, Request: mcptt.Indication{Emergency: mcptt.True, Alert: mcptt.False, Location: alert.Location}, Err: down, Retrying: true,
		},
		"emergency cancel and alert cancel to fire failed: down": &client.RequestFailed{
			Party: onFire, Request: mcptt.Indication{Emergency: mcptt.False, Alert: mcptt.False}, Err: down,
		},
	} {
		assert.Equal(t, want, strings.NewReplacer("sip:", "", "@mcx.example", "").Replace(fmt.Sprintf("%+v", event)))
	}
}

// idleTransport counts how often it is closed.
type idleTransport struct {
	startErr error
	closes   int
}

func (t *idleTransport) Start(func(mcptt.Message)) error { return t.startErr }
func (t *idleTransport) Send(mcptt.Message)              {}
func (t *idleTransport) Close() error                    { t.closes++; return nil }

func TestAFailedNewClosesTheTransport(t *testing.T) {
	_, err := client.New(client.Config{User: alice})
	require.ErrorIs(t, err, mcptt.ErrBadConfig)
	require.ErrorContains(t, err, "Transport")

	down := errors.New("down")
	for named, test := range map[string]struct {
		config client.Config
		want   error
	}{
		"User":      {client.Config{User: "alice"}, mcptt.ErrBadIdentity},
		"Groups":    {client.Config{User: alice, Groups: []mcptt.GroupID{"fire"}}, mcptt.ErrBadConfig},
		"profile":   {client.Config{User: alice, Store: memory.New(), Profile: &group.Profile{User: bob}}, client.ErrBadConfig},
		"transport": {client.Config{User: alice}, down},
	} {
		transport := &idleTransport{startErr: down}
		test.config.Transport = transport
		_, err := client.New(test.config)
		require.ErrorIs(t, err, test.want)
		require.ErrorContains(t, err, named)
		assert.Equal(t, 1, transport.closes, named)
	}
}
