package sim

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/mcptt-go/sdk/group"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// The buttons are "broadcast GROUP [emergency|peril]", "listen USER" and "open-microphone USER".
// "refer-listen USER" asks as another vendor's client may, in its pre-established session.

func init() {
	ambient := func(how mcptt.OneWay) button {
		return func(s *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
			return role.ClientCall{Command: command, Party: s.party(o[0]), OneWay: how}
		}
	}
	features["broadcast"] = feature{
		buttons: map[string]button{"broadcast": broadcastButton},
		message: describeOneWay,
		event:   describeOneWayEvent,
		chaos:   broadcastMischief,
	}
	features["ambient"] = feature{
		buttons: map[string]button{"listen": ambient(mcptt.RemoteAmbient), "open-microphone": ambient(mcptt.LocalAmbient), "refer-listen": referListen},
		rights:  map[string]group.Rights{"listen": group.AllowRemoteAmbient, "open-microphone": group.AllowLocalAmbient},
		chaos:   ambientMischief,
	}
}

func broadcastButton(s *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
	if o.callType() == mcptt.Normal {
		return role.ClientPress{Command: command, Party: s.party(o[0]), Broadcast: true}
	}
	return role.ClientCall{Command: command, Party: s.party(o[0]), Type: o.callType(), OneWay: mcptt.Broadcast}
}

func referListen(s *Script, c *Client, id mcptt.CommandID, o options) role.Input {
	somewhere := netip.MustParseAddrPort("192.0.2.1:5000")
	offer := mcptt.Media{Endpoint: mcptt.Endpoint{Audio: somewhere, Floor: somewhere}, Speech: mcptt.Speech{PayloadType: 96}}
	c.Transmit(mcptt.Message{
		From: mcptt.Client, To: mcptt.Participating, User: c.Config.User, Client: c.Config.Client,
		Session: c.Session(mcptt.Party{}), Transaction: mcptt.TransactionID(fmt.Sprint("raw", id)),
		Body: &mcptt.Refer{Party: s.party(o[0]), Invite: mcptt.Invite{Kind: mcptt.Private, OneWay: mcptt.RemoteAmbient, Offer: offer}},
	})
	return nil
}

func (w words) oneWay(how mcptt.OneWay) words { return w.when(how != mcptt.TwoWay, how.String()) }

func describeOneWay(w words, m mcptt.Message) words {
	switch body := m.Body.(type) {
	case *mcptt.Invite:
		return w.oneWay(body.OneWay).when(body.OneWay.Ambient(), body.Offer.Direction.String())
	case *mcptt.Update:
		return w.oneWay(body.OneWay)
	case *mcptt.Notice:
		return w.when(body.Listen, "listen")
	case *mcptt.Bye:
		return w.set("reason", string(body.Reason))
	}
	return w
}

func describeOneWayEvent(w words, effect role.Effect) words {
	switch e := effect.(type) {
	case *role.ClientCallStarted:
		return w.oneWay(e.OneWay)
	case *role.ClientFloorTaken:
		return w.when(e.Broadcast, "broadcast")
	case *role.ClientMicrophone:
		return w.add("microphone").when(e.Party.Private(), "open").when(!e.Party.Private(), "closed").set("for", Short(e.Party.Partner))
	}
	return w
}

// broadcastMischief relies on the checks of every run, by which each emergency must reach its group.
func broadcastMischief(c *Chaos) mischief {
	return mischief{step: func() string {
		return c.pick("alice", "bob", "dispatch", "pat") + ": " + c.pick("broadcast", "broadcast", "release") + " " + c.pick("fire", "command", "mutual@partner")
	}}
}

// ambientMischief gives dispatch and alice the rights, and bob none. Nobody is shown a call in which
// she is listened to, and in the end no microphone is open without its event in the feed.
func ambientMischief(c *Chaos) mischief {
	for _, command := range [][]string{{"profile", "dispatch", "allow=listen"}, {"profile", "alice", "allow=open-microphone"}} {
		if err := c.Do(command...); err != nil {
			c.fail("%v", err)
		}
	}
	audited := map[[2]mcptt.UserID]bool{}
	return mischief{
		step: func() string {
			heard := c.pick("alice", "bob", "pat@partner")
			return c.pick("dispatch: listen "+heard, "dispatch: listen "+heard, "bob: listen alice", "alice: open-microphone dispatch",
				"dispatch: hangup "+heard, "alice: hangup dispatch")
		},
		served: func(_ *Server, _ *Process, _ role.Input, effects []role.Effect) {
			for _, effect := range effects {
				if e, ok := effect.(*role.FeedEvent); ok && e.Type == control.AmbientStarted {
					if audited[[2]mcptt.UserID{e.User, e.Partner}] = true; Short(e.By) == "bob" {
						c.fail("bob listens without the right")
					}
				}
			}
		},
		told: func(client *Client, event role.ClientEvent) {
			if e, ok := event.(*role.ClientCallStarted); ok && e.OneWay.Ambient() {
				if talker, _ := e.OneWay.Sides(e.Caller, otherOf(e.Caller, client.Config.User, e.Partner)); talker == client.Config.User {
					c.fail("%s is shown that she is listened to", client.Address)
				}
			}
		},
		healed: func() error { return c.checkMicrophones(audited) },
	}
}

// isOverheard reports whether the device has a call that it does not list.
func (c *Client) isOverheard() bool {
	return slices.ContainsFunc([]string{"dispatch", "bob"}, func(name string) bool {
		listener := mcptt.Party{Partner: ID[mcptt.UserID](name)}
		media, _ := c.Machine.Speech(listener)
		return media != 0 && !slices.ContainsFunc(c.Machine.Calls(), func(call role.ClientCallInfo) bool { return call.Party == listener })
	})
}

func otherOf(user, one, another mcptt.UserID) mcptt.UserID {
	if user == one {
		return another
	}
	return one
}

func (c *Chaos) checkMicrophones(audited map[[2]mcptt.UserID]bool) error {
	for _, client := range c.Clients {
		if listener := client.listener; listener != "" && !audited[[2]mcptt.UserID{client.Config.User, listener}] {
			return fmt.Errorf("the microphone of %s is open, and the feed does not say so", client.Address)
		}
	}
	return nil
}
