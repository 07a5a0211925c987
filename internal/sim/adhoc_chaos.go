package sim

import (
	"fmt"
	"slices"

	"github.com/mcptt-go/sdk/emergency"
	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// adHocMischief plays two ad hoc groups: one of alice's by list, and one of bob's by criteria.
// Carol may take part, and do no more.
type adHocMischief struct{ *Chaos }

var adHocDefinitions = map[string]string{
	"adhoc~list":     "alice: define adhoc~list users=bob,pat@partner",
	"adhoc~criteria": "bob: define adhoc~criteria type=medic",
}

func newAdHocMischief(c *Chaos) mischief {
	c.do("adhoc on " + c.pick("", "hang=10s", "hang=5m"))
	for _, command := range []string{"type carol medic", "type alice medic", "profile carol deny=adhoc", "profile carol deny=adhoc-emergency", "profile carol deny=adhoc-peril"} {
		c.do(command)
	}
	m := adHocMischief{c}
	return mischief{step: m.step, served: m.served, healed: m.healed}
}

func (c adHocMischief) step() string {
	group := c.pick("adhoc~list", "adhoc~criteria")
	c.do(adHocDefinitions[group]) // A restart forgets it.
	owner := map[string]string{"adhoc~list": "alice", "adhoc~criteria": "bob"}[group]
	if c.World.chance(0.1) {
		return c.pick("finder down", "finder 1s", "finder 3s", "finder works", "participants dispatch "+group+" "+c.pick("add=dispatch", "remove=alice"))
	}
	return c.pick(owner, owner, c.pick(c.devices...)) + ": " + c.pick(
		"call "+group+" "+c.pick("", "talk"), "call "+group+" emergency "+c.pick("", "alert")+" "+c.pick("", "talk"), "call "+group+" "+c.pick("emergency", "peril"),
		"cancel "+group+" "+c.pick("emergency", "emergency alert", "alert", "peril"),
		c.pick("hangup ", "press ", "release ", "answer ", "rejoin ", "alert ")+group,
		"change "+group+" "+c.pick("add=carol", "add=dispatch", "remove=bob", "add=alice remove=pat@partner"),
	)
}

// served: nobody raises anything without the right.
func (c adHocMischief) served(_ *Server, _ *Process, _ role.Input, effects []role.Effect) {
	for _, effect := range effects {
		if t, ok := effect.(*role.Transition); ok && t.Subject.Group.IsAdHoc() && Short(t.By) == "carol" {
			c.fail("carol has made a change in %s: %v", Short(t.Subject.Group), t.Kind)
		}
	}
}

// healed: a priority that the server has granted stands there, and each user knows what stands.
func (c adHocMischief) healed() error {
	for _, name := range []string{"adhoc~criteria", "adhoc~list"} {
		id := ID[mcptt.GroupID](name)
		status, ledger := c.adHocStatus(id), c.ledgers["server"]
		for _, device := range c.devices {
			client := c.Clients[device]
			lost := ledger.wiped || c.ledgers[string(client.Uplink)].wiped
			view := client.Machine.Status(mcptt.Party{Group: id})
			if view.MEA == emergency.MEA2ConfirmPending || view.MEA == emergency.MEA4CancelPending || view.MEGC == emergency.ClientCallRequested {
				return fmt.Errorf("%s in %s: a request is still unanswered: %+v", device, name, view)
			}
			if view.State > status.Type && !ledger.forgot[id] && !lost {
				return fmt.Errorf("%s sees %v in %s, the server %v", device, view.State, name, status.Type)
			}
			member := slices.Contains(status.Affiliated, mcptt.Device{User: client.Config.User})
			if member && view.State < status.Type && !ledger.revived[id] && !lost {
				return fmt.Errorf("%s does not know of the %v in %s", device, status.Type, name)
			}
		}
		if slices.ContainsFunc(status.Participants, func(d mcptt.Device) bool { return !slices.Contains(status.Affiliated, d) }) {
			return fmt.Errorf("the call of %s has %v, the group %v", name, status.Participants, status.Affiliated)
		}
	}
	return nil
}
