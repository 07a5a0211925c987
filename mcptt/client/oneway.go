package client

import (
	"context"
	"errors"
	"time"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Broadcast is [Client.Press] for an announcement to a group. Nobody else may talk until
// [Client.Release], except a user in emergency or imminent peril, who pre-empts it.
//
// With no call it starts one, which ends with the broadcast. In a running call it takes the floor from
// an ordinary talker of no higher priority, waits for any other, and leaves the call as it was.
func (c *Client) Broadcast(ctx context.Context, group mcptt.GroupID) error {
	return c.do(ctx, Group(group), func(id mcptt.CommandID, in mcptt.Party) role.Input {
		return role.ClientPress{Command: id, Party: in, Broadcast: true}
	})
}

// StartBroadcast is [Client.Broadcast] for a caller that must not wait, as [Client.SetPTT] is for
// [Client.Press]. SetPTT going up ends it.
func (c *Client) StartBroadcast(group mcptt.GroupID) error {
	group, err := mcptt.ParseGroupID(string(group))
	switch {
	case err != nil:
		return err
	case c.ctx.Err() != nil:
		return ErrClosed
	case !c.offer(role.ClientPress{Party: Group(group), Broadcast: true}, maxUrgentInbox):
		return ErrLimit
	}
	return nil
}

// WithBroadcast is [WithFloor] for a broadcast. It makes [Client.EmergencyCall] or
// [Client.ImminentPerilCall] begin with one; see [Client.Broadcast].
func WithBroadcast() Option {
	return func(o *options) { o.call.Talk, o.call.OneWay = true, mcptt.Broadcast }
}

// ListenTo opens another user's microphone, with no sign on her device, and returns once her speech
// can flow. That is remotely initiated ambient listening. It needs group.AllowRemoteAmbient, and the
// server puts every attempt in its audit log. [Client.Hangup] ends it.
//
// If she raises an alert or makes a call, it ends with a [CallEnded] whose Err matches [ErrPreempted].
func (c *Client) ListenTo(ctx context.Context, user mcptt.UserID) error {
	return c.call(ctx, User(user), mcptt.Normal, []Option{func(o *options) { o.call.OneWay = mcptt.RemoteAmbient }})
}

// OpenMicrophone has another user listen to this device, which is locally initiated ambient listening.
// It needs Config.Microphone, and the right group.AllowLocalAmbient. No event
// tells of the call, and [Client.Calls] does not list it. [Client.Hangup] with the listener ends it.
func (c *Client) OpenMicrophone(ctx context.Context, listener mcptt.UserID) error {
	return c.call(ctx, User(listener), mcptt.Normal, []Option{func(o *options) { o.call.OneWay = mcptt.LocalAmbient }})
}

// Microphone opens the device's microphone for ambient listening, and sends what it hears to the
// listener with [Client.SendSound] or [Client.SendFrame], until ctx ends. It must then return at once.
// It must show the user nothing. An error ends the call.
//
// It runs in a goroutine of its own, never two at a time. While the user holds the talk button ctx is
// ended, and it is called again afterwards.
type Microphone func(ctx context.Context, c *Client, listener mcptt.Party) error

// openMicrophone is the run of Config.Microphone. Only the client's loop touches it.
type openMicrophone struct {
	stop context.CancelFunc
	done chan struct{}
}

// microphonePatience is how long an open microphone's frames may fail to leave.
const microphonePatience = 5 * time.Second

// excuse hides a brief failure from an open microphone, which nobody is there to press again. The
// call's key may still be being unwrapped, or the network changing.
func (v *voice) excuse(err error) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	switch {
	case err == nil || !v.overheard:
		v.failing = time.Time{}
	case v.failing.IsZero():
		v.failing = time.Now()
		return nil
	case time.Since(v.failing) < microphonePatience:
		return nil
	}
	return err
}

func (c *Client) setMicrophone(listener mcptt.Party) {
	before := c.ambient
	if before.stop != nil {
		before.stop()
	}
	if listener == (mcptt.Party{}) {
		return
	}
	if v, _, _ := c.speech(listener); v != nil {
		v.mu.Lock()
		v.overheard = true
		v.mu.Unlock()
	}
	ctx, stop := context.WithCancel(c.ctx)
	done := make(chan struct{})
	c.ambient = openMicrophone{stop, done}
	c.running.Go(func() {
		defer close(done)
		if before.done != nil {
			<-before.done
		}
		if ctx.Err() != nil {
			return
		}
		// The call may close just ahead of ctx, which is no fault of the microphone.
		if err := c.config.Microphone(ctx, c, listener); err != nil && ctx.Err() == nil && !errors.Is(err, ErrNotTalking) && !errors.Is(err, ErrNoCall) {
			c.post(role.ClientMicrophoneFailed{})
		}
	})
}
