package role

import (
	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role/internal/part"
)

// Preestablished reports whether a pre-established session is ready for the next call.
func (c *Client) Preestablished() bool { return c.session.Ready() }

// pastSession returns an input as the other parts are to see it, or nil if it was only for the
// pre-established session.
func (c *Client) pastSession(in Input) Input {
	switch in := in.(type) {
	case Received:
		if c.session.Receive(in.Message) {
			return nil
		}
	case MediaOpened:
		c.session.MediaOpened(part.MediaID(in.Media), in.Endpoint)
	case FloorPacket:
		if c.session.FloorPacket(part.MediaID(in.Media), in.Data) {
			return nil
		}
		if call := c.callAt(in.Media); call != in.Media {
			return FloorPacket{Media: call, Data: in.Data}
		}
	case SpeechHeard:
		return SpeechHeard{Media: c.callAt(in.Media)}
	case SubchannelRefused:
		return SubchannelRefused{Media: c.callAt(in.Media)}
	case ClientFlow:
		if in.Event == mcptt.FlowMoved {
			c.session.Move()
		}
	case ClientStop:
		c.calls.Stop()
		c.session.Release()
	}
	return in
}

func (c *Client) callAt(media MediaID) MediaID { return MediaID(c.session.CallAt(part.MediaID(media))) }

// settleSession gives the calls what the session has for them, and reports whether it had any.
func (c *Client) settleSession() bool {
	inbox := c.session.Settle()
	for _, next := range inbox {
		switch {
		case next.Message.Body != nil:
			c.receive(next.Message)
		case next.Packet != nil:
			c.calls.StepFloor(c.calls.On(next.Media), floor.Packet{Data: next.Packet})
		default:
			c.calls.Probe(next.Probe)
		}
	}
	return len(inbox) > 0
}
