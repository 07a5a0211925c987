package mobile

import (
	"context"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/client"
)

// Microphone is the app's side of ambient listening, in which a user with the right hears this
// device unnoticed. The client calls it from its own thread. It must show the user nothing.
type Microphone interface {
	// Open starts to record, and does not wait. Give the speech to [Client.SendFrames], with
	// listener as the partner. An error ends the call.
	Open(listener string) error
	// Close stops that.
	Close()
}

func opening(microphone Microphone) client.Microphone {
	if microphone == nil {
		return nil
	}
	return func(ctx context.Context, _ *client.Client, listener mcptt.Party) error {
		if err := microphone.Open(string(listener.Partner)); err != nil {
			return err
		}
		<-ctx.Done()
		microphone.Close()
		return nil
	}
}

// StartBroadcast is [Client.SetPTT] going down for a broadcast, in which nobody else may talk but a
// user in danger. SetPTT going up ends it.
func (c *Client) StartBroadcast(group string) error {
	return c.client.StartBroadcast(mcptt.GroupID(group))
}

// OpenMicrophone has another user listen to this device, until [Client.Hangup] with her. It needs
// Config.Microphone, and the right in the user's profile. No event tells how it went.
func (c *Client) OpenMicrophone(listener string) error {
	party, err := partyOf("", listener)
	if err == nil {
		go c.client.OpenMicrophone(c.ctx, party.Partner) //nolint:errcheck // Even a failure must give no sign.
	}
	return err
}
