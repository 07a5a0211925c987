package sim

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// The commands of conference events:
//
//	sees GROUP [USER...]    those members, and no others, may ask who is in its call
//	CLIENT: watch GROUP, unwatch GROUP
func init() {
	watch := func(stop bool) button {
		return func(s *Script, _ *Client, command mcptt.CommandID, o options) role.Input {
			return role.ClientWatchParticipants{Command: command, Group: s.party(o[0]).Group, Stop: stop}
		}
	}
	features["attendance"] = feature{
		commands: map[string]command{"sees": (*Script).letSee},
		buttons:  map[string]button{"watch": watch(false), "unwatch": watch(true)},
		message:  describeAttendance,
		event: func(w words, effect role.Effect) words {
			if e, ok := effect.(*role.ClientParticipants); ok {
				return w.add("participants", Short(e.Group), describeError(e.Err)).set("are", list(e.Participants, participantName))
			}
			return w
		},
		chaos: attendanceMischief,
	}
}

func participantName(p mcptt.Participant) string {
	if p.Absent {
		return "-" + Short(p.User)
	}
	return strings.TrimSuffix(Short(p.User)+"/"+Short(p.Alias), "/")
}

func describeAttendance(w words, m mcptt.Message) words {
	switch body := m.Body.(type) {
	case *mcptt.Subscribe:
		return w.when(body.Conference, "conference").when(body.Conference && body.Expires == 0, "end")
	case *mcptt.AffiliationStatus:
		if c := body.Conference; c != nil {
			w = w.add("conference").when(!c.Partial, "full").when(c.Partial, "partial").when(body.Expires == 0, "terminated")
			return w.set("users", list(c.Participants, participantName))
		}
	}
	return w
}

func (s *Script) letSee(o options) error {
	old, err := s.Site.Group(context.Background(), ID[mcptt.GroupID](o[0]))
	if err != nil {
		return err
	}
	document := *old
	document.Members = maps.Clone(old.Members)
	for user, member := range document.Members {
		member.SeesParticipants = o[1:].has(Short(user))
		document.Members[user] = member
	}
	defer s.reload()
	return s.Site.Put(&document)
}

// attendanceMischief has devices watch the calls of two groups. Carol, who has no right, must never be
// told anybody. In the end each of the others has the list that the group has.
func attendanceMischief(c *Chaos) mischief {
	c.do("sees fire alice bob dispatch pat@partner")
	c.do("sees mutual@partner alice bob dispatch pat@partner")
	type watch struct {
		run   *role.Client
		group string
	}
	watching := map[watch]bool{}
	return mischief{
		step: func() string {
			device, verb, group := c.pick(c.devices...), c.pick("watch", "watch", "watch", "unwatch"), c.pick("fire", "fire", "mutual@partner")
			watching[watch{c.Clients[device].Machine, group}] = verb == "watch" && device != "carol"
			return device + ": " + verb + " " + group
		},
		told: func(device *Client, event role.ClientEvent) {
			if e, ok := event.(*role.ClientParticipants); ok && len(e.Participants) > 0 && device.Address == "carol" && e.Group == ID[mcptt.GroupID]("fire") {
				c.fail("carol is told who is in the call")
			}
		},
		healed: func() error {
			for _, name := range c.devices {
				for _, group := range []string{"fire", "mutual@partner"} {
					if run := c.Clients[name].Machine; watching[watch{run, group}] {
						if err := c.checkParticipants(name, ID[mcptt.GroupID](group)); err != nil {
							return err
						}
					}
				}
			}
			return nil
		},
	}
}

// checkParticipants passes a device that is not in the call.
func (c *Chaos) checkParticipants(name string, id mcptt.GroupID) error {
	device := c.Clients[name].Machine
	if !slices.ContainsFunc(device.Calls(), func(call role.ClientCallInfo) bool { return call.Group == id && call.Active }) {
		return nil
	}
	var want, got []string
	for _, in := range c.serverOf(string(id)).Status(role.Subject{Group: id}).Participants {
		want = append(want, Short(in.User))
	}
	for _, p := range device.Participants(id) {
		got = append(got, Short(p.User))
	}
	if want = slices.Compact(slices.Sorted(slices.Values(want))); !slices.Equal(want, slices.Sorted(slices.Values(got))) {
		return fmt.Errorf("%s believes that %v are in the call of %s, which has %v", name, got, Short(id), want)
	}
	return nil
}
