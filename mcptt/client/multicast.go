package client

import (
	"io"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// SetReception tells the client whether the radio receives a multicast bearer well, or
// all of them if bearer is empty. At first it does. While it does not, the server uses
// unicast (TS 24.379 14.3.3).
func (c *Client) SetReception(bearer mcptt.TMGI, good bool) {
	if c.ctx.Err() == nil {
		c.post(role.ClientReception{Bearer: bearer, Good: good})
	}
}

// multicast says what the plug-ins can do. A Voice that cannot follow a call onto a
// bearer keeps the client off it.
func (c Config) multicast() role.ClientMulticast {
	_, speech := c.Voice.(mcptt.MulticastVoice)
	_, signalling := c.Transport.(mcptt.MulticastTransport)
	return role.ClientMulticast{Listen: speech || signalling && c.Voice == nil, Signalling: signalling, Acknowledge: c.AcknowledgeMulticast}
}

// bearerListeners holds the general purpose subchannels. Only the loop uses it.
type bearerListeners map[mcptt.TMGI]io.Closer

func (c *Client) listen(e *role.ClientListen) {
	if transport, ok := c.config.Transport.(mcptt.MulticastTransport); ok {
		transport.Listen(e.Bearer, e.Control.IsValid())
	}
	c.stopListening(e.Bearer)
	voice, ok := c.config.Voice.(mcptt.MulticastVoice)
	if !ok || !e.Control.IsValid() {
		return
	}
	listener, err := voice.Listen(e.Control, func(packet []byte) {
		// Anyone may send here, so a flood must leave room for floor control.
		c.offer(role.ClientBearerPacket{Bearer: e.Bearer, Data: packet}, maxInbox/2)
	})
	if err != nil {
		c.fault("voice", err)
		c.post(role.ClientReception{Bearer: e.Bearer})
		return
	}
	c.bearers[e.Bearer] = listener
}

func (c *Client) stopListening(bearer mcptt.TMGI) {
	if listener := c.bearers[bearer]; listener != nil {
		delete(c.bearers, bearer)
		if err := listener.Close(); err != nil {
			c.fault("voice", err)
		}
	}
}

func (c *Client) setSubchannel(e *role.SetSubchannel) {
	v := c.voice(e.Media)
	if v == nil {
		return
	}
	switch session, ok := v.session.(mcptt.MulticastVoiceSession); {
	case !ok:
		c.post(role.SubchannelRefused{Media: e.Media})
	case !e.Subchannel.Audio.IsValid():
		session.Leave()
	default:
		if err := session.Join(e.Subchannel); err != nil {
			c.fault("voice", err)
			c.post(role.SubchannelRefused{Media: e.Media})
		}
	}
}
