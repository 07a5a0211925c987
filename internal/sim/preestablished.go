package sim

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/floor"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// "preestablish CLIENT..." restarts devices with a pre-established session. "CLIENT: deafen" loses
// all that is sent to the ports of its idle session, as a NAT that has forgotten them does.
func init() {
	features["preestablished"] = feature{
		commands: map[string]command{"preestablish": (*Script).preestablish},
		buttons: map[string]button{
			"deafen": func(_ *Script, c *Client, _ mcptt.CommandID, _ options) role.Input {
				if c.Machine.Preestablished() && len(c.Machine.Calls()) == 0 {
					for _, idle := range c.Process.ports {
						delete(c.World.ports, idle.endpoint)
					}
				}
				return nil
			},
		},
		message: func(w words, m mcptt.Message) words {
			switch body := m.Body.(type) {
			case *mcptt.Refer:
				return w.add(Short(body.Party.String())).indication(body.Invite.Indication).call(&body.Invite.Offer, body.Invite.Priority)
			case *mcptt.ReferBye:
				return w.add("leave")
			case *mcptt.Update:
				return w.add(Short(body.Party.String()))
			}
			return w.when(m.Preestablishes(), "session")
		},
		chaos: func(c *Chaos) mischief {
			c.Commands["start"] = func(o []string) error {
				c.start(o)
				for _, name := range o {
					if client := c.Clients[name]; client != nil && c.World.chance(0.7) {
						client.preestablish()
					}
				}
				return nil
			}
			return mischief{step: func() string {
				return c.pick(c.devices...) + ": " + c.pick("deafen", "call fire talk", "hangup fire", "hangup fire", "call "+c.pick("alice", "bob")+" manual")
			}}
		},
	}
}

func (s *Script) preestablish(names options) error {
	if slices.ContainsFunc(names, func(name string) bool { return s.Clients[name] == nil }) {
		return errCommand
	}
	for _, name := range names {
		s.Clients[name].preestablish()
	}
	return nil
}

func (c *Client) preestablish() {
	c.Config.Preestablished = true
	c.Restart()
}

func describeCallControl(packet []byte) string {
	var m floor.CallControl
	if err := m.Unmarshal(packet); err != nil {
		return "Floor unreadable"
	}
	w := words{m.Type.String(), Short(m.Group)}.set("by", Short(m.Caller))
	return w.when(m.Warning != 0, fmt.Sprint("warning=", uint16(m.Warning))).when(m.Reason != 0, fmt.Sprint("reason=", m.Reason)).String()
}
